"""A scenario as CSV files, and its truth read back."""

from pathlib import Path

import polars as pl

from stream_poc.errors import InputError
from stream_poc.lab.theft import Scenario
from stream_poc.weeks import parse_week, week_label


def write_scenario(scenario: Scenario, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    truth = scenario.truth
    labels = pl.Series("week", [week_label(week) for week in truth["week"]], pl.String)
    frames = {
        "transactions": _dated(scenario.history.transactions, "time"),
        "reports": _dated(scenario.history.reports, "time", "reported_at").drop("retracted"),
        "truth": truth.with_columns(labels),
    }
    for name, frame in frames.items():
        with (folder / f"{name}.csv").open("wb") as file:
            frame.write_csv(file, datetime_format="%Y-%m-%dT%H:%M:%SZ")


def read_truth(path: Path) -> pl.DataFrame:
    """The `terminal` and `week` of each compromised location."""
    try:
        truth = pl.read_csv(path.read_bytes(), columns=["terminal", "week"], infer_schema=False)
        weeks = [parse_week(label or "") for label in truth["week"]]
    except (pl.exceptions.PolarsError, ValueError):
        raise InputError(
            f"{path} is not a truth file. Give a CSV file with the columns terminal and week,"
            " and weeks such as 2025-W10."
        ) from None
    return truth.with_columns(week=pl.Series(weeks, dtype=pl.Int64))


def _dated(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
    return frame.with_columns(pl.from_epoch(column) for column in columns)
