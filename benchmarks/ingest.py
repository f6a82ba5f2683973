"""From the input topic to durable state, with changelogs on, beside the peers.

Slower peers get the first part of the same payments, so that a run takes seconds and not hours.
"""

import sys
from pathlib import Path

import polars as pl

from benchmarks import rig, workload
from harness import releases
from harness.deployment import Deployment
from stream_poc.ops.processes import spawn, stop
from stream_poc.topologies.runtime.connection import admin

PEERS = Path(__file__).with_name("peers")
QUIX_PYTHON = str(Path(__file__).parents[1] / "build/peers/bin/python")


def main(runs: int = 3) -> None:
    payments = workload.bank(2_000_000).transactions
    contenders = {
        "stream-poc": (payments, _worker),
        f"stream-poc {releases.LAST_RELEASE}": (payments, _released_worker),
        "Bare aiokafka loop, decoding only": (payments, _bare_loop),
        "Quix Streams": (payments.head(150_000), _quix),
        "Faust, an event at a time": (payments.head(10_000), _faust),
    }
    rates: dict[str, list[float]] = {name: [] for name in contenders}
    with rig.local_deployment() as deployment:
        for share in {len(share): share for share, _ in contenders.values()}.values():
            rig.load(deployment.plain_producer(), _topic(deployment, share, payments), share)
        for run in range(runs):
            for number, (name, (share, contender)) in enumerate(contenders.items()):
                rig.use_new_app_id(deployment, f"{run}-{number}")
                seconds = contender(deployment, _topic(deployment, share, payments), share)
                rates[name].append(len(share) / seconds)
    # Ratios are taken within a turn, as a shared machine's speed drifts between turns.
    ours = rates["stream-poc"]
    sizes = list(map(len, workload.records(payments.head(10_000))))
    print(f"A record has {sum(sizes) / len(sizes):.0f} bytes.\n")
    rig.print_table(
        ["Contender", "Payments", "Payments a second", "stream-poc's ratio"],
        [
            [
                name,
                f"{len(contenders[name][0]):,}",
                rig.spread(each),
                rig.spread([a / b for a, b in zip(ours, each, strict=True)], 2),
            ]
            for name, each in rates.items()
        ],
    )


def _topic(deployment: Deployment, share: pl.DataFrame, whole: pl.DataFrame) -> str:
    return deployment.kafka.transactions_topic if share is whole else f"first-{len(share)}"


def _released_worker(deployment: Deployment, topic: str, payments: pl.DataFrame) -> float:
    release = deployment.folder / deployment.app_id
    assert releases.export(releases.LAST_RELEASE, release)
    return _worker(deployment, topic, payments, release)


def _worker(
    deployment: Deployment, topic: str, payments: pl.DataFrame, release: Path | None = None
) -> float:
    worker = deployment.start_worker(wait=False, release=release)
    seconds = rig.seconds_to_ingest(deployment)
    assert worker.metric("stream_poc_edges") == workload.edge_count(payments)
    worker.stop()
    return seconds


def _bare_loop(deployment: Deployment, topic: str, payments: pl.DataFrame) -> float:
    return _peer(deployment, [sys.executable, "bare_loop.py"], topic, [str(len(payments))], None)


def _quix(deployment: Deployment, topic: str, payments: pl.DataFrame) -> float:
    folder = str(deployment.folder / deployment.app_id)
    seconds = _peer(
        deployment, [QUIX_PYTHON, "quix.py"], topic, [folder, workload.CARD_KEY], "repartition__"
    )
    _check_changelogs(deployment, payments)
    return seconds


def _faust(deployment: Deployment, topic: str, payments: pl.DataFrame) -> float:
    folder = str(deployment.folder / deployment.app_id)
    seconds = _peer(
        deployment,
        [sys.executable, "faust_per_event.py"],
        topic,
        [folder, workload.CARD_KEY],
        "-repartition",
    )
    _check_changelogs(deployment, payments)
    return seconds


def _peer(
    deployment: Deployment, program: list[str], topic: str, last: list[str], repartition: str | None
) -> float:
    group, (python, script) = deployment.app_id, program
    command = [python, str(PEERS / script), deployment.kafka.broker, topic, group, *last]
    process = spawn(command, deployment.folder / f"{group}.log")
    try:
        return rig.seconds_to_commit(
            deployment,
            group,
            lambda: [topic, *(_own_topics(deployment, repartition) if repartition else [])],
        )
    finally:
        stop(process, grace_s=10)


def _check_changelogs(deployment: Deployment, payments: pl.DataFrame) -> None:
    """The peer has stored the same edges, each under two keys."""
    topics = _own_topics(deployment, "changelog")
    keys = {record.key for topic in topics for record in deployment.records(topic)}
    assert len(keys) == 2 * workload.edge_count(payments)


def _own_topics(deployment: Deployment, kind: str) -> list[str]:
    with admin(deployment.kafka) as client:
        return [name for name in client.list_topics() if deployment.app_id in name and kind in name]
