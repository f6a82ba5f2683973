"""Gathers the counts that noisy-or needs, and decides when to fit it from cold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from stream_poc.counting.questions import RETURNS, Asking, Counts, Questions, places_with_victims
from stream_poc.counting.runs import fingerprint
from stream_poc.counting.scopes import Scope
from stream_poc.decisions import Ruling
from stream_poc.detection.by_episode import assess_episodes, bare_incidents
from stream_poc.detection.checking import checked, with_cover_of
from stream_poc.detection.evidence import Grounds, evidence_questions, explained
from stream_poc.detection.incidents import BLAMES, RANKING, Assessment, Basis, Incident
from stream_poc.detection.patterns import patterns_in, thief_shops_of
from stream_poc.detection.rulings import (
    Place,
    confirmed_runs,
    confirmed_spans,
    place_of,
    ruled_runs,
)
from stream_poc.detection.runner import Request
from stream_poc.graph.columns import Array
from stream_poc.messages import LEVELS
from stream_poc.models.noisy_or.fits.cold import solve
from stream_poc.models.noisy_or.fits.confirming import Confirmation, with_confirmations
from stream_poc.models.noisy_or.fits.warm import resume
from stream_poc.models.noisy_or.fitting import Fit, Problem
from stream_poc.models.noisy_or.lookalikes.communities import communities_of
from stream_poc.models.noisy_or.screening import Screen
from stream_poc.models.noisy_or.suspects import ScopeCounts, Suspect
from stream_poc.models.noisy_or.timeline import Timeline, timeline_of
from stream_poc.models.noisy_or.victims import Victims
from stream_poc.models.solve_stats import SolveStats
from stream_poc.settings import DetectionSettings
from stream_poc.weeks import DAY_S

_FEW_VICTIMS = 150  # up to here, a cold fit costs about what a warm one does
_REFIT_AFTER = 0.05  # this change in victims or visits
_MAX_WARM_FITS = 500

Returns = Mapping[Scope, pl.DataFrame]


class NoisyOrRunner:
    def __init__(self, settings: DetectionSettings) -> None:
        self._settings = settings
        self._fit: Fit | None = None
        self._cold: Fit | None = None
        self._warm_fits = 0  # since the cold one
        self._advice_waits = False  # the warm fit would reissue more than the cold one does

    @property
    def settled(self) -> bool:
        return self._fit is self._cold

    @property
    def wants_cold(self) -> bool:
        if self._fit is None or self._cold is None or self.settled:
            return False
        now, then = self._fit.problem, self._cold.problem
        return bool(
            self._advice_waits
            or not now.timeline.has_days_of(then.timeline)
            or _ruled_out(now) != _ruled_out(then)
            or abs(len(now.victims) - len(then.victims)) > _REFIT_AFTER * len(then.victims)
            or abs(now.timeline.visits.sum() / then.timeline.visits.sum() - 1) > _REFIT_AFTER
            or self._warm_fits > _MAX_WARM_FITS
        )

    def cold_fit(self) -> Callable[[], Fit] | None:
        return partial(solve, self._fit.problem) if self._fit else None

    def adopt(self, fit: Fit) -> None:
        self._fit, self._cold, self._warm_fits = fit, fit, 0

    def assess(self, request: Request) -> Asking[Assessment]:
        request.take_changed()
        counts = yield Questions(
            daily=True,
            weekly=places_with_victims(request.visits.filter("blameable"), LEVELS),
            locations=confirmed_spans(request.rulings),
        )
        if counts.daily.is_empty():
            self._fit = self._cold = None
            return Assessment(0, [], RANKING.to_frame(), BLAMES.to_frame(), (), SolveStats(0, 0.0))
        confirmed = confirmed_runs(request.rulings, counts.locations)
        problem, returns = yield from self._pose(request, counts, confirmed)
        stats, basis = self._refit(problem, request.cold)
        assert self._fit is not None
        assert self._cold is not None

        fit = _confirmed(self._fit, confirmed, returns)
        unseen = {run: at for run, at in confirmed.items() if not _is_seen(run, problem.timeline)}
        found = yield from assess_episodes(fit, request, counts.weekly, unseen)
        incidents = yield from _covering(found.incidents, fit, self._fit, request)
        cold_fit = fit if self.settled else _confirmed(self._cold, confirmed, returns)
        if not self.settled:
            cold = yield from bare_incidents(cold_fit, request)
            cold = yield from _covering(cold, cold_fit, self._cold, request)
            incidents, self._advice_waits = checked(incidents, cold)
        patterns = patterns_in(cold_fit, self._settings)
        shops = thief_shops_of(patterns)
        found = replace(
            found,
            incidents=incidents,
            thief_shops=tuple(shops),
            patterns=patterns,
            stats=stats,
            basis=basis,
        )
        if not incidents:
            return found
        answers = yield evidence_questions(incidents)
        grounds = Grounds(request.visits, counts, shops)
        return explained(found, grounds, answers, request.rulings, self._settings)

    def _refit(self, problem: Problem, from_cold: bool) -> tuple[SolveStats, Basis]:
        if self._cold and self._cold.problem.digest == problem.digest:
            self.adopt(self._cold)
            return SolveStats(0, 0.0), "cold"
        basis: Basis
        if from_cold or self._fit is None or len(problem.victims) <= _FEW_VICTIMS:
            self.adopt(fit := solve(problem))
            basis = "cold"
        else:
            basis = "warm" if self._warm_fits else "checked"
            self._fit = fit = resume(problem, self._fit)
            self._warm_fits += 1
        return SolveStats(len(fit.weighed), fit.residuals[-1], tuple(fit.residuals)), basis

    def _pose(
        self, request: Request, counts: Counts, confirmed: Mapping[Ruling, Place]
    ) -> Asking[tuple[Problem, Returns]]:
        fraud_days = (
            request.visits.group_by("card").agg(pl.col("fraud_time").first())["fraud_time"] // DAY_S
        )
        timeline = timeline_of(counts.daily, fraud_days.to_numpy(), self._settings.visits == "all")
        victims = Victims(request.victims, request.visits, timeline)
        screen = Screen(victims, timeline, counts.weekly)
        places = screen.suspects()

        suspected = [scope for each in places for scope in each]
        scopes = list(dict.fromkeys([*suspected, *(Scope(*run[1:3]) for run in confirmed)]))
        answers = (yield Questions(returns=scopes)) if scopes else Counts()
        returns = dict(zip(scopes, answers.returns, strict=True))
        suspects = [
            Suspect(
                tuple(ScopeCounts(scope, returns[scope], victims, timeline) for scope in each),
                _ruled_days(each[0], request.rulings, victims, timeline),
            )
            for each in places
        ]
        suspects = [each for each in suspects if each.has_open_days]
        counted = pl.concat([RETURNS.to_frame(), *(returns[scope] for scope in suspected)])
        digest = _digest(request.victims, request.visits, counts.daily, counts.weekly, counted)
        names = tuple(each.name for each in suspects)  # which tell the days that are ruled out
        community = communities_of(victims)
        return Problem(timeline, victims, community, screen, suspects, (digest, names)), returns


def _confirmed(fit: Fit, confirmed: Mapping[Ruling, Place], returns: Returns) -> Fit:
    timeline, victims = fit.problem.timeline, fit.problem.victims
    confirmations = []
    for run, place in confirmed.items():
        if _is_seen(run, timeline):
            scope = Scope(run.level, run.id)
            counts = ScopeCounts(scope, returns[scope], victims, timeline)
            suspect = Suspect((counts,), np.zeros(timeline.days, np.bool_), run)
            confirmations.append(Confirmation(suspect, place.get("merchant")))
    return with_confirmations(fit, confirmations)


def _covering(
    incidents: list[Incident], fit: Fit, unconfirmed: Fit, request: Request
) -> Asking[list[Incident]]:
    """A confirmation makes its own days sure. It must not acquit the cards of the days around."""
    if fit is unconfirmed:
        return incidents
    return with_cover_of(incidents, (yield from bare_incidents(unconfirmed, request)))


def _is_seen(run: Ruling, timeline: Timeline) -> bool:
    return timeline.first_day <= run.last_day and run.first_day < timeline.first_day + timeline.days


def _ruled_out(problem: Problem) -> int:
    """How many of the victims' visits are dismissed."""
    return int(problem.victims.visits["dismissed"].sum())


def _ruled_days(
    scope: Scope, rulings: Sequence[Ruling], victims: Victims, timeline: Timeline
) -> Array:
    """The days of this place that are no longer the model's to judge."""
    days = timeline.first_day + np.arange(timeline.days)
    ruled = np.zeros(timeline.days, np.bool_)
    if rulings:
        visits = victims.visits[victims.places[scope.level].rows_of(scope.id)]
        for run in ruled_runs(rulings, place_of(scope, visits)):
            ruled |= (run.first_day <= days) & (days <= run.last_day) & (not run.confirmed)
    return ruled


def _digest(*frames: pl.DataFrame) -> tuple[int, ...]:
    """Tells whether the data is as it was, in whatever order its rows came."""
    sums = (frame.lazy().select(fingerprint(*frame.columns).sum()) for frame in frames)
    return tuple(each.collect(engine="streaming").item() for each in sums)
