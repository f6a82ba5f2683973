"""Waves: days on which one community's cards fall faster than the others, wherever they shopped.

A fake text from the bank does that to a town, and all its busy shops then look guilty. A wave
multiplies the background of its community. It needs no count of that community's cards, since its
share of the victims on the other days stands for that.
"""

from typing import NamedTuple

import numpy as np

from stream_poc.counting.questions import MIN_VICTIMS
from stream_poc.counting.runs import differs_from_last
from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.background import WAVE_DAYS
from stream_poc.models.noisy_or.lookalikes.communities import NO_COMMUNITY
from stream_poc.models.noisy_or.numerics import TINY
from stream_poc.models.noisy_or.victims import Victims

_RARITY = 7.0  # the log odds against a wave in given days: a community has one in some ten years
_LEAST_LIFT = 2.0  # less is within what the allowance for clientele covers
_USUAL_VICTIMS = 2.0  # added to a community's other days, lest a few victims make a town alone


class Wave(NamedTuple):
    community: int
    days: range
    lift: float  # times the background
    log_odds: float
    gains: Array  # what a victim adds to the log odds: in those days or not, and a member or not


class Census:
    """Weighted victims, by the day of their fraud."""

    def __init__(self, community: Array, fraud_day: Array, days: int, weights: Array) -> None:
        self._community, self._fraud_day = community, fraud_day
        self.by_day = np.zeros(days)
        self.by_community = np.zeros((community.max(initial=0) + 1, days))
        self.add(np.arange(len(weights)), weights)

    def add(self, victims: Array, weights: Array) -> None:
        day = self._fraud_day[victims]
        np.add.at(self.by_day, day, weights)
        np.add.at(self.by_community, (self._community[victims], day), weights)


class Waves:
    def __init__(self, victims: Victims, community: Array, days: int, unexplained: Array) -> None:
        """`unexplained` is the chance that no episode caused each victim's fraud."""
        self.fraud_day, self._community, self._days = victims.fraud_day, community, days
        census = self.census(unexplained)
        self.sizes: Array = np.bincount(community)  # in victims
        communities = np.setdiff1d(community, NO_COMMUNITY)
        self.found = _waves_of(communities, census.by_community[communities], census.by_day)
        self._found_in: dict[int, list[Wave]] = {}
        self.lifts = np.ones(len(victims))
        for wave in self.found:
            self._found_in.setdefault(wave.community, []).append(wave)
            self.lifts[self.holds(wave)] = wave.lift

    def census(self, weights: Array) -> Census:
        return Census(self._community, self.fraud_day, self._days, weights)

    def holds(self, wave: Wave) -> Array:
        """By victim."""
        held: Array = _in_time(wave, self.fraud_day) & (self._community == wave.community)
        return held

    def refit_gain(self, unexplained: Census, victims: Array, taken: Array) -> float:
        """What an episode's log Bayes factor lacks for having held the waves fixed.

        Without it, a wave might explain the shares that it has `taken` of its victims. With it,
        none need. A community that loses less than a victim would change too little to matter.
        """
        community, day, days = self._community[victims], self.fraud_day[victims], self._days
        reached, place = np.unique(community, return_inverse=True)
        lost = np.bincount(place * days + day, taken, len(reached) * days).reshape(-1, days)
        is_touched = (lost.sum(axis=1) > 1) & (reached != NO_COMMUNITY)
        if not len(touched := reached[is_touched]):
            return 0.0
        own, everyone = unexplained.by_community[touched], unexplained.by_day
        with_it = _waves_of(touched, own - lost[is_touched], everyone - lost.sum(axis=0))
        without = _waves_of(touched, own, everyone)
        held = sum(
            taken @ wave.gains[1 - _in_time(wave, day), 1 - (community == wave.community)]
            for each in touched.tolist()
            for wave in self._found_in.get(each, ())
        )
        return float(_log_odds(with_it) - _log_odds(without) + held)


def _in_time(wave: Wave, days: Array) -> Array:
    return (wave.days.start <= days) & (days < wave.days.stop)


def _log_odds(waves: list[Wave]) -> float:
    return sum(wave.log_odds for wave in waves)


def _waves_of(communities: Array, own: Array, everyone: Array) -> list[Wave]:
    """`own` are their victims by day. After each wave, its community is tried without its days."""
    waves: list[Wave] = []
    victims = np.array([own, everyone - own])
    while strongest := _strongest(communities, victims):
        for row, wave in strongest.items():
            victims[:, row, wave.days] = 0
        waves += strongest.values()
        communities, victims = communities[list(strongest)], victims[:, list(strongest)]
    return sorted(waves, key=lambda wave: wave.community)


def _strongest(communities: Array, victims: Array) -> dict[int, Wave]:
    """By row, if it has any. `victims` are its own and the others, by row and day.

    The evidence is the likelihood ratio of a 2 × 2 table: on these days or not, its own or not.
    """
    days = victims.shape[2]
    before = np.zeros((2, len(communities), days + 1))
    np.cumsum(victims, axis=2, out=before[:, :, 1:])
    row, first = np.nonzero(victims[0] > TINY)
    stop = np.minimum(first + WAVE_DAYS[:, None], days)
    length, start = np.nonzero(before[0, row, stop] - before[0, row, first] > MIN_VICTIMS - 1)
    if not len(start):
        return {}
    row, first, stop = row[start], first[start], stop[length, start]
    inside = before[:, row, stop] - before[:, row, first]
    table = np.maximum([inside, before[:, row, -1] - inside], 0)
    table += np.array([TINY, _USUAL_VICTIMS])[:, None, None]
    expected = table.sum(axis=0) * table.sum(axis=1, keepdims=True) / table.sum(axis=(0, 1))
    gains = np.log(table / expected)
    (own_inside, others_inside), (own_outside, others_outside) = table
    lifts = own_inside / own_outside * others_outside / (others_inside + 1)
    # A rise among the others at another time looks the same, so its own rate must have risen too.
    began = np.argmax(victims.sum(axis=0) > TINY, axis=1)[row]
    other_days = np.maximum(days - began - (stop - first), 1)
    lifts = np.minimum(lifts, own_inside / (stop - first) / (own_outside / other_days))
    log_odds = (table * gains).sum(axis=(0, 1)) - _RARITY
    likely = np.flatnonzero((lifts > _LEAST_LIFT) & (log_odds > 0))
    likely = likely[np.lexsort((-log_odds[likely], row[likely]))]
    return {
        row[k]: Wave(
            int(communities[row[k]]), range(first[k], stop[k]), lifts[k], log_odds[k], gains[..., k]
        )
        for k in likely[differs_from_last(row[likely])]
    }
