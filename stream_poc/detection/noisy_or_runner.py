"""Gathers the counts that noisy-or needs, and decides when to fit it from cold."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import polars as pl

from stream_poc.counting.questions import RETURNS, Asking, Counts, Questions, places_with_victims
from stream_poc.counting.runs import fingerprint
from stream_poc.counting.scopes import Scope
from stream_poc.decisions import Ruling
from stream_poc.detection.by_episode import assess_episodes
from stream_poc.detection.incidents import BLAMES, RANKING, Assessment
from stream_poc.detection.rulings import confirmed_runs, confirmed_spans, place_of, ruled_runs
from stream_poc.detection.runner import Request
from stream_poc.graph.columns import Array
from stream_poc.messages import LEVELS
from stream_poc.models.noisy_or.cold import solve
from stream_poc.models.noisy_or.fitting import Fit, Problem
from stream_poc.models.noisy_or.screening import Screen
from stream_poc.models.noisy_or.suspects import ScopeCounts, Suspect
from stream_poc.models.noisy_or.timeline import Timeline, timeline_of
from stream_poc.models.noisy_or.victims import Victims
from stream_poc.models.noisy_or.warm import resume
from stream_poc.models.solve_stats import SolveStats
from stream_poc.settings import DetectionSettings
from stream_poc.weeks import DAY_S

_FEW_VICTIMS = 150  # up to here, a cold fit costs about what a warm one does
_REFIT_AFTER = 0.05  # this change in victims or visits
_REFIT_AFTER_DAYS = 7
_MAX_WARM_FITS = 500


class NoisyOrRunner:
    def __init__(self, settings: DetectionSettings) -> None:
        self._settings = settings
        self._fit: Fit | None = None
        self._last_cold: Problem | None = None
        self._warm_fits = 0
        self.settled = True

    @property
    def wants_cold(self) -> bool:
        if self._fit is None or self._last_cold is None or self.settled:
            return False
        now, then = self._fit.problem, self._last_cold
        return bool(
            abs(len(now.victims) - len(then.victims)) > _REFIT_AFTER * len(then.victims)
            or abs(now.timeline.visits.sum() / then.timeline.visits.sum() - 1) > _REFIT_AFTER
            or abs(now.timeline.today - then.timeline.today) > _REFIT_AFTER_DAYS
            or self._warm_fits > _MAX_WARM_FITS
        )

    def cold_fit(self) -> Callable[[], Fit] | None:
        if self._fit is None:
            return None
        problem = self._fit.problem
        return partial(solve, problem)

    def adopt(self, fit: Fit) -> None:
        self._fit, self._last_cold, self._warm_fits = fit, fit.problem, 0

    def assess(self, request: Request) -> Asking[Assessment]:
        request.take_changed()
        counts = yield Questions(
            daily=True,
            weekly=places_with_victims(request.visits.filter("blameable"), LEVELS),
            locations=confirmed_spans(request.rulings),
        )
        if counts.daily.is_empty():
            self._fit, self.settled = None, True
            return Assessment(0, [], RANKING.to_frame(), BLAMES.to_frame(), (), SolveStats(0, 0.0))
        problem = yield from self._pose(request, counts)

        earlier = self._fit
        if (
            earlier
            and earlier.problem is self._last_cold
            and earlier.problem.digest == problem.digest
        ):
            fit, stats = earlier, SolveStats(0, 0.0)
        else:
            if request.cold or earlier is None or len(problem.victims) <= _FEW_VICTIMS:
                self.adopt(fit := solve(problem))
            else:
                self._fit = fit = resume(problem, earlier)
                self._warm_fits += 1
            stats = SolveStats(len(fit.weighed), fit.residuals[-1], tuple(fit.residuals))
        self.settled = fit.problem is self._last_cold
        return (yield from assess_episodes(fit, stats, request, counts, self._settings))

    def _pose(self, request: Request, counts: Counts) -> Asking[Problem]:
        fraud_days = (
            request.visits.group_by("card").agg(pl.col("fraud_time").first())["fraud_time"] // DAY_S
        )
        timeline = timeline_of(counts.daily, fraud_days.to_numpy(), self._settings.visits == "all")
        victims = Victims(request.victims, request.visits, timeline)
        screen = Screen(victims, timeline, counts.weekly)
        places = screen.suspects()
        confirmed = confirmed_runs(request.rulings, counts.locations)

        scopes = [scope for each in places for scope in each]
        scopes = list(dict.fromkeys([*scopes, *(Scope(run.level, run.id) for run in confirmed)]))
        answers = (yield Questions(returns=scopes)) if scopes else Counts()
        counted = {
            scope: ScopeCounts(scope, returns, victims, timeline)
            for scope, returns in zip(scopes, answers.returns, strict=True)
        }
        none = np.zeros(timeline.days, np.bool_)
        suspects = [Suspect((counted[Scope(run.level, run.id)],), none, run) for run in confirmed]
        suspects += [
            Suspect(
                tuple(counted[scope] for scope in each),
                _ruled_days(each[0], request.rulings, victims, timeline),
            )
            for each in places
        ]
        suspects = [each for each in suspects if not each.ruled.all()]
        returns = pl.concat([RETURNS.to_frame(), *answers.returns])
        digest = _digest(request.victims, request.visits, counts.daily, counts.weekly, returns)
        return Problem(timeline, victims, screen, suspects, (digest, request.rulings))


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
