"""Caches the counts of cards that the model asks for, as each partition last sent them.

Partitions share no cards, so their counts add up. Only what the model asked about lately is held,
so memory grows with the places that it suspects, and not with all that there are.
"""

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sized
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import polars as pl

from stream_poc.counting.questions import DAILY, LOCATIONS, Counts, Questions, Where
from stream_poc.counting.returns import Returns
from stream_poc.domain.scopes import Scope, Span
from stream_poc.topologies.stages.protocol import Inquiry, LocationRow, Recount
from stream_poc.topologies.stages.solver.weekly import WeeklyCounts

_Question = TypeVar("_Question", bound=Hashable)
# Returns make the large answers, and a slow answer is asked for again and so comes twice.
RETURNS_AT_ONCE = 4000
_SMALLEST_PART = 200  # questions
_GROWN_SHARE = 0.03
_MOST_CHANGES = 32  # A question's differences are summed once it has more than this.


@dataclass(slots=True)
class _Count:
    """One count of cards that the model asked for, with each partition's part of it."""

    question: Any
    shares: dict[int, Any] = field(default_factory=dict)
    total: Any = None  # the sum of the shares, or None if a share has changed since it was made
    is_used: bool = True
    visits: int = 0  # These two are kept only for questions about returns.
    visits_when_answered: int | None = None


class _CountsOfKind(Generic[_Question]):
    """The model's requested counts of cards of one kind, each with an id and cached total."""

    def __init__(self, add_up: Callable[[dict[int, Any]], Any]) -> None:
        self._add_up = add_up
        self._numbers: dict[_Question, int] = {}
        self._counts: dict[int, _Count] = {}

    def new_among(
        self, asked: Iterable[_Question], numbers: Iterator[int], most: int
    ) -> dict[int, _Question]:
        """Mark these requests for card counts as in use; return up to `most` new ones by new id."""
        new: dict[int, _Question] = {}
        for question in asked:
            if (number := self._numbers.get(question)) is not None:
                self._counts[number].is_used = True
            elif len(new) < most:
                number = self._numbers[question] = next(numbers)
                self._counts[number], new[number] = _Count(question), question
        return new

    def put(self, number: int, ledger: int, share: Any) -> None:
        """Replace one card partition's part of a requested count."""
        count = self._counts[number]
        count.shares[ledger], count.total = share, None

    def answer(self, question: _Question) -> Any:
        """Return a requested count, summed over all partitions of the cards."""
        count = self._counts[self._numbers[question]]
        if count.total is None:
            count.total = self._add_up(count.shares)
        count.visits_when_answered = count.visits
        return count.total

    def drop_unused(self) -> list[int]:
        """Forget the card counts not requested since the last call, and return their ids."""
        dropped = [number for number, count in self._counts.items() if not count.is_used]
        for number in dropped:
            del self._numbers[self._counts.pop(number).question]
        for count in self._counts.values():
            count.is_used = False
        return dropped


class _ReturnsCounts(_CountsOfKind[Scope]):
    """Counts the cards that paid at each place, by day and by their previous day there.

    The card partitions send these counts as differences.
    """

    def __init__(self) -> None:
        super().__init__(_fold)
        self._changed: set[int] = set()

    def add(self, number: int, change: Returns) -> None:
        """Add a partition's change to the count of returning cards whose id is `number`."""
        count = self._counts[number]
        self.put(number, len(count.shares), change)
        if len(count.shares) > _MOST_CHANGES:
            _fold(count.shares)
        count.visits += int(change.cards.sum())
        self._changed.add(number)

    def take_grown(self) -> list[Scope]:
        """Return the places whose card visits changed by over 3% since the model read them."""
        grown = []
        for count in filter(None, map(self._counts.get, sorted(self._changed))):
            before = count.visits_when_answered
            if before is not None and abs(count.visits - before) > _GROWN_SHARE * before:
                grown.append(count.question)
                count.visits_when_answered = None
        self._changed = set()
        return grown


