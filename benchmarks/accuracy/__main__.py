"""Prints the named parts of the accuracy figures, or all of them, as Markdown tables."""

import argparse
import os
from pathlib import Path

from benchmarks.accuracy import (
    book,
    daily,
    hazards,
    on_kafka,
    real_spending,
    region,
    replay,
    town,
    tracing,
)

PARTS = {
    "book": book.detection,
    "plain-book": book.plain_detection,
    "daily": lambda seeds: daily.books(seeds, arguments.jobs, arguments.keep),
    "replay": replay.money,
    "plain-replay": replay.plain_money,
    "region": region.detection,
    "region-daily": lambda seeds: daily.regions(seeds, arguments.jobs, arguments.keep),
    "demo": hazards.demo,
    "region-no-breach": region.no_breach,
    "testing": hazards.card_testing,
    "no-breach": hazards.no_breach,
    "giants": hazards.giants,
    "one-report": hazards.one_report,
    "late-reports": hazards.late_reports,
    "town": town.ranking_and_alerts,
    "town-questions": town.questions,
    "town-replay": town.money,
    "trace": tracing.lists,
}
IF_NAMED = {"daily-on-kafka": lambda seeds: on_kafka.against_replay(seeds[0], arguments.keep)}
KNOWN = PARTS | IF_NAMED

parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(KNOWN))
parser.add_argument("--seed", type=int, default=3000, help="the first")
parser.add_argument("--seeds", type=int, default=5)
parser.add_argument("--jobs", type=int, default=1, help="seeds to replay daily at a time")
parser.add_argument(
    "--keep",
    type=Path,
    metavar="DIR",
    help="keep each seed's daily replay here, and read those that are there in place of running",
)
parser.add_argument(
    "--birmingham", type=Path, metavar="FILE", help="plant in this file; other parts only if named"
)
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(KNOWN):
    parser.error(f"No part is called {min(unknown)}. Choose from {', '.join(KNOWN)}.")
if min(arguments.seeds, arguments.jobs) < 1 or arguments.seed < 0:
    parser.error("Give a --seed of 0 or more, and --seeds and --jobs of 1 or more.")

seeds = range(arguments.seed, arguments.seed + arguments.seeds)
chosen = {name: KNOWN[name] for name in arguments.parts or ([] if arguments.birmingham else PARTS)}
if arguments.birmingham:
    chosen["birmingham"] = lambda seeds: real_spending.planted(arguments.birmingham, seeds)
for name, part in chosen.items():
    print(f"## {name}, seeds {seeds[0]} to {seeds[-1]}\n", flush=True)
    began = sum(os.times()[:4])  # with that of the jobs
    part(seeds)
    print(f"({sum(os.times()[:4]) - began:.0f} s of CPU)\n", flush=True)
