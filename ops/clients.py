"""Plain Kafka clients, for the commands and the console to write and read topics with."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import msgspec
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from stream_poc.domain.messages import Output
from stream_poc.errors import InputError
from stream_poc.topologies.runtime import topics as deployment_topics
from stream_poc.topologies.runtime.connection import admin, client_options, explained, open_reader
from stream_poc.topologies.settings import KafkaSettings


class Sender:
    """A Kafka producer that raises a failed delivery, which kafka-python leaves in a future."""

    def __init__(self, client: KafkaProducer) -> None:
        self._client = client
        self._failures: list[Exception] = []

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: Sequence[tuple[str, bytes]] = (),
    ) -> None:
        """Queue one record. Raise the error of any earlier record that could not be delivered."""
        self._raise_failure()
        sent = self._client.send(topic, value, key, headers=list(headers), partition=partition)
        sent.add_errback(self._failures.append)

    def flush(self) -> None:
        """Wait until the broker has all queued records, and raise the first failure."""
        self._client.flush()
        self._raise_failure()

    def _raise_failure(self) -> None:
        if self._failures:
            raise self._failures[0]


@contextlib.contextmanager
def producer(kafka: KafkaSettings, *needed: deployment_topics.Topic) -> Iterator[Sender]:
    """Create any of the `needed` topics that are missing, and yield a producer.

    A topic whose retention would lose records is refused. When the block ends without an error,
    all that it sent has been delivered.
    """
    with admin(kafka) as admin_client:
        if needed:
            deployment_topics.ensure(admin_client, kafka, list(needed))
            deployment_topics.refuse_deletion(admin_client, list(needed))
        client = KafkaProducer(**client_options(kafka), linger_ms=500, batch_size=512 << 10)
        try:
            sender = Sender(client)
            yield sender
            sender.flush()
        finally:
            client.close(timeout=1)


def ensure_public_topics(kafka: KafkaSettings) -> None:
    """Create any of the deployment's input and output topics that are missing."""
    with admin(kafka) as client:
        deployment_topics.ensure(client, kafka, deployment_topics.public_topics(kafka))


def ensure_decisions_topic(kafka: KafkaSettings) -> None:
    """Create the topic of analysts' decisions if it is missing."""
    with admin(kafka) as client:
        deployment_topics.ensure(client, kafka, [deployment_topics.decisions_topic(kafka)])


def partitions_of(counts: Mapping[str, int]) -> list[TopicPartition]:
    """List every partition of some topics, given the number of partitions of each."""
    return [TopicPartition(topic, n) for topic, count in counts.items() for n in range(count)]


def read_topics(
    kafka: KafkaSettings, topics: Sequence[str], follow: bool = False, fast: bool = False
) -> Iterator[ConsumerRecord]:
    """Yield all records now in the Kafka topics and, if `follow`, new ones as they come.

    Records that are read `fast` do not name their topic or partition.
    """
    with _reader(kafka, topics, fast) as (consumer, sources):
        ends = consumer.end_offsets(sources)
        while follow or any(consumer.position(source) < ends[source] for source in sources):
            for source, records in consumer.poll(timeout_ms=200).items():
                is_wanted = follow or consumer.position(source) <= ends[source]
                yield from records if is_wanted else (r for r in records if r.offset < ends[source])


def sample_topic(kafka: KafkaSettings, topic: str, size: int) -> tuple[list[ConsumerRecord], bool]:
    """Return about `size` records from the starts and the ends of a topic's partitions.

    The second result says whether those records are the whole topic.
    """
    found: list[ConsumerRecord] = []
    with _reader(kafka, [topic]) as (consumer, sources):
        starts, ends = consumer.beginning_offsets(sources), consumer.end_offsets(sources)
        total = sum(ends[source] - starts[source] for source in sources)
        for source in sources:
            start, end = starts[source], ends[source]
            share = -(-(end - start) * size // (2 * max(total, 1)))
            middle = min(start + share, end)
            consumer.assign([source])
            for first, stop in ((start, middle), (max(end - share, middle), end)):
                consumer.seek(source, first)
                while consumer.position(source) < stop:
                    records = consumer.poll(timeout_ms=200).get(source, ())
                    found += (each for each in records if each.offset < stop)
    return found, total <= size


@contextlib.contextmanager
def _reader(
    kafka: KafkaSettings, topics: Sequence[str], fast: bool = False
) -> Iterator[tuple[KafkaConsumer, list[TopicPartition]]]:
    """Yield a consumer that is assigned all partitions of the topics, and those partitions."""
    with admin(kafka) as client:
        counts = deployment_topics.partition_counts(client, list(topics))
    if missing := [topic for topic in topics if not counts[topic]]:
        raise InputError(
            f"There is no topic {missing[0]} at {kafka.broker}. "
            "Start a worker, which creates it, or check the *_topic settings."
        )
    with explained(kafka), open_reader(kafka, fast) as consumer:
        consumer.assign(sources := partitions_of(counts))
        yield consumer, sources


def read_output(kafka: KafkaSettings, follow: bool = False) -> Iterator[Output]:
    """Yield every alert, fraud pattern and card advice that the workers have published.

    Records of any other type are skipped, as a later release or another program may write them.
    """
    records = read_topics(kafka, kafka.output_topics, follow, fast=True)
    return (message for each in records if (message := _decode_output(each.value)))


def tolerant_decoder(kind: Any) -> Callable[[bytes | None], Any]:
    """Return a function that decodes JSON as the type `kind`, or gives None if it cannot."""
    decode = msgspec.json.Decoder(kind).decode

    def decode_or_skip(value: bytes | None) -> Any:
        try:
            return decode(value or b"")
        except (ValueError, RecursionError):
            return None

    return decode_or_skip


_decode_output = tolerant_decoder(Output)
