"""What a portfolio of two million cards costs intake and one ledger on RocksDB, without Kafka.

Every card has paid once and has all its fields, and a tenth are closed. Times are CPU seconds.
"""

import contextlib
import gc
import tempfile
import time
from collections import Counter
from pathlib import Path

import polars as pl

from benchmarks import ledger_rig, rig, workload
from harness.events import at, json_lines
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.stream.records import RecordDecoder
from stream_poc.state.edges.store import EdgeStore
from stream_poc.state.format_1 import read_block
from stream_poc.state.portfolio import Portfolio
from stream_poc.state.rocks import RocksStore
from stream_poc.state.table import Table
from stream_poc.topologies.runtime.processes.memory import tune_for_long_run
from stream_poc.topologies.stages.intake.stage import Intake
from stream_poc.topologies.stages.ledger.stage import Ledger
from stream_poc.topologies.stages.protocol import Cut, Inquiry, Survey
from stream_poc.topologies.status import LedgerStatus, WorkerStatus

_A_BATCH, _UNDER_ALERTS = 20_000, 20_000


def main(cards: int = 2_000_000) -> None:
    tune_for_long_run()
    seconds = Counter[str]()

    @contextlib.contextmanager
    def timed(step: str):
        started = time.process_time()
        yield
        seconds[step] += time.process_time() - started

    intake = Intake(RecordDecoder(InputSettings(card_key=workload.CARD_KEY)), 1, WorkerStatus())
    with tempfile.TemporaryDirectory() as folder:
        store, table = (RocksStore(Path(folder) / name) for name in ("edges", "table"))
        edges = EdgeStore(store)
        ledger = Ledger(ledger_rig.context(), 0, edges, Table(table, 0), LedgerStatus())
        rounds = _rounds(ledger)

        def take(kind: str, records: pl.DataFrame, of: str) -> None:
            for batch in map(json_lines, records.iter_slices(_A_BATCH)):
                with timed(f"Intake of {of}"):
                    sends = intake.take(kind, ("", 0), range(len(batch)), batch, at(9)).sends
                with timed(f"Storing {of}"):
                    blocks = [(edges.position, read_block(send.value)) for send in sends]
                    ledger.record(blocks, edges.position + 1, 0).write_edges()

        portfolio = portfolio_of(cards)
        terminal = pl.format("t{}", pl.int_range(pl.len()) % 5000)
        take("transaction", portfolio.select("card", "time", terminal=terminal), "the payments")
        next(rounds)
        before = _sizes(store)
        take("portfolio", portfolio, "the portfolio")
        with timed("The round after it"):
            next(rounds)
        memory, disk = (now - then for now, then in zip(_sizes(store), before, strict=True))
        assert len(edges.portfolio.closed_times) == cards // 10

        closings = portfolio[1::2000].with_columns(time=at(1), status=pl.lit("closed"))
        take("portfolio", closings, f"{len(closings):,} closings")
        with timed("The round after those"):
            next(rounds)
        with timed(f"Looking up {_UNDER_ALERTS:,} cards"):
            assert len(edges.portfolio.current(list(range(0, cards, cards // _UNDER_ALERTS))))
        with timed("The portfolio's part of a start"):
            Portfolio(store, edges.cards)
            edges.standings()
        with timed("Copying it to the changelog"):
            logged = sum(len(part.sends[0].value) for part in ledger.portfolio_backup())
        store.close()
        table.close()
    rig.print_table(["Step", "Seconds"], ([step, f"{n:.2f}"] for step, n in seconds.items()))
    sizes = (f"{size / cards:.0f}" for size in (memory, disk, logged))
    print("\nBytes a card: {} of memory, {} on disk, {} in the changelog.".format(*sizes))


def portfolio_of(cards: int) -> pl.DataFrame:
    number = pl.int_range(cards)
    return pl.select(
        card=(4 * 10**15 + 7919 * number).cast(pl.String),
        time=at(0) + number % 86_400,
        status=pl.when(number % 10 == 0).then(pl.lit("closed")).otherwise(pl.lit("active")),
        expires=pl.format("{}-0{}", 2027 + number % 4, 1 + number % 9),
        fraud_loss=100.0 + number % 900,
        reissue_cost=3.0 + number % 9,
        product=pl.format("product-{}", number % 12),
        issuer=pl.format("issuer-{}", number % 50),
    )


def _rounds(ledger: Ledger):
    """Survey the ledger, as the solver does in each round, once for each step of the generator."""
    for serial in range(3):
        cursor = (0, serial - 1) if serial else None
        yield ledger.answer(Survey((0, serial), cursor, 0, Cut(0, 0), Inquiry(refresh=True)))


def _sizes(store: RocksStore) -> tuple[float, int]:
    gc.collect()
    time.sleep(3)  # Freed memory goes back to the system on a timer.
    return rig.memory_mb("self", "RssAnon") * 2**20, store.size_bytes()
