"""Real workers on a real broker, under topic names that no other run uses."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
import urllib.request
import uuid

import confluent_kafka

from harness.events import json_lines
from harness.verifier import Output, outcome_of
from stream_poc import scan
from stream_poc.ops import clients
from stream_poc.ops.processes import free_port, last_lines, spawn, stop
from stream_poc.settings import DetectionSettings
from stream_poc.topologies.runtime.connection import admin
from stream_poc.topologies.runtime.topics import ensure, portfolio_topic
from stream_poc.topologies.settings import KafkaSettings

COMMAND = [sys.executable, "-m", "stream_poc.ops"]
_PREFIX = "test-"
# An earlier release refuses the settings that it lacks.
_NEW_SETTINGS = ("DECISIONS_TOPIC", "PORTFOLIO_TOPIC", "RESTART_GRACE_S")


class Worker:
    """A `stream-poc worker` process. Waits fail if it exits while `may_exit` is false."""

    def __init__(self, command, log, env, state):
        self.http_port = free_port()
        self.log = log
        self.state = state
        self.process = spawn([*command, f"--http-port={self.http_port}"], log, env)
        self.may_exit = False

    def get(self, route):
        """Return the body of the worker's answer on an HTTP route, or None if it fails."""
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.http_port}{route}", None, 5) as r:
                return r.read().decode()
        except OSError:
            return None

    def metric(self, prefix):
        """Return the sum of the worker's metrics whose lines begin with `prefix`."""
        lines = (self.get("/metrics") or "").splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(prefix))

    def said(self, text):
        return text in self.log.read_text()

    @contextlib.contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self):
        self.may_exit = True
        return stop(self.process, grace_s=60)

    def kill(self):
        self.may_exit = True
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()


class Deployment:
    """Workers and commands that share an app id and topics of their own on a running broker."""

    def __init__(self, address, folder, patience_s=180):
        self.patience_s = patience_s  # only a bound on a hang: no test judges speed
        self.app_id = f"{_PREFIX}{uuid.uuid4().hex[:8]}"
        self.folder = folder
        self.workers = []
        roles = "transactions", "reports", "decisions", "portfolio", "alerts", "dead_letters"
        topics = {f"{role}_topic": f"{self.app_id}.{role}" for role in roles}
        self.kafka = KafkaSettings(broker=address, **topics)
        settings = {"broker": address, "app_id": self.app_id, **topics}
        settings |= {"solve_interval_s": 0.3, "quiet_s": 1, "session_timeout_s": 4}
        settings |= {"restart_grace_s": 2}
        self.env = {f"STREAM_POC_{key.upper()}": str(value) for key, value in settings.items()}

    def close(self):
        for worker in self.workers:
            worker.kill()

    def run(self, *arguments):
        """Run a `stream-poc` command on this deployment, and return the completed process."""
        command = [*COMMAND, *map(str, arguments)]
        return subprocess.run(
            command,
            env=os.environ | self.env,
            capture_output=True,
            text=True,
            timeout=self.patience_s,
        )

    def status(self):
        result = self.run("status", "--json")
        assert result.stdout, result.stderr
        return json.loads(result.stdout)

    def start_worker(self, *flags, state=None, wait=True, prefix=(), release=None):
        """Start a worker and return it, by default once it is ready.

        `prefix` goes before the command. `release` is a folder with an earlier release's package,
        which then runs instead of this one.
        """
        number = len(self.workers)
        state = state or self.folder / f"state-{number}"
        command = [*prefix, *COMMAND, "worker", f"--state={state}", *map(str, flags)]
        env = os.environ | self.env
        if release:
            known = (release / "stream_poc/topologies/settings.py").read_text().upper()
            unknown = [f"STREAM_POC_{name}" for name in _NEW_SETTINGS if name not in known]
            env = {key: value for key, value in env.items() if key not in unknown}
            env |= {"PYTHONPATH": str(release), "PYTHONSAFEPATH": "1"}
        worker = Worker(command, self.folder / f"worker-{number}.log", env, state)
        self.workers.append(worker)
        if wait:
            self.wait_until(lambda: worker.get("/readyz"), "the worker to be ready")
        return worker

    def plain_producer(self, **config):
        """Return a librdkafka producer, which spreads unkeyed records over all partitions."""
        clients.ensure_public_topics(self.kafka)
        base = {"bootstrap.servers": self.kafka.broker, "sticky.partitioning.linger.ms": 0}
        return confluent_kafka.Producer(base | {"queue.buffering.max.messages": 0} | config)

    def produce(self, history, producer=None, partition=-1):
        """Write a history's payments, reports and portfolio to the input topics, as JSON."""
        producer = self.plain_producer() if producer is None else producer
        frames = history.transactions, history.reports, history.portfolio
        if history.portfolio.height:
            with admin(self.kafka) as client:
                ensure(client, self.kafka, [portfolio_topic(self.kafka)])
        topics = *self.kafka.input_topics, self.kafka.portfolio_topic
        for topic, frame in zip(topics, frames, strict=True):
            for line in json_lines(frame):
                producer.produce(topic, line, partition=partition)
            assert producer.flush(self.patience_s) == 0

    def topics(self):
        """Return the broker's topics, except Kafka's own and those of other tests."""
        with admin(self.kafka) as client:
            names = client.list_topics()
        return {
            name
            for name in names
            if name.startswith(self.app_id) or not name.startswith((_PREFIX, "__"))
        }

    def records(self, topic):
        return list(clients.read_topics(self.kafka, [topic]))

    def output(self):
        records = clients.read_topics(self.kafka, self.kafka.output_topics)
        return Output((record.key, record.value) for record in records)

    def wait_for_scan(self, history, settings=None):
        """Wait until the output is what `scan` finds, check that it stays so, and return it."""
        scanned = scan(history, settings or DetectionSettings())
        expected = outcome_of(scanned)
        assert expected.alerts
        self.wait_until(lambda: self.output().agrees_with(scanned), lambda: self._diff(expected))
        self.wait_for_round()
        output = self.output()
        assert output.agrees_with(scanned), self._diff(expected)
        output.check_whole()
        return output

    def wait_for_round(self):
        """Wait until a round of the solver that began after this call has ended."""
        for _ in range(2):
            since = time.time()
            self.wait_until(lambda since=since: self.last_round() > since, "a round")

    def wait_until(self, condition, what):
        """Return the first true result of `condition`. Fail if a worker dies, or time runs out."""
        deadline = time.monotonic() + self.patience_s
        while not (result := condition()):
            died = [w for w in self.workers if not w.may_exit and w.process.poll() is not None]
            if died or time.monotonic() > deadline:
                logs = "\n\n".join(last_lines(each.log, 30) for each in died or self.workers)
                raise AssertionError(f"Waited for {what() if callable(what) else what}\n{logs}")
            time.sleep(0.15)
        return result

    def last_round(self):
        """Return the Unix time at which the solver last ended a round, or 0."""
        live = (worker for worker in self.workers if not worker.may_exit)
        return max(worker.metric("stream_poc_last_round_timestamp_seconds") for worker in live)

    def _diff(self, expected):
        return f"{expected}, but the output has {self.output().outcome}"
