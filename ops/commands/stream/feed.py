"""`stream-poc feed`: publishes files of payments, fraud reports and cards to Kafka."""

from collections.abc import Iterator

import click

from stream_poc.domain.history import History
from stream_poc.inputs.rules.cards import load_key
from stream_poc.inputs.rules.mapping import frames_of
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.stream.card_guard import CardNumberGuard
from stream_poc.inputs.stream.feed import in_time_order
from stream_poc.ops.clients import Sender, producer
from stream_poc.ops.commands.history_files import HistoryFiles, ProgressLine, with_history_files
from stream_poc.ops.commands.input_topics import topics_by_kind
from stream_poc.ops.commands.options import with_settings
from stream_poc.topologies.runtime.topics import portfolio_topic, public_topics
from stream_poc.topologies.settings import KafkaSettings

# kafka-python queues without bound, so each batch is delivered before the next is made.
_BATCH_RECORDS = 20_000


@click.command()
@with_history_files(required=False)
@with_settings
def feed(files: HistoryFiles, kafka: KafkaSettings, inputs: InputSettings) -> None:
    """Publish files to the input topics, in order of time."""
    if not files.all:
        raise click.UsageError("Name files of TRANSACTIONS, of --reports or of the --portfolio.")
    history = files.read(inputs)
    guard = CardNumberGuard(frames_of(history).items() if inputs.refuses_card_numbers else ())
    if objection := guard.objection(is_all=True):
        raise objection
    key = load_key(inputs)
    total, sent = sum(map(len, frames_of(history).values())), 0
    topics = public_topics(kafka) + [portfolio_topic(kafka)] * bool(files.portfolio)
    with producer(kafka, *topics) as sender, ProgressLine() as progress:
        for count in send_history(sender, kafka, history, key.fingerprint if key else None):
            sent += count
            progress.show(f"Sending: {sent / total:.0%}")
    click.echo(
        f"Sent {history.transactions.height:,} transactions to {kafka.transactions_topic} "
        f"and {history.reports.height:,} reports to {kafka.reports_topic}."
    )
    if files.portfolio:
        click.echo(f"Sent {history.portfolio.height:,} card records to {kafka.portfolio_topic}.")


def send_history(
    sender: Sender, kafka: KafkaSettings, history: History, key_fingerprint: str | None = None
) -> Iterator[int]:
    """Publish a history in order of time, and yield the size of each delivered batch."""
    topics = topics_by_kind(kafka)
    for batch in in_time_order(history, key_fingerprint, _BATCH_RECORDS):
        for kind, value in batch:
            sender.send(topics[kind], value)
        sender.flush()
        yield len(batch)
