"""A ledger: the edges, reports and recommendations of one partition of the cards."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import compress

from stream_poc.reports import Claim
from stream_poc.settings import DetectionSettings
from stream_poc.state.blocks import Block, Report, Visits
from stream_poc.state.edges import EdgeStore
from stream_poc.state.format import pack
from stream_poc.state.table import Table
from stream_poc.topologies.stages.briefing import Briefing
from stream_poc.topologies.stages.dead_letters import dead_letter
from stream_poc.topologies.stages.effects import Channel, Effects, Send
from stream_poc.topologies.stages.protocol import Answer, Survey
from stream_poc.topologies.stages.review import Review
from stream_poc.topologies.status import LedgerStatus, WorkerStatus
from stream_poc.weeks import week_label, week_start


class Ledger:
    def __init__(
        self,
        partition: int,
        edges: EdgeStore,
        table: Table,
        settings: DetectionSettings,
        status: WorkerStatus,
    ) -> None:
        self._partition = partition
        self._edges = edges
        self._table = table
        self._settings = settings
        self._worker_status = status
        self.status = LedgerStatus()
        self._claims: defaultdict[bytes, set[Claim]] = defaultdict(set)
        for card, claim in edges.claims():
            self._claims[card].add(claim)
        self._last_answer: Answer | None = None
        self._start_over()

    def record(self, blocks: Iterable[tuple[Block, bool]], position: int) -> Effects:
        """Take in the changelog up to `position`. Each block comes with whether it is new."""
        effects = Effects()
        visits, reports = Visits([], [], [], [], []), list[Report]()
        for block, is_new in blocks:
            too_old = self._sift(block, visits, reports)
            if is_new:  # a restored block was in time when it was first read
                effects.sends += [self._too_old(block, offset) for offset in sorted(too_old)]
        additions = self._edges.prepare(visits, reports, position)
        reported = set()
        for report in reports:
            if report.claim not in self._claims[report.card]:
                self._claims[report.card].add(report.claim)
                reported.add(report.card)
        self._briefing.note(additions, reported)
        self._review.note(additions, reported)
        effects.write_edges = lambda: self._edges.write(additions)
        return effects

    def answer(self, survey: Survey) -> Effects:
        effects = Effects()
        last = self._last_answer
        if last is None or last.cursor[1] != survey.id:  # a repeat gets the same answer
            fresh = last is None or last.cursor != survey.cursor
            if fresh and last is not None:
                self._start_over()
            if survey.horizon > self._edges.horizon:
                self._expire(survey.horizon)
            last = self._last_answer = Answer(
                self._partition, (self._table.epoch, survey.id), fresh
            )
            if survey.verdict is None:
                last.complete = (
                    survey.through is not None and self._edges.position >= survey.through
                )
                self._briefing.fill(last)
            elif not fresh:
                effects.decisions, last.more = self._review.apply(survey.verdict)
        effects.sends.append(Send(Channel.ANSWERS, pack(last), partition=0))
        return effects

    def _start_over(self) -> None:
        self._briefing = Briefing(self._edges, self._claims)
        self._review = Review(self._edges, self._claims, self._table, self._settings, self.status)

    def _sift(self, block: Block, visits: Visits, reports: list[Report]) -> set[int]:
        """Add the block's events within retention, and return the offsets of the others."""
        oldest = week_start(self._edges.horizon)
        too_old = {report.offset for report in block.reports if report.claim.time < oldest}
        reports += [report for report in block.reports if report.claim.time >= oldest]
        own = block.visits
        columns: list[Iterable[object]] = [own.cards, own.terminals, own.merchants, own.times]
        if min(own.times, default=oldest) < oldest:
            kept = [time >= oldest for time in own.times]
            too_old.update(compress(own.offsets, (not keep for keep in kept)))
            columns = [compress(column, kept) for column in columns]
        for name, column in zip(("cards", "terminals", "merchants", "times"), columns, strict=True):
            getattr(visits, name).extend(column)
        return too_old

    def _too_old(self, block: Block, offset: int) -> Send:
        detail = (
            f"The event lies before {week_label(self._edges.horizon)}, the first week kept. "
            "Raise retention_weeks to keep later weeks for longer."
        )
        source = (block.topic, block.partition, offset)
        return dead_letter(self._worker_status, source, "too_old", detail)

    def _expire(self, horizon: int) -> None:
        self._edges.expire(horizon)
        oldest = week_start(horizon)
        changed = {
            card
            for card, claims in self._claims.items()
            if any(claim.time < oldest for claim in claims)
        }
        for card in changed:
            self._claims[card] = {claim for claim in self._claims[card] if claim.time >= oldest}
            if not self._claims[card]:
                del self._claims[card]
        self._briefing.note_expiry(changed)
