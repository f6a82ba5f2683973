"""Reads the console's topics in a thread, for as long as the console runs."""

import logging
import threading
import time
from collections.abc import Iterable
from queue import SimpleQueue

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from stream_poc.ops.batches.settings import BatchSettings
from stream_poc.ops.batches.topic import horizon_ms
from stream_poc.ops.console.failures import in_plain_words
from stream_poc.ops.console.reading.endless_reader import TIMEOUT_MS, EndlessReader, Offsets
from stream_poc.ops.console.reading.snapshot import Collector, Snapshot
from stream_poc.topologies.previews import PREVIEW_KEY
from stream_poc.topologies.runtime.topics import casework_topic, readable_partitions, topic_names
from stream_poc.topologies.settings import KafkaSettings
from stream_poc.topologies.stages.effects import Channel

log = logging.getLogger(__name__)

_CATCH_UP_S = 10


class TopicFollower(EndlessReader):
    """Follows the workers' output and the analysts' topics, and keeps a `snapshot` of them.

    Other threads read the public attributes, each of which is only ever replaced whole.
    """

    def __init__(self, kafka: KafkaSettings, app_id: str, batches: BatchSettings) -> None:
        self.snapshot: Snapshot | None = None  # None until the topics are read to their ends
        self.progress = 0.0  # the share of that first reading that is done
        self.notices: tuple[str, ...] = ()  # what the console is missing
        self.has_broker = True
        self.has_batches = True  # False if the console may not read the batches topic
        super().__init__(kafka, "follow its topics", fast=True)
        self._cases = topic_names(kafka, app_id)[Channel.CASES]
        self._batches = TopicPartition(batches.topic(kafka), 0)
        self._casework = TopicPartition(casework_topic(kafka).name, 0)
        self._collector = Collector()
        self._next_snapshot, self._has_news = 0.0, True
        self._requests: SimpleQueue[threading.Event] = SimpleQueue()  # from `catch_up`
        self._waiting: list[threading.Event] = []  # requests older than the end offsets

    def catch_up(self) -> bool:
        """Wait until all that analysts have sent is read from Kafka; return whether it was."""
        done = threading.Event()
        self._requests.put(done)
        return self.has_broker and done.wait(_CATCH_UP_S)

    def _failed(self, failure: Exception) -> None:
        cause, self.has_broker = in_plain_words(failure), False
        self.notices = (f"What you see may be out of date: {cause}. It keeps trying.",)

    def _assign(self, reader: KafkaConsumer, sources: list[TopicPartition]) -> None:
        super()._assign(reader, sources)
        if self._batches in sources:
            starts = reader.beginning_offsets([self._batches], TIMEOUT_MS)
            self._collector.batches.begin_at(starts[self._batches])

    def _find_sources(self, client: KafkaAdminClient) -> list[TopicPartition]:
        # The end offsets are fetched next, so they will cover all that these requests wait for.
        self._waiting += [self._requests.get() for _ in range(self._requests.qsize())]
        kafka = self._kafka
        of_workers = dict.fromkeys(kafka.output_topics, "alerts or advice on cards")
        of_workers |= {kafka.decisions_topic: "decisions", self._cases: "lists of victims"}
        # The console's own topics are made when first written to, and use only one partition.
        own = {self._batches.topic: "batches", self._casework.topic: "assignees or notes"}
        counts = readable_partitions(client, [*of_workers, *own])
        sources, notices = [], []
        for topic, what in (of_workers | own).items():
            if (count := counts[topic]) is None:
                cause = f"it may not read {topic}. Give its Kafka user that right"
            elif count == 0 and topic in of_workers:
                cause = f"there is no topic {topic}. Start a worker, or check the settings"
            else:
                used = min(count, 1) if topic in own else count
                sources += [TopicPartition(topic, partition) for partition in range(used)]
                continue
            notices.append(f"The console has no {what}: {cause}.")
        for notice in notices:
            if notice not in self.notices:
                log.warning("%s", notice)
        self.notices, self.has_broker = tuple(notices), True
        self.has_batches = counts[self._batches.topic] is not None
        return sources

    def _take(self, source: TopicPartition, records: Iterable[ConsumerRecord]) -> None:
        collector, self._has_news = self._collector, True
        if source.topic in self._kafka.output_topics:
            collector.take_output(records)
            return
        for record in records:
            if source == self._batches:
                collector.batches.take(record.offset, record.value, record.timestamp)
            elif source == self._casework:
                collector.casework.take(record.value)
            elif source.topic == self._kafka.decisions_topic:
                collector.take_decision(record.value)
            elif record.key != PREVIEW_KEY:
                collector.take_case((record.key or b"").decode(errors="replace"), record.value)

    def _publish(self, client: KafkaAdminClient, read: Offsets, ends: Offsets) -> bool:
        if self.snapshot is None and read != ends:
            self.progress = sum(read.values()) / sum(ends.values())
            return False  # Half a topic would show alerts that were cleared long ago.
        # Only the analysts' topics count here, so that a flood of advice holds up no decision.
        of_analysts = (self._kafka.decisions_topic, self._batches.topic, self._casework.topic)
        caught_up = all(read[each] == ends[each] for each in ends if each.topic in of_analysts)
        answered = self._waiting if caught_up else []
        started = time.monotonic()
        if self._has_news and (answered or started >= self._next_snapshot):
            horizon = horizon_ms(self._collector.batches, client, self._batches.topic)
            self.snapshot = self._collector.snapshot(horizon)
            self._has_news = False
            # Snapshots get a third of the time at most, so that a flood is still read quickly.
            self._next_snapshot = started + 3 * (time.monotonic() - started)
        while answered:
            answered.pop().set()
        return not (self._waiting or self._requests.empty())
