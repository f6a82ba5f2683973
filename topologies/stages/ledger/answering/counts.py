"""A ledger's share of the counts that `stream_poc.counting` defines, from the rows within spans."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from stream_poc.counting.runs import differs_from_last
from stream_poc.state.edges.arrays import Ints, distinct
from stream_poc.state.edges.numbering import Numbering
from stream_poc.state.ids import spell_tills
from stream_poc.topologies.stages.ledger.selection import Within
from stream_poc.topologies.stages.protocol import LocationRow
from stream_poc.topologies.stages.tally import Tally

_NONE = np.empty(0, np.int64)


def weekly(within: Within, question_of_span: Ints) -> Tally:
    """The edges at each place."""
    week, span, rows = within
    edge = np.cumsum(differs_from_last(rows.edge))
    once_each = distinct(edge << 32 | span) & 0xFFFFFFFF
    return Tally.of(question_of_span[once_each], week)


def locations(weeks: Iterable[Within], spans: int, tills: Numbering) -> list[list[LocationRow]]:
    """For each span, its locations with their names and their cards."""
    found: list[list[LocationRow]] = [[] for _ in range(spans)]
    by_week = [
        pl.DataFrame({"span": span, "at": rows.terminal, "card": rows.card, "till": rows.till})
        .group_by("span", "at")
        .agg(pl.col("till").unique(), week=pl.lit(week), cards=pl.col("card").n_unique())
        for week, span, rows in weeks
    ]
    if not by_week:
        return found
    by_till = pl.concat(by_week).explode("till")
    used = by_till["till"].unique()
    named = (
        by_till.join(spell_tills([tills[till] for till in used]).hstack([used]), on="till")
        .group_by("span", "terminal", "week")
        .agg(pl.col("merchant", "processor", "merchant_name", "brand", "cards").min())
        .sort("span", "terminal", "week")
    )
    for row in named.iter_rows():
        found[row[0]].append(row[1:])
    return found


def cards(weeks: Iterable[Within], group_of_span: Ints, groups: int) -> list[int]:
    """The distinct cards in each group of spans."""
    parts = [distinct(group_of_span[span] << 32 | rows.card) for _, span, rows in weeks]
    once_each = distinct(np.concatenate([_NONE, *parts]))
    counts: list[int] = np.bincount(once_each >> 32, minlength=groups).tolist()
    return counts
