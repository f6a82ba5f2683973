"""Signs of life, for /healthz. A long restore keeps giving them; a hang does not."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterator

from stream_poc.topologies.status import WorkerStatus

log = logging.getLogger(__name__)

_BEAT_S = 0.1
_LONG_SOLVE_S = 900.0  # a cold solve shows no progress until it ends


class Liveness:
    def __init__(self, status: WorkerStatus) -> None:
        self._status = status
        self._progress_at = time.monotonic()
        self._solver_due_at = float("inf")

    def progress(self) -> None:
        """Called whenever every lane has fetched once more."""
        self._progress_at = time.monotonic()

    @contextlib.contextmanager
    def solver_step(self) -> Iterator[None]:
        self._solver_due_at = time.monotonic() + _LONG_SOLVE_S
        yield
        self._solver_due_at = float("inf")

    async def run(self, is_ready: Callable[[], bool]) -> None:
        was_silent = False
        while True:
            if (is_silent := bool(self._status.kafka_silent_s)) and not was_silent:
                log.warning("Kafka does not answer. Waiting for it.")
            elif was_silent and not is_silent:
                log.info("Kafka answers again")
            was_silent = is_silent
            self._status.beat_at = now = time.monotonic()
            self._status.stalled_s = now - min(self._progress_at, self._solver_due_at)
            self._status.ready = is_ready()
            await asyncio.sleep(_BEAT_S)
