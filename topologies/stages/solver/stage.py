"""The solver: a loop that waits for complete counts, runs the model and sends alerts.

It ends each such round by telling the card partitions what the alerts mean for cards. A round is
written as a generator, in which each `yield` waits for new answers or a later time.
"""

import itertools
import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from typing import NamedTuple, TypeVar

from stream_poc.counting.questions import Asking
from stream_poc.domain.decisions import Decision, Ruling, standing_rulings
from stream_poc.models.detector import Detector
from stream_poc.models.warm_up import warm_up
from stream_poc.policy.verdicts import Verdicts
from stream_poc.state.format import pack
from stream_poc.state.table import TableRow
from stream_poc.topologies.stages.effects import Effects
from stream_poc.topologies.stages.protocol import Answer, Cut, Inquiry, Survey
from stream_poc.topologies.stages.solver import alerts
from stream_poc.topologies.stages.solver.backfill import Backfill
from stream_poc.topologies.stages.solver.cold_fit import ColdFit
from stream_poc.topologies.stages.solver.counts import KnownCounts
from stream_poc.topologies.stages.solver.retention import Retention
from stream_poc.topologies.stages.solver.setup import RETENTION_KEY, Setup
from stream_poc.topologies.stages.solver.status_news import StatusNews, news_between
from stream_poc.topologies.stages.solver.surveys import StartOverError, Surveys, Wait
from stream_poc.topologies.stages.solver.victims import KnownVictims
from stream_poc.topologies.status import Hold, SolverStatus

log = logging.getLogger(__name__)

_ORDINARY_WAIT_S = 2.0  # Every round waits a little. Only a longer wait counts as being held.
_COLD_FIT_POLL_S = 0.1
_COLD_FIT_PARTS = 24  # A report waits for at most one such part of the counting for a cold fit.

Ends = Mapping[tuple[str, int], int]  # by topic and partition
_Result = TypeVar("_Result")


class Progress(NamedTuple):
    """The input's end and committed offsets, and the payment changelog's end offsets.

    The changelog's ends are read last, so they cover all the input that is committed.
    """

    input_ends: Ends
    input_done: Ends
    changelog_ends: Sequence[int]


class Step(NamedTuple):
    """What the model's loop hands back when it must wait: output, awaited offsets, status."""

    effects: Effects
    wants_progress: bool
    awaited: Ends  # the input offsets that the round waits to see committed
    status_news: StatusNews  # since the last step; at first, since an empty SolverStatus
    resting_until: float  # Until this Unix time, only a ledger's message calls for a step.


