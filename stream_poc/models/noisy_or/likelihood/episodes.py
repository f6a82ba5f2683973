"""Computes the odds of one possible breach at a place, against other causes of fraud.

It allows for doubt about their rate, and averages over what the breach could have reached, such as
all payments or only stripe reads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.domain.messages import GROUPS
from stream_poc.models.noisy_or.data.suspects import NEVER, ScopeCounts, Suspect
from stream_poc.models.noisy_or.data.timeline import Timeline
from stream_poc.models.noisy_or.likelihood.delays import PACES
from stream_poc.models.noisy_or.likelihood.posterior import (
    Conditions,
    Posterior,
    inverse_q_at,
    posterior_of,
    sum_for,
)
from stream_poc.models.noisy_or.likelihood.priors import NOTHING_FOUND, EpisodeCounts, Prior
from stream_poc.models.noisy_or.likelihood.summing import Sum
from stream_poc.models.noisy_or.likelihood.windows import KINDS, Windows, copies_of, windows_of
from stream_poc.models.noisy_or.lookalikes.causes import Causes, causes_of
from stream_poc.models.noisy_or.numerics import NEGLIGIBLE, TINY, chance_of
from stream_poc.models.noisy_or.parameters import Parameters

_NOBODY, _NO_LIFTS = np.zeros(0, np.intp), np.zeros(0)
_BEGUN_LATELY = 1 / 3  # of the breaches that are under way on the first day


class Member(NamedTuple):
    """A place's membership of a gang, whose other breaches then give it its prior."""

    gang: int
    chance: float  # that the gang's next place would be this one
    most_log_odds: float  # It is no surer than the gang is, or than it would be alone.


@dataclass(frozen=True)
class Episode:
    """One possible breach at a place, with its odds and the victims that it would explain."""

    suspect: Suspect
    log_odds: float
    parts: tuple[tuple[float, Posterior], ...]  # the chance of each scope, and its posterior
    victims: Array  # the victims that it could have caused
    blames: Array  # the chance that it caused each, if it took place
    others: Array  # those victims' rates of fraud from all other causes
    visits: int  # at its place, when it was scored
    causes: Causes
    member: Member | None = None

    @cached_property
    def probability(self) -> float:
        """The probability that this breach is real, and not chance or, say, card testing."""
        return self.chance * self.causes.breach

    @property
    def is_testing(self) -> bool:
        """Whether this is most likely thieves trying stolen cards at the shop, and no breach."""
        return self.log_odds > 0 and self.causes.testing == max(self.causes)

    @cached_property
    def chance(self) -> float:
        """The probability that visits here lead to extra fraud, by a breach or another cause."""
        return float(chance_of(self.log_odds))

    @cached_property
    def rates(self) -> Array:
        """What this possible breach adds to each of its victims' rate of fraud."""
        return self.rates_at(self.chance)

    def rates_at(self, probability: float) -> Array:
        """Return what this breach would add to its victims' rates of fraud at this probability.

        As in belief propagation, a victim's rate leaves out what that victim adds to the odds.
        """
        blamed = probability * self.blames
        return self.others * blamed / (1 - blamed)

    @property
    def prior_weight(self) -> float:
        """The weight of this possible breach when the priors are learned from those found.

        A confirmed breach has none, since an analyst's window may have no fraud yet. Nor has a
        gang's, which teaches only the gang's prior.
        """
        return 0.0 if self.suspect.confirmed or self.member else self.probability

    @property
    def likeliest(self) -> Posterior:
        """The posterior for the payments most likely breached, such as only stripe reads."""
        return max(self.parts, key=lambda part: part[0])[1]

    @cached_property
    def episode_counts(self) -> EpisodeCounts:
        """This breach's length, rate of theft and delay, as counts to learn the priors from."""
        (chance, first), *others = self.parts
        episode_counts = (
            NOTHING_FOUND.plus(first.episode_counts, chance) if others else first.episode_counts
        )
        for chance, posterior in others:
            episode_counts = episode_counts.plus(posterior.episode_counts, chance)
        return episode_counts

    @cached_property
    def dates(self) -> Array:
        """The chances that the breach began on each day, and that its cards were sold on it."""
        posterior = self.likeliest
        begun, mix = posterior.outlook.begun, posterior.delays
        kinds, ages = np.divmod(mix.lots, mix.now + 1)
        sold = mix.weights[PACES:] * (kinds < kinds.max()) / (mix.weights.sum() + TINY)
        # A breach that was under way on the first day may have begun at any time before.
        earlier = begun[0] * (1 - _BEGUN_LATELY)
        starts = np.diff(begun, prepend=earlier) + earlier / len(begun)
        return np.array([starts, np.bincount(mix.now - ages, sold, len(begun))])

    @property
    def attempts(self) -> float:
        """The expected number of frauds tried on closed cards so far because of this breach."""
        return self.chance * sum(chance * each.attempts for chance, each in self.parts)

    def blames_of(self, victims: Array) -> Array:
        """Return the probability that the episode took place and caused each victim's fraud."""
        return self.chance * _values_at(victims, self.victims, self.blames, 0.0)

    def chance_inside(self, days: int) -> Array:
        """Return the probability that each day lies within the breach, if there was one."""
        by_scope = [chance * each.outlook.until(days).inside for chance, each in self.parts]
        inside: Array = np.sum(by_scope, axis=0)
        return inside


