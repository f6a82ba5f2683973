"""What every format's reader gives."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from stream_poc.inputs.files.headers import ColumnChoice

LINE = "line"


class RawTable(NamedTuple):
    names: Sequence[str]
    choice: ColumnChoice
    frame: pl.DataFrame  # LINE, and each chosen column under its position as text
    is_json: bool = False  # then any cell may be NESTED


def numbered(rows: pl.DataFrame, first_line: int) -> pl.DataFrame:
    lines = pl.int_range(first_line, first_line + rows.height, eager=True).alias(LINE)
    return pl.DataFrame([lines, *rows])
