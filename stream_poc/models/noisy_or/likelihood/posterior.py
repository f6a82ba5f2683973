"""Infers a possible breach's odds, given each victim's rate q_i of other fraud.

    odds = Σ over windows, delays g and θ of   prior · Π_i (1 + θ·g_i / q_i) · exp(−θ·X)

X is the window's distinct cards, each times the part of g in which it could have been seen to fall.
That part ends at the card's fraud, or at its closing unless the bank reports attempts after that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.models.noisy_or.data.suspects import ScopeCounts
from stream_poc.models.noisy_or.data.victims import Victims
from stream_poc.models.noisy_or.likelihood.background import Background
from stream_poc.models.noisy_or.likelihood.delays import PACES, DelayMix, Delays
from stream_poc.models.noisy_or.likelihood.explanations import Explanations
from stream_poc.models.noisy_or.likelihood.priors import THETAS, EpisodeCounts, Prior
from stream_poc.models.noisy_or.likelihood.summing import (
    Arrivals,
    Guess,
    Limits,
    ScopeData,
    Sum,
    sum_over_best,
)
from stream_poc.models.noisy_or.likelihood.windows import Windows
from stream_poc.models.noisy_or.lookalikes.claims import Claims
from stream_poc.models.noisy_or.lookalikes.waves import Waves
from stream_poc.models.noisy_or.numerics import HALF, TINY
from stream_poc.models.noisy_or.parameters import Parameters

_VISITS_AT_ONCE = 512  # all of a giant's would take hundreds of megabytes
_FLOAT: type = np.float32  # twice as fast, and exact enough
_NO_GUESS = Guess(0.0, -1, -1, 0.0, np.zeros(0))


class Conditions(NamedTuple):
    """Everything that a possible breach is scored against: all other causes of fraud."""

    params: Parameters
    victims: Victims
    background: Background
    waves: Waves
    community: Array  # by victim
    claims: Claims
    dispersion: float  # σ² of the background between places
    delays: Delays
    blameable: Array  # by visit
    others: Explanations
    may_be_guessed: bool  # other episodes have had their chance to claim its victims


class Outlook(NamedTuple):
    """For each day, the chance that a breach covered it, and the fraud rates that follow.

    The rates are for a card that paid at the place only on that day.
    """

    inside: Array  # the chance that the day is within the window
    begun: Array  # the chance that the window had begun by then
    used: Array  # the rate of its fraud that could have been seen
    to_come: Array  # the rate of its fraud after today

    def until(self, days: int) -> "Outlook":
        """Return these daily arrays extended to `days` entries, by repeating the last day's."""
        if days == len(self.inside):
            return self
        return Outlook(*(each.take(np.arange(days), mode="clip") for each in self))


@dataclass(frozen=True)
class Posterior:
    """What is inferred about a possible breach of one set of payments at a place.

    Every field but `log_odds` assumes that it took place.
    """

    counts: ScopeCounts
    log_odds: float
    log_likelihood: float  # the posterior mean
    window: range  # the days of the likeliest window
    earliest_day: int  # of the window that has most to show
    outlook: Outlook
    delays: DelayMix
    episode_counts: EpisodeCounts
    visits: Array  # the indexes, among the scope's visits, of those that it could blame
    blames: Array  # the chance that the card was stolen at each
    firsts: Array  # the chance that each was its card's first within the window
    attempts: float  # expected on closed cards so far, whether or not the bank reports them
    stray_share: float  # of the victims at either end, which `victims_days` leaves out

    @property
    def rows(self) -> Array:
        """The rows, among all victims' visits, of the visits that the breach may explain."""
        return self.counts.visits.rows[self.visits]

    @property
    def lag_days(self) -> float:
        """The geometric mean of the days from a card's likely theft here to its fraud."""
        lags = np.maximum(self.counts.lags[self.visits], 1)
        return float(np.exp(self.blames @ np.log(lags) / (self.blames.sum() + TINY)))

    @cached_property
    def victims_days(self) -> range:
        """The range of days on which the victims were likely stolen here, less a few outliers.

        The breach itself may be far longer.
        """
        shares = np.bincount(self.counts.visits.day[self.visits], self.blames + TINY).cumsum()
        first, last = (shares / shares[-1]).searchsorted([self.stray_share, 1 - self.stray_share])
        return range(first, last + 1)


