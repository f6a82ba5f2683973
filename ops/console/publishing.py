"""Signs analysts' decisions and publishes them and their notes, for the console and `decide`."""

import re
import secrets
from collections.abc import Callable, Mapping
from datetime import UTC, datetime

import msgspec

from stream_poc.domain.card_numbers import blank_card_numbers, holds_card_number
from stream_poc.domain.decisions import Decision
from stream_poc.domain.messages import LEVELS, Alert
from stream_poc.errors import InputError
from stream_poc.inputs.decisions import decision_from
from stream_poc.inputs.rules.cards import CardKey
from stream_poc.ops.clients import producer
from stream_poc.ops.console.reading.casework import Record, key_of
from stream_poc.reporting.accused import accused_place
from stream_poc.reporting.places import named_places
from stream_poc.topologies.runtime.topics import casework_topic, decisions_topic
from stream_poc.topologies.settings import KafkaSettings


def signed(
    fields: Mapping[str, object],
    user: str,
    key: CardKey | None,
    alerts: Callable[[], Mapping[str, Alert]] = dict,
) -> Decision:
    """Build an analyst's decision from `fields`, adding the user, the time and an id.

    An id in `fields` is kept. Card numbers are blanked in its text, since the decisions topic keeps
    it for good. A terminal's or other place's id that looks like a card number is accepted only if
    one of the `alerts` names it.
    """
    new_id = f"D-{secrets.token_hex(5)}"
    decision = decision_from({"id": new_id, **fields, "by": user, "time": datetime.now(UTC)})
    if holds_card_number(decision.id):
        raise InputError("The decision's id looks like a card number. Give another.")
    places = {level: id for level in LEVELS if (id := getattr(decision, level))}
    return msgspec.structs.replace(
        decision,
        by=decision.by and blank_card_numbers(decision.by),
        note=decision.note and blank_card_numbers(decision.note),
        **{level: _place_id(id, key, alerts) for level, id in places.items()},
    )


def subject_of(alert: Alert, confirms: bool) -> dict[str, object]:
    """Return the place and the time window of an alert, as fields for a decision on it.

    An ongoing breach is confirmed with no end, so that tomorrow's cards are covered too.
    """
    level, id, _ = accused_place(alert)
    end = None if confirms and alert.ongoing else alert.exposure_end
    return {level: id, "start": alert.exposure_start, "end": end}


def _place_id(place: str, key: CardKey | None, alerts: Callable[[], Mapping[str, Alert]]) -> str:
    """Return a place's id as the workers store it, and refuse a card number typed in its place."""
    id = key.place_id(place) if key else place
    is_suspect = holds_card_number(id) or (
        re.search(r"[\s,/]", id) and blank_card_numbers(id) != id
    )
    if is_suspect and id not in {each.id for each in named_places(alerts().values())}:
        raise InputError("The place's id looks like a card number. Give the place's own id.")
    return id


def publish(kafka: KafkaSettings, *decisions: Decision) -> None:
    """Publish decisions or their retractions, and return once the broker has them."""
    with producer(kafka, decisions_topic(kafka)) as sender:
        for each in decisions:
            # A retraction has a key of its own, so that compaction does not erase its decision.
            key = f"{each.id}/retracted" if each.retracted else each.id
            sender.send(kafka.decisions_topic, msgspec.json.encode(each), key.encode())


def publish_casework(kafka: KafkaSettings, record: Record) -> None:
    """Publish an assignment, a note or a read marker, and return once the broker has it."""
    topic = casework_topic(kafka)
    with producer(kafka, topic) as sender:
        sender.send(topic.name, msgspec.json.encode(record), key_of(record).encode(), partition=0)