class Scoring(NamedTuple):
    """The pending work of scoring one possible breach, as functions any thread can run."""

    suspect: Suspect
    windows: Windows
    sums: list[Callable[[], Sum]]  # by scope
    inverse_qs: list[Array]  # by scope and visit, as the sums have them
    delays: Array  # the delays' prior probabilities

    def holds(self, found: Sequence[Sum], given: Conditions, delays: Array) -> bool:
        """Return whether a breach's score, begun earlier on a thread, is still about right.

        It is not if the victims' other explanations, or the `delays`' prior, have moved too far.
        """
        drift = 0.0
        for counts, each, then in zip(self.suspect.scopes, found, self.inverse_qs, strict=True):
            then, now = then[each.visits] + TINY, inverse_q_at(counts, given)[each.visits] + TINY
            drift += float(np.abs(now / then - 1) @ (each.blames + TINY))
        is_found = max(each.log_odds for each in found) > 0
        is_taught = is_found and np.abs(delays - self.delays).sum() > given.params.max_delay_change
        return drift < given.params.max_drift_log_odds and not is_taught


def scoring_of(
    suspect: Suspect,
    prior: Prior,
    given: Conditions,
    last: Episode | None = None,
    lifts: Array = _NO_LIFTS,
    days: range | None = None,
) -> Scoring:
    """Return the pending work of scoring a possible breach, to be run on any thread.

    There is a function for each extent that it may have, such as only stripe reads. `last` is the
    same breach as it was scored before, and `lifts` is how well each of its victims' marks fit it.
    With `days`, it must lie within them.
    """
    windows = _windows_for(suspect, given.background.timeline, given.params)
    if days:
        windows = windows.select((days.start <= windows.first) & (windows.last < days.stop))
    inverse_qs = [inverse_q_at(counts, given) for counts in suspect.scopes]
    marked = last.victims if last and not suspect.place.is_catch_all else _NOBODY
    sums = [
        sum_for(
            counts,
            windows,
            prior,
            given,
            inverse_q * _values_at(counts.visits.victim, marked, lifts, 1.0),
            certain=bool(suspect.confirmed),
            blamed=last.blames_of(counts.visits.victim) if last else 0.0,
        )
        for counts, inverse_q in zip(suspect.scopes, inverse_qs, strict=True)
    ]
    return Scoring(suspect, windows, sums, inverse_qs, prior.delays)


def episode_of(
    scoring: Scoring, found: Sequence[Sum], given: Conditions, member: Member | None = None
) -> Episode:
    """Combine the finished calculations into one scored breach, with its likely cause."""
    suspect, victims = scoring.suspect, given.victims
    posteriors = [
        posterior_of(counts, scoring.windows, each, given)
        for counts, each in zip(suspect.scopes, found, strict=True)
    ]
    by_scope = np.array([each.log_odds for each in posteriors]) - np.log(len(posteriors))
    log_odds = float(np.logaddexp.reduce(by_scope))
    parts = tuple(zip(np.exp(by_scope - log_odds).tolist(), posteriors, strict=True))

    rows = np.concatenate([each.rows for each in posteriors])
    reached, place = np.unique(victims.victim[rows], return_inverse=True)
    by_visit = np.concatenate([chance * each.blames for chance, each in parts])
    blames = np.bincount(place, by_visit, len(reached)).clip(0, 1 - NEGLIGIBLE)

    log_odds += np.inf if suspect.confirmed else _allowance(parts, reached, blames, given)
    log_odds = min(log_odds, member.most_log_odds) if member else log_odds
    visits, others = suspect.scopes[0].total, given.others.q[reached]
    episode = Episode(suspect, log_odds, parts, reached, blames, others, visits, Causes(), member)
    if suspect.confirmed or episode.chance < given.params.min_chance_for_cause:
        return episode
    return replace(episode, causes=causes_of(episode.likeliest, given))