class KnownCounts:
    """Gives the model its counts of cards at places, by adding up each partition's part."""

    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._daily: dict[int, pl.DataFrame] = {}  # by ledger
        self._weekly = WeeklyCounts()
        self._returns = _ReturnsCounts()
        self._locations = _CountsOfKind[Span](_locations)
        self._distinct = _CountsOfKind[tuple[Where, ...]](lambda shares: sum(shares.values()))
        self._dropped: list[int] = []
        self._inexact: set[int] = set()  # the ledgers whose answers lack some payments

    @property
    def are_exact(self) -> bool:
        """Whether every partition's last counts included all the payments that it had stored."""
        return not self._inexact

    def refreshing(self) -> Inquiry:
        """Return a request that the partitions refresh their card counts, and drop unused ones."""
        dropped, self._dropped = self._dropped, []
        return Inquiry(refresh=True, dropped=dropped)

    def lacking(self, questions: Questions, parts: int = 1) -> Inquiry | None:
        """Return a request for card counts that no partition keeps yet, or None if there are none.

        From now on, these are taken to have been requested. The request has at most one of so many
        `parts` of the questions, so call this until it returns None.
        """

        def most(asked: Sized) -> int:
            return max(len(asked) // parts, _SMALLEST_PART)

        weekly, returns, locations = questions.weekly, questions.returns, questions.locations
        numbers, distinct = self._numbers, questions.distinct
        inquiry = Inquiry(
            weekly=self._weekly.new_among(weekly, numbers, most(weekly)),
            returns=self._returns.new_among(returns, numbers, min(most(returns), RETURNS_AT_ONCE)),
            locations=self._locations.new_among(locations, numbers, most(locations)),
            distinct=self._distinct.new_among(distinct, numbers, most(distinct)),
        )
        return None if inquiry == Inquiry() else inquiry

    def add(self, ledger: int, recount: Recount) -> bool:
        """Take in one card partition's changed counts, and return whether any count changed."""
        (self._inexact.discard if recount.exact else self._inexact.add)(ledger)
        if recount.daily is not None:
            self._daily[ledger] = pl.DataFrame(recount.daily, DAILY, orient="row")
        self._weekly.add(recount.weekly)
        for number, change in recount.returns.items():
            self._returns.add(number, change)
        for number, rows in recount.locations.items():
            self._locations.put(number, ledger, rows)
        for number, cards in recount.distinct.items():
            self._distinct.put(number, ledger, cards)
        return recount != Recount(exact=recount.exact)

    def answer(self, questions: Questions) -> Counts:
        """Return the requested counts of cards, summed over what the partitions have sent."""
        daily = pl.concat([DAILY.to_frame(), *(self._daily.values() if questions.daily else ())])
        return Counts(
            daily.group_by("day").sum().sort("day"),
            self._weekly.answer(questions.weekly),
            list(map(self._returns.answer, questions.returns)),
            list(map(self._locations.answer, questions.locations)),
            list(map(self._distinct.answer, questions.distinct)),
        )

    def take_grown(self) -> list[Scope]:
        """Return the places whose visits changed by over 3% since the model last read them."""
        return self._returns.take_grown()

    def drop_unused(self) -> None:
        """Forget the counts that the model has not asked for since the last call."""
        for standing in (self._weekly, self._returns, self._locations, self._distinct):
            self._dropped += standing.drop_unused()


def _fold(shares: dict[int, Returns]) -> Returns:
    """Replace the partial counts, in place, by their sum, and return that sum."""
    returns = Returns.summed(shares.values())
    shares.clear()
    shares[0] = returns
    return returns


def _locations(shares: dict[int, list[LocationRow]]) -> pl.DataFrame:
    rows = [row for share in shares.values() for row in share]
    frame = pl.DataFrame(rows, LOCATIONS, orient="row")
    names = pl.col("merchant", "processor", "merchant_name", "brand").min()
    return (
        frame.group_by("terminal", "week")
        .agg(names, pl.col("cards").sum())
        .sort("terminal", "week")
    )
