"""Runs a fit from scratch in a further process, while the solver goes on with its rounds.

That process also builds the model's input and writes the alerts' evidence. It reads no Kafka, so
the solver passes on its requests for counts of cards.
"""

import contextlib
import logging
import pickle
from collections.abc import Callable
from typing import Any

from stream_poc.counting.questions import Asking, Counts, Questions
from stream_poc.topologies.stages.solver.retention import Retention
from stream_poc.topologies.stages.solver.setup import Setup

log = logging.getLogger(__name__)

_LARGE_BYTES = 1 << 16


class ColdFit:
    """A fit from scratch that is under way, and the retention limits that it keeps to."""

    def __init__(self, work: Callable[[], Asking[Any]], retention: Retention, setup: Setup) -> None:
        log.info("A cold fit begins")
        self.retention, self._clock, self._began_at = retention, setup.clock, setup.clock()
        self._process = setup.host(_Steps, in_background=True)
        self._reply = self._process.submit(work)

    @property
    def questions(self) -> Questions | None:
        """The request for counts of cards on which the fit waits, if there is one."""
        return self._reply.result() if self._reply.done() else None

    @property
    def is_done(self) -> bool:
        """Whether the result is ready for `fetch`."""
        return self._reply.done() and self._reply.result() is None

    def answer(self, counts: Counts) -> None:
        """Give the fit the counts on which it waits."""
        self._reply = self._process.submit(counts)

    def fetch(self) -> Any:
        """Return the result, which has stayed in the fit's process so far, and end that process."""
        log.info("A cold fit took %.1f s", self._clock() - self._began_at)
        with contextlib.closing(self._process):
            data, arrays = self._process(None)
        return pickle.loads(data, buffers=arrays)

    def cancel(self) -> None:
        """End the fit's process, and lose its work."""
        log.info("A cold fit is given up")
        self._process.close()


class _Steps:
    """The fit's own side: it is called with the work, with each answer, and last with None."""

    def __call__(self, given: Callable[[], Asking[Any]] | Counts | None) -> Any:
        if given is None:
            return self._result
        try:
            if isinstance(given, Counts):
                return self._work.send(given)
            self._work: Asking[Any] = given()
            return next(self._work)
        except StopIteration as end:
            self._result: tuple[bytes, list[pickle.PickleBuffer]] = _pickled(end.value)
            return None


def _pickled(result: Any) -> tuple[bytes, list[pickle.PickleBuffer]]:
    """Pickle the result before a round waits for it, leaving its large arrays uncopied."""
    arrays = []

    def is_copied(array: pickle.PickleBuffer) -> bool:
        if not (is_small := memoryview(array).nbytes < _LARGE_BYTES):
            arrays.append(array)
        return is_small

    return pickle.dumps(result, 5, buffer_callback=is_copied), arrays
