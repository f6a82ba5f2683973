"""Counts the cards that paid at a place, before an analyst's decision on it is sent.

That also shows whether the place exists.
"""

import secrets
import time
from collections.abc import Iterator

import msgspec
from kafka import KafkaConsumer
from msgspec import Struct

from stream_poc.domain.decisions import Ruling
from stream_poc.ops.clients import partitions_of, producer, tolerant_decoder
from stream_poc.reporting.accused import NamedPlace
from stream_poc.topologies.previews import (
    PREVIEW_KEY,
    Preview,
    PreviewRequest,
    nearest,
    request_topic,
)
from stream_poc.topologies.runtime.connection import admin, explained, open_reader
from stream_poc.topologies.runtime.topics import partition_counts, readable_partitions, topic_names
from stream_poc.topologies.settings import KafkaSettings
from stream_poc.topologies.stages.effects import Channel

_TIMEOUT_S = 10
_decode = tolerant_decoder(Preview)


class Count(Struct, frozen=True):
    """How many cards paid at a place on some days, and how many of them saw fraud afterwards."""

    cards: int
    victims: int
    near: tuple[NamedPlace, ...] = ()  # if no card paid there: the likest places that payments name


def count_cards(kafka: KafkaSettings, app_id: str, ruling: Ruling) -> Count | None:
    """Ask the workers, through Kafka, to count the cards at a decision's place and days.

    Return None if they do not all answer within ten seconds.
    """
    cases, surveys = topic_names(kafka, app_id)[Channel.CASES], request_topic(app_id)
    days = ruling.first_day, ruling.last_day
    request = PreviewRequest(secrets.token_hex(8), ruling.level, ruling.id, *days)
    with admin(kafka) as client:
        # Without both topics there is no worker to ask, or its answer may not be read.
        partitions = readable_partitions(client, [cases])[cases]
        if not (partitions and (ledgers := partition_counts(client, [surveys])[surveys])):
            return None
    with explained(kafka), open_reader(kafka) as reader:
        reader.assign(sources := partitions_of({cases: partitions}))
        for source, end in reader.end_offsets(sources).items():
            reader.seek(source, end)
        with producer(kafka) as sender:
            for ledger in range(ledgers):
                sender.send(surveys, msgspec.json.encode(request), partition=ledger)
        parts = {}
        for answer in _answers(reader, request.id):
            parts[answer.part] = answer
            if len(parts) >= answer.parts:
                return _sum(list(parts.values()), ruling.id)
    return None


def _answers(reader: KafkaConsumer, request_id: str) -> Iterator[Preview]:
    """Yield the workers' counts of the cards that paid at a place, until the timeout.

    Only answers to the count request with this id are yielded.
    """
    deadline = time.monotonic() + _TIMEOUT_S
    while time.monotonic() < deadline:
        for records in reader.poll(timeout_ms=100).values():
            answers = (_decode(each.value) for each in records if each.key == PREVIEW_KEY)
            yield from (each for each in answers if each and each.id == request_id)


def _sum(parts: list[Preview], place: str) -> Count:
    cards, victims = sum(each.cards for each in parts), sum(each.victims for each in parts)
    near = () if cards else nearest(place, (near for each in parts for near in each.near))
    return Count(cards, victims, near)
