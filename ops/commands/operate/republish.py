"""`stream-poc republish`: has the workers publish all their current messages again."""

import time
import uuid

import click

from stream_poc.errors import StreamPocError
from stream_poc.ops.commands.options import with_settings
from stream_poc.topologies.runtime.deployment import add_to_journal, follow_journal, read_journal
from stream_poc.topologies.runtime.journal import Republish
from stream_poc.topologies.settings import DeploymentSettings, KafkaSettings


@click.command()
@click.option(
    "--wait-s",
    type=click.FloatRange(min=0),
    default=120,
    show_default=True,
    help="How long to wait for the workers. With 0, only ask.",
)
@with_settings
def republish(wait_s: float, kafka: KafkaSettings, deployment: DeploymentSettings) -> None:
    """Have the workers resend each current alert, victim list and card's advice."""
    manifest, journal = read_journal(kafka, deployment.app_id)
    request = Republish(uuid.uuid4().hex)
    add_to_journal(kafka, journal, request)
    if not wait_s:
        click.echo("Asked the workers to publish all that stands again.")
        return
    parts = {"solver", *map(str, range(manifest.partitions))}
    deadline = time.monotonic() + wait_s
    for _ in follow_journal(kafka, journal):
        if not (waiting := parts - journal.republished):
            click.echo("Published all that stands again.")
            return
        if time.monotonic() > deadline:
            raise StreamPocError(
                f"After {wait_s:g} s, {len(waiting)} of {len(parts)} parts (the ledgers and the "
                "solver) have yet to publish. They will once they run: see `stream-poc status`."
            )
        time.sleep(0.3)
