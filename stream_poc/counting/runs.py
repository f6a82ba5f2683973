"""Ids as numbers, and runs of equal values in sorted columns."""

import numpy as np
import polars as pl

from stream_poc.graph.columns import Array


def numbered(ids: pl.Series) -> tuple[pl.Series, Array]:
    """The distinct ids in order, and each row's place among them: -1 for a null."""
    unique = ids.to_frame().lazy().unique().collect(engine="streaming")  # a third of the time
    distinct = unique.to_series().drop_nulls().sort()
    return distinct, numbers_in(distinct, ids)


def numbers_in(distinct: pl.Series, ids: pl.Series) -> Array:
    """Each id's place among the distinct ones, or -1."""
    codes = ids.cast(pl.Enum(distinct), strict=False).to_physical()
    return codes.cast(pl.Int32).fill_null(-1).to_numpy()


def fingerprint(*columns: str) -> pl.Expr:
    """64 bits for each row. To compare rows themselves, Polars would copy all their text."""
    mixed = pl.col(columns[0]).hash()
    for seed, column in enumerate(columns[1:], 1):
        mixed = mixed.hash(seed) ^ pl.col(column).hash()
    return mixed


def differs_from_last(*columns: Array) -> Array:
    """Whether each row begins a run."""
    differs = np.zeros(len(columns[0]), np.bool_)
    differs[:1] = True
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    return differs


def distinct_pairs(one: Array, other: Array) -> tuple[Array, Array, Array]:
    """The distinct pairs in order, and how often each occurs."""
    span = int(other.max(initial=0)) + 1
    keys = np.sort(one.astype(np.int64) * span + other)
    starts = np.flatnonzero(differs_from_last(keys))
    return keys[starts] // span, keys[starts] % span, np.diff(starts, append=len(keys))