def _allowance(
    parts: Sequence[tuple[float, Posterior]], reached: Array, blames: Array, given: Conditions
) -> float:
    """Return a correction to a breach's log odds for doubt about the rate of other fraud.

    That rate may differ by day, among this place's customers, and in ways not modelled.
    """
    background, shares = given.background, given.others.background_shares
    without, taken = given.others.of_background, blames * shares[reached]
    by_day = np.bincount(given.victims.fraud_day[reached], taken, len(without))
    likeliest = max(parts, key=lambda part: part[0])[1]
    change = background.refit_gain(without, by_day, likeliest.counts.scope.is_catch_all)
    with_waves = taken * given.waves.lifts[reached]
    change += given.waves.refit_gain(given.others.unexplained, reached, with_waves)

    # A place's customers can differ from all cards only as far as they are not all cards.
    inside = shares[given.victims.victim[likeliest.rows]] @ likeliest.firsts
    outside = 1 - inside / (without.sum() + TINY)
    victims, card_days = _clientele(likeliest.counts, given)
    others, blamed = given.others.q[victims], _values_at(victims, reached, blames, 0.0)
    deviations = np.array(given.params.clientele_deviations)
    extra = np.expm1(np.sqrt(given.dispersion * outside**2) * deviations)

    def clientele_gain(rates: Array, usual: float) -> float:
        """Return the log likelihood gained if this place's customers are just prone to fraud.

        It is the best gain from raising their rate above the `usual` one.
        """
        excess = extra * usual
        gains = np.log1p(np.outer(excess, 1 / rates)).sum(axis=1) - excess * card_days
        return max(float(np.max(gains - deviations**2 / 2)), 0.0)

    # Without a giant's breach the background is larger, and its clientele has less to explain.
    growth = background.growth_to(without, likeliest.earliest_day)
    grown = others + (growth - 1) * background.rates[victims]
    change -= clientele_gain(grown, growth * background.typical_rate)
    change += clientele_gain(others / (1 - blamed), background.typical_rate)

    # What is left of a wrong background gives the excess over B victims a variance of B + σ²·B².
    # Blames of r / (1 + r) come from (1 + r)·B victims, which gives B.
    by_chance = growth * blames.sum() * (blames @ (1 - blames)) / (blames @ blames + TINY)
    excess = max(sum(chance * each.log_likelihood for chance, each in parts) + change, 0.0)
    trusted = excess / (1 + given.params.misfit_variance * outside * min(by_chance, len(reached)))
    return float(change - excess + trusted * _beyond_one_shop(likeliest, given))


def _beyond_one_shop(posterior: Posterior, given: Conditions) -> float:
    """Return a factor that discounts a chain's breach if most victims are from one shop."""
    if posterior.counts.scope.level not in GROUPS or not len(posterior.rows):
        return 1.0
    by_shop = np.bincount(given.victims.shop[posterior.rows], posterior.blames)
    return float(1 - given.params.largest_shop_discount * by_shop.max() / (by_shop.sum() + TINY))


def _clientele(counts: ScopeCounts, given: Conditions) -> tuple[Array, float]:
    """Return the victims among a place's customers, and all its customers' days at risk.

    These show whether the customers are simply prone to fraud, even outside a breach. Days are
    weighted by their relative fraud rate.
    """
    visits, days_after = counts.visits, given.delays.days_after
    firsts = np.flatnonzero(visits.previous == NEVER)
    victims = visits.victim[firsts]
    lost = days_after[np.maximum(given.victims.fraud_day[victims], visits.day[firsts])].sum()
    closed = counts.closed
    unseen = (closed.cards * (closed.previous == NEVER)) @ given.delays.days_closed[
        closed.week, closed.day
    ]
    lost += (1 - given.background.attempt_share) * unseen
    card_days = (counts.cards * (counts.previous == NEVER)) @ days_after[counts.day] - lost
    return victims[given.blameable[visits.rows[firsts]]], float(card_days)


def _windows_for(suspect: Suspect, timeline: Timeline, params: Parameters) -> Windows:
    if run := suspect.confirmed:
        days = np.array([[run.first_day], [run.last_day]]) - timeline.first_day
        first, last = days.clip(0, timeline.days - 1)
        return Windows(first, last, np.ones((1, KINDS)))
    if suspect.place.has_stored_cards:
        windows = copies_of(timeline.days, params)
    else:
        windows = windows_of(timeline.first_day, timeline.days, params)
    if not suspect.ruled.any():
        return windows
    before = np.append(0, np.cumsum(suspect.ruled))
    return windows.select(before[windows.last + 1] == before[windows.first])


def _values_at(wanted: Array, victims: Array, values: Array, otherwise: float) -> Array:
    """Look up each `wanted` victim's entry in `values`, giving `otherwise` if it has none.

    `values` is parallel to `victims`, which is sorted.
    """
    at = np.searchsorted(victims, wanted)
    return np.where(np.append(victims, -1)[at] == wanted, np.append(values, 0)[at], otherwise)
