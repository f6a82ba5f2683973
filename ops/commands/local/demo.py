"""`stream-poc demo`: shows the whole product at work on a small simulated bank."""

import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import click
import polars as pl

from stream_poc.domain.history import History
from stream_poc.domain.messages import Alert, Output
from stream_poc.domain.weeks import to_datetime, week_label, week_of
from stream_poc.inputs.stream.feed import by_period
from stream_poc.lab.book import Book, BookPlan, simulate_book
from stream_poc.lab.book.plan import Shape
from stream_poc.lab.book.scoring import score
from stream_poc.ops.batches.advice import CurrentOutput, read_current_output
from stream_poc.ops.batches.lists import most_valuable
from stream_poc.ops.broker import local_broker
from stream_poc.ops.clients import producer, read_output
from stream_poc.ops.commands.local.demo_processes import DemoConsole, DemoWorker
from stream_poc.ops.commands.options import out_folder
from stream_poc.ops.commands.stream.feed import send_history
from stream_poc.ops.commands.stream.message_table import HEADER, table_row
from stream_poc.ops.commands.stream.report import write_report
from stream_poc.ops.processes import interrupt_on_termination
from stream_poc.reporting.private_files import private_file
from stream_poc.reporting.spreadsheets import safe_csv
from stream_poc.topologies.settings import KafkaSettings

# Three months leave little time for fraud to show, so these thieves are quicker than usual.
PLAN = BookPlan(
    cards=3000,
    merchants=800,
    processors=8,
    weeks=12,
    skimmer_breaches=1,
    slow_breaches=1,
    shapes={
        "chain": Shape("merchant", (21, 28), (300, 400), 0.15),
        "skimmer": Shape("terminal", (2, 4), (35, 50), 0.40),
        "slow": Shape("merchant", (42, 42), (55, 65), 0.30),
    },
    stripe_skimmers=0,
    last_breach_weeks=3,
    pace_days=(7, 16),
    sale_days=(0, 7),
    lot_days=(5, 10),
    enumerations=0,
    cash_out_shops=2,
)
_WEEKS_A_STEP = 2  # Each step waits a few seconds for the worker's final results.
_HOW_TO_ORDER = (
    "To get the day's list and record that it was ordered, press B in the console, or run:\n"
    "  stream-poc reissues batch --broker {broker} --limit 100 --out batch.csv"
)


@click.command()
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the bank.")
@out_folder("The folder for report.html and the list of cards.", default="stream-poc-demo")
@click.option("--console", is_flag=True, help="Then keep running with the console, until Ctrl-C.")
def demo(seed: int, out: Path, console: bool) -> None:
    """Stream a simulated bank through a local broker and a worker, and score the alerts."""
    interrupt_on_termination()
    book = simulate_book(replace(PLAN, seed=seed))
    click.echo(
        f"A simulated bank: {PLAN.cards:,} cards, {PLAN.merchants} merchants, {PLAN.weeks} weeks. "
        "A terminal is skimmed, a small shop leaks cards for weeks, and a chain is breached.",
        err=True,
    )
    with (
        tempfile.TemporaryDirectory(prefix="stream-poc-demo-") as folder,
        local_broker(Path(folder, "kafka")) as broker,
        closing(DemoWorker(broker.address, Path(folder))) as worker,
    ):
        click.echo(f"{broker.name} is up on {broker.address}. Starting a worker.", err=True)
        kafka = KafkaSettings(broker=broker.address)
        _stream_history(book.history, kafka, worker)
        output = read_current_output(kafka)
        click.echo("\n".join(["", *_summary(book, output)]))
        write_report(output, out / "report.html", "This bank and its fraud are simulated.")
        cards = out / "cards-to-order.csv"
        with private_file(cards) as file:
            file.write(safe_csv(most_valuable(output.cards().filter(action="reissue"))))
        where = click.format_filename(cards)
        click.echo(f"Wrote {where}: the cards to reissue, most valuable first.")
        if console:
            _serve_console(broker.address, Path(folder), worker)
        else:
            click.echo(_HOW_TO_ORDER.format(broker="HOST:PORT"))
            click.echo("To try that here, `stream-poc demo --console` keeps this bank running.")


def _stream_history(history: History, kafka: KafkaSettings, worker: DemoWorker) -> None:
    """Publish the payments and reports step by step, and print alerts as they open and clear."""
    messages: list[Output] = []
    sent, first = 0, history.transactions.select(week_of(pl.col("time").min())).item()
    with producer(kafka) as sender:
        worker.await_verdict(events=0)
        click.echo(f"\n{HEADER}")
        for step, events in by_period(history, lambda at: (week_of(at) - first) // _WEEKS_A_STEP):
            sent += sum(send_history(sender, kafka, events))
            worker.await_verdict(sent)
            shown, messages = set(messages), list(read_output(kafka))
            for message in messages:
                is_news = isinstance(message, Alert) and message.status != "updated"
                if is_news and message not in shown:
                    click.echo(table_row(message))
            week = first + (step + 1) * _WEEKS_A_STEP - 1
            progress = f"{week_label(week)}  {sent:,} events in, {len(messages):,} messages out"
            click.secho(f"  {progress}", dim=True, err=True)


def _summary(book: Book, output: CurrentOutput) -> Iterator[str]:
    """Yield lines that compare the alerts with the breaches planted in the simulated bank."""
    alerts = [each for each in output.alerts.values() if each.status != "cleared"]
    scored, planted = score(book, alerts), book.breaches.height
    yield (
        f"Planted {planted} compromises: {scored.found} found, "
        f"{planted - scored.found} missed, {len(scored.false_alerts)} false alerts."
    )
    for breach in scored.breaches.sort("start").rows(named=True):
        start, end = (f"{to_datetime(breach[name]):%Y-%m-%d}" for name in ("start", "end"))
        yield (
            f"  {'found' if breach['alerts'] else 'missed':<8}{breach['kind']:<9}"
            f"{breach['merchant_name']:<28}{start} to {end}  {breach['cards']:>4} cards exposed"
        )
    if cleared := len(output.alerts) - len(alerts):
        yield f"Alerts raised and later cleared: {cleared}."
    cards = Counter(output.cards()["action"])
    yield f"Cards to reissue: {cards['reissue']:,}. To monitor: {cards['monitor']:,}."


def _serve_console(broker: str, folder: Path, worker: DemoWorker) -> None:
    with closing(DemoConsole(broker, folder)) as console, suppress(KeyboardInterrupt):
        click.echo(f"The console is at {console.await_address()}")
        click.echo(_HOW_TO_ORDER.format(broker=broker))
        click.echo("Ctrl-C stops it all, and deletes the demo's topics.", err=True)
        while True:
            worker.check()
            console.check()
            time.sleep(1)
