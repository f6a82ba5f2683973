"""`stream-poc status`: prints the health of a deployment's workers, as Kafka knows it."""

import sys
import time
from collections.abc import Iterator

import click
import msgspec

from stream_poc.domain.text import printable
from stream_poc.ops.commands.options import with_settings
from stream_poc.ops.monitoring.overview import WHY_HELD, LedgerOverview, Overview, read_overview
from stream_poc.topologies.settings import DeploymentSettings, KafkaSettings

_EXIT_STATUS = {"ok": 0, "held": 3, "warning": 4}


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@with_settings
def status(as_json: bool, kafka: KafkaSettings, deployment: DeploymentSettings) -> None:
    """Say how a deployment is doing.

    Exits with 0 if all is well, 3 unless verdicts flow, and 4 if they flow with warnings.
    """
    overview = read_overview(kafka, deployment.app_id)
    if as_json:
        click.echo(msgspec.json.encode(overview))
    else:
        click.echo("\n".join(map(printable, _lines(overview))))
    sys.exit(_EXIT_STATUS[overview.state])


def _lines(overview: Overview) -> Iterator[str]:
    held, solver = overview.held, overview.solver
    if held == "earlier_release":
        yield f"Nothing is known of verdicts: {WHY_HELD[held]}."
    else:
        yield f"Verdicts are held ({held}): {WHY_HELD[held]}." if held else "Verdicts flow."
    yield from (f"LOST: {loss.text}" for loss in overview.losses)
    yield from (f"Warning: {warning}" for warning in overview.warnings)
    yield ""
    yield f"Deployment  {overview.app_id}, format {overview.format}"
    yield f"Workers     {', '.join(overview.workers) or 'none'}"
    if solver:
        at = solver.last_round_at
        last_round = f"last round {max(0, time.time() - at):,.0f} s ago" if at else "no round yet"
        yield f"Solver      on {solver.worker}, {last_round}"
        yield (
            f"Alerts      {solver.open_alerts:,} open, {solver.awaiting_decision:,} without a "
            f"decision; {solver.victims:,} victims"
        )
    for topic, records in overview.input_lag.items():
        yield f"Input       {topic}: {records:,} unread"
    for ledger in overview.ledgers:
        yield f"Ledger {ledger.partition:<4} {_ledger_line(ledger)}"


def _ledger_line(ledger: LedgerOverview) -> str:
    behind = f"{ledger.lag:,} blocks behind"
    if ledger.worker is None:
        return f"without a worker, {behind}"
    if ledger.edges is None or ledger.state_bytes is None:
        return f"on {ledger.worker}, opening or silent, {behind}"
    restoring = f", {ledger.unrestored_records:,} to restore" if ledger.unrestored_records else ""
    return (
        f"on {ledger.worker}, {ledger.edges:,} edges, {ledger.state_bytes / 1e6:,.0f} MB, "
        f"{ledger.cards_to_reissue:,} cards to reissue, {behind}{restoring}"
    )
