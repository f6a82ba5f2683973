"""Reads files of transactions and fraud reports into one History."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from stream_poc.history import REPORTS, TRANSACTIONS, History
from stream_poc.inputs.cards import load_key
from stream_poc.inputs.settings import InputSettings


def read_history(
    transactions: Sequence[Path], reports: Sequence[Path], settings: InputSettings
) -> History:
    payments = [_read(path) for path in transactions]
    claims = [*map(_read, reports), *(frame.filter("fraud") for frame in payments)]
    history = History(
        pl.concat(frame.select(*TRANSACTIONS) for frame in payments),
        pl.concat(frame.select(*REPORTS) for frame in claims),
    )
    key = load_key(settings)
    return key.protect(history) if key else history


def _read(path: Path) -> pl.DataFrame:
    frame = pl.read_csv(path, infer_schema=False)
    absent = {*TRANSACTIONS, *REPORTS, "fraud"} - {*frame.columns}
    times = pl.col("time", "reported_at")
    return (
        frame.with_columns(pl.lit(None, pl.String).alias(name) for name in absent)
        .with_columns(
            times.cast(pl.Int64, strict=False).fill_null(
                times.str.to_datetime("%+", strict=False).dt.epoch("s")
            ),
            pl.col("amount").cast(pl.Float64),
            pl.col("fraud", "retracted").is_in(["true", "1"]).fill_null(False),
        )
        .with_columns(
            pl.coalesce("time", "reported_at"), reported_at=pl.coalesce("reported_at", "time")
        )
    )
