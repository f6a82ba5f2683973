"""The settings and the services that the stages of one worker share."""

from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Protocol

from stream_poc.settings import DetectionSettings
from stream_poc.state.rocks import KeyValueStore
from stream_poc.topologies.settings import WorkerSettings
from stream_poc.topologies.stages.port import Port
from stream_poc.topologies.status import WorkerStatus


class Hosted(Protocol):
    """A callable that lives elsewhere, as in a child process, and must be closed after use."""

    def __call__(self, *arguments: Any) -> Any: ...

    def submit(self, *arguments: Any) -> Future[Any]:
        """Begin a call, and return the future of its result."""

    def close(self) -> None:
        """End the callable, and free whatever hosts it."""


# This takes a function that makes the callable. With `in_background=True`, that yields to the rest.
Host = Callable[..., Hosted]


@dataclass(frozen=True)
class Context:
    """The Kafka access, stores, clock and settings given to a stage, which tests can fake."""

    port: Port
    open_store: Callable[[str], KeyValueStore]
    off_loop: Callable[[Callable[[], Any]], Awaitable[Any]]  # runs a function on another thread
    clock: Callable[[], float]
    ledgers: int
    detection: DetectionSettings
    worker: WorkerSettings
    status: WorkerStatus
    max_record_bytes: int
    host: Host
