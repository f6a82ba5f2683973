"""A real console on a deployment's topics, and a client for its routes."""

import base64
import csv
import http.client
import io
import json
import os
import re
from types import SimpleNamespace

import msgspec

from harness.deployment import COMMAND
from stream_poc.domain.messages import Case, Reissue
from stream_poc.ops.clients import producer
from stream_poc.ops.processes import last_lines, spawn, stop


class Console:
    """A `stream-poc console` process on a free loopback port, which a `with` block stops.

    `address` is the one that it printed, with any token, and `url` is that without the token.
    """

    def __init__(self, deployment, *flags, **settings):
        self.deployment = deployment
        self.log = deployment.folder / f"console-{len(list(deployment.folder.iterdir()))}.log"
        env = {f"STREAM_POC_{name.upper()}": str(value) for name, value in settings.items()}
        command = [*COMMAND, "console", "--port=0", *flags]
        self.process = spawn(command, self.log, os.environ | deployment.env | env)

    def __enter__(self):
        found = self.deployment.wait_until(self._address, "the console")
        self.address, self.url, port, self.token = found.groups()
        self.port = int(port)
        return self

    def __exit__(self, *_):
        stop(self.process, grace_s=15)

    def request(self, path, body=None, headers=()):
        """Return the response's status, headers and body. A `body` is sent as a POST, in JSON."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        token = bearer(self.token) if self.token else {}
        headers = {"Content-Type": "application/json", **token, **dict(headers)}
        method, data = ("GET", None) if body is None else ("POST", json.dumps(body))
        try:
            connection.request(method, path, data, headers)
            response = connection.getresponse()
            return response.status, response.headers, response.read()
        finally:
            connection.close()

    def ask(self, route, body=None, headers=()):
        """Return the JSON that an API route answers with, and fail unless the status is 200."""
        status, _, content = self.request(f"/api/{route}", body, headers)
        assert status == 200, content
        return json.loads(content)

    def wait_for_queue(self, condition=lambda queue: True):
        def met():
            queue = self.ask("queue")["queue"]
            return queue and condition(queue) and queue

        return self.deployment.wait_until(met, "the console's queue")

    def _address(self):
        assert self.process.poll() is None, last_lines(self.log)
        return re.search(
            r"is at ((https?://[\d.]+:(\d+)/)(?:\?token=(\w+))?)\n", self.log.read_text()
        )


class TeamConsole(Console):
    """A console as if behind single sign-on. The user is ana, unless `as_user` names another."""

    def __init__(self, deployment, **settings):
        proxy = {"console_user_header": "X-User", "console_proxy": "127.0.0.1"}
        super().__init__(deployment, **proxy, **settings)

    def request(self, path, body=None, headers=()):
        return super().request(path, body, as_user("ana") | dict(headers))


def as_user(name):
    return {"X-User": name}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def basic(name, password):
    """Return the header that logs in with HTTP basic authentication."""
    return {"Authorization": f"Basic {base64.b64encode(f'{name}:{password}'.encode()).decode()}"}


def publish_output(deployment, messages):
    """Publish alerts, reissues and cases on the deployment's topics, as a worker would."""
    with producer(deployment.kafka) as sender:
        for message in messages:
            if isinstance(message, Case):
                topic, key = f"{deployment.app_id}-cases", message.alert
            else:
                topic, key = deployment.kafka.alerts_topic, message.id
            sender.send(topic, msgspec.json.encode(message), key.encode())


def record_of(message, time_ms):
    """Return a message as a consumer would, with its Kafka time."""
    return SimpleNamespace(value=msgspec.json.encode(message), timestamp=time_ms)


def advice(card, *alerts, saving=40.0, action="reissue", revision=1, reason=None, **changes):
    """Return a card's `Reissue` at the default costs, with half of its risk avoidable.

    A withdrawal has no figures.
    """
    ids, as_of = tuple(each.id for each in alerts), alerts[0].as_of
    message = Reissue(f"reissue-{card}", revision, card, action, 0.0, 0.0, ids, as_of, reason)
    if action != "withdrawn":
        figures = {"risk": (saving + 10) / 250, "avoidable_risk": (saving + 10) / 500}
        costs = {"expected_saving": saving, "fraud_loss": 500.0, "reissue_cost": 10.0}
        changes = figures | costs | changes
    return msgspec.structs.replace(message, **changes)


def withdrawal(card, *alerts, reason, revision=2):
    return advice(card, *alerts, action="withdrawn", revision=revision, reason=reason)


def cards_in(content):
    return [row["card"] for row in csv_rows(content)]


def csv_rows(content):
    text = content if isinstance(content, str) else content.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text, newline="")))
