"""`stream-poc simulate`, which writes a simulated world to files."""

from pathlib import Path

import click

from stream_poc.lab.files import write_world
from stream_poc.lab.parts.truth import Book
from stream_poc.ops.commands.lab.plan_options import Plan, with_plan, world_from
from stream_poc.ops.commands.options import out_folder


@click.command()
@out_folder("Folder for transactions.csv, reports.csv and truth.csv, and the rest of the truth.")
@with_plan()
def simulate(out: Path, plan: Plan) -> None:
    """Write simulated payments and fraud reports, and the breaches behind them."""
    out.mkdir(parents=True, exist_ok=True)
    world = world_from(plan)
    write_world(world, out)
    if isinstance(world, Book):
        planted = f"{world.breaches.height:,} breaches"
    else:
        planted = f"{world.truth.height:,} compromised locations"
    click.echo(
        f"Wrote {world.history.transactions.height:,} transactions,"
        f" {world.history.reports.height:,} reports and {planted} to {out}."
    )
