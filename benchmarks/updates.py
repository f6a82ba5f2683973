"""What one report costs, and the longest round after each event that concerns all victims.

The solver and one ledger on RocksDB take turns in this process, so nothing waits for Kafka or for
the solve interval. An update runs from the report's reaching the ledger until its alerts and its
reissues are ready to be sent. Cold fits have their own process, which is held until the last
report. The last column is a region with gangs.

    python -m benchmarks.updates [--victims N N] [--reports N]
"""

import argparse
import contextlib
import os
import statistics
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import ledger_rig, rig, workload
from stream_poc.domain.fraud_reports import claims_in
from stream_poc.domain.history import History
from stream_poc.domain.weeks import parse_week
from stream_poc.lab.region import RegionPlan, simulate_region
from stream_poc.state.blocks import Block, LoggedReport
from stream_poc.state.edges.store import EdgeStore
from stream_poc.state.ids import card_id
from stream_poc.state.rocks import RocksStore
from stream_poc.state.table import Table
from stream_poc.topologies.runtime.processes import memory
from stream_poc.topologies.runtime.processes.child_process import ChildProcess
from stream_poc.topologies.stages.effects import Effects
from stream_poc.topologies.stages.ledger.stage import Ledger
from stream_poc.topologies.stages.pages import PageReader
from stream_poc.topologies.stages.protocol import Answer, Survey
from stream_poc.topologies.stages.solver.setup import read_setup
from stream_poc.topologies.stages.solver.stage import Progress, Solver
from stream_poc.topologies.stages.solver.status_news import with_news
from stream_poc.topologies.status import LedgerStatus, SolverStatus

_VICTIMS = 22_000, 117_000
_REGION = RegionPlan(cards=100_000, merchants=25_000)


class _Stream:
    def __init__(self, edges: EdgeStore, reissues: Table, alerts: Table, weeks: int) -> None:
        self.may_fit = may_fit = threading.Event()

        class HeldProcess(ChildProcess):
            def __call__(self, *arguments):
                may_fit.wait()
                return super().__call__(*arguments)

        context = ledger_rig.context(host=HeldProcess, solve_interval_s=1e-9, retention_weeks=weeks)
        self._edges, self._position = edges, 1
        self._reissues, self._ledger = reissues, Ledger(context, 0, edges, reissues, LedgerStatus())
        self._solver, self._pages = Solver(read_setup(context, alerts)), []
        self._surveys, self._answers = PageReader(Survey, senders=1), PageReader(Answer, senders=1)
        self.status, self.ledger_s = SolverStatus(), 0.0

    def round_s(self, block: Block | None = None) -> float:
        """Return the seconds of a round, with any counting for a cold fit that it waits for."""
        started, last_round, self.ledger_s = time.perf_counter(), self.status.last_round_at, 0.0
        if block:
            self._position += 1
            with self._in_ledger():
                logged = [(self._position - 1, block)]
                self._apply(self._ledger.record(logged, self._position, new_from=0))
        while self.status.last_round_at == last_round:
            with self._in_ledger():
                answers = list(self._answers.read(self._answered(self._pages)))
            step = self._solver(answers, Progress({}, {}, [self._position]))
            self.status = with_news(self.status, step.status_news)
            self._pages = [send.value for send in step.effects.sends]
        return time.perf_counter() - started

    def longest_round_s(self, block: Block | None = None) -> float:
        """Run rounds until the cold fits that a block calls for are taken over."""
        self.may_fit.set()
        longest, calm_rounds = self.round_s(block), 0
        while calm_rounds < 3:
            time.sleep(0.05)
            longest = max(longest, self.round_s())
            is_busy = self.status.solve_is_warm or len(rig.family(os.getpid())) > 1
            calm_rounds = 0 if is_busy else calm_rounds + 1
        return longest

    def _answered(self, pages: list[bytes]) -> Iterator[bytes | None]:
        for survey in self._surveys.read(pages):
            if survey.horizon > self._edges.horizon:
                self._ledger.expire(survey.horizon)
            yield from self._apply(self._ledger.answer(survey))

    def _apply(self, effects: Effects) -> list[bytes | None]:
        if effects.write_edges:
            effects.write_edges()
        self._reissues.write(effects.rows)
        return [send.value for send in effects.sends]

    @contextlib.contextmanager
    def _in_ledger(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.ledger_s += time.perf_counter() - started


def main(runs: int = 3, victims: Sequence[int] = _VICTIMS, reports: int = 100) -> None:
    del runs  # each report is one
    memory.tune_for_long_run()  # as in a worker
    towns = (workload.town_of_victims(each) for each in victims)
    columns = [_measure(each, workload.TOWN_WEEKS, reports) for each in towns]
    columns.append(_measure(simulate_region(_REGION).history, _REGION.weeks, reports))
    header, *rows = ([name, *(each[name] for each in columns)] for name in columns[0])
    rig.print_table(header, rows)


def _measure(history: History, weeks: int, late_reports: int) -> dict[str, str]:
    chosen = np.random.default_rng(0).permutation(history.reports.height) < late_reports
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stores = [RocksStore(Path(folder, name)) for name in ("edges", "reissues", "solver")]
        edges, *tables = (stack.enter_context(contextlib.closing(each)) for each in stores)
        early = History(history.transactions, history.reports.filter(~chosen))
        ledger_rig.fill(edges := EdgeStore(edges), early)
        stream = _Stream(edges, *(Table(each, epoch=0) for each in tables), weeks)
        first_s, updates, in_ledger = stream.round_s(), [], []
        for report in history.reports.filter(chosen).iter_slices(1):
            updates.append(1000 * stream.round_s(_block(reports=report)))
            in_ledger.append(1000 * stream.ledger_s)
        status = stream.status
        figures = statistics.median(updates), statistics.mean(updates), max(updates)
        rows = {
            "Victims": f"{status.victims:,}",
            "Open alerts; campaigns": f"{len(status.open_alerts)}; {len(status.campaigns)}",
            "One report: median; mean; longest, ms": "; ".join(f"{each:.0f}" for each in figures),
            "The ledger's part of the mean, ms": f"{statistics.mean(in_ledger):.0f}",
            "The first verdict, s": f"{first_s:.1f}",
        }
        accused = {each.terminal: parse_week(each.week) for each in status.top_locations}
        events = {
            "a cold fit": None,
            "a new week": Block("", 0, ledger_rig.visits_of(workload.first_hours(history, 1))),
            "a new day": Block("", 0, ledger_rig.visits_of(workload.first_hours(history, 2))),
            "two decisions": Block("", 0, decisions=workload.decisions(accused)),
        }
        for event, block in events.items():
            longest = stream.longest_round_s(block)
            rows[f"The longest round after {event}"] = f"{longest:.2f} s, 1/{first_s / longest:.0f}"
    return rows


def _block(reports: pl.DataFrame) -> Block:
    return Block(
        "", 0, reports=[LoggedReport(card_id(c), claim, 0) for c, claim in claims_in(reports)]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--victims", type=int, nargs="+", default=_VICTIMS)
    parser.add_argument("--reports", type=int, default=100)
    main(**vars(parser.parse_args()))
