"""All that a stage needs of the world. Kafka provides it in a worker, a scheduler in the tests."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Protocol

from stream_poc.state.table import Record
from stream_poc.topologies.stages.effects import Channel, Send

# Asks the group coordinator whether the caller still owns its partition.
Fence = Callable[[], Awaitable[bool]]


class Port(Protocol):
    async def send(self, sends: Sequence[Send]) -> list[int]:
        """Return the records' offsets once every one is delivered, or raise."""

    def read(
        self, channel: Channel, partition: int, start: int, end: int
    ) -> AsyncIterator[tuple[list[Record], int]]:
        """The records from `start` until `end` is reached, in lots, each with the next offset."""
