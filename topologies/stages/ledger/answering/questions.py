"""The solver's standing questions, and which of their answers must be sent again.

Weekly counts follow each batch exactly, at a cost that grows with the batch, and so do returns
while each card's days come in order. The rest is counted anew, which costs as much as its scope is
large; so it waits until some week has grown by a share, or until the payments pause.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from stream_poc.counting.questions import Span
from stream_poc.counting.scopes import EVERY_WAY, Scope
from stream_poc.state.edges.arrays import Ints
from stream_poc.state.edges.store import EdgeStore
from stream_poc.state.edges.weeks import Growth
from stream_poc.topologies.stages.ledger.answering import counts
from stream_poc.topologies.stages.ledger.answering.returns import (
    MOST_SPANS,
    Returns,
    visits_by_span,
)
from stream_poc.topologies.stages.ledger.selection import Selection, Within, at_any_time
from stream_poc.topologies.stages.protocol import Inquiry, Recount
from stream_poc.topologies.stages.tally import Tally

_STALE_SHARE = 0.03

_Kind = Literal["returns", "locations", "distinct"]


@dataclass
class _Question:
    kind: _Kind
    spans: list[Span]
    told: Any = None  # None until it is first answered
    lags: bool = False
    slack: dict[int, float] = field(
        default_factory=dict
    )  # by week: new rows to allow before a recount

    def note(self, week: int, told_rows: int, untold_rows: int) -> None:
        self.lags |= untold_rows > 0
        self.slack[week] = self.slack.get(week, 0) + _STALE_SHARE * told_rows - untold_rows

    @property
    def is_stale(self) -> bool:
        return min(self.slack.values(), default=0) < 0


class StandingQuestions:
    def __init__(self, edges: EdgeStore) -> None:
        self._edges = edges
        self._places: dict[int, Span] = {}
        self._questions: dict[int, _Question] = {}
        self._daily: dict[int, int] | None = None
        self._growth: list[Growth] = []  # stored, but not yet in the answers

    def note(self, growth: Sequence[Growth]) -> None:
        self._growth += growth

    def answer(self, inquiry: Inquiry) -> Recount:
        recount, paused = Recount(), not self._growth
        for number in inquiry.dropped:
            self._places.pop(number, None)
            self._questions.pop(number, None)
        if inquiry.refresh:
            self._follow_growth(recount)

        new = {
            number: at_any_time(Scope(*place, EVERY_WAY))
            for number, place in inquiry.weekly.items()
        }
        early = (-each for each in self._weekly_growth(new))  # or the next refresh counts it twice
        recount.weekly = Tally.summed([recount.weekly, *self._weekly_stored(new), *early])
        self._places |= new

        self._questions.update(_questions_in(inquiry))
        due = [
            number
            for number, each in self._questions.items()
            if each.told is None or (inquiry.refresh and each.lags and (paused or each.is_stale))
        ]
        for start in range(0, len(due), MOST_SPANS):
            self._count(due[start : start + MOST_SPANS], recount)
        recount.exact = not self._growth and not any(each.lags for each in self._questions.values())
        return recount

    def _follow_growth(self, recount: Recount) -> None:
        self._growth = Growth.by_week(self._growth)
        if (daily := self._edges.edges_by_day) != self._daily:
            recount.daily = self._daily = daily
        recount.weekly = Tally.summed(self._weekly_growth(self._places))
        growth, self._growth = self._growth, []
        numbers = list(self._questions)
        for start in range(0, len(numbers) if growth else 0, MOST_SPANS):
            self._follow(numbers[start : start + MOST_SPANS], growth, recount)

    def _follow(self, numbers: list[int], growth: list[Growth], recount: Recount) -> None:
        selection, owner = self._select(numbers)
        for each in growth:
            week, span, rows = selection.among(each.week, each.news)
            by_question = visits_by_span([Within(week, owner[span], rows)], len(numbers))
            for number, visits in zip(numbers, by_question, strict=True):
                if len(visits):
                    question, untold = self._questions[number], len(visits)
                    if question.kind == "returns":
                        change, untold = question.told.follow(visits)
                        _add(recount.returns, number, change)
                    question.note(week, len(visits) - untold, untold)

    def _weekly_stored(self, places: dict[int, Span]) -> Iterator[Tally]:
        if places:
            numbers = np.array(list(places))
            for within in Selection(self._edges, list(places.values())).stored():
                yield counts.weekly(within, numbers)

    def _weekly_growth(self, places: dict[int, Span]) -> Iterator[Tally]:
        if places and self._growth:
            numbers = np.array(list(places))
            selection = Selection(self._edges, list(places.values()))
            for week, before, after in self._growth:
                yield counts.weekly(selection.among(week, after), numbers)
                yield -counts.weekly(selection.among(week, before), numbers)

    def _count(self, due: list[int], recount: Recount) -> None:
        def of_kind(kind: _Kind) -> list[int]:
            return [number for number in due if self._questions[number].kind == kind]

        if numbers := of_kind("returns"):
            weeks, _ = self._read(numbers)
            for number, visits in zip(numbers, visits_by_span(weeks, len(numbers)), strict=True):
                question = self._questions[number]
                before, question.told = question.told, Returns(visits)
                change = Tally.summed([question.told.tally, -before.tally if before else Tally()])
                _add(recount.returns, number, change)
        if numbers := of_kind("locations"):
            weeks, _ = self._read(numbers)
            found = counts.locations(weeks, len(numbers), self._edges.tills.ids)
            recount.locations |= self._changed(numbers, found)
        if numbers := of_kind("distinct"):
            weeks, owner = self._read(numbers)
            recount.distinct |= self._changed(numbers, counts.cards(weeks, owner, len(numbers)))

    def _changed(self, numbers: list[int], answers: Sequence[Any]) -> dict[int, Any]:
        changed = {}
        for number, answer in zip(numbers, answers, strict=True):
            if answer != self._questions[number].told:
                changed[number] = self._questions[number].told = answer
        return changed

    def _read(self, numbers: list[int]) -> tuple[Iterator[Within], Ints]:
        """The rows of questions that are about to be answered anew."""
        questions = [self._questions[number] for number in numbers]
        selection, owner = self._select(numbers)
        for question in questions:
            question.lags, question.slack = False, {}

        def weeks() -> Iterator[Within]:
            for within in selection.stored():
                sizes = np.bincount(owner[within.span]).tolist()
                for question, rows in zip(questions, sizes, strict=False):
                    if rows:
                        question.note(within.week, rows, 0)
                yield within

        return weeks(), owner

    def _select(self, numbers: list[int]) -> tuple[Selection, Ints]:
        """Also returns the question of each span, as an index into `numbers`."""
        spans = [self._questions[number].spans for number in numbers]
        owner = np.repeat(np.arange(len(spans)), list(map(len, spans)))
        return Selection(self._edges, [span for each in spans for span in each]), owner


def _questions_in(inquiry: Inquiry) -> Iterator[tuple[int, _Question]]:
    for number, scope in inquiry.returns.items():
        yield number, _Question("returns", [at_any_time(scope)])
    for number, span in inquiry.locations.items():
        yield number, _Question("locations", [span])
    for number, locations in inquiry.distinct.items():
        spans = [Span(Scope("terminal", id, EVERY_WAY), week, week) for id, week in locations]
        yield number, _Question("distinct", spans)


def _add(changes: dict[int, Tally], number: int, change: Tally) -> None:
    if change:
        changes[number] = Tally.summed([changes.get(number, Tally()), change])
