"""Makes and cancels batches of ordered cards, on the Kafka topic that records them."""

import contextlib
import random
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import msgspec
import polars as pl
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource

from stream_poc.domain.card_numbers import blank_card_numbers, quoted
from stream_poc.errors import InputError, StreamPocError
from stream_poc.ops.batches.registry import (
    Batch,
    BatchRegistry,
    Cancellation,
    Record,
    Selection,
    records_of,
)
from stream_poc.ops.batches.settings import BatchSettings
from stream_poc.ops.clients import producer
from stream_poc.topologies.runtime import topics
from stream_poc.topologies.runtime.connection import admin, open_reader
from stream_poc.topologies.settings import KafkaSettings

_ATTEMPTS = 30  # Someone wins each race, so only this many authors at once can use these up.
_LONGEST_NAME = 80
_READ_TIMEOUT_S = 60


class BusyError(StreamPocError):
    """No cards were ordered, because other users kept ordering the same cards first."""


def checked_name(name: str) -> str:
    """Return a batch's name, trimmed. Refuse one that is unprintable or may hold a card number."""
    name = name.strip()
    if not 0 < len(name) <= _LONGEST_NAME or not name.isprintable():
        raise InputError(f"A batch's name is one line of 1 to {_LONGEST_NAME} characters.")
    if blank_card_numbers(name) != name:
        raise InputError("The batch's name may hold a card number. Choose another.")
    return name


def horizon_ms(registry: BatchRegistry, client: KafkaAdminClient, topic: str) -> int:
    """Return the time before which Kafka may have deleted card orders, or 0 if it has not."""
    if not registry.lost_before:
        return 0
    kept_ms = 0
    if topics.has_admin_api(client):
        described = client.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
        config = described.get("topic", {}).get(topic) or {}  # It is empty if refused.
        if config.get("retention.bytes", {}).get("value") == "-1":
            kept_ms = max(int(config["retention.ms"]["value"]), 0)
    expired_ms = int(time.time() * 1000) - kept_ms
    return min(registry.first_ms or expired_ms, expired_ms)


@dataclass
class BatchTopic:
    """A connection to the Kafka topic that records the batches of cards ordered.

    It uses only partition 0. `open_batches` makes one.
    """

    registry: BatchRegistry
    _kafka: KafkaSettings
    _topic: topics.Topic
    _client: KafkaAdminClient
    _reader: KafkaConsumer

    def __post_init__(self) -> None:
        if topics.partition_counts(self._client, [self._topic.name])[self._topic.name]:
            self._catch_up()

    def horizon_ms(self) -> int:
        """Return the time before which Kafka may have deleted card orders, or else 0."""
        return horizon_ms(self.registry, self._client, self._topic.name)

    def find(self, name: str) -> Batch:
        """Return the batch of this name, or raise InputError."""
        if (batch := self.registry.batches.get(name.strip())) is None:
            raise InputError(f"There is no batch {quoted(name)}. `reissues batches` lists them.")
        return batch

    def make(
        self,
        choose: Callable[[], pl.DataFrame],
        name: str | None,
        by: str,
        selection: Selection,
        request: str | None = None,
    ) -> tuple[Batch | None, bool]:
        """Order the cards that `choose` returns as one batch, unless one has this name or request.

        `choose` must leave out the cards already ordered in `registry`. It is called again whenever
        another user orders some of them first. Return the batch, or None if no card is left to
        order, and whether the batch is new.
        """
        name = name or f"{datetime.now(UTC):%Y-%m-%d}-b{(request or secrets.token_hex())[:6]}"
        for attempt in range(_ATTEMPTS):
            for batch in self.registry.batches.values():
                if batch.claim.name == name or (request and batch.claim.request == request):
                    return batch, False
            if (rows := choose()).is_empty():
                return None, False
            parts, claim = records_of(rows, name, _signer(by), selection, self.registry.position)
            claim = msgspec.structs.replace(claim, request=request)
            self._send({f"{claim.id}/{part.number}": part for part in parts} | {claim.id: claim})
            time.sleep(random.uniform(0, 0.02 * attempt))
            self._catch_up()
            if made := self.registry.of_claim(claim.id):
                return made, True
        raise BusyError("Others kept taking the same cards, so no batch was made. Try again.")

    def cancel(self, name: str, by: str) -> Batch:
        """Cancel the named batch, so that its cards can be ordered again, and return it."""
        batch = self.find(name)
        if not batch.cancelled:
            cancellation = Cancellation(batch.claim.id, _signer(by), datetime.now(UTC))
            self._send({f"{batch.claim.id}/cancelled": cancellation})
            self._catch_up()
        return self.find(name)

    def _send(self, records: Mapping[str, Record]) -> None:
        """Publish each record under a key of its own, so that compaction would lose none."""
        with producer(self._kafka, self._topic) as sender:
            for key, record in records.items():
                sender.send(self._topic.name, msgspec.json.encode(record), key.encode(), 0)
                sender.flush()  # Many parts in one request would be too large for some brokers.

    def _catch_up(self) -> None:
        """Read the topic to its present end, to bring the known batches up to date."""
        reader, source = self._reader, TopicPartition(self._topic.name, 0)
        reader.assign([source])
        end = reader.end_offsets([source])[source]
        if end < self.registry.position:  # The topic was deleted and made again.
            self.registry = BatchRegistry()
        self.registry.begin_at(reader.beginning_offsets([source])[source])
        reader.seek(source, self.registry.position)
        deadline = time.monotonic() + _READ_TIMEOUT_S
        while reader.position(source) < end:
            for record in reader.poll(timeout_ms=200).get(source, ()):
                self.registry.take(record.offset, record.value, record.timestamp)
                deadline = time.monotonic() + _READ_TIMEOUT_S
            if time.monotonic() > deadline:
                raise StreamPocError(
                    f"Kafka gives no records of {source.topic}. Check that the broker is up, and "
                    "see with `reissues batches` what was recorded."
                )


@contextlib.contextmanager
def open_batches(
    kafka: KafkaSettings, settings: BatchSettings, known: BatchRegistry | None = None
) -> Iterator[BatchTopic]:
    """Yield a connection to the Kafka topic of card orders, after reading it to its end.

    Opening creates and changes nothing. If `known` has the orders read earlier, reading resumes
    from a copy of it.
    """
    topic = topics.batches_topic(settings.topic(kafka), settings.retention_weeks)
    with admin(kafka) as client, open_reader(kafka) as reader:
        yield BatchTopic(known.copy() if known else BatchRegistry(), kafka, topic, client, reader)


def _signer(by: str) -> str:
    return blank_card_numbers(by)[:256]
