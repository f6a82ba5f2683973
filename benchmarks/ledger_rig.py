"""A ledger on RocksDB, filled directly, for the benchmarks that do without Kafka."""

import time

import polars as pl

from stream_poc.domain.fraud_reports import claims_in
from stream_poc.domain.history import History
from stream_poc.domain.visits import visits_in
from stream_poc.settings import DetectionSettings
from stream_poc.state.blocks import Visits
from stream_poc.state.edges.store import EdgeStore
from stream_poc.state.ids import card_id, card_ids, till_ids
from stream_poc.topologies.runtime.processes.child_process import ChildProcess
from stream_poc.topologies.settings import WorkerSettings
from stream_poc.topologies.stages.context import Context
from stream_poc.topologies.status import WorkerStatus

_PAYMENTS_A_BATCH = 100_000


def context(clock=time.time, host=ChildProcess, **changes) -> Context:
    worker = WorkerSettings(**{"quiet_s": 0, "retention_weeks": 52} | changes)
    return Context(
        None, None, None, clock, 1, DetectionSettings(), worker, WorkerStatus(), 1_000_000, host
    )


def visits_of(transactions: pl.DataFrame) -> Visits:
    visits = visits_in(transactions)
    ids = visits.select(card=card_ids(pl.col("card")), till=till_ids())
    return Visits.of(*(each.to_list() for each in ids), visits["time"], visits["way"], 0)


def fill(edges: EdgeStore, history: History) -> None:
    for batch in history.transactions.iter_slices(_PAYMENTS_A_BATCH):
        edges.write(edges.prepare(visits_of(batch), [], position=1))
    claims = [(card_id(card), claim, 0) for card, claim in claims_in(history.reports)]
    edges.write(edges.prepare(Visits(), claims, position=1))
