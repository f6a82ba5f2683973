"""A kafka-python consumer that unpacks its records with aiokafka's compiled parser.

kafka-python parses each record in Python, which is most of the time that a long topic takes to
read. This module builds on its private parts.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from types import SimpleNamespace
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.net.transport import KafkaTCPTransport

from stream_poc.topologies.runtime.clients.record_batches import Batches


class FastConsumer(KafkaConsumer):  # type: ignore[misc]
    """A consumer for long topics. Its records do not name their topic or partition."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, max_partition_fetch_bytes=4 << 20, metrics_enabled=False)
        # Once glibc has freed a block this large, it reuses smaller ones. Otherwise it asks the
        # kernel for fresh pages at each copy of a fetch, which takes a fifth of the time.
        bytes(30 << 20)
        self._fetcher.PartitionRecords = _PackedFetch

    def poll(self, timeout_ms: int) -> dict[TopicPartition, Iterator[Any]]:
        """Return an iterator over the records that were fetched from each partition."""
        fetched = super().poll(timeout_ms)
        # After a poll that had to wait, kafka-python would not fetch again until the next poll.
        self._fetcher.send_fetches()
        return {source: chain.from_iterable(each) for source, each in fetched.items()}


class _PackedFetch(Fetcher.PartitionRecords):  # type: ignore[misc]
    """One fetch from one partition.

    kafka-python still verifies each batch and skips aborted transactions, but sees no records.
    """

    def __init__(self, fetch_offset: int, tp: Any, records: Any, **options: Any) -> None:
        self._accepted = accepted = list[bytes]()

        def next_batch() -> Any:
            batch = records.next_batch()
            has_data = batch and batch.magic == 2 and not batch.is_control_batch
            return _SealedBatch(batch, accepted) if has_data else batch

        super().__init__(fetch_offset, tp, SimpleNamespace(next_batch=next_batch), **options)

    def take(self, n: int | None = None) -> list[Iterator[Any]]:
        """Return the whole fetch as one item, which is an iterator over its records."""
        of_old_formats = super().take()
        packed = Batches(b"".join(self._accepted), self.fetch_offset)
        return [chain(of_old_formats, packed.records())]


class _SealedBatch:
    """A record batch that seems empty, and adds its bytes to `accepted` when it is read."""

    def __init__(self, batch: Any, accepted: list[bytes]) -> None:
        self._batch, self._accepted = batch, accepted

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[Any]:
        self._accepted.append(self._batch._buffer)
        return iter(())


def _receive_in_bulk(transport: Any, usual: Any = KafkaTCPTransport._sock_recv) -> Any:
    """Read all that waits on a socket in one call, and leave errors to kafka-python's own method.

    That method reads 4 kB at a time, and must win Python's lock back after each read.
    """
    with suppress(OSError):
        if data := transport._sock.recv(8 << 20):
            return data, None
    return usual(transport)


KafkaTCPTransport._sock_recv = _receive_in_bulk
