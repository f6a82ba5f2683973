"""Runs one partition of the cards: opens its stores, feeds it, and sends its output."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import msgspec

from stream_poc.state.format_1 import Migration, read_block
from stream_poc.topologies.previews import PreviewRequest
from stream_poc.topologies.stages import batch
from stream_poc.topologies.stages.context import Context
from stream_poc.topologies.stages.effects import Channel
from stream_poc.topologies.stages.ledger.reviewing.recommendations import standing_messages
from stream_poc.topologies.stages.ledger.stage import Ledger
from stream_poc.topologies.stages.outbox import Outbox
from stream_poc.topologies.stages.pages import PageReader
from stream_poc.topologies.stages.port import Fence
from stream_poc.topologies.stages.protocol import Survey
from stream_poc.topologies.status import LedgerStatus

log = logging.getLogger(__name__)


class LedgerTask:
    """One partition of the cards, with its open stores, on the worker that owns it.

    Decoded input goes straight to its changelog, so restoring the store and processing new events
    are the same reading.
    """

    def __init__(self, context: Context, outbox: Outbox, committed: int) -> None:
        self._context = context
        self._outbox = outbox
        self._partition = outbox.partition
        self._edge_store = context.open_store(f"edges-{self._partition}")
        self._migration = Migration(self._edge_store)
        self.edges = self._migration.edges
        self._restore_until = max(committed, self.edges.stored_to)
        self._status = LedgerStatus()
        self._ledger = self._new_ledger()
        self._surveys = PageReader(Survey, senders=1)
        self._waiting: Survey | None = None  # until the changelog is read far enough
        self._update_status()
        context.status.ledgers[self._partition] = self._status

    @classmethod
    async def open(
        cls, context: Context, partition: int, committed: int, is_owner: Fence
    ) -> Self | None:
        """Claim a partition and open its stores. Return None if another worker has it by now.

        The changelog before the offset `committed` was processed before, and is only restored.
        """
        store = context.open_store(f"reissues-{partition}")
        changelog, output = Channel.REISSUES_CHANGELOG, Channel.REISSUES
        outbox = Outbox(context.port, store, changelog, partition, lambda _: output, is_owner)
        return cls(context, outbox, committed) if await outbox.open() else None

    @property
    def awaited_offset(self) -> int:
        """The changelog offset to reach before the model's waiting request is answered, or 0."""
        return self._waiting.cut.visits_through if self._waiting and self._waiting.cut else 0

    async def on_blocks(
        self,
        offsets: Sequence[int],
        values: Sequence[bytes | None],
        position: int,
        commit: Callable[[], None],
    ) -> None:
        """Store these changelog records' events, and answer any request that waited for them."""
        blocks = zip(offsets, map(read_block, values), strict=True)
        recording = partial(self._ledger.record, blocks, position, new_from=self._restore_until)
        effects = await self._context.off_loop(recording)
        # While restoring, the commit stays where it is: it marks what is new to any successor.
        restored = position >= self._restore_until
        await batch.apply(self._context.port, effects, self._outbox, commit if restored else None)
        await self._migrate(offsets)
        await self._answer()
        self._update_status()

    async def on_surveys(self, values: Sequence[bytes | None]) -> None:
        """Answer the model's latest request, and the console's requests for counts of cards."""
        requests = [value for value in values if value and value.startswith(b"{")]
        # Only one survey is awaited at a time, so all but the last are stale.
        for survey in self._surveys.read(value for value in values if value not in requests):
            self._waiting = survey
        await self._answer()
        for request in requests:
            await self._preview(request)
        if values:
            self._update_status()

    async def republish(self) -> bool:
        """Send every card's current reissue message again. Return False if the partition moved."""
        return await batch.republish(self._outbox, standing_messages(self._outbox.table))

    def close(self) -> None:
        """Close the stores, and remove this card partition from the worker's status."""
        del self._context.status.ledgers[self._partition]
        self._edge_store.close()
        self._outbox.store.close()

    async def _answer(self) -> None:
        """Answer the model's waiting request, if the changelog has been read as far as it asks."""
        context, survey = self._context, self._waiting
        if survey is None or not await batch.drain(self._outbox):
            return
        if survey.horizon > self.edges.horizon and not await self._expire(survey.horizon):
            return
        if self.edges.portfolio.backup.is_due:
            await self._back_up_portfolio()
        if survey.cut and self.edges.position < survey.cut.visits_through:
            return
        await self._migrate(())  # A migration with no blocks must finish too.
        self._waiting = None
        effects = await context.off_loop(partial(self._ledger.answer, survey))
        await batch.apply(context.port, effects, self._outbox)

    async def _expire(self, horizon: int) -> bool:
        """Delete the weeks before `horizon`. Return False if the partition has moved.

        The table's changelog is restored again first, to find and forget the rows of earlier owners
        too.
        """
        if not await self._outbox.claim():
            return False
        await self._context.off_loop(partial(self._ledger.expire, horizon))
        return await batch.drain(self._outbox)

    async def _back_up_portfolio(self) -> None:
        """Copy the portfolio to the changelog's end, as its old records are about to be cut.

        The copy is read back like any other records, and changes nothing. So it is harmless if a
        crash leaves it half done, or if this worker has lost the partition.
        """
        parts = self._ledger.portfolio_backup()
        while effects := await self._context.off_loop(partial(next, parts, None)):
            await batch.apply(self._context.port, effects)
        self.edges.portfolio.backed_up_from(self.edges.position)

    async def _migrate(self, offsets: Sequence[int]) -> None:
        if self._migration.under_way:
            await self._context.off_loop(partial(self._migration.advance, offsets))
            if not self._migration.under_way:
                log.info("Ledger %d is migrated to the present format", self._partition)
                self._ledger = self._new_ledger()

    def _new_ledger(self) -> Ledger:
        return Ledger(self._context, self._partition, self.edges, self._outbox.table, self._status)

    async def _preview(self, value: bytes) -> None:
        try:
            request = msgspec.json.decode(value, type=PreviewRequest)
        except msgspec.MsgspecError:
            log.warning(
                "A preview request on the surveys topic cannot be read, and is passed over."
            )
            return
        if self.edges.position >= self._restore_until:  # A partial count would mislead.
            effects = await self._context.off_loop(partial(self._ledger.preview, request))
            await batch.apply(self._context.port, effects)

    def _update_status(self) -> None:
        status = self._status
        status.edges = self.edges.edge_count
        status.state_bytes = self._edge_store.size_bytes() + self._outbox.store.size_bytes()
        status.unrestored_records = max(0, self._restore_until - self.edges.position)
