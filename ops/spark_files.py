"""Reads a command's input files on Spark, and tells the user how they were read."""

import time

import click
from pyspark.sql import SparkSession

from stream_poc.inputs.files import read_history
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.source import Findings
from stream_poc.ops.history_files import HistoryFiles
from stream_poc.scan.spark.graph import SparkGraph
from stream_poc.scan.spark.reading import read_visits


def read_graph(
    spark: SparkSession, files: HistoryFiles, settings: InputSettings, cutoff: int | None
) -> SparkGraph:
    """Reports are few, so the driver reads them itself."""
    findings, now = Findings(), time.time()
    try:
        history = read_history((), files.reports, settings, findings=findings, now=now)
        visits = read_visits(spark, files.transactions, settings, findings, now=now, cutoff=cutoff)
        graph = SparkGraph(visits, (history if cutoff is None else history.as_of(cutoff)).reports)
        if 2 * (known := graph.count_known_cards()) < graph.reported.height:
            findings.warnings.append(
                f"Only {known:,} of {graph.reported.height:,} reported cards appear among the "
                "transactions. Check that both files spell cards alike, and cover one period."
            )
        return graph
    finally:
        warnings = [f"Warning: {warning}" for warning in findings.warnings]
        for line in findings.notes + warnings + findings.describe_bad_rows():
            click.echo(line, err=True)
        if files.bad_rows:
            findings.bad_rows.write_csv(files.bad_rows)
