"""Gathers the stored alerts and settings that the model's child process starts from."""

from collections.abc import Callable
from typing import NamedTuple

from stream_poc.settings import DetectionSettings
from stream_poc.state.format import unpack
from stream_poc.state.table import Table
from stream_poc.topologies.settings import WorkerSettings
from stream_poc.topologies.stages.context import Context, Host
from stream_poc.topologies.stages.solver.alerts import Stored, read_stored
from stream_poc.topologies.stages.solver.retention import Retention

RETENTION_KEY = b"retention"


class Setup(NamedTuple):
    """What the model's process starts from: stored alerts, retention limits and settings."""

    epoch: int
    retention: Retention
    stored: Stored
    ledgers: int
    detection: DetectionSettings
    worker: WorkerSettings
    max_record_bytes: int
    clock: Callable[[], float]
    host: Host


def read_setup(context: Context, table: Table) -> Setup:
    """Return the stored alerts, retention limits and settings to start the model with."""
    (retention,) = table.get_many([RETENTION_KEY])
    return Setup(
        table.epoch,
        unpack(retention, Retention) if retention else Retention(),
        read_stored(table),
        context.ledgers,
        context.detection,
        context.worker,
        context.max_record_bytes,
        context.clock,
        context.host,
    )