def inverse_q_at(counts: ScopeCounts, given: Conditions) -> Array:
    """Return, for each victim's visit, one over the card's rate of fraud from other causes.

    It is 0 for a visit at which the card cannot have been stolen.
    """
    inverse_q: Array = given.blameable[counts.visits.rows] / given.others.q[counts.visits.victim]
    return inverse_q


def sum_for(
    counts: ScopeCounts,
    windows: Windows,
    prior: Prior,
    given: Conditions,
    inverse_q: Array,
    certain: bool,
    blamed: Array | float = 0.0,
) -> Callable[[], Sum]:
    """Return a function, safe on any thread, that computes a breach's odds and posterior.

    Unless the breach is `certain`, hypotheses whose fraud has not begun to show count for less.
    Date ranges are chosen by the victims that nothing else explains, or that it `blamed` last time.
    """
    visits, params = counts.visits, given.params
    evidence = ScopeData(
        Arrivals(counts.day, counts.previous),
        counts.cards,
        Arrivals(visits.day, visits.previous),
        given.victims.fraud_day[visits.victim],
        inverse_q,
        (inverse_q > 0) * np.maximum(given.others.background_shares[visits.victim], blamed),
        given.background.typical_rate,
        counts.closed,
        1 - given.background.attempt_share,
    )
    limits = Limits(
        THETAS.astype(_FLOAT),
        params.windows_summed,
        params.lots_summed,
        _VISITS_AT_ONCE,
        params.shown_log_ratio,
        0.0 if certain else params.unshown_cost,
        params.hopeless_log_odds,
        params.min_log_weight,
        params.blame_left_out,
    )
    return partial(_sum, evidence, windows, prior, given.delays, limits, params)


def _sum(
    evidence: ScopeData,
    windows: Windows,
    prior: Prior,
    delays: Delays,
    limits: Limits,
    params: Parameters,
) -> Sum:
    found = sum_over_best(evidence, windows, prior, delays, limits, _NO_GUESS)
    # Chosen by counts, a window ends with its last victims. Only the delay shows that it goes on.
    if (
        found.log_likelihood > params.shown_log_ratio
        and found.blames.sum() > params.second_pass_victims
    ):
        again = sum_over_best(evidence, windows, prior, delays, limits, _guess(found, evidence))
        return max(found, again, key=lambda each: each.log_odds)
    return found


def _guess(found: Sum, evidence: ScopeData) -> Guess:
    """Return a first pass's best theft rate and delay, to pick dates for a second pass."""
    inverse_q, likely = np.zeros(len(evidence.inverse_q)), found.visits[found.firsts > HALF]
    inverse_q[likely], best = evidence.inverse_q[likely], int(found.by_delay.argmax())
    pace, lot = (best, -1) if best < PACES else (-1, int(found.lots[best - PACES]))
    return Guess(found.theta, pace, lot, found.leading_cards, inverse_q)


def posterior_of(counts: ScopeCounts, windows: Windows, found: Sum, given: Conditions) -> Posterior:
    """Build a possible breach's `Posterior` from the compiled code's result arrays."""
    by_delay = found.by_delay[: PACES + 1]
    by_delay[PACES] = found.by_delay[PACES:].sum()
    return Posterior(
        counts=counts,
        log_odds=found.log_odds,
        log_likelihood=found.log_likelihood,
        window=range(windows.first[found.likeliest], windows.last[found.likeliest] + 1),
        earliest_day=int(windows.first[found.leading]),
        outlook=Outlook(*found.outlook),
        delays=DelayMix(given.background.timeline.now, found.lots, found.rates_by_delay),
        episode_counts=EpisodeCounts(found.by_kind_and_theta, found.by_size_and_kind, by_delay),
        visits=found.visits,
        blames=found.blames,
        firsts=found.firsts * given.blameable[counts.visits.rows[found.visits]],
        attempts=found.attempts,
        stray_share=given.params.stray_visit_share,
    )
