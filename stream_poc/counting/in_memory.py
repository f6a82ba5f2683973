"""Computes the counts of cards that a model requests, from payments held in memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple, get_args

import numpy as np
import polars as pl

from stream_poc.arrays.columns import Array
from stream_poc.arrays.columns import spans as ranges
from stream_poc.arrays.runs import (
    differs_from_last,
    fingerprint,
    numbered,
    numbers_in,
    places_among,
    rows_in_order,
)
from stream_poc.arrays.threads import in_threads
from stream_poc.counting.lifetimes import Lifetimes, closing_days
from stream_poc.counting.questions import DAILY, LOCATIONS, WEEKLY, Counts, Questions, Where
from stream_poc.counting.returns import Returns, packed_visits
from stream_poc.domain.fraud_reports import STANDINGS
from stream_poc.domain.messages import Level
from stream_poc.domain.scopes import EVERY_WAY, Scope, Span
from stream_poc.domain.weeks import DAY_S, week_of, week_of_day, week_start

_LEVELS = get_args(Level)
_SCOPES_AT_ONCE = 32  # This bounds the memory, since one scope may hold most of the visits.


class Window(NamedTuple):
    """The payments at one place during a range of days, both ends included."""

    scope: Scope
    first_day: int
    last_day: int


class VisitCounter:
    """An index of a fixed set of visits, sorted by terminal, card and day.

    A visit's site is its terminal, merchant, processor and brand together. Few terminals have
    several, so the sorted visits form long runs at one site, and places are looked up by run.
    `standings` has a row for each card that is closed or has seen fraud.
    """

    def __init__(self, visits: pl.DataFrame, standings: pl.DataFrame | None = None) -> None:
        self.visits = visits
        self._standings = STANDINGS.to_frame() if standings is None else standings
        (cards, card), (firsts, site) = in_threads(
            lambda number: number(visits), [_numbered_cards, _numbered_sites]
        )
        self.cards = cards  # the distinct ids, in order
        self._ids, self._codes_by_site = {"card": cards}, {}
        for level in _LEVELS:
            self._ids[level], self._codes_by_site[level] = numbered(visits[level].gather(firsts))
        day = visits.select((pl.col("time") // DAY_S).cast(pl.Int32)).to_series().to_numpy()
        self._rows = rows_in_order(self._codes_by_site["terminal"][site], card, day)
        self._site, self._card, self._day, self._way = in_threads(
            lambda each: each.take(self._rows), (site, card, day, visits["way"].to_numpy())
        )
        self._starts = np.flatnonzero(differs_from_last(self._site))
        self._lengths = np.diff(self._starts, append=len(self._site))
        sites = self._site[self._starts]
        self._places = {level: codes[sites] for level, codes in self._codes_by_site.items()}
        self._new_pair = differs_from_last(self._card)
        self._new_pair[self._starts[differs_from_last(self._places["terminal"])]] = True

    def answer(self, questions: Questions) -> Counts:
        """Return the counts that a model asks for."""
        by_level = questions.weekly.partition_by("level", as_dict=True)
        weekly = (self._weekly(str(level), places["id"]) for (level,), places in by_level.items())
        closed = self._lifetimes.closed if questions.returns else np.zeros(0)
        return Counts(
            self._lifetimes.daily(self.visits_by_day) if questions.daily else DAILY.to_frame(),
            pl.concat([WEEKLY.to_frame(), *weekly]),
            list(
                in_threads(
                    lambda each: Returns.of_visits(packed_visits(*each), closed),
                    self.card_days(questions.returns),
                )
            ),
            locations_in(self.visits_during, questions.locations),
            [len(self.cards_at(each)) for each in questions.distinct],
        )

    def visits_during(self, windows: Sequence[Window]) -> pl.DataFrame:
        """Return the visits within each window, with the window's index in the column `window`."""
        rows, ends = self._within([each.scope for each in windows])
        window = np.arange(len(windows)).repeat(np.diff(ends, prepend=0))
        first, last = np.array([each[1:] for each in windows], np.int64).reshape(-1, 2).T
        day = self._day[rows]
        kept = (first[window] <= day) & (day <= last[window])
        return self.visits[self._rows[rows[kept]]].hstack([pl.Series("window", window[kept])])

    def visits_of(self, cards: pl.Series) -> pl.DataFrame:
        """Return all the visits of these cards."""
        return self.visits_by(self._among("card", cards))

    def visits_by(self, is_wanted: Array) -> pl.DataFrame:
        """Return all the visits of the cards that a mask over `cards` picks."""
        rows: Array = self._rows[is_wanted.take(self._card)]
        return self.visits[rows]

    def card_days(self, scopes: Sequence[Scope]) -> Iterator[tuple[Array, Array]]:
        """Yield each place's visits as two arrays: indexes into `cards`, and days."""
        for start in range(0, len(scopes), _SCOPES_AT_ONCE):
            rows, ends = self._within(scopes[start : start + _SCOPES_AT_ONCE])
            card, day = self._card[rows], self._day[rows]
            yield from ((card[a:b], day[a:b]) for a, b in pairwise([0, *ends.tolist()]))

    def cards_at(self, locations: Sequence[Where]) -> set[int]:
        """Return the cards that were at any of these terminal-weeks, as indexes into `cards`."""
        scopes = [Scope("terminal", terminal, EVERY_WAY) for terminal, _ in locations]
        cards = set()
        for (_, week), (card, day) in zip(locations, self.card_days(scopes), strict=True):
            cards.update(card[week_of_day(day) == week].tolist())
        return cards

    def _among(self, name: str, ids: pl.Series) -> Array:
        """Return a mask, indexed by an id's number, that is true for these `ids`.

        One extra entry at the end stands for null.
        """
        return np.append(self._ids[name].is_in(ids.implode()).to_numpy(), False)

    def _within(self, scopes: Sequence[Scope]) -> tuple[Array, Array]:
        """Return the row numbers of the visits in each scope in turn, and where each's rows end."""
        keys, by_key = self._runs_by_place
        ids = pl.Series([each.id for each in scopes], dtype=pl.String).hash().to_numpy()
        wanted = ids + np.array([_LEVELS.index(each.level) for each in scopes], np.uint64)
        firsts = keys.searchsorted(wanted)
        counts = keys.searchsorted(wanted, "right") - firsts
        runs, bounds = by_key[ranges(firsts, counts)], np.append(0, np.cumsum(counts))
        lengths = self._lengths[runs]
        for scope, (start, stop) in zip(scopes, pairwise(bounds.tolist()), strict=True):
            if scope.without:
                left_out = self._among("merchant", pl.Series(scope.without))
                lengths[start:stop] *= ~left_out[self._places["merchant"][runs[start:stop]]]
        rows, ends = ranges(self._starts[runs], lengths), np.append(0, np.cumsum(lengths))[bounds]
        ways = np.array([_bits(each.ways) for each in scopes], np.uint8).repeat(np.diff(ends))
        kept = np.flatnonzero((ways >> self._way[rows] & 1).view(np.bool_))
        return rows[kept], kept.searchsorted(ends[1:])

    @cached_property
    def _runs_by_place(self) -> tuple[Array, Array]:
        """A sorted key for each place of each run of visits, and that run's number.

        The key is the hash of the place's id, plus the number of its level.
        """
        keys, runs = [], []
        for number, (level, place) in enumerate(self._places.items()):
            runs.append(np.flatnonzero(place >= 0))
            keys.append(self._ids[level].hash().to_numpy()[place[runs[-1]]] + np.uint64(number))
        order = pl.Series(np.concatenate(keys)).arg_sort().to_numpy()
        return np.concatenate(keys)[order], np.concatenate(runs)[order]

    @cached_property
    def visits_by_day(self) -> dict[int, int]:
        """The number of distinct card-terminal pairs on each day that has any."""
        visits = np.bincount(self._day[self._new_pair | differs_from_last(self._day)])
        days = np.flatnonzero(visits)
        return dict(zip(days.tolist(), visits[days].tolist(), strict=True))

    @cached_property
    def _lifetimes(self) -> Lifetimes:
        lifetimes, cards = Lifetimes(), numbers_in(self.cards, self._standings["card"])
        lifetimes.visit(self._card, self._day, self._day)
        lifetimes.close(cards[cards >= 0], closing_days(self._standings)[cards >= 0])
        return lifetimes

    @cached_property
    def _edges(self) -> tuple[Array, Array, Array]:
        """Three arrays for counting distinct cards by terminal and week.

        They are the weeks with visits, each row's index into those, and whether a row is its card's
        first at that terminal in that week.
        """
        week_by_day = week_of_day(np.arange(self._day.max(initial=0) + 1))
        has_visits = np.zeros(len(week_by_day), np.bool_)
        has_visits[self._day] = True
        weeks = np.unique(week_by_day[has_visits])
        column = weeks.searchsorted(week_by_day).astype(np.int32)[self._day]
        return weeks, column, self._new_pair | differs_from_last(column)

    def _weekly(self, level: str, ids: pl.Series) -> pl.DataFrame:
        place, (weeks, column, new_edge) = self._places[level], self._edges
        counted = new_edge
        if not new_edge[self._starts[differs_from_last(place)]].all():  # several merchants, say
            edges = np.cumsum(new_edge) * (len(self._ids[level]) + 1) + place.repeat(self._lengths)
            counted = pl.Series(edges).is_first_distinct().to_numpy()
        asked = self._among(level, ids)
        # A table with a row for each place asked about, and row 0 for all the others.
        row = np.cumsum(asked) * asked * len(weeks)
        cells = row[place].repeat(self._lengths)
        cells += column
        cells *= counted
        cards = np.bincount(cells)[len(weeks) :]
        at, in_week = np.divmod(np.flatnonzero(cards), max(len(weeks), 1))
        columns = {
            "id": self._ids[level].filter(asked[:-1]).gather(at),
            "week": weeks[in_week],
            "cards": cards[cards > 0],
        }
        return pl.DataFrame(columns).select(pl.lit(level).alias("level"), pl.all()).cast(WEEKLY)


