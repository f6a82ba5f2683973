"""`stream-poc track-record`: prints how the published risks and alerts have turned out."""

import click

from stream_poc.inputs.settings import InputSettings
from stream_poc.ops.batches.settings import BatchSettings
from stream_poc.ops.commands.options import with_settings
from stream_poc.ops.console.reading.track_record import read_track_record
from stream_poc.ops.console.settings import CostSettings
from stream_poc.topologies.settings import KafkaSettings


@click.command()
@click.option("--alerts", is_flag=True, help="Print the alerts' outcomes instead.")
@with_settings
def track_record(
    alerts: bool,
    kafka: KafkaSettings,
    inputs: InputSettings,
    batches: BatchSettings,
    costs: CostSettings,
) -> None:
    """Print the fraud that was stated and the fraud that came, as CSV."""
    record = read_track_record(kafka, inputs, batches, costs.delivery_days)
    click.echo((record.alerts if alerts else record.risks).write_csv(), nl=False)
    if record.risks.is_empty():
        click.echo("Nothing to judge yet: that takes fraud reports and week-old advice.", err=True)
