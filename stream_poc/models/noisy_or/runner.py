"""Keeps the noisy-or model's fit up to date, in one of three ways, and reports on it.

A small change or a decision is handled *incrementally*, at the cost of the places that it touches.
After a large change the input is *rebuilt*, and fitted from the last fit. A *cold* fit, from
scratch, settles what those two leave open.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Literal, NamedTuple

import polars as pl

from stream_poc.counting.questions import Asking, Counts, Questions
from stream_poc.domain.decisions import Ruling
from stream_poc.domain.incidents import BLAMES, RANKING, Assessment, Basis, Incident, SolveStats
from stream_poc.domain.rulings import Place, confirmed_runs, confirmed_spans
from stream_poc.domain.scopes import Scope, Spot
from stream_poc.domain.weeks import DAY_S, week_start
from stream_poc.evidence.confirmation import confirmation_limit
from stream_poc.models.noisy_or.building import (
    build_problem,
    confirmed_suspect,
    returns_of,
    suspects_of,
    weekly_at,
)
from stream_poc.models.noisy_or.data.timeline import Timeline, timeline_of
from stream_poc.models.noisy_or.findings.cold_advice import ColdAdvice, with_cover_of
from stream_poc.models.noisy_or.findings.incident_index import IncidentIndex
from stream_poc.models.noisy_or.findings.incidents import bare_incidents, unseen_incident
from stream_poc.models.noisy_or.findings.patterns import patterns_in
from stream_poc.models.noisy_or.inference.cold import solve
from stream_poc.models.noisy_or.inference.confirming import Confirmation, with_confirmations
from stream_poc.models.noisy_or.inference.fitting import Fit
from stream_poc.models.noisy_or.inference.incremental import Episodes, IncrementalFit
from stream_poc.models.noisy_or.inference.problem import Problem
from stream_poc.models.noisy_or.inference.warm import resume
from stream_poc.models.noisy_or.parameters import Parameters
from stream_poc.models.request import Request
from stream_poc.settings import DetectionSettings


class _Kept(NamedTuple):
    """The state that incremental updates work on, until the model's input is next rebuilt."""

    incremental: IncrementalFit
    incidents: IncidentIndex
    setting: tuple[int, ...]  # `_setting_of` the request, which only a rebuild can change
    rulings: Sequence[Ruling]
    as_built: Assessment | None  # the result of the rebuild, until an update follows it
    changes: int = 0  # to victims


