import contextlib
import logging
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

from stream_poc.errors import InputError, StreamPocError
from stream_poc.topologies.runtime.processes.child_process import ChildProcess, in_background

pytestmark = pytest.mark.slow


class Clerk:
    def __init__(self):
        self.calls = 0

    def __call__(self, work):
        self.calls += 1
        return self.calls, work()


def chatter():
    print("not a reply")
    logging.getLogger("stream_poc.clerk").warning("%s at work", "Clerk")


def refuse():
    raise InputError("Give another.")


def hang():
    print(os.getpid(), flush=True)
    time.sleep(600)


def is_running(pid):
    with contextlib.suppress(OSError):
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    return False


@pytest.fixture
def clerk():
    with contextlib.closing(ChildProcess(Clerk)) as child:
        yield child


def test_a_child_keeps_its_state_until_it_is_closed(clerk):
    (first, pid), (second, _) = clerk(os.getpid), clerk(os.getpid)
    assert (first, second) == (1, 2)
    assert pid != os.getpid()
    clerk.close()
    assert not is_running(pid)


def test_calls_from_several_threads_each_get_their_own_reply(clerk):
    with ThreadPoolExecutor(4) as threads:
        replies = list(threads.map(clerk, (partial(bytes, 100_000 * n) for n in range(40))))
    assert [len(reply) for _, reply in replies] == [100_000 * n for n in range(40)]


def test_a_childs_logs_and_errors_reach_the_caller(clerk, caplog):
    assert clerk(chatter) == (1, None)
    assert caplog.record_tuples == [("stream_poc.clerk", logging.WARNING, "Clerk at work")]
    with pytest.raises(InputError, match="Give another"):
        clerk(refuse)
    with pytest.raises(RuntimeError, match=r"(?s)Traceback.*ZeroDivisionError"):
        clerk(partial(divmod, 1, 0))


def test_a_childs_death_is_an_error_that_names_the_likely_cause(clerk):
    os.kill(clerk(os.getpid)[1], signal.SIGKILL)
    with pytest.raises(StreamPocError, match=r"status -9.*memory"):
        clerk(os.getpid)


def test_background_work_yields_to_the_rest():
    assert in_background(partial(os.nice, 0)).result(60) > os.nice(0)
    assert in_background(partial(os.getsid, 0)).result(60) == os.getsid(0)  # or Linux ignores it


def test_a_call_that_is_under_way_fails_once_its_process_is_closed(clerk):
    assert clerk.submit(bytes).result(60) == (1, b"")
    outcome = clerk.submit(hang)
    clerk.close()
    assert outcome.exception(60)


def test_the_failure_of_background_work_reaches_the_caller():
    with pytest.raises(InputError, match="Give another"):
        in_background(refuse).result(60)


def test_a_child_ends_with_a_parent_that_is_killed():
    program = f"from {__name__} import *; ChildProcess(Clerk)(hang)"
    root = Path(__file__).parents[2]
    with subprocess.Popen(
        [sys.executable, "-c", program], stderr=subprocess.PIPE, cwd=root
    ) as parent:
        child = int(parent.stderr.readline())
        parent.kill()
    deadline = time.monotonic() + 60
    while is_running(child) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running(child)
