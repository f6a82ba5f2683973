"""Gives a command its input files, and tells the user how they were read."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from stream_poc.history import History
from stream_poc.inputs.files import read_history
from stream_poc.inputs.settings import InputSettings

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


class HistoryFiles:
    """The files named on the command line."""

    def __init__(self, transactions: tuple[Path, ...], reports: tuple[Path, ...]) -> None:
        self.transactions = transactions
        self.reports = reports

    def read(self, settings: InputSettings) -> History:
        return read_history(self.transactions, self.reports, settings)


def with_history_files(
    required: bool = True,
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add TRANSACTIONS... and --reports to a click command, and pass it `files: HistoryFiles`.

    The command takes `with_settings(inputs=InputSettings)` too, and calls `files.read(inputs)`.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.argument("transactions", nargs=-1, required=required, type=FILE)
        @click.option("--reports", multiple=True, type=FILE, help="Fraud reports. Repeatable.")
        @functools.wraps(command)
        def run(transactions: tuple[Path, ...], reports: tuple[Path, ...], **others: Any) -> None:
            command(files=HistoryFiles(transactions, reports), **others)

        return run

    return decorate
