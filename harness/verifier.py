"""Judges an output topic as an outside consumer would, with none of the stream's code."""

import json
from dataclasses import dataclass, replace

import polars as pl

from stream_poc import scan

_LAPSE_MARGIN = 1  # A lapsed card is ordered again once it saves this much, a tenth of its cost.


@dataclass(frozen=True)
class Outcome:
    """The open alerts, each as its set of (terminal, week), and the cards to reissue.

    Each standing campaign is the set of its alerts.
    """

    alerts: frozenset
    reissued: frozenset
    campaigns: frozenset = frozenset()

    @property
    def locations(self):
        return frozenset().union(*self.alerts)

    def __repr__(self):
        campaigns = "".join(f", a campaign of {len(each)}" for each in self.campaigns)
        return f"{sorted(map(sorted, self.alerts))} and {len(self.reissued)} cards{campaigns}"


def outcome_of_scan(history, settings, decisions=()):
    """Return the outcome that a stream must reach on this history."""
    return outcome_of(scan(history, settings, decisions))


def outcome_of(result):
    """Return the outcome of a `ScanResult`."""
    alerts = {
        alert.id: frozenset((each.terminal, each.week) for each in alert.locations)
        for alert in result.alerts
    }
    return Outcome(
        frozenset(alerts.values()),
        frozenset(result.reissues.filter(action="reissue")["card"]),
        frozenset(frozenset(map(alerts.get, each.alerts)) for each in result.campaigns),
    )


class Output:
    """The messages of the output topics: every revision, and the latest of each id."""

    def __init__(self, records):
        """Read (key, value) pairs, and fail if a revision was published with two contents."""
        self.revisions = {}
        for key, value in records:
            message = json.loads(value)
            assert key.decode() == message["id"]
            first = self.revisions.setdefault((message["id"], message["revision"]), message)
            assert first == message, "one revision, two contents"
        self.latest = {id: message for (id, _), message in sorted(self.revisions.items())}

    @property
    def open_alerts(self):
        return _standing(self.latest.values(), "poc_alert")

    @property
    def open_campaigns(self):
        return _standing(self.latest.values(), "campaign")

    @property
    def outcome(self):
        campaigns = frozenset(
            _outcome([self.latest[id] for id in each["alerts"]]).alerts
            for each in self.open_campaigns
        )
        return replace(_outcome(self.latest.values()), campaigns=campaigns)

    @property
    def ever(self):
        """The outcome over all revisions, with what was later cleared or withdrawn."""
        return _outcome(self.revisions.values())

    def agrees_with(self, scanned):
        """Whether the outcome is a scan's, but for lapsed cards that only just pay again."""
        expected, outcome = outcome_of(scanned), self.outcome
        if all(each.model == "noisy-or" for each in scanned.alerts):
            marginal = scanned.reissues.filter(pl.col("expected_saving") < _LAPSE_MARGIN)["card"]
            lapsed = self.ever.reissued.intersection(marginal) - outcome.reissued
            expected = replace(expected, reissued=expected.reissued - lapsed)
        return outcome == expected

    def check_advice(self, scanned):
        """The cards to order are scan's, but for lapsed ones that are only just worth it again."""
        theirs = {row["card"]: row for row in scanned.filter(action="reissue").to_dicts()}
        assert self.outcome.reissued <= theirs.keys(), "a card that scan would not order"
        for card, row in theirs.items():
            message = self.latest[f"reissue-{card}"]
            if message["action"] != "reissue":
                assert row["expected_saving"] < _LAPSE_MARGIN, (message, row)
                assert card in self.ever.reissued, (message, row)
            for field in ("risk", "avoidable_risk"):
                assert 0.8 < message[field] / row[field] < 1.2, (message, row)

    def check_whole(self):
        """Check that no revision is missing, and each reissue names an open alert or pattern."""
        for id, revision in self.revisions:
            assert revision == 1 or (id, revision - 1) in self.revisions, f"{id} skips a revision"
        open_ids = {
            id for id, each in self.latest.items() if each.get("status", "cleared") != "cleared"
        }
        for message in self.latest.values():
            if message.get("action") == "reissue":
                named = [*message["alerts"], *message.get("patterns", ())]
                assert open_ids.intersection(named), f"{message['id']} has no alert"
        self.check_campaigns()

    def check_campaigns(self):
        """Check that standing campaigns and alerts name each other. Expired alerts stay as sent."""
        listed = [(id, each["id"]) for each in self.open_campaigns for id in each["alerts"]]
        assert len(dict(listed)) == len(listed), "an alert in two campaigns"
        assert all(len(each["alerts"]) > 1 for each in self.open_campaigns), "a campaign of one"
        assert dict(listed).keys() <= {each["id"] for each in self.open_alerts}, "an ended member"
        for id, each in self.latest.items():
            if each["type"] == "poc_alert" and not each.get("expired"):
                assert each.get("campaign") == dict(listed).get(id), f"{id} and its campaign differ"


def _standing(messages, kind):
    return [each for each in messages if each["type"] == kind and each["status"] != "cleared"]


def _outcome(messages):
    return Outcome(
        frozenset(
            frozenset((each["terminal"], each["week"]) for each in alert["locations"])
            for alert in _standing(messages, "poc_alert")
        ),
        frozenset(each["card"] for each in messages if each.get("action") == "reissue"),
    )
