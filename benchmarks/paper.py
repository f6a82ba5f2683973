"""The paper's 258,000 victims with 100 visits each, in a worker on Kafka.

The history is ten towns. Their payments are written straight to the ledgers' changelog, as intake
would have packed them, since decoding them would take longer than all the rest.

    python -m benchmarks.paper [--victims N]
"""

import argparse
import re
import time
from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import msgspec
import polars as pl

from benchmarks import rig, workload
from harness.deployment import Deployment, Worker
from stream_poc.domain.history import History
from stream_poc.domain.weeks import DAY_S, parse_week
from stream_poc.inputs.rules.cards import CardKey
from stream_poc.inputs.stream.records import Decoded
from stream_poc.topologies.stages.intake.stage import Intake
from stream_poc.topologies.status import WorkerStatus

_TOWNS, _LEDGERS, _LATE_REPORTS = 10, 4, 100
_VISITS = 118  # Repeats on one day leave about 100.
_VICTIM_SHARE = 2 / 3  # The other cards add to the time of the run, but little to the solver's.
_SETTINGS = {"SOLVE_INTERVAL_S": 1, "QUIET_S": 0, "RETENTION_WEEKS": workload.TOWN_WEEKS}


def main(runs: int = 1, victims: int = 258_000) -> None:
    del runs  # one takes long enough
    with rig.local_deployment() as deployment:
        deployment.env |= {f"STREAM_POC_{name}": str(value) for name, value in _SETTINGS.items()}
        (first := deployment.start_worker()).stop()  # It makes the topics.
        sizes, last_town = _load_towns(deployment, victims)
        worker = deployment.start_worker(state=first.state, wait=False)
        rig.seconds_to_ingest(deployment)
        started, pid = time.monotonic(), _solver_of(worker)
        with rig.sampled_memory(worker.process.pid) as whole, rig.sampled_memory(pid) as solver:
            deployment.wait_until(deployment.last_round, "a verdict")
            first_s = time.monotonic() - started
            assert worker.metric("stream_poc_edges") == sizes["edges"]
            rows = {
                "Payments; edges": f"{sizes['payments']:,}; {sizes['edges']:,}",
                "Victims; visits of each": f"{victims:,}; {sizes['visits'] / victims:.0f}",
                "Open alerts": f"{worker.metric('stream_poc_open_alerts'):,.0f}",
                "From ingest's end to the first verdict, s": f"{first_s:.0f}",
                "Solver's peak until then, MB": f"{max(solver):,.0f}",
            }
            rig.print_table(["In a worker", ""], rows.items())
            _print_longest_rounds(deployment, worker, last_town, first_s)
        rows = {
            "Cold fits, s": "; ".join(re.findall(r"fit took ([\d.]+) s", worker.log.read_text())),
            "Peak of the solver's own process, MB": f"{rig.memory_mb(pid):,.0f}",
            "Its peak together with a cold fit's process, MB": f"{max(solver):,.0f}",
            "Its own process at the end, MB": f"{rig.memory_mb(pid, 'VmRSS'):,.0f}",
            "Whole worker's peak, MB": f"{max(whole):,.0f}",
        }
    rig.print_table(["Over the whole run", ""], rows.items())


def _load_towns(deployment: Deployment, victims: int) -> tuple[Counter[str], History]:
    """Return the sizes of what was loaded, and the last town, whose last reports are held back."""
    producer, key, sizes = deployment.plain_producer(), workload.CARD_KEY.encode(), Counter[str]()
    for seed in range(_TOWNS):
        town = workload.town_of_victims(victims // _TOWNS, _VISITS, _VICTIM_SHARE, seed)
        theirs = town.transactions.join(town.reports, on="card", how="semi")
        sizes["visits"] += theirs.select("card", "terminal", pl.col("time") // DAY_S).n_unique()
        sizes.update(
            payments=town.transactions.height, edges=workload.edge_count(town.transactions)
        )
        for part in CardKey(key).protect(town).transactions.iter_slices(200_000):
            decoded = Decoded(History(part.with_row_index("index"), town.reports.clear()), [], 0)
            decoder = SimpleNamespace(decode=lambda *_, decoded=decoded: decoded)
            intake, rows = Intake(decoder, _LEDGERS, WorkerStatus()), range(part.height)
            for _, value, id, ledger in intake.take("transaction", ("", 0), rows, rows, 0).sends:
                producer.produce(f"{deployment.app_id}-ledger-changelog", value, id, ledger)
            assert producer.flush(600) == 0
        early = town.reports.head(-_LATE_REPORTS) if seed == _TOWNS - 1 else town.reports
        rig.load(producer, deployment.kafka.reports_topic, early)
    return sizes, town


def _print_longest_rounds(
    deployment: Deployment, worker: Worker, town: History, first_s: float
) -> None:
    """The time from one round's end to the next includes up to a second's rest."""
    kafka, producer, ends = deployment.kafka, deployment.plain_producer(), []

    def longest_until(cold_fits: int, event: Callable[[], object] = lambda: None) -> str:
        def has_ended() -> bool:
            if (end := deployment.last_round()) > ends[-1]:
                ends.append(end)
            if worker.log.read_text().count("A cold fit took") < cold_fits:
                since[0] = time.time()
            return sum(each > since[0] for each in ends) >= 4

        ends[:] = ends[-1:] or [deployment.last_round()]
        event()
        since = [time.time()]
        deployment.wait_until(has_ended, "the rounds after an event")
        longest = max(end - start for start, end in pairwise(ends))
        return f"{longest:.1f} s, 1/{first_s / longest:.0f}"

    def pay(days: int) -> None:
        rig.load(producer, kafka.transactions_topic, workload.first_hours(town, days))

    def decide() -> None:
        top = re.findall(r'terminal="(\w+)",week="([\w-]+)"', worker.get("/metrics"))
        for decision in workload.decisions({terminal: parse_week(week) for terminal, week in top}):
            producer.produce(kafka.decisions_topic, msgspec.json.encode(decision))
        assert producer.flush(600) == 0

    def report() -> None:
        rig.load(producer, kafka.reports_topic, town.reports.tail(_LATE_REPORTS))

    events = {
        "A new week, until its cold fit is taken over and a week has expired": (1, lambda: pay(1)),
        "Two decisions": (1, decide),
        f"{_LATE_REPORTS} reports": (1, report),
        "A new day": (1, lambda: pay(2)),
        "The next cold fit, until it is taken over": (2,),
    }
    rows = ([name, longest_until(*event)] for name, event in events.items())
    rig.print_table(["The longest round after", "And against the first verdict"], rows)


def _solver_of(worker: Worker) -> int:
    """Its process is the only child that has loaded Numba's compiler."""
    children = Path(f"/proc/{worker.process.pid}/task").glob("*/children")
    pids = [int(pid) for each in children for pid in each.read_text().split()]
    (solver,) = (pid for pid in pids if "llvmlite" in Path(f"/proc/{pid}/maps").read_text())
    return solver


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--victims", type=int, default=258_000)
    main(**vars(parser.parse_args()))
