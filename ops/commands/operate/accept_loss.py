"""`stream-poc accept-loss`: lets the workers publish again after some input was lost."""

import click

from stream_poc.errors import InputError
from stream_poc.ops.commands.options import with_settings
from stream_poc.topologies.runtime.deployment import accept, read_journal
from stream_poc.topologies.settings import DeploymentSettings, KafkaSettings


@click.command("accept-loss")
@click.argument("ids", nargs=-1, required=True)
@with_settings
def accept_loss(ids: tuple[str, ...], kafka: KafkaSettings, deployment: DeploymentSettings) -> None:
    """Let the workers publish again after input was lost or refused. `status` lists the IDS.

    Feed what was lost first: counts that stay too low can accuse an innocent place.
    """
    _, journal = read_journal(kafka, deployment.app_id)
    if unknown := [id for id in ids if id not in journal.losses and id not in journal.floods]:
        waiting = ", ".join(gap.id for gap in journal.gaps) or "none"
        raise InputError(f"There is no loss {unknown[0]!r}. Waiting to be accepted: {waiting}.")
    for id in dict.fromkeys(ids):
        if id not in journal.accepted:
            accept(kafka, journal, id)
        click.echo(f"Accepted {id}.")
    for gap in journal.gaps:
        if gap.id not in ids:
            click.echo(f"Verdicts are still held. {gap}")
