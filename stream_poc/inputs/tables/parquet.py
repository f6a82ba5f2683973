"""Parquet, with nested fields under their paths."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from stream_poc.inputs.headers import choose_layout
from stream_poc.inputs.source import Source
from stream_poc.inputs.tables.table import LINE, Table, positions


def read_parquet(content: Path | bytes, source: Source) -> Table:
    try:
        rows = pl.scan_parquet(content, glob=False, hive_partitioning=False)
        schema = rows.collect_schema()
        leaves = dict(
            leaf
            for at, name in enumerate(schema)
            for leaf in _leaves(name, pl.nth(at), schema[name])
        )
        names, columns = list(leaves), list(leaves.values())
        layout = choose_layout(names, source)
        frame = rows.select(columns[at].alias(str(at)) for at in positions(layout)).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise source.error("the Parquet file is damaged or cut short. Export it again.") from None
    return Table(names, layout, frame.with_columns(pl.int_range(1, frame.height + 1).alias(LINE)))


def _leaves(path: str, column: pl.Expr, dtype: object) -> Iterator[tuple[str, pl.Expr]]:
    if isinstance(dtype, pl.Struct):
        for at, field in enumerate(dtype.fields):
            yield from _leaves(f"{path}.{field.name}", column.struct[at], field.dtype)
    else:
        yield path, column
