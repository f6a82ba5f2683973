"""Sends the model's requests to the card partitions, repeating each until answered."""

from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TypeVar

from msgspec.structs import replace

from stream_poc.topologies.stages.effects import Channel, Send
from stream_poc.topologies.stages.pages import paged
from stream_poc.topologies.stages.protocol import Answer, Cursor, Survey, SurveyId

RESEND_AFTER_S = 2.0

_T = TypeVar("_T")
Wait = Generator[None, None, _T]  # each `yield` waits for the next step: new answers, a new time


class StartOverError(Exception):
    """Raised when a card partition cannot continue its replies, so all must be refetched."""


class Surveys:
    """Tracks the model's requests to the card partitions, with one outstanding for each."""

    def __init__(
        self, ledgers: int, ids: Iterator[SurveyId], horizon: int, max_record_bytes: int
    ) -> None:
        self._ids = ids
        self.horizon = horizon
        self._max_record_bytes = max_record_bytes
        self._cursors: list[Cursor | None] = [None] * ledgers
        self._awaited: dict[int, Survey] = {}
        self._send_at: dict[int, float] = {}
        self._answers: list[Answer] = []
        self.news_waits = False  # a ledger has said that it has a report or a decision

    def hear(self, answers: Iterable[Answer]) -> None:
        """Take in the card partitions' replies. Only the first to a pending request counts."""
        for answer in answers:
            self.news_waits |= answer.survey is None
            if (survey := self._awaited.get(answer.ledger)) and survey.id == answer.survey:
                del self._awaited[answer.ledger]
                self._answers.append(answer)

    def due_sends(self, now: float) -> Iterator[Send]:
        """Yield the Kafka records of requests that are new, or have gone unanswered too long."""
        for ledger, survey in self._awaited.items():
            if now >= self._send_at[ledger]:
                self._send_at[ledger] = now + RESEND_AFTER_S
                yield from paged(survey, Channel.SURVEYS, ledger, self._max_record_bytes)

    def ask_all(
        self, requests: list[Survey], take: Callable[[Answer], None], goes_on: Callable[[], bool]
    ) -> Wait[bool]:
        """Send each card partition its request, and pass every reply to `take`.

        Further pages of an answer are asked for while `goes_on()` is true. Returns whether all
        came.
        """
        is_whole = True
        for ledger, request in enumerate(requests):
            self._ask(ledger, request)
        while self._awaited:
            yield
            answers, self._answers = self._answers, []
            for answer in answers:
                if answer.cursor is None:
                    raise StartOverError
                self._cursors[answer.ledger] = answer.cursor
                take(answer)
                if answer.more and goes_on():
                    self._ask(answer.ledger, _sequel(requests[answer.ledger]))
                elif answer.more:
                    is_whole = False
        return is_whole

    def _ask(self, ledger: int, request: Survey) -> None:
        id, cursor = next(self._ids), self._cursors[ledger]
        self._awaited[ledger] = replace(request, id=id, cursor=cursor, horizon=self.horizon)
        self._send_at[ledger] = float("-inf")


def _sequel(request: Survey) -> Survey:
    """Return the request for a reply's next page, without resending risks and decisions."""
    if verdict := request.verdict:
        verdict = replace(verdict, profiles={}, fates={}, rulings=None, sequel=True)
    return replace(request, verdict=verdict)