class Solver:
    """Runs the detector over all card partitions. Each call runs until it must wait again."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._interval_s = setup.worker.solve_interval_s
        self._status = SolverStatus(pid=os.getpid())
        self._told_status = SolverStatus()
        self._retention = self._next_retention = setup.retention
        self._registry, self._restated_rows = alerts.open_registry(
            setup.stored, setup.detection.model, setup.max_record_bytes
        )
        self._detector = Detector(setup.detection)
        self._detector.expire(self._retention.horizon)
        warm_up(setup.detection.model)
        self._cold_fit: ColdFit | None = None
        self._victims = KnownVictims(self._detector)
        self._decisions: set[Decision] = set()
        self._rulings: tuple[Ruling, ...] = ()
        self._backfill = Backfill(setup.worker.quiet_s)
        self._survey_ids = ((setup.epoch, serial) for serial in itertools.count())
        self._waiting: tuple[Hold, float] | None = None
        self._wants_progress, self._resting_until = False, 0.0
        self._start_over()
        self._rounds = self._run()

    def __call__(self, answers: Iterable[Answer], progress: Progress | None) -> Step:
        """Take in the card partitions' replies and Kafka's offsets; run until the next wait."""
        self._now, self._progress, self._effects = self._setup.clock(), progress, Effects()
        self._effects.rows |= self._restated_rows
        self._restated_rows = {}
        self._surveys.hear(answers)
        next(self._rounds)
        self._effects.sends += self._surveys.due_sends(self._setup.clock())
        if self._waiting and self._now - self._waiting[1] > _ORDINARY_WAIT_S:
            self._hold(self._waiting[0])
        news, self._told_status = news_between(self._told_status, self._status), copy(self._status)
        return Step(self._effects, self._wants_progress, self._awaited, news, self._resting_until)

    def _start_over(self) -> None:
        """Forget what the card partitions have sent, so that all of it is asked for again."""
        setup, horizon = self._setup, self._retention.horizon
        self._surveys = Surveys(setup.ledgers, self._survey_ids, horizon, setup.max_record_bytes)
        self._awaited: Ends = {}
        self._victims.start_over()
        self._count_afresh()

    def _count_afresh(self) -> None:
        """Forget the partitions' counts and the verdicts sent to them, as they do on an expiry."""
        self._surveys.horizon = self._retention.horizon
        self._counts, self._verdicts = KnownCounts(), Verdicts(self._registry)
        self._news = True  # the detector has not assessed all that is known
        self._idle_at: Sequence[int] = ()  # changelog ends at which a round had nothing to do

    def _run(self) -> Wait[None]:
        while True:
            self._began_at, self._surveys.news_waits = self._now, False
            try:
                yield from self._round()
                yield from self._rest()
            except StartOverError:
                self._start_over()

    def _rest(self) -> Wait[None]:
        """Wait until the next round is due, and meanwhile get the counts that a cold fit needs."""
        while True:
            fit = self._cold_fit
            questions = fit.questions if fit else None
            if fit and questions:
                if inquiry := self._counts.lacking(questions, _COLD_FIT_PARTS):
                    yield from self._inquire(inquiry)
                else:
                    fit.answer(self._counts.answer(questions))
            if self._now >= (due_at := self._next_round_at()):
                return
            if not questions:
                self._resting_until = min(due_at, self._now + _COLD_FIT_POLL_S) if fit else due_at
                yield
                self._resting_until = 0.0

    def _next_round_at(self) -> float:
        """Return when to rerun the model, which is sooner after a new fraud report or decision.

        Neither should wait long, but the runs must leave time for ingest.
        """
        return self._began_at + self._interval_s / (2 if self._surveys.news_waits else 1)

    def _round(self) -> Wait[None]:
        reports_before = yield from self._await_input()
        if reports_before == self._idle_at:
            yield from self._survey(None)  # This finds any ledger that is silent or has restarted.
        elif not (yield from self._update(reports_before)):
            return
        self._hold(None)
        self._status.last_round_at = self._now

    def _update(self, reports_before: Sequence[int]) -> Wait[bool]:
        """Bring the alerts and all cards' advice up to date, and return whether that finished."""
        # The second wait brings in the payments that a report overtook during the first.
        visits_through = yield from self._await_input()
        yield from self._survey(list(map(Cut, reports_before, visits_through)))
        self._news |= self._victims.update_detector()
        if self._backfill.under_way(self._victims.latest_fraud, self._now):
            self._hold("backfill")
            self._cancel_cold_fit()
            return False
        self._hold(None)
        was_settled = self._detector.settled and not self._cold_fit
        paused = yield from self._judge()
        is_reviewed = yield from self._hand_down()
        if (yield from self._settle(paused)):
            is_reviewed = yield from self._hand_down()
        self._hold(None)
        is_idle = was_settled and paused and is_reviewed and not self._cold_fit
        self._idle_at = reports_before if is_idle else ()
        return is_reviewed

    def _await_input(self) -> Wait[Sequence[int]]:
        """Wait until all input so far is in the payment changelog; return its end offsets."""
        look_at = self._now + self._interval_s
        self._waiting = ("input_lag", self._now)
        progress = yield from self._read_progress()
        self._awaited = ends = progress.input_ends
        while any(progress.input_done.get(source, 0) < end for source, end in ends.items()):
            if self._now >= look_at:  # A long backlog must still move the retention clock.
                yield from self._survey(None)
                look_at = self._now + self._interval_s
            progress = yield from self._read_progress()
        self._waiting, self._awaited = None, {}
        return progress.changelog_ends

    def _read_progress(self) -> Wait[Progress]:
        self._wants_progress = True
        yield
        while self._progress is None:
            yield
        self._wants_progress = False
        return self._progress

    def _survey(self, cuts: Sequence[Cut] | None) -> Wait[None]:
        """Ask each card partition for its weekly size and, given `cuts`, new fraud and counts.

        `cuts` has the changelog offsets up to which each must have read before it answers.
        """
        shares: dict[int, dict[int, int]] = {}

        def take(answer: Answer) -> None:
            shares[answer.ledger] = answer.edges_by_week
            if answer.decisions:
                self._decide(answer.decisions)
            if answer.victims:
                self._victims.add(answer.victims)
            if answer.recount and self._counts.add(answer.ledger, answer.recount):
                self._detector.note_counts(self._counts.take_grown())
                self._news = True

        if self._surveys.horizon != self._retention.horizon:
            self._count_afresh()
        if cuts:
            inquiry = self._counts.refreshing()
            yield from self._ask([Survey(cut=cut, inquiry=inquiry) for cut in cuts], take)
        else:
            yield from self._ask([Survey()] * self._setup.ledgers, take)
        edges_by_week = sum(map(Counter, shares.values()), Counter[int]())
        self._backfill.observe(edges_by_week, self._now)
        due = self._retention.advanced(edges_by_week, self._setup.worker.retention_weeks)
        self._next_retention = due
        # One week can wait to expire until there is a fit without it. A backlog of weeks cannot.
        may_wait = self._detector.can_fit_elsewhere and due.horizon == self._retention.horizon + 1
        if due != self._retention and not may_wait:
            self._cancel_cold_fit()
            yield from self._retain(due)
            yield from self._survey(cuts)

    def _retain(self, retention: Retention) -> Wait[None]:
        """Move the retention limits. The card partitions learn of them with the next survey."""
        if retention != self._retention:
            self._retention = retention
            self._detector.expire(retention.horizon)
            self._effects.rows[RETENTION_KEY] = TableRow(pack(retention))
            yield  # The new limits must be stored before any ledger acts on them.

    def _decide(self, decisions: Iterable[Decision]) -> None:
        self._decisions.update(decisions)
        if (rulings := standing_rulings(self._decisions)) != self._rulings:
            self._rulings, self._news = rulings, True
            self._detector.set_rulings(rulings)

    def _ask(
        self,
        requests: list[Survey],
        take: Callable[[Answer], None],
        goes_on: Callable[[], bool] = lambda: True,
    ) -> Wait[bool]:
        before, self._waiting = self._waiting, self._waiting or ("ledger_lag", self._now)
        is_whole = yield from self._surveys.ask_all(requests, take, goes_on)
        self._waiting = before
        return is_whole

    def _judge(self) -> Wait[bool]:
        """Run the model if anything is new, and return whether the input has paused."""
        paused = not self._news and self._counts.are_exact
        if (fit := self._cold_fit) and fit.is_done:
            self._cold_fit, self._news = None, True
            self._detector.adopt(fit.fetch)
            self._counts.drop_unused()
            yield from self._retain(fit.retention)
        if self._news:
            yield from self._assess()
        return paused

    def _settle(self, paused: bool) -> Wait[bool]:
        """Start a fit from scratch if one is due, in another process so that no alert waits for it.

        Returns True if the model was refitted here instead, as one is that takes little time.
        """
        detector, retention = self._detector, self._next_retention
        is_due = paused or detector.wants_cold or self._registry.wants_cold
        is_due = (is_due and not detector.settled) or retention != self._retention
        if self._cold_fit or not is_due:
            return False
        if detector.can_fit_elsewhere:
            alerted = self._registry.open_alerts
            work = detector.cold_fit(alerted, retention.frozen_before, retention.horizon)
            self._cold_fit = ColdFit(work, retention, self._setup)
            return False
        yield from self._assess(cold=True)
        return True

    def _cancel_cold_fit(self) -> None:
        if self._cold_fit:
            self._cold_fit.cancel()
        self._cold_fit = None

    def _assess(self, cold: bool = False) -> Wait[None]:
        """Run the model, revise the alerts by its result, and update the status."""
        status, frozen_before = self._status, self._retention.frozen_before
        started_at = self._setup.clock()
        alerted = self._registry.open_alerts
        assessing = self._detector.assess(alerted, frozen_before, cold, may_lag=True)
        found = yield from self._answer(assessing)
        if found.is_whole and not self._cold_fit:  # That fit may have asked for others.
            self._counts.drop_unused()
        revised = self._registry.revise(found, self._rulings, frozen_before)
        self._effects.rows |= alerts.rows_of(revised)
        self._verdicts.note(revised.revisited)
        self._as_of, self._news = found.as_of, False
        alerts.show(status, self._registry, found)
        status.victims, status.last_solve_at = self._detector.victim_count, self._setup.clock()
        status.victims_without_visits, status.victims_before_visits = self._victims.unmatched()
        status.solve_duration_s = status.last_solve_at - started_at
        status.solve_locations, status.solve_residual = found.stats.locations, found.stats.residual
        status.solve_is_warm = not self._detector.settled
        yield  # Alerts must go out before their next revisions, and the reissues that name them.

    def _answer(self, work: Asking[_Result]) -> Wait[_Result]:
        """Run a generator that asks how many cards paid at places, and return its result.

        Only the counts that the card partitions do not already keep up to date are requested from
        them.
        """
        try:
            questions = next(work)
            while True:
                while inquiry := self._counts.lacking(questions):
                    yield from self._inquire(inquiry)
                questions = work.send(self._counts.answer(questions))
        except StopIteration as end:
            result: _Result = end.value
            return result

    def _inquire(self, inquiry: Inquiry) -> Wait[None]:
        def take(answer: Answer) -> None:
            assert answer.recount is not None
            self._counts.add(answer.ledger, answer.recount)

        yield from self._ask([Survey(inquiry=inquiry)] * self._setup.ledgers, take)

    def _hand_down(self) -> Wait[bool]:
        """Have each partition update its cards' advice from the alerts; return if all finished.

        A long update makes way for a new report or decision, and goes on after the model's next
        run.
        """
        verdict = self._verdicts.next(self._rulings, self._as_of, self._detector.settled)
        requests = [Survey(verdict=verdict)] * self._setup.ledgers

        def goes_on() -> bool:
            return not self._surveys.news_waits or self._now < self._next_round_at()

        return (yield from self._ask(requests, lambda _: None, goes_on))

    def _hold(self, reason: Hold | None) -> None:
        """Show and log why publishing is paused, or that it has resumed if `reason` is None."""
        if reason != self._status.held:
            log.info("Verdicts are held: %s", reason) if reason else log.info("Verdicts flow")
        self._status.held = reason
