"""Sets up a deployment's topics, and reads and writes its log of operational events.

A deployment is all the workers and topics that share one `app_id`. Its manifest holds the facts
that its workers must agree on, and its journal is the log of events such as data loss. All of this
is done from outside the consumer group.
"""

import contextlib
import getpass
import os
import time
import uuid
from collections.abc import Iterator

import msgspec
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from stream_poc.errors import InputError
from stream_poc.state.format import FORMAT_VERSION
from stream_poc.state.manifest import Manifest
from stream_poc.topologies.runtime import topics
from stream_poc.topologies.runtime.connection import admin, client_options, explained, open_reader
from stream_poc.topologies.runtime.journal import Acceptance, Entry, FirstKey, Journal, Republish
from stream_poc.topologies.settings import KafkaSettings
from stream_poc.topologies.stages.effects import Channel


def join_deployment(
    kafka: KafkaSettings,
    app_id: str,
    key_fingerprint: str | None,
    in_folder: Manifest | None = None,
) -> tuple[Manifest, Journal]:
    """Create any missing topics, and return the workers' shared facts and event log.

    Those are the manifest and the journal. Raises InputError if this worker's partition count or
    card key differs from the manifest's. If Kafka has lost the manifest, the state folder's copy,
    `in_folder`, is put back.
    """
    names, manifest_topic = topics.topic_names(kafka, app_id), topics.manifest_topic(app_id)
    journal = Journal(manifest_topic.name)
    with admin(kafka) as client, open_reader(kafka) as reader:
        topics.ensure(client, kafka, [manifest_topic, *topics.public_topics(kafka)])
        topics.refuse_deletion(client, [manifest_topic])
        partitions = kafka.partitions if topics.has_admin_api(client) else None
        # State is looked for first, since whoever wrote it had written the manifest before.
        has_state = _holds_records(client, reader, [names[each] for each in topics.CHANGELOGS])
        _catch_up(reader, journal)
        if journal.manifest is None:
            if has_state and in_folder is None:
                raise InputError(
                    f"Topic {journal.topic} has lost the manifest of the state in the changelogs, "
                    "so the card key cannot be checked. Start a worker with its old state folder, "
                    "which puts the manifest back, or rebuild under a new app_id."
                )
            ledgers = partitions or topics.DEFAULT_PARTITIONS
            fresh = Manifest(FORMAT_VERSION, uuid.uuid4().hex, ledgers, key_fingerprint)
            proposal = in_folder if has_state and in_folder else fresh
            _send(kafka, journal.topic, proposal.deployment.encode(), proposal.encode())
            if not has_state:
                add_to_journal(kafka, journal, Republish("", at=time.time()))
            _catch_up(reader, journal)
        assert journal.manifest is not None
        # A worker that stopped at its first card numbers must be able to go on with a key.
        is_first_key = key_fingerprint and journal.manifest.key_fingerprint is None
        if is_first_key and not _holds_records(client, reader, [names[Channel.LEDGER_CHANGELOG]]):
            add_to_journal(kafka, journal, FirstKey(str(key_fingerprint)))
            _catch_up(reader, journal)
        journal.manifest.require(partitions, key_fingerprint)
        topics.ensure(client, kafka, topics.internal_topics(names, journal.manifest.partitions))
    return journal.manifest, journal


def read_journal(kafka: KafkaSettings, app_id: str) -> tuple[Manifest, Journal]:
    """Return the facts that an existing deployment's workers share, and their event log."""
    journal = Journal(topics.manifest_topic(app_id).name)
    with admin(kafka) as client:
        if topics.partition_counts(client, [journal.topic])[journal.topic]:
            with open_reader(kafka) as reader:
                _catch_up(reader, journal)
    if journal.manifest is None:
        raise InputError(
            f"There is no deployment {app_id} at {kafka.broker}. Start a worker, or check app_id."
        )
    return journal.manifest, journal


def follow_journal(kafka: KafkaSettings, journal: Journal) -> Iterator[None]:
    """Keep reading the workers' shared event log, and yield whenever it is up to date."""
    with explained(kafka), open_reader(kafka) as reader:
        while True:
            _catch_up(reader, journal)
            yield


def add_to_journal(kafka: KafkaSettings, journal: Journal, entry: Entry) -> None:
    """Append an entry to the workers' shared event log, and wait for its delivery."""
    with explained(kafka):
        _send(kafka, journal.topic, entry.key, msgspec.json.encode(entry))


def accept(kafka: KafkaSettings, journal: Journal, gap_id: str) -> None:
    """Record that the operator accepts a gap in the input, so that publishing resumes.

    The gap is input that Kafka lost or the workers refused.
    """
    add_to_journal(kafka, journal, Acceptance(gap_id, local_user(), int(time.time())))


def local_user() -> str:
    """Return the login name of the user who runs this process, or else that user's number."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run under a user id that has no name.
        return str(os.getuid())


def _holds_records(client: KafkaAdminClient, reader: KafkaConsumer, names: list[str]) -> bool:
    counts = topics.partition_counts(client, names)
    sources = [TopicPartition(name, n) for name, count in counts.items() for n in range(count)]
    return bool(sources) and any(reader.end_offsets(sources).values())


def _catch_up(reader: KafkaConsumer, journal: Journal) -> None:
    source = TopicPartition(journal.topic, 0)
    reader.assign([source])
    reader.seek(source, journal.position)
    end = reader.end_offsets([source])[source]
    while journal.position < end:
        records = reader.poll(timeout_ms=200).get(source, [])
        journal.read((record.value for record in records), reader.position(source))


def _send(kafka: KafkaSettings, topic: str, key: bytes, value: bytes) -> None:
    with contextlib.closing(KafkaProducer(**client_options(kafka))) as producer:
        producer.send(topic, value, key, partition=0).get()
