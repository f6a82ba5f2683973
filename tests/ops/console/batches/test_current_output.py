"""Reading the output topics fast gives what reading every record plainly would."""

import random

from kafka import TopicPartition

from harness.console import advice, record_of
from harness.samples import alert
from stream_poc.ops.batches.advice import CurrentOutput
from stream_poc.ops.clients import read_topics
from stream_poc.topologies.runtime.connection import open_reader

FUEL = alert("Fuel")


def test_each_card_has_its_highest_revision_and_its_first_time_advised_in_any_order():
    draw, output = random.Random(1), CurrentOutput()
    revisions = [
        advice(f"C{card}", FUEL, revision=n, saving=n, action=draw.choice(["reissue", "monitor"]))
        for card in range(30)
        for n in range(1, 6)
    ]
    latest, advised = {}, {}
    for time_ms, each in enumerate(draw.choices(revisions, k=200)):
        output.take([record_of(each, time_ms)])
        output.take([record_of(advice("broken", FUEL, risk="high"), 0)])
        latest[each.card] = max(latest.get(each.card, 0), each.revision)
        if each.action == "reissue":
            advised.setdefault(each.card, time_ms)
        if draw.random() < 0.05 or time_ms == 199:
            rows = (
                output.cards().select("card", "expected_saving", "advised_ms").sort("card").rows()
            )
            assert rows == [(card, latest[card], advised.get(card)) for card in sorted(latest)]


def test_the_fast_reader_skips_aborted_records_and_starts_within_a_compressed_batch(deployment):
    config = {"transactional.id": deployment.app_id, "compression.type": "zstd", "linger.ms": 1000}
    producer, topic = deployment.plain_producer(**config), deployment.kafka.alerts_topic
    producer.init_transactions()
    for word in ("first", "aborted", "last", "aborted"):
        producer.begin_transaction()
        for number in range(3):
            producer.produce(topic, f"{word} {number}" + " " * 200, partition=0)
        producer.flush()
        producer.abort_transaction() if word == "aborted" else producer.commit_transaction()

    def read():
        return [each.value.decode().strip() for each in read_topics(kafka, [topic], fast=True)]

    kafka = deployment.kafka
    deployment.wait_until(lambda: "last 2" in read(), "the commit")
    assert read() == [f"{word} {number}" for word in ("first", "last") for number in range(3)]
    with open_reader(kafka, fast=True) as reader:
        reader.assign([source := TopicPartition(topic, 0)])
        reader.seek(source, 2)
        first = deployment.wait_until(lambda: list(reader.poll(200).get(source, ())), "records")[0]
    assert (first.offset, first.value.strip()) == (2, b"first 2")
