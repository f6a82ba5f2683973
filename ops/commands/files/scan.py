"""`stream-poc scan`: runs the detector over files, and writes its results to a folder."""

import gc
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from stream_poc.arrays.threads import beside
from stream_poc.domain.weeks import to_datetime
from stream_poc.errors import InputError
from stream_poc.inputs.decisions import unknown_places
from stream_poc.inputs.settings import InputSettings
from stream_poc.jobs.scan.output_files import FILES, REPORT, write_files
from stream_poc.jobs.scan.result import Findings
from stream_poc.jobs.scan.run import scan as scan_history
from stream_poc.jobs.scan.summary import summarise
from stream_poc.jobs.spark.session import spark_session
from stream_poc.jobs.spark.settings import EngineSettings
from stream_poc.models.warm_up import warm_up
from stream_poc.ops.commands.files.what_was_known import places_in, read_cutoff, read_decisions_file
from stream_poc.ops.commands.history_files import HistoryFiles, ProgressLine, with_history_files
from stream_poc.ops.commands.options import FILE, flags_given, out_folder, with_settings
from stream_poc.settings import DetectionSettings


@click.command()
@with_history_files()
@out_folder("The folder for the results. It is made if missing.")
@click.option(
    "--as-of",
    metavar="TIME",
    help="Use only what was known by then. A date alone means the end of that day.",
)
@click.option(
    "--decisions",
    "decisions_file",
    type=FILE,
    help="Analysts' decisions, as JSON lines. --as-of leaves out those made later.",
)
@with_settings
def scan(
    files: HistoryFiles,
    out: Path,
    as_of: str | None,
    decisions_file: Path | None,
    detection: DetectionSettings,
    inputs: InputSettings,
    engines: EngineSettings,
) -> None:
    """Find points of compromise in files, with no broker."""
    if engines.engine != "spark" and flags_given() & {"master", "spark_conf"}:
        raise InputError("--master and --spark-conf are for Spark. Add --engine spark.")
    if warning := detection.idle_setting_warning:
        _warn([warning])
    cutoff = None if as_of is None else read_cutoff(as_of, inputs)
    decisions = read_decisions_file(decisions_file, inputs, cutoff) if decisions_file else []
    files.make_folder(out, FILES)

    findings: Findings
    if engines.engine == "spark":
        with spark_session(engines.master, engines.spark_options()) as spark:
            from stream_poc.jobs.spark.run import scan_on_spark
            from stream_poc.ops.commands.files.spark_files import read_graph

            graph = read_graph(spark, files, inputs, cutoff, detection.reads_stored_cards)
            _warn(unknown_places(decisions, graph.places))
            findings, blames = scan_on_spark(graph, detection, decisions)
            findings = _explained(findings, files, cutoff)
            write_files(out, findings, blames)
    else:
        with _without_cycle_collection():
            beside(partial(warm_up, detection.model))
            history = files.read(inputs)
            _warn(unknown_places(decisions, partial(places_in, history)))
            history = history if cutoff is None else history.as_of(cutoff)
            with _working(f"Scanning {history.transactions.height:,} transactions"):
                findings = scan_history(history, detection, decisions)
            blames = [findings.blames]
            findings = _explained(findings, files, cutoff)
            write_files(out, findings, blames)

    if cutoff is not None:
        if undated := files.findings.undated_reports:
            click.echo(
                f"Warning: for {undated:,} of the reports, no reported_at says when they became "
                "known, so --as-of counts them from the fraud itself and may see the future. "
                "Name the column with --report-column reported_at=COLUMN.",
                err=True,
            )
        click.echo(f"As of {to_datetime(cutoff):%Y-%m-%d %H:%M:%S} UTC.")
    click.echo("\n".join(summarise(findings, detection.model)))
    click.echo(f"The results are in {click.format_filename(out)}; open {REPORT} first.")


def _warn(warnings: Iterable[str]) -> None:
    for text in warnings:
        click.echo(f"Warning: {text}", err=True)


@contextmanager
def _working(task: str) -> Iterator[None]:
    """Show the time elapsed while the block runs, since a model cannot report its progress."""
    start, done = time.monotonic(), threading.Event()
    with ProgressLine() as progress, ThreadPoolExecutor(1) as ticker:

        def tick() -> None:
            while not done.wait(0.5):
                progress.show(f"{task}: {time.monotonic() - start:.0f} s")

        ticker.submit(tick)
        try:
            yield
        finally:
            done.set()


def _explained(findings: Findings, files: HistoryFiles, cutoff: int | None) -> Findings:
    """If the scan found nothing, give as its reason any problem seen in reading the files.

    That is a lack of fraud reports, or of reports that match the payments.
    """
    why = files.findings.why_no_reports(cutoff) or files.findings.why_no_match
    is_cause = why and findings.why_nothing and findings.transaction_count
    return replace(findings, why_nothing=why) if is_cause else findings


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Pause Python's cycle collector in the block, then exempt all live objects for good.

    The data's columns hold no reference cycles, and searching Numba's objects for some, now and at
    exit, adds a tenth to the run time.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
