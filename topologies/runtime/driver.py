"""A Faust transport that hands agents whole fetches, and commits only what they finish.

Every use of the private parts of Faust and aiokafka is in this module.

Faust spends four tasks on each record, acknowledges records whose agent raised, and reads aborted
transactions. Here a fetch becomes one event for each partition, and the next fetch waits until the
agents have finished all of them. That bounds memory, and leaves nothing in flight at a rebalance.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError, KafkaError
from faust.app.base import BootStrategy
from faust.exceptions import ConsumerNotStarted
from faust.transport.drivers import aiokafka as base
from faust.types import TP, ConsumerMessage

# Large, since a ledger pays once a batch for each location in it.
_MAX_RECORDS_A_FETCH = 200_000
_FETCH_WAIT_MS = 50
_LEAVE_TIMEOUT_S = 2.0

_T = TypeVar("_T")

# Faust names a service's logger after its module, which would pass its chatter off as ours.
_faust_log = logging.getLogger("faust")
# Routine on a new cluster, and retried, but logged as an error.
logging.getLogger("aiokafka.consumer.group_coordinator").addFilter(
    lambda record: "GroupCoordinatorNotAvailableError" not in record.getMessage()
)


@dataclass
class Fetch:
    """The value of an event. It may hold no records, when only transaction markers were read."""

    source: TopicPartition
    offsets: list[int]
    values: list[bytes | None]
    position: int
    commit: Callable[[], None]
    finished: asyncio.Event


class Listener(Protocol):
    async def on_assigned(
        self, assigned: set[TopicPartition], generation: int
    ) -> Mapping[TopicPartition, int]:
        """Get ready for these partitions, and return the offset to read each from."""

    async def after_fetch(self, fetches: list[Fetch]) -> None: ...

    def fail(self, error: BaseException) -> None: ...


class FetchSchema(faust.Schema[None, Fetch]):
    def loads_key(self, app: Any, message: Any, **_: Any) -> None:
        return None

    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


class _Thread(base.AIOKafkaConsumerThread):
    logger = _faust_log

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        session_ms = int(self.app.conf.broker_session_timeout * 1000)
        return AIOKafkaConsumer(
            **transport.client_options,
            group_id=self.app.conf.id,
            partition_assignment_strategy=[self.app.assignor],  # sticky, and co-partitioning
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            fetch_max_bytes=24 << 20,
            max_partition_fetch_bytes=5 << 20,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 4),
            rebalance_timeout_ms=60_000,
            request_timeout_ms=70_000,
            max_poll_interval_ms=600_000,
            metadata_max_age_ms=30_000,
        )

    def verify_event_path(self, now: float, tp: TP) -> None:
        """It judges by acknowledgements, which are not used."""


class BatchConsumer(base.Consumer):
    logger = _faust_log
    listener: Listener
    generation: int | None = None  # None from the start of a rebalance to its end
    is_reading = False  # the listener is ready for this generation's partitions

    def __post_init__(self) -> None:
        self._turn = asyncio.Lock()  # held while agents or the listener are at work
        self.positions: dict[TopicPartition, int] = {}
        self._uncommitted: dict[TopicPartition, int] = {}

    async def committed(self, sources: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """The group's offsets, also of other workers' partitions; 0 where there is none."""
        sources = list(sources)
        found = await self._in_thread(self._kafka._coordinator.fetch_committed_offsets(sources))
        return {each: max(0, found[each].offset) if each in found else 0 for each in sources}

    async def try_commit(self, offsets: Mapping[TopicPartition, int]) -> bool:
        """False if this worker's generation is over. The coordinator decides, so this fences."""
        generation = self.generation
        try:
            await self._in_thread(self._kafka.commit(dict(offsets)))
        except (CommitFailedError, IllegalStateError):
            return False
        return generation is not None and generation == self.generation

    def partitions_of(self, topic: str) -> list[TopicPartition]:
        numbers = self._kafka.partitions_for_topic(topic)
        if not numbers:
            raise KafkaError(f"No metadata for {topic}")
        return [TopicPartition(topic, number) for number in sorted(numbers)]

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        async with self._turn:
            self.generation, self.is_reading = None, False
            self.stop_flow()
            await super().on_partitions_revoked(revoked)

    async def finish(self) -> None:
        """Let the fetch in hand end and commit, and start no other."""
        await self._turn.acquire()

    async def leave(self) -> None:
        """Leave the group, so that the partitions move now and not after the session times out."""
        with contextlib.suppress(ConsumerNotStarted, KafkaError, TimeoutError):
            leaving = self._in_thread(self._kafka._coordinator._maybe_leave_group())
            await asyncio.wait_for(leaving, _LEAVE_TIMEOUT_S)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self.positions, self._uncommitted = {}, {}
        self._assigned = {TopicPartition(*each) for each in assigned}
        self.generation = generation_id
        await super().on_partitions_assigned(assigned, generation_id)

    def resume_flow(self) -> None:
        """Faust may resume for a generation that has just ended."""
        if self.generation is not None:
            super().resume_flow()

    async def perform_seek(self) -> None:
        """The listener says where to read from."""

    def track_message(self, message: Any) -> None:
        """Agents finish their fetches instead of acknowledging them."""

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _drain_messages(self, fetcher: Any) -> None:
        try:
            while True:
                await self.can_resume_flow.wait()
                assigned, generation = self._assigned, self.generation
                polled = await self._in_thread(self._poll()) if self.is_reading else None
                async with self._turn:
                    if generation is None or assigned is not self._assigned or not self.flow_active:
                        continue
                    if polled is None:
                        await self._seek_all(await self.listener.on_assigned(assigned, generation))
                        self.is_reading = True
                    else:
                        await self._deliver(polled)
        except Exception as error:
            self.listener.fail(error)

    async def _poll(self) -> dict[TopicPartition, tuple[list[Any], int]]:
        records = await self._kafka.getmany(timeout_ms=200, max_records=_MAX_RECORDS_A_FETCH)
        states = self._kafka._subscription.subscription.assignment
        return {
            source: (records.get(source, []), state.position)
            for source in states.tps
            if (state := states.state_value(source)).has_valid_position
        }

    async def _seek_all(self, offsets: Mapping[TopicPartition, int]) -> None:
        async def seek() -> None:
            for source, offset in offsets.items():
                self._kafka.seek(source, offset)

        await self._in_thread(seek())

    async def _deliver(self, polled: dict[TopicPartition, tuple[list[Any], int]]) -> None:
        fetches = [
            Fetch(
                source,
                [record.offset for record in records],
                [record.value for record in records],
                position,
                self._committer(source, position),
                asyncio.Event(),
            )
            for source, (records, position) in polled.items()
            if position != self.positions.get(source)
        ]
        for fetch in fetches:
            self.positions[fetch.source] = fetch.position
            await self.callback(self._as_message(fetch))
        for fetch in fetches:
            await fetch.finished.wait()
        if self._uncommitted and await self.try_commit(self._uncommitted):
            self._uncommitted = {}
        await self.listener.after_fetch(fetches)

    def _committer(self, source: TopicPartition, position: int) -> Callable[[], None]:
        return lambda: self._uncommitted.update({source: position})

    def _as_message(self, fetch: Fetch) -> ConsumerMessage:
        value: Any = fetch
        topic, partition = fetch.source
        generation = self.app.consumer_generation_id
        return ConsumerMessage(
            topic, partition, fetch.position - 1, 0.0, 0, None, None, value, None, 0, 0,
            TP(topic, partition), generation_id=generation,
        )  # fmt: skip

    @property
    def _kafka(self) -> Any:
        return self._thread._ensure_consumer()

    def _in_thread(self, work: Coroutine[Any, Any, _T]) -> Awaitable[_T]:
        """The aiokafka consumer has its own thread, so that heartbeats outlast a slow batch."""
        loop = self._thread.thread_loop
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, loop))


class _Transport(base.Transport):
    Consumer = BatchConsumer
    client_options: dict[str, Any]


class _Boot(BootStrategy):
    enable_kafka_producer = False


class BatchApp(faust.App):
    logger = _faust_log
    BootStrategy = _Boot
    listener: Listener

    def __init__(self, id: str, client_options: dict[str, Any], **settings: Any) -> None:
        self._client_options = client_options
        super().__init__(
            id,
            web_enabled=False,  # it would serve on every interface, without a login
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_recovery_delay=0.0,
            stream_wait_empty=False,
            **settings,
        )

    @property
    def batches(self) -> BatchConsumer:
        assert isinstance(self.consumer, BatchConsumer)
        return self.consumer

    async def crash(self, reason: BaseException) -> None:
        self.listener.fail(reason)

    def _new_transport(self) -> _Transport:
        transport = _Transport(self.conf.broker_consumer, self, loop=self.loop)
        transport.client_options = self._client_options
        return transport

    def _new_consumer(self) -> Any:
        consumer: Any = super()._new_consumer()
        consumer.listener = self.listener
        return consumer

    def _create_directories(self) -> None:
        """Faust keeps no tables of its own here."""
