"""`scan` against Polars merely counting distinct cards per terminal-week.

Both are whole commands, from one CSV file to files of results, taken in turns.

    python -m benchmarks.scan [--rows N] [--runs N]
"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from benchmarks.workload import bank
from stream_poc.domain.history import History
from stream_poc.lab.town import TownPlan, simulate
from stream_poc.settings import STREAM_MODELS

PEER = "Polars, counting"
_RFC_3339 = "%Y-%m-%dT%H:%M:%SZ"
_COUNT = f"""
import polars as pl
week = pl.col("time").str.to_datetime({_RFC_3339!r}, cache=False).dt.truncate("1w")
(
    pl.scan_csv("transactions.csv", infer_schema=False)
    .group_by("terminal", week=week)
    .agg(cards=pl.col("card").n_unique())
    .with_columns(pl.col("week").dt.strftime("%G-W%V"))
    .sink_csv("counts.csv")
)
"""


class Run(NamedTuple):
    wall_s: float
    cpu_s: float


def main(rows: int = 5_000_000, runs: int = 3) -> None:
    town = TownPlan(cards=100_000, terminals=4000, compromises=100)
    _compare("A book", bank(rows), runs)
    _compare("\nA town", simulate(town).history, runs)


def _compare(name: str, history: History, runs: int) -> None:
    scan = [sys.executable, "-m", "stream_poc.ops", "scan", "transactions.csv"]
    commands = {PEER: [sys.executable, "-c", _COUNT]} | {
        f"scan, {model}": [*scan, "--reports", "reports.csv", "--model", model, "--out", model]
        for model in STREAM_MODELS
    }
    with tempfile.TemporaryDirectory() as path:
        folder = Path(path)
        title = f"{name} of {write_history(history, folder)}"
        # The first turn fills the page cache and compiles the kernels, and does not count.
        turns = [
            {label: _run(command, folder) for label, command in commands.items()}
            for _ in range(runs + 1)
        ][1:]
        compared = min(_check_counts(folder, model) for model in STREAM_MODELS)

    print(f"{title} Medians of {runs} runs, with the least and the most.\n")
    print("| Command | Seconds | CPU seconds | Times Polars |\n|---|---:|---:|---:|")
    for label in commands:
        wall, cpu = zip(*(turn[label] for turn in turns), strict=True)
        ratios = [turn[label].wall_s / turn[PEER].wall_s for turn in turns]
        print(f"| {label} | {_spread(wall)} | {_spread(cpu)} | {_spread(ratios)} |")
    print(f"\nThe counts agree with Polars at every candidate, at least {compared:,} a model.")


def write_history(history: History, folder: Path) -> str:
    for name, frame in (("transactions", history.transactions), ("reports", history.reports)):
        times = pl.from_epoch(pl.col("^(time|reported_at)$")).dt.strftime(_RFC_3339)
        frame.with_columns(times).write_csv(folder / f"{name}.csv")
    victims = history.reports["card"].n_unique()
    return f"{history.transactions.height:,} transactions and {victims:,} fraud cards."


def _run(command: list[str], folder: Path) -> Run:
    def cpu_s() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    wall_before, cpu_before = time.perf_counter(), cpu_s()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return Run(time.perf_counter() - wall_before, cpu_s() - cpu_before)


def _check_counts(folder: Path, model: str) -> int:
    found = pl.read_csv(folder / model / "locations.csv")
    agreed = found.join(pl.read_csv(folder / "counts.csv"), on=["terminal", "week", "cards"])
    if not 0 < agreed.height == found.height:
        sys.exit(f"{model}: {agreed.height:,} of {found.height:,} counts agree with Polars.")
    return agreed.height


def _spread(values: Sequence[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f}–{max(values):.2f})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--runs", type=int, default=3)
    main(**vars(parser.parse_args()))
