"""Before a worker joins: agree on the manifest, and make sure of the topics."""

import contextlib
import uuid

import msgspec
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from stream_poc.errors import InputError
from stream_poc.state.format import FORMAT_VERSION
from stream_poc.state.manifest import Manifest, read_manifest
from stream_poc.topologies.runtime import topics
from stream_poc.topologies.runtime.connection import admin, client_options
from stream_poc.topologies.settings import KafkaSettings


def join_deployment(kafka: KafkaSettings, app_id: str, key_fingerprint: str | None) -> Manifest:
    with admin(kafka) as client:
        manifest_topic = topics.manifest_topic(app_id)
        topics.ensure(client, kafka, [manifest_topic, *topics.public_topics(kafka)])
        partitions = kafka.partitions if topics.has_admin_api(client) else None
        proposal = Manifest(
            FORMAT_VERSION,
            uuid.uuid4().hex,
            partitions or topics.DEFAULT_PARTITIONS,
            key_fingerprint,
        )
        manifest = _first_manifest(kafka, TopicPartition(manifest_topic.name, 0), proposal)
        manifest.require(partitions, key_fingerprint)
        internal = topics.internal_topics(topics.topic_names(kafka, app_id), manifest.partitions)
        topics.check_internal(client, internal, topics.ensure(client, kafka, internal))
    return manifest


def _first_manifest(kafka: KafkaSettings, where: TopicPartition, proposal: Manifest) -> Manifest:
    """Workers that start together may each propose one. The first on the topic binds them all."""
    options = client_options(kafka)
    consumer = KafkaConsumer(
        **options, auto_offset_reset="earliest", enable_auto_commit=False, fetch_max_wait_ms=50
    )
    with contextlib.closing(consumer):
        consumer.assign([where])
        if consumer.beginning_offsets([where]) == consumer.end_offsets([where]):
            with contextlib.closing(KafkaProducer(**options)) as producer:
                key = proposal.deployment.encode()
                producer.send(where.topic, proposal.encode(), key, partition=0).get()
        value = next(consumer).value
    try:
        return read_manifest(value or b"", f"The deployment in topic {where.topic}")
    except msgspec.DecodeError:
        raise InputError(
            f"Topic {where.topic} was not written by stream-poc. Choose another app_id."
        ) from None
