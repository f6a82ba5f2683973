"""The console with 1,000 incidents and a million recommendations, half of them under one alert.

Each recommendation is revised five times. `python -m benchmarks.console --help` has the options.
"""

import hashlib
import itertools
import resource
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from statistics import median
from unittest import mock

import click
import msgspec
from kafka.admin import ConfigResource

from benchmarks import rig
from harness import releases
from harness.console import Console, cards_in
from harness.deployment import Deployment
from harness.samples import crowd
from stream_poc.domain.messages import Alert, Reissue
from stream_poc.ops.clients import ensure_decisions_topic
from stream_poc.topologies.runtime.connection import admin

_REVISIONS = 5
_REVISIONS_PER_S = 2000


def main(runs: int = 3, cards: int = 1_000_000, release: str = releases.LAST_RELEASE) -> None:
    alerts, _ = crowd(1000)
    with rig.local_deployment() as deployment:
        load_advice(deployment, alerts, cards)
        _compare(deployment, runs, cards, release)
        with Console(deployment) as console:
            console.wait_for_queue()
            batches = [_batch_in(console, cards // 20) for _ in range(runs)]
            requests = _requests(console, alerts)
            quiet = [_milliseconds(each) for each in requests.values()]
            busy = _under_revisions(deployment, alerts, cards, list(requests.values()))
    print(f"\nA batch of {cards // 20:,} in the console, s: {rig.spread(batches, 1)}\n")
    rig.print_table(
        [
            "Request",
            "Median and slowest of 20, ms",
            f"With {_REVISIONS_PER_S:,} revisions a second",
        ],
        list(zip(requests, quiet, busy, strict=True)),
    )


def card_id(number: int) -> str:
    return hashlib.sha256(b"%d" % number).hexdigest()  # as long as a pseudonym


def _advice(number: int, alerts: list[Alert], revision: int) -> tuple[bytes, str]:
    """Return a record's value and key, with all the fields that a worker fills."""
    card, alert = card_id(number), alerts[number // 2 % len(alerts) if number % 2 else 0]
    risk = int(card[:4], 16) / 2**20 * (1 + 1 / revision)
    saving, id = risk * 400 - 10, f"reissue-{card}"
    as_of = alert.as_of + timedelta(weeks=revision)
    advice = ("reissue" if saving > 0 else "monitor", risk, saving, (alert.id,), as_of)
    timing = {"avoidable_risk": 0.8 * risk, "watch_until": as_of.date() + timedelta(30)}
    costs = {"channel": "remote", "fraud_loss": 500.0, "reissue_cost": 10.0}
    return msgspec.json.encode(Reissue(id, revision, card, *advice, **timing, **costs)), id


def load_advice(deployment: Deployment, alerts: list[Alert], cards: int) -> None:
    """Publish the alerts, and six revisions of the advice on so many cards."""
    ensure_decisions_topic(deployment.kafka)
    producer, topic = deployment.plain_producer(), deployment.kafka.alerts_topic
    with admin(deployment.kafka) as client:  # Compaction would give later runs less to read.
        client.alter_configs([ConfigResource("TOPIC", topic, {"min.compaction.lag.ms": 10**9})])
    for alert in alerts:
        producer.produce(topic, msgspec.json.encode(alert), alert.id)
    for revision in range(1, _REVISIONS + 2):
        for number in range(cards):
            producer.produce(topic, *_advice(number, alerts, revision))
        assert producer.flush(600) == 0


def _compare(deployment: Deployment, runs: int, cards: int, release: str) -> None:
    """Print the times of this checkout and of a release, which take turns on the same topics."""
    folder = deployment.folder / "release"
    assert releases.export(release, folder), f"This clone lacks {release}."
    versions = {"This checkout": Path(__file__).parents[1], release: folder}
    figures: dict[str, list[list[float]]] = {name: [] for name in versions}
    files = set()
    for run in range(runs):
        for number, (name, code) in enumerate(versions.items()):
            # Each run has its own topic of batches, so all must choose the same cards.
            env = {"STREAM_POC_BATCHES_TOPIC": f"{deployment.app_id}-batches-{run}-{number}"}
            env |= {"PYTHONPATH": str(code), "PYTHONSAFEPATH": "1"}
            with mock.patch.dict(deployment.env, env):
                for setting in _unknown_to(code):
                    del deployment.env[setting]
                figures[name].append(_start_and_batch(deployment, cards))
            files.add(tuple(cards_in((deployment.folder / "batch.csv").read_bytes())))
    assert [len(each) for each in files] == [cards // 20]
    now, then = ([*zip(*each, strict=True)] for each in figures.values())
    names = ["Console, until its queue, s", "Its CPU, s", "Its memory, MB", "Its peak, MB"]
    names += [f"`reissues batch` of {cards // 20:,}, s", "Its CPU, s"]
    rows = [
        [name, rig.spread(new, 1), rig.spread(old, 1), f"{median(new) / median(old):.2f}"]
        for name, new, old in zip(names, now, then, strict=True)
    ]
    rig.print_table([f"{cards:,} cards", *versions, "Ratio"], rows)


def _unknown_to(code: Path) -> list[str]:
    known = (code / "stream_poc/topologies/settings.py").read_text()
    return [] if "portfolio_topic" in known else ["STREAM_POC_PORTFOLIO_TOPIC"]


def _start_and_batch(deployment: Deployment, cards: int) -> list[float]:
    with _cpu_of_children() as console_cpu:
        started = time.monotonic()
        with Console(deployment) as console:
            totals = console.wait_for_queue()["totals"]
            ready = time.monotonic() - started
            time.sleep(3)  # The console returns freed memory on a timer.
            memory = [rig.memory_mb(console.process.pid, each) for each in ("VmRSS", "VmHWM")]
    assert totals["reissue"] + totals["monitor"] == cards
    with _cpu_of_children() as batch_cpu:
        started, out = time.monotonic(), deployment.folder / "batch.csv"
        deployment.run("reissues", "batch", "--limit", cards // 20, "--out", out).check_returncode()
    return [ready, *console_cpu, *memory, time.monotonic() - started, *batch_cpu]


@contextmanager
def _cpu_of_children() -> Iterator[list[float]]:
    """Yield a list, which gets the CPU seconds of the processes that end within the block."""
    before, used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), []
    yield used
    used.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def _batch_in(console: Console, size: int) -> float:
    started = time.monotonic()
    name = console.ask("batches", {"limit": size})["batch"]
    file = console.request(f"/api/batch-file?name={name}")[2]
    seconds = time.monotonic() - started
    assert len(cards_in(file)) == size
    return seconds


def _requests(console: Console, alerts: list[Alert]) -> dict[str, Callable[[], object]]:
    largest = alerts[0]
    decision = {"action": "dismiss", "merchant": largest.merchant, "start": "2025-01-01"}
    return {
        "The whole queue": lambda: console.ask("queue"),
        "A small incident": lambda: console.ask(f"incident?id={alerts[1].id}"),
        "The incident with half of the cards": lambda: console.ask(f"incident?id={largest.id}"),
        "The effect of dismissing it": lambda: console.ask("effect", decision),
        "The money of a period": lambda: console.ask("money?from=2025-01-01"),
        "Looking up a card": lambda: console.ask("look-up", {"text": card_id(7)})["advice"][0],
        "Sending a decision, and reading it back": lambda: console.ask("decisions", decision),
    }


def _milliseconds(request: Callable[[], object]) -> str:
    times = []
    for _ in range(20):
        started = time.monotonic()
        request()
        times.append(1000 * (time.monotonic() - started))
    return f"{median(times):,.0f}, {max(times):,.0f}"


def _under_revisions(
    deployment: Deployment, alerts: list[Alert], cards: int, requests: list[Callable[[], object]]
) -> list[str]:
    producer, done = deployment.plain_producer(), threading.Event()

    def revise() -> None:
        for number in itertools.count():
            revised = _advice(number % cards, alerts, _REVISIONS + 2 + number // cards)
            producer.produce(deployment.kafka.alerts_topic, *revised)
            if number % (_REVISIONS_PER_S // 10) == 0 and done.wait(0.1):
                break
        producer.flush(60)

    thread = threading.Thread(target=revise)
    thread.start()
    try:
        return [_milliseconds(each) for each in requests]
    finally:
        done.set()
        thread.join()


if __name__ == "__main__":
    options = [
        click.Option(["--runs"], default=3),
        click.Option(["--cards"], default=1_000_000),
        click.Option(["--release"], default=releases.LAST_RELEASE, help="The commit to beat."),
    ]
    click.Command("console", params=options, callback=main)()