class NoisyOrRunner:
    """Holds the model's latest fit and latest fit from scratch, and chooses how to update."""

    has_one_fixed_point: Literal[False] = False

    def __init__(self, settings: DetectionSettings, params: Parameters) -> None:
        self._settings, self._params = settings, params
        self._fit: Fit | None = None  # of the problem as last built
        self._cold: Fit | None = None
        self._kept: _Kept | None = None
        self._warm_fits = 0  # since the cold one
        self._has_drifted = False

    @property
    def settled(self) -> bool:
        """Whether the last result came from a fit from scratch on the present data."""
        return self._warm_fits == 0

    @property
    def wants_cold(self) -> bool:
        """Whether incremental updates have drifted so far that a fit from scratch is due."""
        return self._has_drifted and not self.settled

    @property
    def is_incremental(self) -> bool:
        """Whether there is a fit to update, with too many victims to start afresh each time."""
        return bool(self._fit and len(self._fit.problem.victims) > self._params.few_victims)

    def unfitted(self) -> "NoisyOrRunner":
        """Return a runner with the same settings and no fit."""
        return NoisyOrRunner(self._settings, self._params)

    def assess(self, request: Request) -> Asking[Assessment]:
        """Update the fit for what has changed; return its breaches, scores and fraud patterns."""
        kept, self._kept = self._kept, None  # an assessment that is cut short leaves it half done
        changed = request.victims.take_changed()
        daily = (yield Questions(daily=True)).daily
        daily = daily.filter(pl.col("day") >= week_start(request.horizon) // DAY_S)
        if daily.is_empty():
            self._fit, self._cold, self._warm_fits = None, None, 0
            return Assessment(0, [], RANKING.to_frame(), BLAMES.to_frame(), SolveStats(0, 0.0))
        ignore_dates = self._settings.visits == "all"
        timeline = timeline_of(daily, request.victims.fraud_days, ignore_dates, self._params)
        if kept and kept.setting != _setting_of(request):
            kept = None
        found, problem = None, None
        if kept and kept.as_built and self._fit and not _has_news(kept, request, timeline, changed):
            problem = self._fit.problem
            if self.settled and not request.cold:
                self._kept = kept
                return replace(kept.as_built, stats=SolveStats(0, 0.0), is_whole=False)
        if kept and self.is_incremental and not request.cold:
            found = yield from self._update(kept, request, daily, timeline, changed)
        del kept
        if not found:
            problem = problem or (yield from build_problem(request, timeline, self._params))
            found = yield from self._rebuild(request, daily, problem)
        assert self._kept is not None
        assert self._cold is not None
        then, now = self._cold.problem, self._kept.incremental.fit.problem
        share = self._params.refit_change_share
        self._has_drifted |= bool(
            self._kept.incidents.checks.advice_waits
            or not timeline.has_days_of(then.timeline)
            or max(self._kept.changes, abs(len(now.victims) - len(then.victims)))
            > share * len(then.victims)
            or abs(timeline.visits.sum() / then.timeline.visits.sum() - 1) > share
            or self._warm_fits > self._params.max_warm_fits
        )
        return found

    def _update(
        self,
        kept: _Kept,
        request: Request,
        daily: pl.DataFrame,
        timeline: Timeline,
        changed: set[str],
    ) -> Asking[Assessment | None]:
        """Update the kept fit for the changes, or return None if they call for a rebuild."""
        params, (fitted, victims, *_) = self._params, kept.incremental.fit.problem
        may_lag = request.may_lag and timeline.goes_on_from(fitted, params.max_lag_days)
        if not (may_lag or timeline.has_days_of(fitted)):
            return None
        ruled = kept.incremental.reach_of(kept.rulings, request.rulings)
        changed |= ruled.cards
        most = params.max_lag_share if may_lag else params.refit_change_share
        if (changes := kept.changes + len(changed)) > most * len(victims):
            return None
        if timeline.today > fitted.today + 1:  # These frauds would pile up on the fit's last day.
            is_later = pl.col("fraud_time") // DAY_S > fitted.today + 1
            changed.difference_update(request.visits_of(changed).victims.filter(is_later)["card"])

        grown = [*(scope[:2] for scope in request.grown or ()), *ruled.dismissed]
        episodes = yield from _rescored(kept.incremental, request, changed, grown)
        if request.rulings != kept.rulings:
            episodes |= yield from _decided(kept, request.rulings, ruled.places)
            self._has_drifted = True
        fit, basis = kept.incremental.fit, self._count_warm_fit()
        found = yield from kept.incidents.revise(fit, episodes, request.alerted, daily)
        self._kept = kept._replace(rulings=request.rulings, as_built=None, changes=changes)
        return replace(found, stats=_stats_of(fit), basis=basis, is_whole=False)

    def _rebuild(
        self, request: Request, daily: pl.DataFrame, problem: Problem
    ) -> Asking[Assessment]:
        timeline, confirmed = problem.timeline, (yield from _confirmed_runs(request.rulings))
        stats, basis = self._refit(problem, request.cold)
        assert self._fit is not None
        assert self._cold is not None

        fit, cover = yield from _confirmed(self._fit, confirmed, request)
        cold_fit, cold = fit, None
        if not self.settled:
            cold_fit, cold_cover = yield from _confirmed(self._cold, confirmed, request)
            cold = with_cover_of((yield from bare_incidents(cold_fit, request)), cold_cover)
        is_stale = cold_fit.problem.timeline.today != timeline.today
        limit = confirmation_limit(daily, self._settings)
        patterns = patterns_in(cold_fit, self._settings, is_stale, limit)
        advice = ColdAdvice(cover, cold, is_stale, self._params)
        index = IncidentIndex(request, self._settings, advice, patterns)
        index.decide(request.rulings, _unseen(confirmed, timeline))
        found = yield from index.fill(fit, request.alerted, daily)
        found = replace(found, stats=stats, basis=basis)

        now, then = self._fit.problem.victims, self._cold.problem.victims
        self._has_drifted = now.dismissed.sum() != then.dismissed.sum()
        setting = _setting_of(request)
        self._kept = _Kept(IncrementalFit(fit), index, setting, request.rulings, found)
        return found

    def _refit(self, problem: Problem, from_cold: bool) -> tuple[SolveStats, Basis]:
        if self._cold and self._cold.problem.digest == problem.digest:
            self._fit, self._warm_fits = self._cold, 0
            return SolveStats(0, 0.0), "cold"
        if from_cold or self._fit is None or len(problem.victims) <= self._params.few_victims:
            self._fit, self._cold, self._warm_fits = None, None, 0  # This frees their memory.
            self._fit = self._cold = solve(problem)
            return _stats_of(self._fit), "cold"
        self._fit = resume(problem, self._fit)
        return _stats_of(self._fit), self._count_warm_fit()

    def _count_warm_fit(self) -> Basis:
        self._warm_fits += 1
        return "checked" if self._warm_fits == 1 else "warm"


def _setting_of(request: Request) -> tuple[int, ...]:
    return request.horizon, request.from_week, request.victims.till_edition


def _has_news(kept: _Kept, request: Request, timeline: Timeline, changed: set[str]) -> bool:
    is_same_day = timeline.has_days_of(kept.incremental.fit.problem.timeline)
    is_counted = request.grown is not None
    return bool(changed or is_counted or request.rulings != kept.rulings or not is_same_day)


def _rescored(
    incremental: IncrementalFit, request: Request, changed: Collection[str], grown: list[Spot]
) -> Asking[Episodes]:
    """Rescore the places that the changed cards visited, and the likely breaches at `grown`."""
    due = incremental.replace(changed, request.visits_of(changed), grown)
    timeline, victims, *_ = incremental.fit.problem
    places = incremental.screen(due, (yield from weekly_at(due, victims)))
    runs = [run for place in places for run in incremental.confirmed_at(place)]
    scopes = list(chain(*places.values()))
    returns = yield from returns_of(chain(*scopes, (Scope(*run[1:3]) for run in runs)))
    suspects = suspects_of(scopes, returns, victims, timeline, request.rulings)
    suspects += (confirmed_suspect(run, returns, victims, timeline) for run in runs)
    return incremental.score(places, suspects)


def _decided(kept: _Kept, rulings: Sequence[Ruling], places: set[Spot]) -> Asking[Episodes]:
    """Apply the confirmations that came or went; return the possible breaches to report anew.

    Those include any at `places`, whose evidence the decisions may change.
    """
    confirmed, problem = (yield from _confirmed_runs(rulings)), kept.incremental.fit.problem
    places |= kept.incidents.decide(rulings, _unseen(confirmed, problem.timeline))
    return kept.incremental.confirm((yield from _confirmations(problem, confirmed)), places)


def _confirmed_runs(rulings: Sequence[Ruling]) -> Asking[dict[Ruling, Place]]:
    spans = confirmed_spans(rulings)
    answers = (yield Questions(locations=spans)) if spans else Counts()
    return confirmed_runs(rulings, answers.locations)


def _confirmed(
    fit: Fit, confirmed: Mapping[Ruling, Place], request: Request
) -> Asking[tuple[Fit, list[Incident]]]:
    """Return the fit with analysts' confirmed breaches added, and the breaches it had.

    That list is empty if the confirmations changed nothing.
    """
    with_them = with_confirmations(fit, (yield from _confirmations(fit.problem, confirmed)))
    return with_them, [] if with_them is fit else (yield from bare_incidents(fit, request))


def _confirmations(
    problem: Problem, confirmed: Mapping[Ruling, Place]
) -> Asking[list[Confirmation]]:
    timeline, victims, *_ = problem
    seen = {run: place for run, place in confirmed.items() if _is_seen(run, timeline)}
    returns = yield from returns_of(Scope(run.level, run.id) for run in seen)
    return [
        Confirmation(confirmed_suspect(run, returns, victims, timeline), place.get("merchant"))
        for run, place in seen.items()
    ]


def _unseen(confirmed: Mapping[Ruling, Place], timeline: Timeline) -> list[Incident]:
    outside = (run for run in confirmed if not _is_seen(run, timeline))
    return [unseen_incident(run, confirmed[run], timeline.today) for run in outside]


def _is_seen(run: Ruling, timeline: Timeline) -> bool:
    return timeline.first_day <= run.last_day and run.first_day < timeline.first_day + timeline.days


def _stats_of(fit: Fit) -> SolveStats:
    return SolveStats(len(fit.scored), fit.residuals[-1], tuple(fit.residuals))
