"""Models "background" fraud, which has no point of compromise, such as phishing.

Its rate is a card's own, λ·a_i, times a factor for the day, the tempo c(t).
"""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_poc.arrays.columns import Array, placed
from stream_poc.arrays.kernels import inner, kernel
from stream_poc.models.noisy_or.data.timeline import Timeline
from stream_poc.models.noisy_or.data.victims import Victims
from stream_poc.models.noisy_or.numerics import HALF, TINY, log_of, ratio
from stream_poc.models.noisy_or.parameters import Parameters


class _DailyRates(NamedTuple):
    """The fitted daily rates of fraud that no breach explains.

    They are in victims a day, among the usual number of cards.
    """

    mean: float  # victims a day, among the usual number of cards
    level: Array  # by day, smoothed
    daily: Array
    log_likelihood: float


class _GammaPrior(NamedTuple):
    mean: float
    of_day: float  # the strength, in victims, of a day's rate around its level
    of_level: float  # the strength of that level around the mean
    reach: int  # the days on either side that make up a level


class Background:
    """The fitted rate of fraud that no breach explains, such as phishing.

    A victim's rate on a day is its entry in `rates` times the day's factor in `tempo`.
    """

    def __init__(
        self,
        victims: Victims,
        timeline: Timeline,
        unexplained: Array,
        params: Parameters,
        attempt_share: float = 0.0,
    ) -> None:
        """Fit to the victims, each weighted by the chance that its fraud is `unexplained`.

        `attempt_share` is the share of the attempts on closed cards that the bank reports.
        """
        self.attempt_share = attempt_share
        self.timeline, self._fraud_day, self._params = timeline, victims.fraud_day, params
        by_day = timeline.spread(np.bincount(victims.fraud_day, unexplained, timeline.days))
        self._typical_use = float(np.median(victims.use)) if len(victims) else 0.0
        self._closed = timeline.closed_cards
        pool = victims.card_use.pool + attempt_share * self._closed * self._typical_use
        pool *= timeline.observed
        reported = _share_reported(by_day, pool, timeline, params)
        self._pool = pool * reported
        self._pool_around = self._around(self._pool)
        # With many visits a card, a high background would show at other places too.
        visits_a_card = self._typical_use * victims.card_use.visits.sum()
        self._high_rate_cost = params.implausible_rate_cost / (
            1 + (visits_a_card / params.few_visits) ** 2
        )
        # A load of reports shows one level of fraud, however many days it covers.
        days_a_load = max(map(len, timeline.loads), default=0)
        levels = max(days_a_load / (2 * params.neighbour_days + 1), 1)
        of_day, of_level = params.loosest_tempo_victims
        self._loosest = of_day / levels, of_level / levels
        self._fit = self._fit_to(by_day)
        self.tempo = reported * self._fit_to(by_day, self._firmness(by_day)).daily / self._fit.mean

        proneness = self._proneness(victims.use)
        # a_i is known only of victims, but all cards' shares of use sum to 1. So λ is set to expect
        # as much fraud, weighted by those shares, as was seen.
        weighted = ratio(unexplained @ (victims.use / proneness), unexplained.sum())
        self._scale = float(self._fit.mean * weighted)
        self.typical_rate = self._scale * self._typical_use
        self.rates: Array = self._scale * proneness

    @property
    def attempts(self) -> float:
        """The expected number of frauds tried on closed cards so far, apart from breaches."""
        return self.typical_rate * float(self._closed @ self.tempo)

    def among(self, victims: Victims, changed: Array) -> "Background":
        """Return a copy with the `changed` victims' non-breach fraud rates recomputed."""
        other, proneness = copy.copy(self), self._proneness(victims.use[changed])
        other.rates = placed(self.rates, changed, self._scale * proneness)
        other._fraud_day = victims.fraud_day
        return other

    def refit_gain(self, without: Array, blamed: Array, any_rates: bool = False) -> float:
        """Return a correction to a breach's log odds for not having refitted unrelated fraud.

        `without` are the unexplained victims by day if it did not happen, and `blamed` those that
        it explains. Each of the two hypotheses should have the rate of unrelated fraud that suits
        it. With `any_rates`, each day's rate is free, so that the fraud's timing is no evidence.
        """
        without, blamed = self.timeline.spread(without), self.timeline.spread(blamed)
        held = blamed @ log_of(self._fit.daily)
        fitted = self._at_any_rates if any_rates else self._log_likelihood
        return float(fitted(np.maximum(without - blamed, 0)) - fitted(without) + held)

    def growth_to(self, victims: Array, after: int) -> float:
        """Return the ratio of these daily victim counts to the fitted non-breach fraud.

        Only the days from `after` on count.
        """
        victims = self.timeline.spread(victims)
        return ratio(victims[after:].sum(), self._fit.daily[after:] @ self._pool[after:])

    def lower_guesses(self) -> Iterator[Array]:
        """Yield lower estimates of non-breach fraud, as factors by victim on the fitted rate.

        A breach of a very large place can hide in the fitted rate, but not in these.
        """
        level, usual = self._fit.level, self._fit.mean * self._typical_use
        calm = np.quantile(level[self.timeline.observed], self._params.calm_day_share)
        yield np.minimum(calm / level, 1)[self._fraud_day]
        if self._high_rate_cost > 1 and usual > self._params.plausible_daily_rate:
            yield np.full(len(self._fraud_day), self._params.plausible_daily_rate / usual)

    def _around(self, by_day: Array) -> Array:
        reach = self._params.neighbour_days
        return np.convolve(by_day, np.ones(2 * reach + 1))[reach:-reach]

    def _proneness(self, use: Array) -> Array:
        """Return each card's relative risk of unrelated fraud: the mean of its and typical use."""
        return (use + self._typical_use) / 2

    def _log_likelihood(self, victims: Array) -> float:
        """Return the log likelihood of daily victim counts, under the best-fitting fraud rates.

        The rates may have one *surge*, a run of days at any level. The gamma priors alone all but
        rule out a tenfold rise, and the largest place would be blamed for it.
        """
        smooth = self._fit_to(victims)
        lengths = np.array(self._params.wave_days)
        first, stop, seen, pool, gain = _surge(victims, self._pool, smooth.mean, lengths)
        if gain < self._params.surge_cost:
            return smooth.log_likelihood
        usual = (victims.sum() - seen + HALF) / max(self._pool.sum() - pool, 1)
        lifts = np.ones(len(victims))
        lifts[first:stop] = max(seen / pool / usual, 1)
        surging = self._fit_to(victims, lifts=lifts).log_likelihood + victims @ np.log(lifts)
        return float(max(smooth.log_likelihood, surging - self._params.surge_cost))

    def _at_any_rates(self, victims: Array) -> float:
        """Return the log likelihood of daily victim counts, if each day has its own best rate."""
        return float(victims @ log_of(victims / (self._pool + TINY)) - victims.sum())

    def _firmness(self, victims: Array) -> tuple[float, float]:
        """Return how strongly to smooth daily fraud rates, given how much they really vary.

        These are two gamma priors' strengths. Without them a single report would move the last
        days' rate, and every risk with it.
        """
        seen = np.array([victims, self._around(victims)])
        expected = np.array([self._fit.level * self._pool, self._fit.mean * self._pool_around])
        variance = ((seen - expected) ** 2 - seen).sum(axis=1) / ((expected**2).sum(axis=1) + TINY)
        bounds = np.array([self._params.firmest_tempo_victims, self._params.loosest_tempo_victims])
        of_day, of_level = 1 / variance.clip(*1 / bounds)
        return of_day, of_level

    def _fit_to(
        self,
        victims: Array,
        firmness: tuple[float, float] | None = None,
        lifts: Array | None = None,
    ) -> _DailyRates:
        """Fit each day's Poisson fraud rate, smoothed toward nearby days and the mean.

        The rates are on top of any `lifts`, which are factors by day.
        """
        params, pool = self._params, self._pool if lifts is None else self._pool * lifts
        around = self._pool_around if lifts is None else self._around(pool)
        mean = (float(victims.sum()) + HALF) / (float(pool.sum()) + TINY)
        prior = _GammaPrior(mean, *firmness or self._loosest, params.neighbour_days)
        level, daily, log_likelihood = _shrunk(victims, pool, around, self.timeline.observed, prior)
        of_a_card = mean * self._typical_use * (pool.sum() + TINY) / (self._pool.sum() + TINY)
        penalty = self._high_rate_cost * math.log1p(of_a_card / params.plausible_daily_rate)
        return _DailyRates(mean, level, daily, log_likelihood - penalty)


