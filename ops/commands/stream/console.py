"""`stream-poc console`: serves the analysts' live web page."""

import asyncio

import click

from stream_poc.inputs.settings import InputSettings
from stream_poc.ops.commands.options import PORT, with_settings
from stream_poc.ops.console.settings import ConsoleSettings, CostSettings
from stream_poc.ops.console.web.server import listen, serve
from stream_poc.ops.console.web.services import Services
from stream_poc.ops.monitoring.logs import LogSettings, configure_logs
from stream_poc.ops.processes import LOOPBACK
from stream_poc.topologies.runtime.connection import admin
from stream_poc.topologies.settings import DeploymentSettings, KafkaSettings


@click.command()
@click.option(
    "--host", default=LOOPBACK, show_default=True, help="Any other address needs a login."
)
@click.option("--port", type=PORT, default=6070, show_default=True, help="0 takes any free one.")
@with_settings
def console(
    host: str,
    port: int,
    access: ConsoleSettings,
    kafka: KafkaSettings,
    deployment: DeploymentSettings,
    costs: CostSettings,
    inputs: InputSettings,
    logs: LogSettings,
) -> None:
    """Serve the live page, where analysts decide on incidents and order cards.

    Open the address that is printed: without logins or a proxy, it holds the token to get in.
    """
    configure_logs(logs)
    with listen(host, port, access) as listener:
        with admin(kafka):  # A wrong address or login fails now; a later outage is waited out.
            services = Services(access, kafka, deployment.app_id, inputs, costs)
        asyncio.run(serve(listener, services, lambda url: click.echo(f"The console is at {url}")))
