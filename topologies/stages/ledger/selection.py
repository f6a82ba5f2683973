"""Finds the rows within each of many spans, in one pass over the pages that can hold them."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from stream_poc.counting.questions import Span
from stream_poc.counting.scopes import Scope
from stream_poc.counting.visits import Way
from stream_poc.graph.columns import spans
from stream_poc.messages import LEVELS
from stream_poc.state.edges.arrays import Ints, distinct, mask_of, matches
from stream_poc.state.edges.numbering import Tills
from stream_poc.state.edges.rows import Rows, days_in
from stream_poc.state.edges.store import EdgeStore

_LAST_WEEK = 1 << 16


class Within(NamedTuple):
    """Rows of one week, once for each span that holds them, with only the visits that it holds."""

    week: int
    span: Ints  # of each row, as an index
    rows: Rows


def at_any_time(scope: Scope) -> Span:
    return Span(scope, 0, _LAST_WEEK)


class Selection:
    """The rows within some spans. It is valid only until the store next changes."""

    def __init__(self, edges: EdgeStore, spans: Sequence[Span]) -> None:
        self._edges = edges
        scopes = [span.scope for span in spans]
        span, till = _tills_within(edges.tills, scopes)
        order = np.argsort(till, kind="stable")
        self._span, self._till = span[order], till[order]
        self._first_week = np.array([span.first_week for span in spans], np.int64)[self._span]
        self._last_week = np.array([span.last_week for span in spans], np.int64)[self._span]
        # By span, at an ordinary till and at one for cards on file.
        days = [_days_within(each.ways) for each in scopes]
        self._days = np.array(days, np.uint32).reshape(-1, 2)

    def stored(self) -> Iterator[Within]:
        """Week by week. The rows are merged, and so in order."""
        tills = self._edges.tills
        for week in self._edges.edges_by_week:
            if len(wanted := self._till[self._in_week(week)]):
                is_wanted = mask_of(wanted, len(tills.ids))
                lots = self._edges.read(week, distinct(tills.place_of["terminal"][wanted]))
                rows = Rows.joined(lot[is_wanted[lot.till]] for lot in lots).merged()
                if len(rows):
                    yield self.among(week, rows)

    def among(self, week: int, rows: Rows) -> Within:
        active = self._in_week(week)
        spans_of_till = np.bincount(self._till[active], minlength=len(self._edges.tills.ids))
        starts, repeats = (
            (np.cumsum(spans_of_till) - spans_of_till)[rows.till],
            spans_of_till[rows.till],
        )
        span = self._span[active[spans(starts, repeats)]]
        rows = rows[np.repeat(np.arange(len(rows)), repeats)]
        rows.days[:] &= self._days[span, self._edges.tills.is_on_file[rows.till].astype(np.intp)]
        if rows.days.all():
            return Within(week, span, rows)
        return Within(week, span[rows.days != 0], rows[rows.days != 0])

    def _in_week(self, week: int) -> Ints:
        return np.flatnonzero((self._first_week <= week) & (week <= self._last_week))


@cache
def _days_within(ways: tuple[int, ...]) -> tuple[int, int]:
    return days_in(ways), days_in([Way.REMOTE] * (Way.STORED in ways))


def _tills_within(tills: Tills, scopes: Sequence[Scope]) -> tuple[Ints, Ints]:
    """Each pair of a scope, as an index, and one of its tills."""
    pairs = [np.empty((2, 0), np.int64)]
    for level in LEVELS:
        if chosen := [index for index, scope in enumerate(scopes) if scope.level == level]:
            places = tills.places[level].find([scopes[index].id.encode() for index in chosen])
            order, place_of = np.argsort(places), tills.place_of[level]
            found = np.flatnonzero(np.isin(place_of, places))
            scope, till = matches(places[order], place_of[found])
            pairs.append(np.array([np.array(chosen)[order[scope]], found[till]]))
    scope, till = np.concatenate(pairs, axis=1)
    left_out = [
        index << 32 | merchant
        for index, each in enumerate(scopes)
        if each.without
        for merchant in tills.places["merchant"].find([id.encode() for id in each.without]).tolist()
    ]
    kept = ~np.isin(scope << 32 | tills.place_of["merchant"][till], left_out)
    return scope[kept], till[kept]
