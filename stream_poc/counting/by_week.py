"""Counts cards for a model as payments keep arriving, without recounting the past.

Each week has its own counter, and new payments rebuild only their weeks' counters. Most counts are
by week or by day, so the weeks' results are simply joined. One count, `Returns`, needs each card's
previous visit to a place, so those days are carried from week to week.
"""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
import polars as pl

from stream_poc.arrays.columns import Array
from stream_poc.arrays.runs import fingerprint
from stream_poc.counting.in_memory import VisitCounter, Window, locations_in
from stream_poc.counting.lifetimes import Lifetimes, closing_days
from stream_poc.counting.questions import DAILY, WEEKLY, Counts, Questions, Where
from stream_poc.counting.returns import IncrementalReturns, Returns, packed_visits
from stream_poc.domain.messages import LEVELS
from stream_poc.domain.scopes import Scope
from stream_poc.domain.visits import VISITS
from stream_poc.domain.weeks import DAY_S, week_of, week_of_day, week_start

_PLACE_KEY = fingerprint("level", "id")


class _Week(VisitCounter):
    @cached_property
    def weekly(self) -> pl.DataFrame:
        """A table of how many cards paid at each place in this week, with the place's `key`."""
        tables = (self._weekly(level, self._ids[level]) for level in LEVELS)
        return pl.concat(tables, rechunk=True).with_columns(key=_PLACE_KEY)


