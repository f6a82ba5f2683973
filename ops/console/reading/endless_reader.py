"""The loop that keeps reading some topics in a thread, through outages and new partitions."""

import threading
import time
from abc import ABC, abstractmethod
from functools import partial
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from stream_poc.ops.console.failures import repeat_until
from stream_poc.topologies.runtime.connection import admin, open_reader
from stream_poc.topologies.settings import KafkaSettings

TIMEOUT_MS = 10_000
_CHECK_EVERY_S = 3  # for new topics and partitions, and that the broker still answers

Offsets = dict[TopicPartition, int]


class EndlessReader(ABC):
    """Reads topics from their beginning, and after an outage goes on from where it was.

    A subclass chooses the partitions, takes their records, and publishes what it has gathered.
    `aim` completes the log's sentence "The console cannot ...". A `fast` reader is given its
    records as an iterator.
    """

    def __init__(self, kafka: KafkaSettings, aim: str, fast: bool = False) -> None:
        self._kafka, self._aim, self._fast = kafka, aim, fast
        self._positions: Offsets = {}

    def run(self, stop: threading.Event) -> None:
        """Read until `stop` is set."""
        repeat_until(stop, partial(self._read, stop), self._failed, self._aim)

    def _read(self, stop: threading.Event) -> None:
        """Read until `stop` is set, or until the set of partitions to read has changed."""
        with admin(self._kafka) as client, open_reader(self._kafka, self._fast) as reader:
            self._assign(reader, sources := self._find_sources(client))
            while not stop.is_set() and self._find_sources(client) == sources:
                ends = reader.end_offsets(sources, TIMEOUT_MS) if sources else {}
                until = time.monotonic() + _CHECK_EVERY_S
                while time.monotonic() < until and not stop.wait(0 if sources else 0.1):
                    for source, records in reader.poll(timeout_ms=100).items() if sources else ():
                        self._take(source, records)
                        if position := reader.position(source, TIMEOUT_MS):
                            self._positions[source] = position
                    read = {s: min(reader.position(s, TIMEOUT_MS) or 0, ends[s]) for s in ends}
                    if self._publish(client, read, ends):
                        break

    def _assign(self, reader: KafkaConsumer, sources: list[TopicPartition]) -> None:
        reader.assign(sources)
        for source in self._positions.keys() & sources:
            reader.seek(source, self._positions[source])

    @abstractmethod
    def _find_sources(self, client: KafkaAdminClient) -> list[TopicPartition]:
        """Return the partitions to read. It is called each time before their ends are fetched."""

    @abstractmethod
    def _take(self, source: TopicPartition, records: Any) -> None:
        """Take the next records of one partition."""

    @abstractmethod
    def _publish(self, client: KafkaAdminClient, read: Offsets, ends: Offsets) -> bool:
        """Show other threads what was read. Return True to refetch the topics' ends at once."""

    @abstractmethod
    def _failed(self, failure: Exception) -> None:
        """Note that Kafka has failed the reader, which will try again."""
