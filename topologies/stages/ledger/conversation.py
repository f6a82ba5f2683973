"""Tracks what a card partition has told the model. After a restart, all is told again."""

from stream_poc.domain.decisions import Decision
from stream_poc.settings import DetectionSettings
from stream_poc.state.edges.store import Additions, EdgeStore
from stream_poc.state.edges.weeks import Growth
from stream_poc.topologies.stages.ledger.answering.questions import StandingQuestions
from stream_poc.topologies.stages.ledger.answering.victims import PendingVictims
from stream_poc.topologies.stages.ledger.reviewing.recommendations import Changes, Recommendations
from stream_poc.topologies.stages.ledger.reviewing.review import Review
from stream_poc.topologies.stages.protocol import Answer, Survey

MOST_UNTOLD_ROWS = 1_000_000


class Conversation:
    """Collects one card partition's changes, and puts them in its next reply to the model."""

    def __init__(
        self,
        edges: EdgeStore,
        recommendations: Recommendations,
        decisions: list[Decision],
        settings: DetectionSettings,
    ) -> None:
        self._edges, self._settings = edges, settings
        self._victims = PendingVictims(edges)
        self._questions = StandingQuestions(edges)
        self._review = Review(edges, recommendations, settings)
        self._decisions = decisions
        self._growth: list[Growth] = []
        self._reported: list[int] = []
        self._described: set[int] = set()  # cards of which the portfolio says something new
        self._closed: set[int] = set()  # those of them that it closes or reopens
        self._untold_rows = 0
        self._begun = False  # Until the first victims are told, no change needs tracking.

    @property
    def is_too_far_behind(self) -> bool:
        """Whether the model has missed so many new payments that a full recount is cheaper."""
        return self._untold_rows > MOST_UNTOLD_ROWS

    def note(self, additions: Additions, decisions: list[Decision]) -> None:
        """Remember the events and the analysts' decisions that a batch has added to the ledger."""
        self._decisions += decisions
        self._reported += (card for card, _ in additions.claims)
        if self._begun:
            self._growth += additions.growth
            self._described.update(additions.portfolio.cards)
            self._closed.update(additions.portfolio.closed_times)
            self._untold_rows += sum(len(each.after) for each in additions.growth)

    def expire(self, horizon: int, recommendations: Recommendations) -> None:
        """Delete the weeks before `horizon`, and forget the standing counts and the verdicts.

        The model forgets those too, and asks and tells them again.
        """
        self._pass_on_changes()
        self._victims.expire(horizon)
        self._edges.expire(horizon)
        self._questions = StandingQuestions(self._edges)
        self._review = Review(self._edges, recommendations, self._settings)

    def fill(self, answer: Answer, survey: Survey) -> Changes:
        """Fill in the reply to the model's request; return the changes to cards' stored advice.

        Defrauded cards are sent before counts, so that the counts cover each such card's payments.
        """
        if survey.cut or survey.inquiry or survey.verdict:
            self._pass_on_changes()
        if survey.cut:
            self._begun = True
            answer.decisions, self._decisions = self._decisions, []
            answer.victims, answer.more = self._victims.tell(survey.cut)
        if survey.inquiry and not answer.more:
            answer.recount = self._questions.answer(survey.inquiry)
            if survey.inquiry.refresh:
                self._untold_rows = 0
        if not survey.verdict:
            return {}
        changes, answer.more = self._review.apply(survey.verdict)
        return changes

    def _pass_on_changes(self) -> None:
        growth, changed = Growth.by_week(self._growth), self._closed.union(self._reported)
        self._victims.note(growth, changed)
        self._questions.note(growth, changed)
        self._review.note(growth, self._reported, sorted(self._described))
        self._growth, self._reported, self._described, self._closed = [], [], set(), set()
