"""The stages' port, on Kafka: awaited sends, changelog reads, and offsets of the log."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from stream_poc.state.table import Record
from stream_poc.topologies.runtime.connection import client_options
from stream_poc.topologies.runtime.topics import MAX_RECORD_BYTES
from stream_poc.topologies.settings import KafkaSettings
from stream_poc.topologies.stages.effects import Channel, Send
from stream_poc.topologies.status import WorkerStatus

_PUBLIC = (Channel.ALERTS, Channel.REISSUES, Channel.DEAD_LETTERS)


class _Kind(msgspec.Struct):
    type: str
    status: str = ""
    action: str = ""


class KafkaPort:
    """Faust's producer is not idempotent and only logs a failed delivery, so it is not used."""

    def __init__(
        self, kafka: KafkaSettings, names: dict[Channel, str], status: WorkerStatus
    ) -> None:
        self._status = status
        self._names = names
        self._options = client_options(kafka)
        self._internal = self._new_producer(compression="zstd")
        self._public = self._new_producer(compression=None)  # any client can read it
        # Reads uncommitted: an end offset then includes transactions that are still open.
        self._observer = AIOKafkaConsumer(**self._options, request_timeout_ms=10_000)

    async def start(self) -> None:
        await asyncio.gather(self._internal.start(), self._public.start(), self._observer.start())

    async def send(self, sends: Sequence[Send]) -> list[int]:
        deliveries = []
        for channel, value, key, partition in sends:
            producer = self._public if channel in _PUBLIC else self._internal
            deliveries.append(await producer.send(self._names[channel], value, key, partition))
        offsets = [delivery.offset for delivery in await asyncio.gather(*deliveries)]
        for channel, value, _, _ in sends:
            if value and channel in (Channel.ALERTS, Channel.REISSUES):
                kind = msgspec.json.decode(value, type=_Kind)
                self._status.published[kind.type, kind.status or kind.action] += 1
        return offsets

    async def read(
        self, channel: Channel, partition: int, start: int, end: int
    ) -> AsyncIterator[tuple[list[Record], int]]:
        source = TopicPartition(self._names[channel], partition)
        async with AIOKafkaConsumer(
            **self._options, auto_offset_reset="earliest", fetch_max_wait_ms=50
        ) as reader:
            reader.assign([source])
            reader.seek(source, start)
            while start < end:
                records = (await reader.getmany(timeout_ms=200)).get(source, [])
                start = await reader.position(source)
                yield [(record.key, record.value) for record in records], start

    async def start_offsets(self, sources: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self._observer.beginning_offsets(list(sources)))

    async def end_offsets(self, sources: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self._observer.end_offsets(list(sources)))

    def _new_producer(self, compression: str | None) -> AIOKafkaProducer:
        return AIOKafkaProducer(
            **self._options,
            enable_idempotence=True,
            acks="all",
            compression_type=compression,
            max_batch_size=MAX_RECORD_BYTES // 4,
            max_request_size=MAX_RECORD_BYTES,
            request_timeout_ms=60_000,
        )
