"""Child processes that do not outlive their parent."""

import contextlib
import ctypes
import secrets
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from stream_poc.errors import StreamPocError

LOOPBACK = "127.0.0.1"
_PR_SET_PDEATHSIG = 1
# Each process begins at its own port, so that two seldom try the same one at once.
_UNTRIED_PORTS = iter(range(10_000 + secrets.randbelow(20_000), 32_768))


def spawn(
    command: Sequence[str], log: Path, env: Mapping[str, str] | None = None
) -> subprocess.Popen[bytes]:
    """Start a child process that appends its output to `log` and, on Linux, dies with its parent.

    The child has its own session, so that Ctrl-C reaches only the parent, which then stops it.
    """
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    with log.open("ab") as output:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=env,
            start_new_session=True,
            preexec_fn=(lambda: libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)) if libc else None,
        )


def stop(process: subprocess.Popen[bytes], grace_s: float) -> int:
    """Ask a process to end, kill it after `grace_s` seconds, and return its exit status."""
    process.terminate()
    try:
        process.wait(grace_s)
    except subprocess.TimeoutExpired:
        pass
    finally:
        process.kill()
    return process.wait()


def interrupt_on_termination() -> None:
    """Let SIGTERM and a closed terminal unwind `with` blocks, as Ctrl-C does."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)


def free_port() -> int:
    """Return a TCP port on loopback that nothing listens on at this moment.

    It lies below the ports that Linux gives to outgoing connections, one of which could otherwise
    take it before its server has started.
    """
    for port in _UNTRIED_PORTS:
        with contextlib.suppress(OSError), socket.create_server((LOOPBACK, port)):
            return port
    raise StreamPocError("No port is free on loopback.")


def last_lines(log: Path, count: int = 15) -> str:
    """Return the last lines of a log file, for an error message to quote."""
    return "\n".join(log.read_text(errors="replace").splitlines()[-count:])
