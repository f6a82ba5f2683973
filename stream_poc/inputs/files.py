"""Reads files of transactions and fraud reports into one History."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import polars as pl

from stream_poc.history import REPORTS, TRANSACTIONS, History
from stream_poc.inputs.cards import NO_KEY_WARNING, load_key, look_like_card_numbers
from stream_poc.inputs.columns.rows import read_rows
from stream_poc.inputs.doubts import doubts_about
from stream_poc.inputs.mapping import FLAGS, Kind
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.source import Findings, Source
from stream_poc.inputs.tables.formats import read_table
from stream_poc.inputs.times import MAX_AHEAD_S

log = logging.getLogger(__name__)

_YEAR_2100 = 4_102_444_800
_FEW_BAD_ROWS = 20
_CARDS_CHECKED = 1000


def read_history(
    transactions: Sequence[Path],
    reports: Sequence[Path] = (),
    settings: InputSettings | None = None,
    *,
    findings: Findings | None = None,
    progress: Callable[[Path, int], None] = lambda path, bytes_read: None,
    now: float = _YEAR_2100,
) -> History:
    """The usable rows of all the files, with pseudonyms for cards if there is a key.

    Bad rows, warnings and the mapping go to `findings`. Without it, the first two are logged.
    """
    settings = settings or InputSettings()
    key = load_key(settings)
    found = findings or Findings()
    files: dict[Kind, Sequence[Path]] = {"transaction": transactions, "report": reports}
    latest = int(now) + MAX_AHEAD_S
    parts = [
        _read_file(Source(Path(path), kind, settings, found, latest, partial(progress, path)))
        for kind, paths in files.items()
        for path in paths
    ]
    history = History(
        pl.concat([TRANSACTIONS.to_frame(), *(part.transactions for part in parts)]),
        pl.concat([REPORTS.to_frame(), *(part.reports for part in parts)]),
    )
    if transactions:
        found.warnings += doubts_about(history)
    cards = (
        frame["card"].head(_CARDS_CHECKED).to_list()
        for frame in (history.transactions, history.reports)
    )
    if key is None and any(map(look_like_card_numbers, cards)):
        found.warnings.append(NO_KEY_WARNING)
    if findings is None:
        for message in (*found.warnings, *found.describe_bad_rows()):
            log.warning("%s", message)
    return key.protect(history) if key else history


def _read_file(source: Source) -> History:
    history = read_rows(read_table(source), source)
    # A row's first fault explains the rest; one that cost the row outranks one that did not.
    bad = source.bad_rows.sort("line", "used", maintain_order=True).unique(
        "line", keep="first", maintain_order=True
    )
    source.findings.bad_rows = pl.concat([source.findings.bad_rows, bad])
    skipped = bad.filter(~pl.col("used"))
    used = (history.transactions if source.kind == "transaction" else history.reports).height
    if skipped.height > (max(used, _FEW_BAD_ROWS) if used else 0):
        raise source.error(
            f"{skipped.height:,} rows cannot be read, and {used:,} can. The first is line "
            f"{skipped['line'][0]}: {skipped['problem'][0]}. "
            f"Mend the file, or the mapping with {FLAGS[source.kind]}."
        )
    if not used and source.kind == "transaction":
        source.warn("there are no rows below the header.")
    return history
