"""Times every feature on a small input and on one ten times larger, each beside a floor.

Commands, the engine and workers are whole processes, with their start. A route's figures are the
console's, while it answers. Times are CPU seconds, which other work on the machine moves least.
"""

import base64
import itertools
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import polars as pl

from benchmarks import rig, workload
from benchmarks.console import card_id, load_advice
from benchmarks.portfolio import portfolio_of
from benchmarks.scan import write_history
from harness.console import Console, publish_output
from harness.deployment import COMMAND, Deployment, Worker
from harness.samples import case, crowd
from stream_poc.domain.history import History
from stream_poc.models.warm_up import warm_up
from stream_poc.settings import STREAM_MODELS
from stream_poc.topologies.runtime.connection import admin
from stream_poc.topologies.runtime.topics import ensure, portfolio_topic
from tests.core.inputs import avro_registry

_MOST_GROWTH = 12
_REQUESTS = 5
_FILES = "transactions.csv", "--reports", "reports.csv"

# A child's peak memory begins at its parent's, so a small parent starts each command.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""
_READ_FILE = "import polars; polars.read_csv('transactions.csv')"
_READ_TOPIC = """
import sys, confluent_kafka as kafka
config = {"bootstrap.servers": sys.argv[1], "group.id": "floor", "fetch.queue.backoff.ms": 1}
reader, topic = kafka.Consumer(config), sys.argv[2]
sources = [kafka.TopicPartition(topic, n, 0) for n in reader.list_topics().topics[topic].partitions]
left = sum(reader.get_watermark_offsets(each)[1] for each in sources)
reader.assign(sources)
while left > 0:
    left -= len(reader.consume(min(left, 10_000), 1))
"""
_SEND_FILE = """
import sys, confluent_kafka as kafka
sender = kafka.Producer({"bootstrap.servers": sys.argv[1], "queue.buffering.max.messages": 0})
for line in open("transactions.csv", "rb"):
    sender.produce("floor", line)
sender.flush()
"""
_ENGINE = """
import stream_poc
history, engine = stream_poc.read_history("transactions.csv", "reports.csv"), stream_poc.Engine()
for days_left in (3, 2, 1, 0):
    since = history.transactions["time"].max() - 86_400 * (days_left + 1) if days_left < 3 else 0
    known = history.as_of(history.transactions["time"].max() - 86_400 * days_left)
    paid = known.transactions.filter(known.transactions["time"] > since)
    engine.add(stream_poc.History(paid, known.reports))
    engine.assess()
"""


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float


Row = tuple[str, Cost, Cost]  # a feature, its cost, and that of its floor


def main(payments: int = 200_000) -> None:
    for model in STREAM_MODELS:  # Otherwise the first command to use a kernel might compile it.
        warm_up(model)
    small, large = (list(_measure(size)) for size in (payments, 10 * payments))
    rows, too_steep = [], []
    for (name, before, _), (_, after, floor) in zip(small, large, strict=True):
        time_growth, memory_growth = (b / a for a, b in zip(before, after, strict=True))
        times = f"{before.cpu_s:.3g}, {after.cpu_s:.3g}", f"{time_growth:.1f}", f"{floor.cpu_s:.2g}"
        memory = f"{before.peak_mb:,.0f}, {after.peak_mb:,.0f}", f"{memory_growth:.1f}"
        rows.append([name, *times, *memory])
        too_steep += [name] * (max(time_growth, memory_growth) > _MOST_GROWTH)
    rig.print_table(["Feature", "CPU s", "Growth", "Floor, s", "Peak MB", "Growth"], rows)
    print(f"\nGrew over {_MOST_GROWTH} times: {', '.join(too_steep) or 'nothing'}.")


