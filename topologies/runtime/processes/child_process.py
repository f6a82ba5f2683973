"""Runs work in a child process, where it does not share Python's global lock with the worker.

multiprocessing is not used, because its children outlive a parent that is killed. Calls, results
and log records go through pipes as pickles.
"""

import contextlib
import fcntl
import gc
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from logging.handlers import QueueHandler
from typing import Any

from stream_poc.errors import StreamPocError
from stream_poc.topologies.runtime.processes import memory

_BACKGROUND_NICENESS = 10
_PROTOCOL = 5  # Earlier pickle protocols hold a copy of every array until they finish.
_PIPE_BYTES = 1 << 20  # The pipe is large, as each read must win the global lock back.


class ChildProcess:
    """A callable that lives in a child process and keeps its state there between calls.

    The child builds the callable by calling `make`, with `variables` added to its environment. It
    serves one call at a time, but another thread's call may already be sent meanwhile. A child
    `in_background` has a lower priority.
    """

    def __init__(
        self,
        make: Callable[[], Callable[..., Any]],
        variables: Mapping[str, str] | None = None,
        in_background: bool = False,
    ) -> None:
        self._unsent = pickle.dumps(make, _PROTOCOL)  # The caller may change `make` later.
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **(variables or {}), "PYTHONPATH": os.pathsep.join(sys.path)},
            # Ctrl-C is for the worker to handle. In a new session, Linux would ignore niceness.
            process_group=0,
        )
        self._sending, self._receiving = threading.Lock(), threading.Lock()
        self.pid = self._child.pid
        if in_background:
            os.setpriority(os.PRIO_PROCESS, self.pid, os.nice(0) + _BACKGROUND_NICENESS)
        for pipe in filter(None, (self._child.stdin, self._child.stdout)):
            with contextlib.suppress(AttributeError, OSError):  # Only Linux can resize a pipe.
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def __call__(self, *arguments: Any) -> Any:
        """Call the function in the child, replay its log records, and return its result."""
        requests, replies = self._child.stdin, self._child.stdout
        assert requests is not None
        assert replies is not None
        try:
            with contextlib.ExitStack() as until_read:
                with self._sending:
                    requests.write(self._unsent)
                    pickle.dump(arguments, requests, _PROTOCOL)
                    requests.flush()
                    self._unsent = b""
                    until_read.enter_context(self._receiving)  # Replies are read in order.
                result, error, records = pickle.load(replies)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            raise StreamPocError(
                f"A process of the worker ended with status {self._child.wait()}. If that is -9, "
                "the system may have run out of memory: give the worker more. A restart is safe."
            ) from None
        for record in records:
            if (logger := logging.getLogger(record.name)).isEnabledFor(record.levelno):
                logger.handle(record)
        if error:
            raise error
        return result

    def submit(self, *arguments: Any) -> Future[Any]:
        """Begin a call of the function in the child, and return the future of its result."""
        outcome: Future[Any] = Future()

        def wait() -> None:
            try:
                outcome.set_result(self(*arguments))
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=wait, daemon=True).start()  # No stop should wait for this thread.
        return outcome

    def close(self) -> None:
        """Kill the child process and wait for it to end."""
        with contextlib.suppress(BrokenPipeError), self._child:
            self._child.kill()


def in_background(work: Callable[[], Any]) -> Future[Any]:
    """Run `work` in a child process of lower priority, and return the future of its result."""
    child = ChildProcess(partial(partial, work), in_background=True)
    outcome = child.submit()
    outcome.add_done_callback(lambda _: child.close())
    return outcome


def _serve() -> None:
    """Be the child process: read calls from stdin, and write each one's reply to stdout."""
    memory.share_one_arena()
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A stray print must not spoil a reply.
    records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[QueueHandler(records)])
    logging.captureWarnings(True)
    gc.disable()  # Unpickling imports the stages, which makes many objects and next to no cycles.
    function = pickle.load(sys.stdin.buffer)
    requests: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    memory.tune_for_long_run()
    is_made = False
    while True:
        arguments, result = requests.get(), None
        error: Exception | None = None
        try:
            if not is_made:
                function, is_made = function(), True
            result = function(*arguments)
        except StreamPocError as failure:
            error = failure
        except BaseException:  # The parent logs the traceback, since it masks card numbers.
            error = RuntimeError(traceback.format_exc())
        logged = [records.get() for _ in range(records.qsize())]
        pickle.dump((result, error, logged), replies, _PROTOCOL)
        replies.flush()
        del arguments, result


def _listen(requests: "queue.SimpleQueue[tuple[Any, ...]]") -> None:
    """Queue the parent's calls, and exit when the parent's pipe closes, even in mid-call."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":  # These errors mean that the parent has gone.
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        _serve()
    os._exit(0)
