"""From transaction files to visits that stay on the executors."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pyarrow as pa
from msgspec.structs import replace
from pyspark.sql import DataFrame, SparkSession

from stream_poc.errors import InputError
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.source import Findings
from stream_poc.inputs.times import MAX_AHEAD_S
from stream_poc.scan.spark.frames import to_batches
from stream_poc.scan.spark.pieces import CsvLines, Piece, cut, number_lines
from stream_poc.scan.spark.receipts import Receipt, date_order_to_retry, read_piece, settle
from stream_poc.weeks import week_of

PIECE_BYTES = 64 * 2**20

# A task's rows are its visits, and one more that holds only its receipt.
_ROWS = "card string, terminal string, week long, time long, merchant string, receipt binary"


class Visits(NamedTuple):
    frame: DataFrame  # card, terminal, week, time, merchant; an edge may be in it more than once
    transaction_count: int
    reports: pl.DataFrame  # the transactions flagged as fraud


def read_visits(
    spark: SparkSession,
    paths: Sequence[Path],
    settings: InputSettings,
    findings: Findings,
    *,
    now: float,
    cutoff: int | None = None,
    piece_bytes: int = PIECE_BYTES,
) -> Visits:
    latest = int(now) + MAX_AHEAD_S
    settings = _for_executors(settings)
    pieces = _cut_files(spark, paths, piece_bytes)
    rows, receipts = _read(spark, [(piece, settings) for piece in pieces], latest, cutoff)
    orders = {path: date_order_to_retry(each) for path, each in receipts.items()}
    if settings.date_order == "auto" and any(orders.values()):
        rows.unpersist()
        tasks = [
            (piece, replace(settings, date_order=orders[piece.path] or "auto")) for piece in pieces
        ]
        rows, receipts = _read(spark, tasks, latest, cutoff)
        findings.notes += [
            f"{path.name!r}: dates are {order}." for path, order in orders.items() if order
        ]
    for each in receipts.values():
        settle(each, findings)
    every = [receipt for each in receipts.values() for receipt in each]
    return Visits(
        rows.where("receipt is null").drop("receipt"),
        sum(receipt.rows_in_time for receipt in every),
        pl.concat(receipt.reports for receipt in every),
    )


def _for_executors(settings: InputSettings) -> InputSettings:
    """Detection needs no amount, and a piece alone might not show its decimal mark."""
    columns = settings.mapping("transaction") | {"amount": ""}
    key_file = settings.card_key_file and str(Path(settings.card_key_file).absolute())
    column = tuple(f"{field}={source}" for field, source in columns.items())
    return replace(settings, column=column, card_key_file=key_file, registry_login=None)


def _cut_files(spark: SparkSession, paths: Sequence[Path], piece_bytes: int) -> list[Piece]:
    if not all(path.is_file() for path in paths):
        raise InputError("Spark's executors cannot read a pipe. Save it as a file first.")
    distinct = dict.fromkeys(path.absolute() for path in paths)
    pieces = [piece for path in distinct for piece in cut(path, piece_bytes)]
    texts = [piece for piece in pieces if isinstance(piece, CsvLines)]
    counting = spark.sparkContext.parallelize(texts, len(texts) or 1).map(CsvLines.count_lines)
    counts = dict(zip(texts, counting.collect() if texts else [], strict=True))
    return list(number_lines(pieces, counts))


def _read(
    spark: SparkSession, tasks: list[tuple[Piece, InputSettings]], latest: int, cutoff: int | None
) -> tuple[DataFrame, dict[Path, list[Receipt]]]:
    def read(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for number in (each for batch in batches for each in batch["id"].to_pylist()):
            piece, settings = tasks[number]
            transactions, receipt = read_piece(piece, settings, latest, cutoff)
            visits = transactions.group_by("card", "terminal", week=week_of(pl.col("time"))).agg(
                pl.col("time", "merchant").min()
            )
            last = pl.DataFrame({"receipt": [pickle.dumps((number, receipt))]})
            yield from to_batches(pl.concat([visits, last], how="diagonal"))

    rows = spark.range(len(tasks), numPartitions=len(tasks)).mapInArrow(read, _ROWS).persist()
    found = rows.where("receipt is not null").select("receipt").collect()
    by_number = dict(pickle.loads(row.receipt) for row in found)
    receipts: dict[Path, list[Receipt]] = {}
    for number, (piece, _) in enumerate(tasks):
        receipts.setdefault(piece.path, []).append(by_number[number])
    return rows, receipts
