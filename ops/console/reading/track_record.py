"""Works out the track record from Kafka: how the published risks and alerts have turned out."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

import polars as pl

from stream_poc.domain.weeks import DAY_S
from stream_poc.errors import StreamPocError
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.stream.records import RecordDecoder
from stream_poc.ops.batches.settings import BatchSettings
from stream_poc.ops.batches.topic import open_batches
from stream_poc.ops.clients import read_output, read_topics, sample_topic
from stream_poc.ops.console.reading.amounts import reports_in
from stream_poc.reporting.track_record import TrackRecord, track_record
from stream_poc.topologies.runtime.processes.child_process import in_background
from stream_poc.topologies.settings import KafkaSettings

log = logging.getLogger(__name__)

_KEPT_S, _RETRY_S = 3600, 60


def read_track_record(
    kafka: KafkaSettings, inputs: InputSettings, batches: BatchSettings, delivery_days: float
) -> TrackRecord:
    """Read the output, the fraud reports and the orders to their ends, and compare them."""
    since = max(_whole_since(kafka, each) for each in (*kafka.output_topics, kafka.reports_topic))
    reports = reports_in(list(read_topics(kafka, [kafka.reports_topic])), RecordDecoder(inputs))
    with open_batches(kafka, batches) as topic:
        # Only the day of an order is kept, so it counts from noon.
        delivered = pl.col("ordered_on").dt.epoch("s") + round((delivery_days + 0.5) * DAY_S)
        closings = topic.registry.orders().select("card", closed_time=delivered)
    return track_record(read_output(kafka), reports, closings, delivery_days, since)


def _whole_since(kafka: KafkaSettings, topic: str) -> int:
    """Return the Unix time from which retention has deleted nothing of a topic, or 0."""
    firsts = {each.partition: each for each in reversed(sample_topic(kafka, topic, 1)[0])}
    return max((each.timestamp // 1000 for each in firsts.values() if each.offset), default=0)


class TrackRecordCache:
    """Keeps the track record for an hour, and has `read` work it out again when next asked for.

    Reading decodes every revision ever sent, so it runs in a child process that holds up no page.
    """

    def __init__(self, read: Callable[[], TrackRecord]) -> None:
        self._read, self._lock, self._due = read, threading.Lock(), 0.0
        self._record: TrackRecord | None = None
        self._has_failed = False

    def latest(self) -> TrackRecord | None:
        """Return the last track record without waiting, or None if there is none."""
        with self._lock:
            if time.monotonic() >= self._due:
                self._due = float("inf")
                in_background(self._read).add_done_callback(self._take)
        return self._record

    def for_page(self) -> dict[str, object]:
        """Return the rows of both tables if they are ready, and whether the last reading failed."""
        tables = record._asdict() if (record := self.latest()) else {}
        return {name: each.to_dicts() for name, each in tables.items()} | {
            "failed": self._has_failed
        }

    def _take(self, outcome: Future[TrackRecord]) -> None:
        try:
            self._record = outcome.result()
        except (StreamPocError, RuntimeError) as failure:  # Any other error arrives as the latter.
            log.warning("The console cannot work out the track record. %s", failure)
            self._record = None
        self._has_failed = self._record is None
        self._due = time.monotonic() + (_RETRY_S if self._has_failed else _KEPT_S)
