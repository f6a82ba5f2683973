"""The counts that the detector asks for, as the ledgers last told them.

Ledgers share no cards, so their counts add up. Only what the detector asked about lately is held,
so memory grows with the places that it suspects, and not with all that there are.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, TypeVar

import polars as pl

from stream_poc.counting.questions import (
    DAILY,
    LOCATIONS,
    PLACES,
    RETURNS,
    WEEKLY,
    Counts,
    Questions,
    Span,
    Where,
)
from stream_poc.counting.scopes import Scope
from stream_poc.topologies.stages.protocol import Inquiry, LocationRow, Recount
from stream_poc.topologies.stages.tally import Tally

_Question = TypeVar("_Question", bound=Hashable)
_NUMBERED = pl.Schema({**PLACES, "number": pl.Int64()})


class _Standing(Generic[_Question]):
    """The questions of one kind: the number of each, what the ledgers said, and its sum."""

    def __init__(self, add_up: Callable[[dict[int, Any]], Any]) -> None:
        self._add_up = add_up
        self._numbers: dict[_Question, int] = {}
        self._shares: dict[int, dict[int, Any]] = {}  # by number and ledger
        self._sums: dict[int, Any] = {}
        self._used: set[_Question] = set()

    def new_among(self, asked: Iterable[_Question], numbers: Iterable[int]) -> dict[int, _Question]:
        asked = dict.fromkeys(asked)
        self._used.update(asked)
        unknown = [each for each in asked if each not in self._numbers]
        new = {number: each for each, number in zip(unknown, numbers, strict=False)}
        self._numbers |= {each: number for number, each in new.items()}
        self._shares |= {number: {} for number in new}
        return new

    def shares_to_change(self, number: int) -> dict[int, Any]:
        self._sums.pop(number, None)
        return self._shares[number]

    def answer(self, question: _Question) -> Any:
        number = self._numbers[question]
        if number not in self._sums:
            self._sums[number] = self._add_up(self._shares[number])
        return self._sums[number]

    def drop_unused(self) -> list[int]:
        dropped = [
            self._numbers.pop(each) for each in list(self._numbers) if each not in self._used
        ]
        for number in dropped:
            del self._shares[number]
            self._sums.pop(number, None)
        self._used = set()
        return dropped


class KnownCounts:
    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._daily: dict[int, dict[int, int]] = {}  # by ledger
        self._places = _NUMBERED.to_frame()
        self._places_used: list[pl.DataFrame] = []
        self._weekly: list[Tally] = []  # their sum
        self._returns = _Standing[Scope](_returns)
        self._locations = _Standing[Span](_locations)
        self._distinct = _Standing[tuple[Where, ...]](lambda shares: sum(shares.values()))
        self._dropped: list[int] = []
        self._inexact: set[int] = set()  # ledgers

    @property
    def are_exact(self) -> bool:
        return not self._inexact

    def refreshing(self) -> Inquiry:
        dropped, self._dropped = self._dropped, []
        return Inquiry(refresh=True, dropped=dropped)

    def lacking(self, questions: Questions) -> Inquiry | None:
        """The questions that the ledgers lack. From now on they count as asked."""
        self._places_used.append(questions.weekly)
        new = questions.weekly.unique(maintain_order=True).join(
            self._places, on=list(PLACES), how="anti", maintain_order="left"
        )
        weekly = {next(self._numbers): place for place in new.iter_rows()}
        self._places = pl.concat(
            [self._places, new.with_columns(number=pl.Series(list(weekly), dtype=pl.Int64))],
            rechunk=True,
        )
        inquiry = Inquiry(
            weekly=weekly,
            returns=self._returns.new_among(questions.returns, self._numbers),
            locations=self._locations.new_among(questions.locations, self._numbers),
            distinct=self._distinct.new_among(questions.distinct, self._numbers),
        )
        return None if inquiry == Inquiry() else inquiry

    def add(self, ledger: int, recount: Recount) -> bool:
        """Returns whether any count changed."""
        (self._inexact.discard if recount.exact else self._inexact.add)(ledger)
        if recount.daily is not None:
            self._daily[ledger] = recount.daily
        if recount.weekly:
            self._weekly.append(recount.weekly)
        for number, change in recount.returns.items():
            shares = self._returns.shares_to_change(number)
            shares[len(shares)] = change  # differences add up, whichever ledger's they are
        for number, rows in recount.locations.items():
            self._locations.shares_to_change(number)[ledger] = rows
        for number, cards in recount.distinct.items():
            self._distinct.shares_to_change(number)[ledger] = cards
        return recount != Recount(exact=recount.exact)

    def answer(self, questions: Questions) -> Counts:
        daily: Counter[int] = Counter()
        for share in self._daily.values() if questions.daily else ():
            daily.update(share)
        return Counts(
            pl.DataFrame(sorted(daily.items()), DAILY, orient="row"),
            self._weekly_at(questions.weekly),
            list(map(self._returns.answer, questions.returns)),
            list(map(self._locations.answer, questions.locations)),
            list(map(self._distinct.answer, questions.distinct)),
        )

    def drop_unused(self) -> None:
        """Forget the questions that were not asked since the last call."""
        used = pl.concat([PLACES.to_frame(), *self._places_used])
        dropped = self._places.join(used, on=list(PLACES), how="anti")["number"].sort().to_list()
        self._places = self._places.filter(~pl.col("number").is_in(dropped))
        self._places_used, self._weekly = [], [Tally.summed(self._weekly).without(dropped)]
        self._dropped += dropped
        for standing in (self._returns, self._locations, self._distinct):
            self._dropped += standing.drop_unused()

    def _weekly_at(self, places: pl.DataFrame) -> pl.DataFrame:
        if places.is_empty():
            return WEEKLY.to_frame()
        (tally,) = self._weekly = [Tally.summed(self._weekly)]
        asked = self._places.join(places, on=list(PLACES), how="semi")
        counts = pl.DataFrame({"number": tally.major, "week": tally.minor, "cards": tally.counts})
        return counts.join(asked, on="number", maintain_order="left").select(*WEEKLY).cast(WEEKLY)


def _returns(shares: dict[int, Tally]) -> pl.DataFrame:
    tally = Tally.summed(shares.values())
    shares.clear()
    shares[0] = tally
    return pl.DataFrame([tally.major, tally.minor, tally.counts], RETURNS, orient="col")


def _locations(shares: dict[int, list[LocationRow]]) -> pl.DataFrame:
    rows = [row for share in shares.values() for row in share]
    frame = pl.DataFrame(rows, LOCATIONS, orient="row")
    names = pl.col("merchant", "processor", "merchant_name", "brand").min()
    return (
        frame.group_by("terminal", "week")
        .agg(names, pl.col("cards").sum())
        .sort("terminal", "week")
    )