@kernel
def _shrunk(
    victims: Array, pool: Array, pool_around: Array, observed: Array, prior: _GammaPrior
) -> tuple[Array, Array, float]:
    """Return the fraud rate around each day, and each day's own rate pulled toward that.

    The third result is their log likelihood under the prior.
    """
    days, (mean, of_day, of_level, reach) = len(victims), prior
    level, daily, log_likelihood = np.zeros(days), np.zeros(days), 0.0
    for day in range(days):
        around = 0.0
        for near in range(max(day - reach, 0), min(day + reach + 1, days)):
            around += victims[near]
        level[day] = (around + of_level) / (pool_around[day] + of_level / mean)
        if observed[day]:
            daily[day] = rate = (victims[day] + of_day) / (pool[day] + of_day / level[day])
            log_likelihood += victims[day] * math.log(rate) - rate * pool[day]
            log_likelihood -= of_day * _divergence(rate / level[day])
            log_likelihood -= of_level / (2 * reach + 1) * _divergence(level[day] / mean)
    return level, daily, log_likelihood


@kernel
def _surge(
    victims: Array, pool: Array, mean: float, lengths: Array
) -> tuple[int, int, float, float, float]:
    """Find the run of days with the most excess fraud.

    Return its first day, its end, its victims, its cards at risk and its log likelihood ratio.
    """
    best = 0, 0, 0.0, 0.0, 0.0
    for length in lengths:
        for first in range(len(victims)):
            stop, seen, exposed = min(first + length, len(victims)), 0.0, TINY
            for day in range(first, stop):
                seen, exposed = seen + victims[day], exposed + pool[day]
            expected = mean * exposed
            if seen > expected:
                gain = seen * math.log(seen / expected) - seen + expected
                best = (first, stop, seen, exposed, gain) if gain > best[-1] else best
    return best


def _share_reported(victims: Array, pool: Array, timeline: Timeline, params: Parameters) -> Array:
    """Return the share of each day's fraud that has been reported so far.

    Reports come late, unless the last days show that they do not. How late is not learned, since
    each of the few victims of those days would move it.
    """
    age = (timeline.now - np.arange(timeline.days)).clip(0) + 0.5  # at noon
    if_late: Array = 1 - params.late_report_share * (1 + age / params.late_report_scale_days) ** -2
    victims, pool = (each * (age < params.lateness_test_days) for each in (victims, pool))
    # The log likelihood ratio of no late reports, which must exceed 1 to be believed.
    for_prompt = -victims @ np.log(if_late * (pool.sum() + TINY) / (pool @ if_late + TINY))
    return np.ones(timeline.days) if timeline.undated or for_prompt > 1 else if_late


@inner
def _divergence(factor: float) -> float:
    """Return the log penalty for a rate that is `factor` times its gamma prior's mode.

    It is for a prior of unit strength.
    """
    return factor - 1 - math.log(factor)
