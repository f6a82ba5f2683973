"""The `check` command, which says how files or topics would be read, without scanning them."""

import sys
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import click

from stream_poc.errors import InputError
from stream_poc.inputs.check import account
from stream_poc.inputs.check.samples import Sampled, read_samples
from stream_poc.inputs.check.settings_file import as_toml, pinned
from stream_poc.inputs.decisions import unknown_places
from stream_poc.inputs.rules.mapping import frames_of
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.stream.card_guard import CardNumberGuard, CardNumbersError
from stream_poc.jobs.spark.settings import EngineSettings
from stream_poc.ops.commands.files.what_was_known import places_in, read_cutoff, read_decisions_file
from stream_poc.ops.commands.history_files import HistoryFiles, with_history_files
from stream_poc.ops.commands.input_topics import look_at_topics, sample_inputs
from stream_poc.ops.commands.options import FILE, flags_given, settings_of, with_settings
from stream_poc.settings import DetectionSettings
from stream_poc.topologies.settings import KafkaSettings

_HAS_WARNINGS = 4


@click.command()
@with_history_files(required=False)
@click.option("--as-of", metavar="TIME", help="Use only what was known by then.")
@click.option("--decisions", "decisions_file", type=FILE, help="Analysts' decisions to check too.")
@click.option(
    "--sample",
    type=click.IntRange(min=10),
    default=100_000,
    show_default=True,
    help="Records to read from each topic: half its first, and half its last.",
)
@click.option("--settings-only", is_flag=True, help="Print the rest to stderr, so as to save them.")
# The check accepts and ignores --out, so that a scan's flags can be given whole.
@click.option("--out", hidden=True, expose_value=False)
@with_settings
def check(
    files: HistoryFiles,
    as_of: str | None,
    decisions_file: Path | None,
    sample: int,
    settings_only: bool,
    inputs: InputSettings,
    kafka: KafkaSettings,
    detection: DetectionSettings,
    engines: EngineSettings,
) -> None:
    """Say how files, or without any the topics, would be read. It changes and publishes nothing.

    The exit status is 0 if the input is fit, 4 with warnings, and 2 if it cannot be used.
    """
    has_files = bool(files.all)
    if has_files and "broker" in flags_given():
        raise click.UsageError("Name files, or --broker, and not both.")
    if not has_files and "broker" not in flags_given() and kafka == KafkaSettings():
        raise click.UsageError("Name files of TRANSACTIONS, or --broker HOST:PORT.")
    cutoff = None if as_of is None else read_cutoff(as_of, inputs)
    decisions = read_decisions_file(decisions_file, inputs, cutoff) if decisions_file else []
    is_partial = False
    if has_files:
        history = files.read(inputs, quietly=True)
        read = Sampled(history, files.findings, pinned(inputs, files.findings), is_usable=True)
    else:
        samples = sample_inputs(kafka, sample, inputs)
        read = read_samples(samples, inputs, time.time())
        is_partial = not samples["transaction"].is_whole
    history = read.history if cutoff is None else read.history.as_of(cutoff)
    findings = read.findings

    on_topics = [] if has_files else look_at_topics(kafka, read.proposed)
    lacks_key = inputs.refuses_card_numbers or inputs.keep_card_ids
    guard = CardNumberGuard([*frames_of(read.history).items(), *on_topics] if lacks_key else ())
    objection = guard.objection(is_all=has_files)
    stops_worker = isinstance(objection, CardNumbersError) and not has_files
    if objection and inputs.refuses_card_numbers:
        who = "`scan` would read these files, but `feed` and a worker" if has_files else "A worker"
        outcome = "stop" if has_files or stops_worker else "wait"
        findings.warnings.append(f"{who} would {outcome}. {objection}")
    elif objection and inputs.keep_card_ids:
        findings.notes.append("Ids that look like card numbers would be stored as they are.")

    bad_rows = findings.describe_bad_rows()
    warnings = [
        *findings.describe_warnings(),
        *account.shortcomings(history, findings.why_no_reports(cutoff)),
        *unknown_places(decisions, partial(places_in, history)),
        *["Some rows cannot be read; they are listed above."] * bool(bad_rows),
    ]
    lacks = {
        "A worker would refuse most of a topic": not read.is_usable,
        "There are no payments": history.transactions.is_empty(),
        "A worker would stop at the card numbers": stops_worker and inputs.refuses_card_numbers,
    }
    lack = next((text for text, holds in lacks.items() if holds), None)
    say = partial(_section, to_stderr=settings_only)
    say("Fields", account.fields_read(findings.readings))
    say("Choices", (note for note in findings.notes if note not in findings.mappings))
    say("Periods", account.periods(history, is_partial))
    say("Counted or left out", [*findings.describe_counts(), *bad_rows])
    say("What a missing field would add", account.missing_fields(findings.readings))
    say("Warnings", (f"Warning: {each}" for each in warnings))
    verdict = "can be used, but see the warnings" if warnings else "is fit"
    click.echo(f"The input {'cannot be used' if lack else verdict}.\n", err=settings_only)
    click.echo("# Settings to start from, for --config. Secrets are left out.")
    click.echo("\n".join(as_toml(read.proposed, _other_settings(kafka, detection))))
    if lack:
        raise InputError(f"{lack}. See the lines above.")
    sys.exit(_HAS_WARNINGS if warnings else 0)


def _other_settings(kafka: KafkaSettings, detection: DetectionSettings) -> dict[str, object]:
    given = {
        each.name: None if each.secret else getattr(group, each.name)
        for group in (kafka, detection)
        for each in settings_of(type(group))
        if getattr(group, each.name) != each.default
    }
    secrets = [each.name for each in settings_of(InputSettings) if each.secret]
    return given | dict.fromkeys([*secrets, "registry_header"])


def _section(title: str, lines: Iterable[str], to_stderr: bool) -> None:
    if indented := [f"  {line}" for line in lines]:
        click.echo("\n".join([title, *indented, ""]), err=to_stderr)
