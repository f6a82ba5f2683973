"""`stream-poc scan`"""

from contextlib import suppress
from pathlib import Path

import click

from stream_poc.errors import InputError
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.times import MAX_SECONDS, TimeReader, day_readings
from stream_poc.inputs.values import BadValueError
from stream_poc.ops.history_files import HistoryFiles, with_history_files
from stream_poc.ops.options import with_settings
from stream_poc.scan import scan as scan_history
from stream_poc.scan.files import REPORT, write_files
from stream_poc.scan.summary import summarise
from stream_poc.settings import DetectionSettings
from stream_poc.weeks import DAY_S, to_datetime

_EARLIEST_CUTOFF = 365 * DAY_S  # so that a bare year is not taken for Unix seconds


@click.command()
@with_history_files()
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    help="The folder for the results. It is made if missing.",
)
@click.option(
    "--as-of",
    metavar="TIME",
    help="Use only what was known by then. A date alone means the end of that day.",
)
@with_settings(detection=DetectionSettings, inputs=InputSettings)
def scan(
    files: HistoryFiles,
    out: Path,
    as_of: str | None,
    detection: DetectionSettings,
    inputs: InputSettings,
) -> None:
    """Find points of compromise in files, with no broker."""
    cutoff = None if as_of is None else _read_cutoff(as_of, inputs)
    out.mkdir(parents=True, exist_ok=True)  # a bad path should not cost a long read
    history = files.read(inputs)
    result = scan_history(history if cutoff is None else history.as_of(cutoff), detection)
    write_files(out, result, [result.blames])
    if cutoff is not None:
        click.echo(f"As of {to_datetime(cutoff):%Y-%m-%d %H:%M:%S} UTC.")
    click.echo("\n".join(summarise(result, detection.model)))
    click.echo(f"The results are in {click.format_filename(out)}; open {REPORT} first.")


def _read_cutoff(text: str, inputs: InputSettings) -> int:
    reader = TimeReader(InputSettings(timezone=inputs.timezone, date_order=inputs.date_order))
    text = text.strip()
    with suppress(BadValueError):
        time = reader.read(f"{text} 23:59:59" if day_readings(text) else text)
        if time is not None and _EARLIEST_CUTOFF <= time < MAX_SECONDS:
            return time
    raise InputError(
        f"--as-of {text!r} is not a time that can be read. "
        "Give a date such as 2025-03-20, or a time such as 2025-03-20T10:00:00Z."
    )
