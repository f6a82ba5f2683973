"""Time, memory and disk as the history grows, and recovery from a deleted state folder."""

import shutil
import statistics
import time

from benchmarks import rig
from stream_poc.settings import DetectionSettings
from tests.rig.verifier import outcome_of_scan


def main(runs: int = 3) -> None:
    rig.print_table(
        [
            "Payments",
            "Edges",
            "Ingest, s",
            "Peak memory, MB",
            "State, MB",
            "Bytes an edge",
            "Ready again, s",
            "Verdicts again, s",
        ],
        [_measure(size, runs) for size in (1_000_000, 6_200_000, 10_100_000)],
    )


def _measure(size: int, runs: int) -> list[str]:
    history = rig.town(size)
    edges = rig.edge_count(history.transactions)
    expected = outcome_of_scan(history, DetectionSettings())
    ingest, memory, disk, ready, judging = [], [], [], [], []
    with rig.local_deployment() as deployment:
        rig.load_history(deployment, history)
        for run in range(runs):
            rig.use_new_app_id(deployment, run)
            worker = deployment.start_worker(wait=False)
            ingest.append(rig.seconds_to_ingest(deployment))
            deployment.wait_for_round()
            assert worker.metric("stream_poc_edges") == edges
            assert run or deployment.output().outcome == expected
            memory.append(rig.memory_mb(worker))
            worker.stop()
            disk.append(rig.disk_mb(worker.state))

            shutil.rmtree(worker.state)
            started = time.monotonic()
            worker = deployment.start_worker(state=worker.state)
            ready.append(time.monotonic() - started)
            assert worker.metric("stream_poc_edges") == edges
            deployment.wait_until(deployment.last_round, "a verdict")
            judging.append(time.monotonic() - started)
            worker.stop()
    return [
        f"{len(history.transactions):,}",
        f"{edges:,}",
        rig.spread(ingest, 1),
        rig.spread(memory),
        rig.spread(disk),
        f"{statistics.median(disk) * 2**20 / edges:.0f}",
        rig.spread(ready),
        rig.spread(judging),
    ]
