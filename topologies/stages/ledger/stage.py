"""A ledger: the payments, reports, portfolio and reissue advice of one partition of the cards."""

import itertools
from collections.abc import Iterable, Iterator

import msgspec
import polars as pl

from stream_poc.domain.decisions import Decision
from stream_poc.domain.scopes import Scope, Span
from stream_poc.domain.weeks import DAY_S, week_label, week_of_day, week_start
from stream_poc.state.blocks import Block, Visits
from stream_poc.state.edges.store import EdgeStore, LoggedClaim
from stream_poc.state.portfolio import DescribedCard
from stream_poc.state.table import Table
from stream_poc.topologies.previews import PREVIEW_KEY, Preview, PreviewRequest, nearest_in
from stream_poc.topologies.stages.context import Context
from stream_poc.topologies.stages.dead_letters import dead_letter
from stream_poc.topologies.stages.effects import Channel, Effects, Send, to_ledger
from stream_poc.topologies.stages.ledger.conversation import Conversation
from stream_poc.topologies.stages.ledger.reviewing.recommendations import (
    Recommendations,
    decision_rows,
    stored_decisions,
)
from stream_poc.topologies.stages.ledger.selection import Selection
from stream_poc.topologies.stages.pages import paged
from stream_poc.topologies.stages.protocol import Answer, Cursor, Survey, SurveyId
from stream_poc.topologies.status import LedgerStatus


class Ledger:
    """One partition of the cards: stores its events, and answers the model's requests.

    Each method returns the sends and writes to carry out. It caches what is in the store, so make a
    new one after a migration.
    """

    def __init__(
        self, context: Context, partition: int, edges: EdgeStore, table: Table, status: LedgerStatus
    ) -> None:
        self._context = context
        self._partition = partition
        self._edges = edges
        self._table = table
        self._status = status
        self._cursors = ((table.epoch, serial) for serial in itertools.count())
        self._cursor: Cursor | None = None
        self._horizon = 0  # the one at which the conversation began, or has since expired weeks
        self._conversation: Conversation | None = self._new_conversation()
        self._last_answer: tuple[SurveyId, list[Send]] | None = None

    def record(self, blocks: Iterable[tuple[int, Block]], position: int, new_from: int) -> Effects:
        """Return the writes and sends that store these changelog records' events.

        Each comes with its offset, and `position` is the offset after them. Those before `new_from`
        are only being restored, and so cause no dead letters.
        """
        effects, visits = Effects(), []
        claims: list[LoggedClaim] = []
        decisions: list[Decision] = []
        described: list[DescribedCard] = []
        oldest = week_start(self._edges.horizon)
        for offset, block in blocks:
            numbers = block.visits.numbers
            kept = numbers["time"] >= max(oldest, 0)
            visits.append(block.visits if kept.all() else block.visits.where(kept))
            too_old = numbers["offset"][~kept].tolist()
            for report in block.reports:
                if report.claim.time < oldest:
                    too_old.append(report.offset)
                else:
                    claims.append((report.card, report.claim, offset))
            decisions += block.decisions
            described += block.portfolio
            if offset >= new_from:  # A restored block was in time when it was first read.
                effects.sends += [self._too_old(block, each) for each in too_old]
        additions = self._edges.prepare(Visits.joined(visits), claims, position, described)
        if self._conversation:
            self._conversation.note(additions, decisions)
            if self._conversation.is_too_far_behind:
                self._conversation = None
        if (additions.claims or decisions) and position > new_from:
            effects.sends += self._paged(Answer(self._partition, survey=None, cursor=None))
        effects.rows = decision_rows(decisions)
        effects.write_edges = lambda: self._edges.write(additions)
        return effects

    def answer(self, survey: Survey) -> Effects:
        """Return the reply to the model's request, and any changes to cards' reissue advice."""
        # A repeated request gets the same answer.
        if self._last_answer and self._last_answer[0] == survey.id:
            return Effects(self._last_answer[1])
        if survey.cursor is None and (self._cursor or not self._conversation):
            self._conversation, self._cursor = self._new_conversation(), None
        effects, answer = Effects(), Answer(self._partition, survey.id, cursor=None)
        if survey.cursor is None:
            self._horizon = survey.horizon
        if self._conversation and (survey.cursor, survey.horizon) == (self._cursor, self._horizon):
            answer.cursor = self._cursor = next(self._cursors)
            answer.edges_by_week = self._edges.edges_by_week
            effects.rows = self._conversation.fill(answer, survey)
        effects.sends = self._paged(answer)
        self._last_answer = survey.id, effects.sends
        return effects

    def expire(self, horizon: int) -> None:
        """Delete the weeks before `horizon`. The model need not be sent its victims again."""
        if self._conversation:
            self._conversation.expire(horizon, Recommendations(self._table, horizon, self._status))
        else:
            self._edges.expire(horizon)
        self._horizon = horizon

    def preview(self, request: PreviewRequest) -> Effects:
        """Return this partition's count of the cards that an analyst's decision would affect."""
        first, last = request.first_day, request.last_day
        span = Span(Scope(request.level, request.place), week_of_day(first), week_of_day(last))
        cards: dict[int, int] = {}  # the time of each card's first visit
        for within in Selection(self._edges, [span]).stored():
            row, _, time = within.rows.visits()
            visits = pl.DataFrame({"card": within.rows.card[row], "time": time})
            visits = visits.filter((pl.col("time") // DAY_S).is_between(first, last))
            for card, at in visits.group_by("card").min().iter_rows():
                cards[card] = min(at, cards.get(card, at))
        reports = ((self._edges.standing(card), at) for card, at in cards.items())
        victims = sum(at < (report.fraud_time or 0) for report, at in reports if report)
        near = () if cards else nearest_in(self._edges.tills, request.place)
        ledgers = self._context.ledgers
        part = Preview(request.id, self._partition, ledgers, len(cards), victims, near)
        return Effects([Send(Channel.CASES, msgspec.json.encode(part), PREVIEW_KEY)])

    def portfolio_backup(self) -> Iterator[Effects]:
        """Yield the effects that write the whole portfolio to the changelog again, in parts."""
        for lot in self._edges.portfolio.in_lots(self._context.max_record_bytes // 2):
            yield Effects([to_ledger(self._partition, Block("", 0, portfolio=lot))])

    def _paged(self, answer: Answer) -> list[Send]:
        return paged(answer, Channel.ANSWERS, 0, self._context.max_record_bytes)

    def _new_conversation(self) -> Conversation:
        recommendations = Recommendations(self._table, self._edges.horizon, self._status)
        decisions = stored_decisions(self._table)
        return Conversation(self._edges, recommendations, decisions, self._context.detection)

    def _too_old(self, block: Block, offset: int) -> Send:
        detail = (
            f"The event lies before {week_label(self._edges.horizon)}, the first week kept. "
            "Raise retention_weeks to keep later weeks for longer."
        )
        source = (block.topic, block.partition, offset)
        return dead_letter(self._context.status, source, "too_old", detail)