def _measure(payments: int) -> Iterator[Row]:
    history = workload.bank(payments)
    with rig.local_deployment() as deployment, avro_registry.running_registry() as registry:
        yield from _on_files(deployment, history)
        yield _portfolio(deployment, payments // 2)
        worker, row = _avro(deployment, history.transactions.head(payments // 2), registry.url)
        yield row
        yield from _on_output(deployment, worker, cards=payments // 10)


def _run(deployment: Deployment, *command: object) -> Cost:
    """Return the cost of a `stream-poc` command, or of a Python program if `-c` comes first."""
    program = [sys.executable] if command[0] == "-c" else COMMAND
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *program, *map(str, command)],
        cwd=deployment.folder,
        env=os.environ | deployment.env,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return Cost(*map(float, done.stdout.split()))


def _reading(deployment: Deployment, topic: str) -> Cost:
    return _run(deployment, "-c", _READ_TOPIC, deployment.kafka.broker, topic)


def _on_files(deployment: Deployment, history: History) -> Iterator[Row]:
    write_history(history, deployment.folder)
    listed = history.reports.select("card").unique(maintain_order=True)
    listed.write_csv(deployment.folder / "list.csv")
    floor = _run(deployment, "-c", _READ_FILE)
    commands = {
        "`check`": ("check", *_FILES),
        "`trace`, of all victims": ("trace", *_FILES, "--cards", "list.csv", "--out", "traced"),
        "`scan`": ("scan", *_FILES, "--out", "scanned"),
        "`backtest --every 8`": ("backtest", *_FILES, "--every", 8),
        "`evaluate`, one run": (
            *("evaluate", "transactions.csv", "--out", "evaluated"),
            *("--stolen-share", 0.3, "--noise", 1, "--seeds", 1),
        ),
        "The engine: the history, then three days": ("-c", _ENGINE),
    }
    for name, command in commands.items():
        yield name, _run(deployment, *command), floor
    fed = _run(deployment, "feed", *_FILES, "--transactions-topic", "fed")
    yield "`feed`", fed, _run(deployment, "-c", _SEND_FILE, deployment.kafka.broker)


def _ingest(deployment: Deployment, topic: str, *flags: str) -> tuple[Worker, Cost]:
    """Start a worker of a new deployment, and return it once it has stored a topic."""
    rig.use_new_app_id(deployment, len(deployment.workers))
    worker = deployment.start_worker("--reports-topic=none", *flags, wait=False)
    with rig.sampled_memory(worker.process.pid) as samples:
        topics = [topic, f"{deployment.app_id}-ledger-changelog"]
        rig.seconds_to_commit(deployment, deployment.app_id, lambda: topics)
        return worker, Cost(rig.family_cpu_s(worker.process.pid), max(samples))


def _portfolio(deployment: Deployment, cards: int) -> Row:
    topic = portfolio_topic(deployment.kafka)
    with admin(deployment.kafka) as client:
        ensure(client, deployment.kafka, [topic])
    rig.load(deployment.plain_producer(), topic.name, portfolio_of(cards))
    worker, cost = _ingest(deployment, topic.name)
    worker.stop()
    return "A worker, on the portfolio", cost, _reading(deployment, topic.name)


def _avro(deployment: Deployment, payments: pl.DataFrame, registry: str) -> tuple[Worker, Row]:
    producer, topic = deployment.plain_producer(), deployment.kafka.transactions_topic
    for card, terminal, seconds in payments.select("card", "terminal", "time").iter_rows():
        record = {"de2": card, "de4": Decimal("12.50"), "de12": 1000 * seconds, "disputed": False}
        record["acceptor"] = {"de41": terminal, "de42": 1}
        producer.produce(topic, avro_registry.as_avro(record))
    assert producer.flush(600) == 0
    flags = [f"--registry-url={registry}", *(f"--column={e}" for e in avro_registry.MAPPING)]
    worker, cost = _ingest(deployment, topic, "--portfolio-topic=no-cards", *flags)
    assert not deployment.run("dead-letters", "--json").stdout
    return worker, ("A worker, on Avro payments", cost, _reading(deployment, topic))


def _on_output(deployment: Deployment, worker: Worker, cards: int) -> Iterator[Row]:
    alerts, _ = crowd(cards // 200)
    load_advice(deployment, alerts, cards)
    publish_output(deployment, [case(alerts[0], *map(card_id, range(0, cards // 20, 2)))])
    floor = _reading(deployment, deployment.kafka.alerts_topic)
    for command in ("report", "reissues list", "track-record"):
        yield f"`{command}`", _run(deployment, *command.split()), floor
    with Console(deployment) as console:
        console.wait_for_queue()
        pid = console.process.pid
        yield "`console`, until its queue", Cost(rig.family_cpu_s(pid), rig.memory_mb(pid)), floor
        floor = _answering(console, "/healthz", lambda _: None, pid)
        for path, body in _routes(alerts[0].id, alerts[0].merchant, cards):
            name = f"{'GET' if body(0) is None else 'POST'} `{path.partition('?')[0]}`"
            # The console only passes this question on to the workers.
            busy = worker.process.pid if path == "/api/count" else pid
            yield name, _answering(console, path, body, busy), floor


def _routes(id: str, merchant: str, cards: int) -> list[tuple[str, Callable[[int], object]]]:
    """Return each route, with the body of its nth request. The incident has half of the cards."""
    decision = {"action": "dismiss", "merchant": merchant, "start": "2025-01-01"}
    listed = base64.b64encode("\n".join(map(card_id, range(0, cards, 10))).encode()).decode()
    posts = {
        "look-up": lambda n: {"text": card_id(n)},
        "card-list": lambda _: {"base64": listed},
        "effect": lambda _: decision,
        "count": lambda _: decision | {"merchant": None, "terminal": "1:term_1"},
        "decisions": lambda _: decision,
        "undo": lambda _: {},  # `_answering` fills in the decisions that were made.
        "assign": lambda _: {"alert": id, "to": None},
        "notes": lambda n: {"alert": id, "text": f"Note {n}"},
        "seen": lambda _: {},
        "batches": lambda n: {"limit": cards // 20, "name": f"b{n}"},
        "cancel-batch": lambda n: {"name": f"b{max(n, 1)}"},
    }
    gets = ["queue", f"incident?id={id}", "decisions", "batches", "money?from=2025-01-01"]
    gets += [f"case-file?id={id}", f"accounts-file?id={id}", "batch-file?name=b0", "recalls-file"]
    paths = ["/", *(f"/api/{each}" for each in (*gets, "track-record")), "/metrics"]
    return [
        *((f"/api/{route}", body) for route, body in posts.items()),
        *zip(paths, itertools.repeat(lambda _: None)),
    ]


def _answering(console: Console, path: str, body: Callable[[int], object], pid: int) -> Cost:
    """Return the mean CPU time that a process spends on a request, and its peak meanwhile."""
    bodies = list(map(body, range(_REQUESTS)))
    if path == "/api/undo":
        bodies = [{"id": each["id"]} for each in console.ask("decisions")["decisions"]]
    Path(f"/proc/{pid}/clear_refs").write_text("5")  # This resets the peak of memory.
    clock = ~pid << 3 | 2  # This is how Linux numbers a process's CPU clock.
    started = time.clock_gettime(clock)
    for each in bodies:
        status, _, content = console.request(path, each)
        assert status == 200, (path, content)
        assert content != b"null", f"No worker answered {path}."
    return Cost((time.clock_gettime(clock) - started) / len(bodies), rig.memory_mb(pid))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
