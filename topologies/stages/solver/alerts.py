"""Loads and stores the alerts, and copies them into the worker's status.

alert/id → its Record, for ever
case/id  → its case, until the alert passes out of retention
pattern/id → its PatternRecord, for ever
campaign/id → its last message, for ever
"""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from stream_poc.domain.incidents import Assessment
from stream_poc.domain.messages import Campaign
from stream_poc.domain.weeks import week_label
from stream_poc.policy.alert_registry import AlertRegistry, Revised
from stream_poc.policy.alert_states import Record
from stream_poc.policy.pattern_registry import PatternRecord
from stream_poc.state.alert_records import read_record, restated
from stream_poc.state.format import message_as_published, pack, unpack
from stream_poc.state.table import Message, Table, TableRow
from stream_poc.topologies.stages.effects import Channel
from stream_poc.topologies.status import TOP_LOCATIONS, SolverStatus, TopLocation

log = logging.getLogger(__name__)

_ALERTS = b"alert/"
_CASES = b"case/"
_PATTERNS = b"pattern/"
_CAMPAIGNS = b"campaign/"


class Stored(NamedTuple):
    """Every stored alert, fraud pattern and campaign, by its id."""

    alerts: dict[str, Record]
    patterns: dict[str, PatternRecord]
    campaigns: dict[str, Campaign]
    cases: list[str]  # the alerts that have one


def output_of(row: bytes) -> Channel:
    """Return the topic on which the message of the row with this key is published."""
    return Channel.CASES if row.startswith(_CASES) else Channel.ALERTS


def standing_messages(table: Table) -> Iterator[tuple[bytes, Message]]:
    """Yield the key and last message of each current alert, victim list, pattern and campaign."""
    for prefix in (_CASES, _ALERTS, _PATTERNS, _CAMPAIGNS):
        for key, row in table.items(prefix):
            message = message_as_published(row.value) if row.value else {}
            if message and (message.get("status") != "cleared" or message.get("decision")):
                yield key, _message(key.removeprefix(prefix).decode(), message)


def open_registry(
    stored: Stored, model: str, max_record_bytes: int
) -> tuple[AlertRegistry, dict[bytes, TableRow]]:
    """Load the stored alerts, and return them with table rows that correct old-format ones.

    The rows also delete the cases of expired alerts, which a state folder still has if it lay
    unused until Kafka had dropped their tombstones.
    """
    old, patterns, campaigns, cases = stored
    alerts = [new for each in old.values() if each.alert and (new := restated(each.alert))]
    records = {alert.id: old[alert.id]._replace(alert=alert) for alert in alerts}
    max_bytes = max_record_bytes * 3 // 10  # A row holds its alert twice, and must fit a record.
    registry = AlertRegistry(old | records, model, max_bytes, patterns, campaigns)
    records |= {id: old[id] for id in cases if id in old and not old[id].alert}
    return registry, rows_of(Revised(alerts, [], records, {}, []))


def rows_of(revised: Revised) -> dict[bytes, TableRow]:
    """Return the table rows that store and publish the alerts that the model changed.

    Lists of victims come first, so that a consumer who sees an alert can find its list, and
    campaigns last, after the alerts that they name.
    """
    rows = {
        _CASES + case.alert.encode(): TableRow(pack(case), _message(case.alert, case))
        for case in revised.cases
    }
    for id, record in revised.records.items():
        if record.alert is None:
            rows[_CASES + id.encode()] = TableRow(b"", Message(id.encode(), None))  # it names cards
    for id, pattern in revised.patterns.items():
        rows[_PATTERNS + id.encode()] = TableRow(pack(pattern), _message(id, pattern.message))
    messages = {alert.id: _message(alert.id, alert) for alert in revised.alerts}
    for alert in revised.alerts:
        state = revised.records[alert.id].fate.state
        log.info(
            "Alert %s %s: %s, probability %.2f", alert.id, alert.status, state, alert.probability
        )
    for id, record in revised.records.items():
        rows[_ALERTS + id.encode()] = TableRow(pack(record), messages.get(id))
    for each in revised.campaigns:
        rows[_CAMPAIGNS + each.id.encode()] = TableRow(pack(each), _message(each.id, each))
    return rows


def show(status: SolverStatus, registry: AlertRegistry, assessment: Assessment) -> None:
    """Put the open alerts, patterns, campaigns and most suspect terminal-weeks into the status."""

    def top(terminal: str, week: int, score: float, *rest: Any) -> TopLocation:
        alert = registry.accusing(terminal, week)
        return TopLocation(terminal, week_label(week), alert.probability if alert else score, *rest)

    columns = "terminal", "week", "score", "theta", "merchant", "merchant_name"
    status.open_alerts = tuple(registry.open_alerts)
    status.patterns = tuple(registry.patterns.standing)
    status.campaigns = tuple(registry.campaigns.standing.values())
    status.top_locations = tuple(
        top(*row) for row in assessment.ranking.head(TOP_LOCATIONS)[columns].rows()
    )


def read_stored(table: Table) -> Stored:
    """Return every alert, fraud pattern and campaign in the solver's table."""

    def rows(prefix: bytes) -> Iterator[tuple[str, bytes]]:
        return ((key.removeprefix(prefix).decode(), row.value) for key, row in table.items(prefix))

    return Stored(
        {id: read_record(data) for id, data in rows(_ALERTS)},
        {id: unpack(data, PatternRecord) for id, data in rows(_PATTERNS)},
        {id: unpack(data, Campaign) for id, data in rows(_CAMPAIGNS)},
        [id for id, data in rows(_CASES) if data],
    )


def _message(id: str, message: object) -> Message:
    return Message(id.encode(), msgspec.json.encode(message))
