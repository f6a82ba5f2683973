"""`stream-poc tail`: prints the workers' output as it is published."""

import contextlib

import click
import msgspec

from stream_poc.domain.messages import Reissue
from stream_poc.ops.clients import read_output
from stream_poc.ops.commands.options import with_settings
from stream_poc.ops.commands.stream.message_table import HEADER, table_row
from stream_poc.topologies.settings import KafkaSettings


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON lines, with whole card ids.")
@click.option("--follow/--no-follow", default=True, show_default=True, help="Wait for more.")
@with_settings
def tail(as_json: bool, follow: bool, kafka: KafkaSettings) -> None:
    """Print the alerts and reissues, from the beginning of their topic."""
    to_reissue: set[str] = set()  # A message does not say what the advice was before it.
    with contextlib.suppress(KeyboardInterrupt):
        for number, message in enumerate(read_output(kafka, follow)):
            if number == 0 and not as_json:
                click.echo(HEADER)
            was_reissue = message.id in to_reissue
            click.echo(msgspec.json.encode(message) if as_json else table_row(message, was_reissue))
            to_reissue.discard(message.id)
            if isinstance(message, Reissue) and message.action == "reissue":
                to_reissue.add(message.id)
