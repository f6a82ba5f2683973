"""Waves: days on which one community's cards fall faster than the others, wherever they shopped.

A fake text from the bank does that to a town, and all its busy shops then look guilty. A wave
multiplies the background of its community. It needs no count of that community's cards, since its
share of the victims on the other days stands for that.
"""

from typing import NamedTuple

import numpy as np

from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.lookalikes.communities import NO_COMMUNITY
from stream_poc.models.noisy_or.numerics import TINY
from stream_poc.models.noisy_or.victims import Victims

_LENGTHS = np.array([2, 4, 7, 11, 17])  # in days
_RARITY = 7.0  # the log odds against a wave in given days: a community has one in some ten years
_LEAST_LIFT = 2.0  # less is within what the allowance for clientele covers
_USUAL_VICTIMS = 2.0  # added to a community's other days, lest a few victims make a town alone


class Wave(NamedTuple):
    community: int
    days: range
    lift: float  # times the background
    log_odds: float
    gains: Array  # what a victim adds to the log odds: in those days or not, and a member or not


class Waves:
    def __init__(self, victims: Victims, community: Array, days: int, unexplained: Array) -> None:
        """`unexplained` is the chance that no episode caused each victim's fraud."""
        self._fraud_day, self._community, self._days = victims.fraud_day, community, days
        self.found = self._among(set(community.tolist()), unexplained)
        self.lifts, self._gains = np.ones(len(victims)), np.zeros(len(victims))
        for wave in self.found:
            self.lifts[self.holds(wave)] = wave.lift
            outside = np.array([~self._in_time(wave), community != wave.community], np.intp)
            self._gains += wave.gains[tuple(outside)]

    def holds(self, wave: Wave) -> Array:
        """By victim."""
        held: Array = self._in_time(wave) & (self._community == wave.community)
        return held

    def refit_gain(self, unexplained: Array, reached: Array, blames: Array) -> float:
        """What an episode's log Bayes factor lacks for having held the waves fixed.

        Without it, a wave might explain the victims that it has `reached`. With it, none need.
        """
        taken = np.zeros(len(unexplained))
        taken[reached] = blames * unexplained[reached]
        touched = {*np.flatnonzero(np.bincount(self._community, taken) > 1).tolist()}
        touched.update(wave.community for wave in self.found)
        with_it, without = (
            sum(wave.log_odds for wave in self._among(touched, each))
            for each in (unexplained - taken, unexplained)
        )
        return float(with_it - without + taken @ self._gains)

    def _in_time(self, wave: Wave) -> Array:
        in_time: Array = (wave.days.start <= self._fraud_day) & (self._fraud_day < wave.days.stop)
        return in_time

    def _among(self, communities: set[int], weights: Array) -> list[Wave]:
        everyone = np.bincount(self._fraud_day, weights, self._days)
        waves = []
        for community in sorted(communities - {NO_COMMUNITY}):
            members = self._community == community
            own = np.bincount(self._fraud_day[members], weights[members], self._days)
            others = everyone - own
            while (wave := _strongest(community, own, others)).log_odds > 0:
                waves.append(wave)
                own[wave.days] = others[wave.days] = 0
        return waves


def _strongest(community: int, own: Array, others: Array) -> Wave:
    """By the likelihood ratio of a 2 × 2 table: its victims or others, on these days or not."""
    first = np.flatnonzero(np.append(own[:-1], 1))
    stop = np.minimum(first + _LENGTHS[:, None], len(own))
    by_day = np.cumsum([np.append(0, own), np.append(0, others)], axis=1)
    inside = by_day[:, stop] - by_day[:, None, first]
    table = np.array([inside, by_day[:, -1, None, None] - inside]).clip(0)
    table += np.array([TINY, _USUAL_VICTIMS])[:, None, None, None]
    expected = table.sum(axis=0) * table.sum(axis=1, keepdims=True) / table.sum(axis=(0, 1))
    gains = np.log(table / expected)
    (own_inside, others_inside), (own_outside, others_outside) = table
    lifts = own_inside / own_outside * others_outside / (others_inside + 1)
    # A rise among the others at another time looks the same, so its own rate must have risen too.
    other_days = (len(own) - np.argmax(own + others > 0) - (stop - first)).clip(1)
    lifts = np.minimum(lifts, own_inside / (stop - first) / (own_outside / other_days))
    log_odds = np.where(lifts > _LEAST_LIFT, (table * gains).sum(axis=(0, 1)), 0) - _RARITY
    length, start = best = np.unravel_index(log_odds.argmax(), log_odds.shape)
    days = range(first[start], stop[best])
    return Wave(community, days, lifts[best], log_odds[best], gains[:, :, length, start])