def locations_in(
    visits_during: Callable[[Sequence[Window]], pl.DataFrame], spans: Sequence[Span]
) -> list[pl.DataFrame]:
    """Return the terminal-weeks in each span of weeks at a place, with their counts of cards."""
    if not spans:
        return []
    windows = [
        Window(scope, week_start(first) // DAY_S, week_start(last + 1) // DAY_S - 1)
        for scope, first, last in spans
    ]
    counted = (
        visits_during(windows)
        .group_by("window", "terminal", week=week_of(pl.col("time")))
        .agg(
            pl.col("merchant", "processor", "merchant_name", "brand").min(),
            cards=pl.col("card").n_unique().cast(pl.Int64),
        )
        .partition_by("window", as_dict=True, include_key=False)
    )
    nowhere = LOCATIONS.to_frame()
    return [counted.get((number,), nowhere) for number in range(len(spans))]


@cache
def _bits(ways: tuple[int, ...]) -> int:
    return sum(1 << way for way in set(ways))


def _numbered_cards(visits: pl.DataFrame) -> tuple[pl.Series, Array]:
    return numbered(visits["card"])


def _numbered_sites(visits: pl.DataFrame) -> tuple[pl.Series, Array]:
    """Number the distinct combinations of terminal, merchant, processor and brand.

    Return the first row of each combination, and each row's number.
    """
    known = [level for level in _LEVELS if visits[level].null_count() < visits.height]
    hashes = visits.select(fingerprint(*known or ["terminal"])).to_series().rechunk()
    firsts = hashes.arg_unique()
    return firsts, places_among(hashes.gather(firsts).to_numpy(), hashes.to_numpy())
