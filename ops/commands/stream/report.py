"""`stream-poc report`: writes a static HTML page of the incidents on the output topics."""

from pathlib import Path

import click

from stream_poc.ops.batches.advice import CurrentOutput, read_current_output
from stream_poc.ops.commands.options import OUT_FILE, with_settings
from stream_poc.reporting.page.render import render_report
from stream_poc.reporting.private_files import private_file
from stream_poc.topologies.settings import KafkaSettings


@click.command()
@click.option(
    "--out", type=OUT_FILE, default="report.html", show_default=True, help="The file to write."
)
@with_settings
def report(out: Path, kafka: KafkaSettings) -> None:
    """Write the analyst's page for the alerts that now stand."""
    output = read_current_output(kafka)
    has_any = output.alerts or output.patterns or len(output.cards())
    empty = f"Topic {kafka.alerts_topic} is empty: no worker has raised an alert on it."
    write_report(output, out, None if has_any else empty)


def write_report(output: CurrentOutput, out: Path, note: str | None) -> None:
    """Write an HTML page of the uncleared alerts to `out`, with `note` under its title."""
    alerts = [each for each in output.alerts.values() if each.status != "cleared"]
    page = render_report(
        alerts, output.cards(), note, output.patterns.values(), output.campaigns.values()
    )
    with private_file(out) as file:
        file.write(page.encode())
    incidents = "1 incident" if len(alerts) == 1 else f"{len(alerts):,} incidents"
    click.echo(f"Wrote {click.format_filename(out)}, with {incidents}.")