class WeeklyCounters:
    """Holds all cards' payments in memory, by week, and counts them for a model.

    `add` and `answer` may alternate any number of times.
    """

    def __init__(self) -> None:
        self._card_type = pl.Categorical(pl.Categories.random())
        self._weeks: dict[int, _Week] = {}
        self._numbers: dict[int, Array] = {}  # by week: the number of each of its counter's cards
        self._lifetimes = Lifetimes()
        # Each scope that was asked about has its returns before some week, and that week.
        self._carried: dict[Scope, tuple[IncrementalReturns, int]] = {}
        self._whole: dict[Scope, Returns] = {}  # the answers given since the last change
        self._numbered = pl.Series(dtype=self._card_type)  # Polars forgets unused categories.

    def numbers_of(self, cards: pl.Series) -> Array:
        """Return a small number for each card's id. A card keeps its number for ever."""
        return cards.cast(self._card_type).to_physical().cast(pl.Int32).to_numpy()

    def ids_of(self, numbers: Sequence[int]) -> pl.Series:
        """Return the ids of the cards that have these numbers."""
        return pl.Series(numbers, dtype=pl.UInt32).cat.to(self._card_type).cast(pl.String)

    def add(self, visits: pl.DataFrame) -> None:
        """Take in more visits, of any weeks. Repeats of earlier ones change no count."""
        days = visits["time"].to_numpy() // DAY_S
        self._lifetimes.visit(self.numbers_of(visits["card"]), days, days)
        self._whole = {}
        by_week = visits.with_columns(week=week_of(pl.col("time")))
        for (week,), new in by_week.partition_by("week", as_dict=True, include_key=False).items():
            whole = pl.concat([self._weeks[week].visits, new]) if week in self._weeks else new
            self._weeks[week] = _Week(whole.rechunk())
            self._numbers[week] = self.numbers_of(self._weeks[week].cards)
            # A scope that has not been asked about for weeks goes too, which bounds the memory.
            self._carried = {
                scope: each
                for scope, each in self._carried.items()
                if max(self._weeks) - 2 <= each[1] <= week
            }

    def close(self, standings: pl.DataFrame) -> bool:
        """Record when cards were closed or defrauded; return whether a closing day changed.

        Only cards with visits count. `closed_time` and `fraud_time` are both null for an open,
        unharmed card.
        """
        cards = self.numbers_of(standings["card"])
        changed, before = self._lifetimes.close(cards, closing_days(standings))
        if len(changed) and self._carried:
            self._whole = {}
            theirs = VisitCounter(self.visits_of(self.ids_of(changed.tolist())))
            numbers, found = self.numbers_of(theirs.cards), theirs.card_days(list(self._carried))
            for (returns, week), (card, day) in zip(self._carried.values(), found, strict=True):
                if (counted := day < week_start(week) // DAY_S).any():
                    visits = packed_visits(numbers[card[counted]], day[counted])
                    returns.move(visits, before, self._lifetimes.closed)
        return bool(len(changed))

    def answer(self, questions: Questions) -> Counts:
        """Return the counts that a model asks for, over all the visits so far."""
        weeks = [each for _, each in sorted(self._weeks.items())]
        weekly = WEEKLY.to_frame()
        if weeks and questions.weekly.height:
            asked = questions.weekly.select(_PLACE_KEY).to_series().implode()
            every = pl.concat(each.weekly for each in weeks).lazy()
            weekly = every.filter(pl.col("key").is_in(asked)).drop("key").collect().rechunk()
        visits = {day: count for each in weeks for day, count in each.visits_by_day.items()}
        return Counts(
            self._lifetimes.daily(visits) if questions.daily else DAILY.to_frame(),
            weekly,
            self._returns(questions.returns),
            locations_in(self.visits_during, questions.locations),
            list(map(self._distinct, questions.distinct)),
        )

    def visits_of(self, cards: pl.Series) -> pl.DataFrame:
        """Return all the visits of these cards."""
        numbers = self.numbers_of(cards)
        masks = (np.isin(each, numbers, kind="table") for each in self._numbers.values())
        return pl.concat([VISITS.to_frame(), *map(_Week.visits_by, self._weeks.values(), masks)])

    def visits_during(self, windows: Sequence[Window]) -> pl.DataFrame:
        """Return the visits within each window, with the window's index in the column `window`."""
        parts = [VISITS.to_frame().with_columns(window=pl.lit(0, pl.Int64))]
        spans = [(week_of_day(each.first_day), week_of_day(each.last_day)) for each in windows]
        for week, counter in self._weeks.items():
            if chosen := [n for n, (first, last) in enumerate(spans) if first <= week <= last]:
                visits = counter.visits_during([windows[n] for n in chosen])
                parts.append(visits.with_columns(window=pl.Series(chosen).gather(visits["window"])))
        return pl.concat(parts)

    def _distinct(self, locations: Sequence[Where]) -> int:
        cards = set()
        for week in self._weeks.keys() & {week for _, week in locations}:
            found = self._weeks[week].cards_at([each for each in locations if each[1] == week])
            cards.update(self._numbers[week][list(found)].tolist())
        return len(cards)

    def _returns(self, scopes: Sequence[Scope]) -> list[Returns]:
        """Count each place's cards by day of visit and day of their previous visit.

        Earlier weeks' counts are cached. The latest week is still filling, so it never is.
        """
        latest = max(self._weeks, default=0)
        new = (scope for scope in scopes if scope not in self._whole)
        known = {scope: self._carried.get(scope) or (IncrementalReturns(), 0) for scope in new}
        self._count_on(known, latest)
        self._carried |= {scope: (returns, latest) for scope, (returns, _) in known.items()}
        whole = {scope: (copy(returns), latest) for scope, (returns, _) in known.items()}
        self._count_on(whole, latest + 1)
        self._whole |= {scope: returns.total for scope, (returns, _) in whole.items()}
        return [self._whole[scope] for scope in scopes]

    def _count_on(self, known: dict[Scope, tuple[IncrementalReturns, int]], until: int) -> None:
        """Bring each place's counts of cards up to date, through the week before `until`.

        `known` gives each place's counts, and the first week that they lack.
        """
        visits: defaultdict[Scope, list[tuple[Array, Array]]] = defaultdict(list)
        for week, counter in self._weeks.items():
            due = [scope for scope, (_, since) in known.items() if since <= week < until]
            for scope, (cards, days) in zip(due, counter.card_days(due), strict=True):
                if len(cards):
                    visits[scope].append((self._numbers[week][cards], days))
        for scope, parts in visits.items():
            cards, days = map(np.concatenate, zip(*parts, strict=True))
            known[scope][0].add(packed_visits(cards, days), self._lifetimes.closed)
