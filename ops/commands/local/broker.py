"""`stream-poc broker`: runs a Kafka broker on this machine, for trials."""

import contextlib
from pathlib import Path

import click

from stream_poc.ops.broker import local_broker
from stream_poc.ops.commands.options import PORT, out_folder
from stream_poc.ops.processes import interrupt_on_termination


@click.command()
@click.option("--port", type=PORT, default=9092, show_default=True)
@out_folder("Where the topics are kept.", "--data", default="stream-poc-broker")
def broker(port: int, data: Path) -> None:
    """Run a local Kafka on loopback until Ctrl-C."""
    interrupt_on_termination()
    with contextlib.suppress(KeyboardInterrupt), local_broker(data, port) as running:
        click.echo(f"{running.name} is ready on {running.address}")
        running.wait()
