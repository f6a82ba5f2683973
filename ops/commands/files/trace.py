"""`stream-poc trace`: finds the place that the cards on a list have in common."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import polars as pl

from stream_poc.domain.history import History
from stream_poc.domain.text import printable
from stream_poc.domain.weeks import to_datetime
from stream_poc.inputs.settings import InputSettings
from stream_poc.jobs.trace.card_list import CardList
from stream_poc.ops.commands.history_files import HistoryFiles, with_history_files
from stream_poc.ops.commands.options import FILE, out_folder, with_settings
from stream_poc.reporting.private_files import private_files
from stream_poc.reporting.spreadsheets import safe_csv

if TYPE_CHECKING:
    from stream_poc.jobs.trace.sources import Trace

_SOURCES, _EXPOSED = "sources.csv", "exposed.csv"


@click.command()
@with_history_files()
@click.option(
    "--cards",
    "card_list",
    required=True,
    type=FILE,
    help="The list, as text: one id to a line, or a table with or without a header.",
)
@out_folder(f"The folder for {_SOURCES} and {_EXPOSED}. It is made if missing.")
@with_settings
def trace(files: HistoryFiles, card_list: Path, out: Path, inputs: InputSettings) -> None:
    """Find where a list of stolen cards was exposed, and which other cards were too."""
    from stream_poc.jobs.trace import sources  # Importing SciPy would slow down --help.

    files.make_folder(out, [_SOURCES, _EXPOSED], card_list)
    listed = CardList(card_list, inputs)
    history = files.read(inputs)
    # The index would join the chunks anyway, and then both copies would be held.
    history = History(history.transactions.rechunk(), history.reports)
    cards, how, warning = listed.among(history.transactions["card"])
    click.echo(f"{how}\nWarning: {warning}" if warning else how, err=True)
    found = sources.trace(sources.index_history(history), cards)

    times = (pl.from_epoch(name).dt.strftime("%Y-%m-%dT%H:%M:%SZ") for name in ("start", "end"))
    dated = found.sources.with_columns(*times, pl.col(pl.Float64).round(3))
    with private_files(out, public=[_SOURCES]) as draft:
        (draft / _SOURCES).write_bytes(safe_csv(dated))
        (draft / _EXPOSED).write_bytes(safe_csv(found.exposed))
    click.echo("\n".join(_summary(found, len(cards))))
    click.echo(f"Wrote {_SOURCES} and {_EXPOSED} to {click.format_filename(out)}.")


def _summary(found: "Trace", listed: int) -> Iterator[str]:
    yield f"Cards on the list: {listed:,}. With an exposing payment: {found.known_cards:,}."
    if found.sources.is_empty():
        yield "No common source: no place has clearly more of them than cards as busy would share."
        return
    for (source,), rows in found.sources.group_by("source", maintain_order=True):
        best, *rivals = rows.rows(named=True)
        yield f"Source {source}: {_place(best)}"
        yield (
            f"  Listed cards there: {best['listed_cards']:,}, against {best['expected_cards']:.1f}"
            f" by chance. Other cards exposed: {best['cards'] - best['listed_cards']:,}."
        )
        yield from (f"  Or else: {_place(rival)}" for rival in rivals)
    yield f"Listed cards that were at no source: {found.unexplained_cards:,}."


def _place(row: dict[str, Any]) -> str:
    place = f"{row['scope']} {row[row['scope']]}"
    name = row["merchant_name"] or (row["merchant"] if row["scope"] == "terminal" else None)
    place += f" ({name})" * bool(name) + ", stripes only" * row["stripe_only"]
    days = f"{to_datetime(row['start']):%Y-%m-%d} to {to_datetime(row['end'] - 1):%Y-%m-%d}"
    return printable(f"{place}, {days}, probability {row['probability']:.2f}")
