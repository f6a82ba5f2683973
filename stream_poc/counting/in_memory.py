"""Answers questions from visits that are held in memory."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import get_args

import numpy as np
import polars as pl

from stream_poc.counting.questions import (
    DAILY,
    LOCATIONS,
    RETURNS,
    WEEKLY,
    Counts,
    Questions,
    Span,
    Where,
)
from stream_poc.counting.runs import differs_from_last, numbered
from stream_poc.counting.scopes import Scope, by_way
from stream_poc.graph.columns import Array
from stream_poc.messages import Level
from stream_poc.threads import in_threads
from stream_poc.weeks import DAY_S, week_of_day

_IDS = ("card", *get_args(Level))


class VisitCounter:
    """Numbers the ids, and sorts the visits by terminal, card and day, to find repeats."""

    def __init__(self, visits: pl.DataFrame) -> None:
        self._visits = visits
        self._ids, codes = {}, {}
        for name, numbers in zip(_IDS, in_threads(numbered, visits.select(_IDS)), strict=True):
            self._ids[name], codes[name] = numbers
        day = (visits["time"] // DAY_S).to_numpy().astype(np.int32)
        pairs = codes["terminal"].astype(np.int64) * len(self._ids["card"]) + codes["card"]
        keys = pairs * (int(day.max(initial=0)) + 1) + day
        self._rows = pl.Series(keys).arg_sort().to_numpy().astype(np.intp)
        columns = day, visits["way"].to_numpy(), *codes.values()
        self._day, self._way, *in_order = in_threads(lambda each: each.take(self._rows), columns)
        self._codes = dict(zip(codes, in_order, strict=True))
        self._new_pair = differs_from_last(self._codes["terminal"], self._codes["card"])

    def until(self, last_day: int) -> "VisitCounter":
        """Of the visits up to this day. It is much quicker than making one anew."""
        other, kept = copy.copy(self), np.flatnonzero(self._day <= last_day)
        vars(other).pop("_edges", None)
        other._rows, other._day, other._way = self._rows[kept], self._day[kept], self._way[kept]
        other._codes = {name: codes[kept] for name, codes in self._codes.items()}
        other._new_pair = self._new_pair[kept]  # a pair's first row is its earliest
        return other

    def answer(self, questions: Questions) -> Counts:
        by_level = questions.weekly.partition_by("level", as_dict=True)
        weekly = (self._weekly(str(level), places["id"]) for (level,), places in by_level.items())
        spans = questions.locations
        return Counts(
            self._daily() if questions.daily else DAILY.to_frame(),
            pl.concat([WEEKLY.to_frame(), *weekly]),
            list(in_threads(self._returns, self._within(questions.returns))),
            self._locations(spans),
            list(map(self._distinct, questions.distinct)),
        )

    def visits_within(self, scopes: Sequence[Scope]) -> Iterator[pl.DataFrame]:
        return (self._visits[self._rows[rows]] for rows in self._within(scopes))

    def visits_of(self, cards: pl.Series) -> pl.DataFrame:
        rows: Array = self._rows[self._among("card", cards)[self._codes["card"]]]
        return self._visits[rows]

    def _among(self, name: str, ids: pl.Series) -> Array:
        """By code, whether it is one of the ids. The last entry is for code -1, a null."""
        return np.append(self._ids[name].is_in(ids.implode()).to_numpy(), False)

    def _within(self, scopes: Sequence[Scope]) -> Iterator[Array]:
        """The rows of each scope, with one pass over the visits for each level."""
        rows_at: dict[tuple[str, str], Array] = {}
        for level in {scope.level for scope in scopes}:
            ids = pl.Series([scope.id for scope in scopes if scope.level == level], dtype=pl.String)
            among, codes = self._among(level, ids), self._codes[level]
            rows = np.flatnonzero(among[codes])
            rows = rows[np.argsort(codes[rows], kind="stable")]
            groups = np.split(rows, np.flatnonzero(differs_from_last(codes[rows])))[1:]
            names = self._ids[level].filter(among[:-1])
            rows_at |= {(level, id): group for id, group in zip(names, groups, strict=True)}
        for scope in scopes:
            rows = rows_at.get((scope.level, scope.id), np.zeros(0, np.int64))
            rows = rows[by_way(scope.ways)[self._way[rows]]]
            if scope.without:
                rows = rows[
                    ~self._among("merchant", pl.Series(scope.without))[
                        self._codes["merchant"][rows]
                    ]
                ]
            yield rows

    def _daily(self) -> pl.DataFrame:
        visits = np.bincount(self._day[self._new_pair | differs_from_last(self._day)])
        days = np.flatnonzero(visits)
        return pl.DataFrame({"day": days, "visits": visits[days]}, DAILY)

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """Each row's week, and whether the row is the first of its edge."""
        week = week_of_day(self._day)
        return week, self._new_pair | differs_from_last(week)

    def _weekly(self, level: str, ids: pl.Series) -> pl.DataFrame:
        place, (week, new_edge) = self._codes[level], self._edges
        counted = new_edge
        if (differs_from_last(place) & ~new_edge).any():  # an edge names several merchants, say
            edges = np.cumsum(new_edge) * (len(self._ids[level]) + 1) + place
            counted = pl.Series(edges).is_first_distinct().to_numpy()
        asked = self._among(level, ids)
        weeks = np.flatnonzero(np.bincount(week))
        # A table with a row for each place asked about, and row 0 for all the others.
        row = np.cumsum(asked) * asked * len(weeks)
        column = np.searchsorted(weeks, np.arange(week.max(initial=0) + 1))
        cards = np.bincount((row[place] + column[week]) * counted)[len(weeks) :]
        at, in_week = np.divmod(np.flatnonzero(cards), max(len(weeks), 1))
        columns = {
            "id": self._ids[level].filter(asked[:-1]).gather(at),
            "week": weeks[in_week],
            "cards": cards[cards > 0],
        }
        return pl.DataFrame(columns).select(pl.lit(level).alias("level"), pl.all()).cast(WEEKLY)

    def _returns(self, rows: Array) -> pl.DataFrame:
        keys = np.sort((self._codes["card"][rows].astype(np.int64) << 32) | self._day[rows])
        keys = keys[differs_from_last(keys)]
        day = keys & 0xFFFFFFFF
        previous = np.where(differs_from_last(keys >> 32), 0, np.roll(day, 1))
        pairs = np.sort((day << 32) | previous)
        starts = np.flatnonzero(differs_from_last(pairs))
        pairs, cards = pairs[starts], np.diff(starts, append=len(pairs))
        return pl.DataFrame([pairs >> 32, pairs & 0xFFFFFFFF, cards], RETURNS, orient="col")

    def _locations(self, spans: Sequence[Span]) -> list[pl.DataFrame]:
        if not spans:
            return []
        chosen = []
        for span, rows in zip(spans, self._within([span.scope for span in spans]), strict=True):
            weeks = week_of_day(self._day[rows])
            chosen.append(rows[(span.first_week <= weeks) & (weeks <= span.last_week)])
        rows = np.concatenate(chosen)
        counted = (
            self._visits[self._rows[rows]]
            .with_columns(
                span=np.repeat(np.arange(len(spans)), list(map(len, chosen))),
                week=week_of_day(self._day[rows].astype(np.int64)),
                card=self._codes["card"][rows],
            )
            .group_by("span", "terminal", "week")
            .agg(
                pl.col("merchant", "processor", "merchant_name", "brand").min(),
                cards=pl.col("card").n_unique().cast(pl.Int64),
            )
            .partition_by("span", as_dict=True, include_key=False)
        )
        return [counted.get((number,), LOCATIONS.to_frame()) for number in range(len(spans))]

    def _distinct(self, locations: Sequence[Where]) -> int:
        terminals = pl.Series([terminal for terminal, _ in locations], dtype=pl.String)
        ids, codes = self._ids["terminal"], self._codes["terminal"]
        cards = set()
        for code, (terminal, week) in zip(
            ids.search_sorted(terminals).to_numpy().astype(np.int32), locations, strict=True
        ):
            if code < len(ids) and ids[int(code)] == terminal:
                rows = slice(*codes.searchsorted(np.array([code, code + 1], np.int32)))
                cards.update(
                    self._codes["card"][rows][week_of_day(self._day[rows]) == week].tolist()
                )
        return len(cards)
