"""Gives a command its input files, and tells the user how they were read."""

import functools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import click

from stream_poc.domain.history import History
from stream_poc.errors import InputError
from stream_poc.inputs.files.findings import ReadingLog
from stream_poc.inputs.files.reading import read_history
from stream_poc.inputs.files.urls import InputFile, files_at, is_url, size_of
from stream_poc.inputs.rules.codes import parse_values
from stream_poc.inputs.settings import InputSettings
from stream_poc.ops.commands.options import flags_given
from stream_poc.reporting.private_files import private_file

_FILE_OR_FOLDER = click.Path(exists=True, path_type=Path)
_ERASE_LINE = "\r\x1b[K"


class _FileOrUrl(click.ParamType):
    name = "file"

    def convert(self, value: Any, param: Any, ctx: click.Context | None) -> Any:
        return value if is_url(str(value)) else _FILE_OR_FOLDER.convert(value, param, ctx)


@dataclass(frozen=True)
class HistoryFiles:
    """The files of transactions, fraud reports and cards that were named on the command line."""

    transactions: tuple[InputFile, ...]
    reports: tuple[InputFile, ...]
    portfolio: tuple[InputFile, ...] = ()
    bad_rows: Path | None = None
    findings: ReadingLog = field(default_factory=ReadingLog, compare=False)

    @property
    def all(self) -> tuple[InputFile, ...]:
        """Every input file, of whatever kind."""
        return self.transactions + self.reports + self.portfolio

    def read(self, settings: InputSettings, quietly: bool = False) -> History:
        """Read the files into a `History`, showing progress and findings on standard error."""
        with self.reading(settings, quietly), ProgressLine() as progress:
            return read_history(
                self.transactions,
                self.reports,
                settings,
                self.portfolio,
                findings=self.findings,
                progress=lambda path, done: progress.show(_share_read(path, done)),
                now=time.time(),
            )

    @contextmanager
    def reading(self, settings: InputSettings, quietly: bool = False) -> Iterator[None]:
        """Wrap the reading of the files, then print its warnings and write `--bad-rows`.

        Its notes and warnings are printed even if a file is refused, as they often say why.
        """
        if self.bad_rows and self._includes(self.bad_rows):
            raise InputError("--bad-rows names an input file. Give it a new one.")
        is_read = False
        try:
            yield
            is_read = True
        finally:
            for line in () if quietly and is_read else self.findings.describe():
                click.echo(line, err=True)
            if self.bad_rows:
                with private_file(self.bad_rows) as file:
                    self.findings.bad_rows.write_csv(file)
        self._refuse_idle_flags(settings)

    def make_folder(self, out: Path, names: Iterable[str], *other_inputs: Path) -> None:
        """Make the folder for the results of these `names`, and refuse to overwrite an input."""
        out.mkdir(parents=True, exist_ok=True)
        for path in filter(None, (*(out / name for name in names), self.bad_rows)):
            if self._includes(path, *other_inputs):
                raise InputError(f"{path} is an input, and would be overwritten. Write elsewhere.")

    def _includes(self, path: Path, *others: Path) -> bool:
        """Return whether a path is one of the input files, which no output may overwrite."""
        local = (each for each in (*self.all, *others) if isinstance(each, Path))
        return path.exists() and any(map(path.samefile, local))

    def _refuse_idle_flags(self, settings: InputSettings) -> None:
        """Raise InputError for a command-line flag that had no effect on these files.

        The same setting in a settings file is allowed, as it may serve other runs.
        """
        given = flags_given()
        fields = {name for _, name in self.findings.fields_found}
        needs = {
            "report_column": (self.reports, "there are no --reports"),
            "report_keep": (self.reports, "there are no --reports"),
            "portfolio_column": (self.portfolio, "there is no --portfolio"),
            "portfolio_keep": (self.portfolio, "there is no --portfolio"),
            "keep": (self.transactions, "there are no transactions"),
            "fraud_type": ("type" in fields, "no file of --reports has a type"),
            "value": (parse_values(settings.value).keys() <= fields, "no file has its field"),
            "sheet": (self.findings.has_workbook, "no file is a workbook"),
            "registry_url": (False, "files are read without a registry"),
        }
        for name, (is_met, lack) in needs.items():
            if name in given and not is_met:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} has no effect, as {lack}. Remove it.")


class ProgressLine:
    """Shows a job's progress after its first second: redrawn on a terminal, repeated in a log."""

    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._due = time.monotonic() + 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._on_terminal:
            click.echo(_ERASE_LINE, nl=False, err=True)

    def show(self, text: str) -> None:
        """Show this text, unless the last was shown only a moment ago."""
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + (0.1 if self._on_terminal else 5)
            click.echo(_ERASE_LINE * self._on_terminal + text, nl=not self._on_terminal, err=True)


def _share_read(path: InputFile, bytes_read: int) -> str:
    return f"Reading {path.name!r}: {bytes_read / max(size_of(path), 1):.0%}"


def _files(names: tuple[Path | str, ...]) -> tuple[InputFile, ...]:
    files = tuple(file for name in names for file in files_at(name))
    if names and not files:
        raise InputError(
            f"{names[0]} is left by a job, and holds no finished data. Name its output."
        )
    return files


def with_history_files(
    required: bool = True,
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add TRANSACTIONS..., --reports and --portfolio to a click command, passed on as `files`.

    The command takes `inputs: InputSettings` too, and calls `files.read(inputs)`.
    """

    kind = _FileOrUrl()
    cards = "Cards, with their status, expiry, costs, product or issuer. Repeatable."
    new_file = click.Path(dir_okay=False, path_type=Path)

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.argument("transactions", nargs=-1, required=required, type=kind)
        @click.option("--reports", multiple=True, type=kind, help="Fraud reports. Repeatable.")
        @click.option("--portfolio", multiple=True, type=kind, help=cards)
        @click.option("--bad-rows", type=new_file, help="List every bad row in this CSV file.")
        @functools.wraps(command)
        def run(bad_rows: Path | None, **others: Any) -> None:
            named = (_files(others.pop(each)) for each in ("transactions", "reports", "portfolio"))
            transactions, reports, portfolio = named
            command(files=HistoryFiles(transactions, reports, portfolio, bad_rows), **others)

        return run

    return decorate
