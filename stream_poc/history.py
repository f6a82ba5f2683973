"""Transactions and fraud reports as clean columns: what every reader makes and every job takes."""

from dataclasses import dataclass

import polars as pl

TRANSACTIONS = pl.Schema(
    {
        "card": pl.String,
        "terminal": pl.String,
        "time": pl.Int64,
        "merchant": pl.String,  # may be null
        "amount": pl.Float64,  # may be null
    }
)

REPORTS = pl.Schema(
    {
        "card": pl.String,
        "time": pl.Int64,  # of the fraudulent use; reported_at where that is not known
        "reported_at": pl.Int64,  # time where that is not known
        "id": pl.String,  # may be null
        "type": pl.String,  # may be null
        "amount": pl.Float64,  # may be null
        "retracted": pl.Boolean,
    }
)


@dataclass(frozen=True)
class History:
    """Events in any order, repeats allowed. A transaction flagged as fraud is in both frames."""

    transactions: pl.DataFrame
    reports: pl.DataFrame

    def as_of(self, time: int) -> "History":
        """What an issuer knew at that time: a report counts from its `reported_at`."""
        return History(
            self.transactions.filter(pl.col("time") <= time),
            self.reports.filter(pl.col("reported_at") <= time),
        )
