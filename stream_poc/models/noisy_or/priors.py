"""What is believed of an episode before its own victims are looked at: learned from the others."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stream_poc.graph.columns import Array
from stream_poc.messages import Level
from stream_poc.models.noisy_or.delays import PACE_DAYS, PACES
from stream_poc.models.noisy_or.sizes import CLASSES_A_DOUBLING, SIZE_CLASSES, size_class
from stream_poc.models.noisy_or.windows import KIND_SHARES, KINDS

# θ is a rate: the share of cards stolen is 1 − exp(−θ), which is nearly θ unless that is large.
THETAS = np.geomspace(0.006, 2.0, 13)

# Before any is found, these are worth so many episodes.
_FIRST_BELIEFS = 3.0
_EXPECTED: dict[Level, float] = {"terminal": 1.5, "merchant": 0.6, "processor": 0.2}  # in a history
_PACE_SHARES = np.exp(-0.5 * (np.log(PACE_DAYS / 14) / 1.2) ** 2)
_LOT_SHARE = 0.45
_DELAY_SHARES = np.append(_PACE_SHARES / _PACE_SHARES.sum() * (1 - _LOT_SHARE), _LOT_SHARE)
# The more cards a gang takes, the smaller the share that it gets to use.
_THETA_OF_100_CARDS, _THETA_POWER, _THETA_LOG_SPREAD = 0.14, -0.35, 0.9

_UNLIKE = 0.15  # what an episode of another kind counts for
# In half a year, or in a shorter history: no place is accused without evidence of its own.
_LARGEST_ODDS, _HALF_YEAR = 3.0, 182
_LARGEST_SHARE = 0.05  # of all visits: beyond it, a place is no likelier a target
# What an episode at one size says of another, by how many doublings lie between them.
_APART = np.abs(np.arange(SIZE_CLASSES) - np.arange(SIZE_CLASSES)[:, None]) / CLASSES_A_DOUBLING
_AS_LIKELY, _OF_A_KIND = (np.maximum(1 - _APART / reach, 0) for reach in (1.25, 2.5))


class Tally(NamedTuple):
    """Episodes, counted by their probabilities."""

    thetas: Array  # by kind of window, and θ
    sizes: Array  # by size class, and kind of window
    delays: Array  # by pace, with lots last

    def plus(self, other: "Tally", weight: float) -> "Tally":
        return Tally(*(one + weight * two for one, two in zip(self, other, strict=True)))


NOTHING_FOUND = Tally(
    np.zeros((KINDS, len(THETAS))), np.zeros((SIZE_CLASSES, KINDS)), np.zeros(PACES + 1)
)


class Prior(NamedTuple):
    daily_odds: Array  # by day: that an episode begins at this place
    kinds: Array
    delays: Array
    theta_counts: Array  # by kind of window
    size_classes: Array  # the place's, by day

    def thetas(self, kinds: Array, cards: Array) -> Array:
        """For windows that are of these kinds by shares, and hold so many cards."""
        usual = _THETA_OF_100_CARDS * ((cards[:, None] + 10) / 110) ** _THETA_POWER
        # The floor leaves room for a gang of quite other habits.
        first = np.exp(-0.5 * (np.log(THETAS / usual) / _THETA_LOG_SPREAD) ** 2) + 0.01
        counts = kinds @ self.theta_counts + _FIRST_BELIEFS * first / first.sum(axis=1)[:, None]
        shares: Array = counts / counts.sum(axis=1)[:, None]
        return shares


def prior_for(level: Level, size: Array, by_size: Array, found: Mapping[Level, Tally]) -> Prior:
    """`size` is the place's by day, and `by_size` each size class's share of its level's visits.

    Until the episodes `found` show which sizes thieves prefer, they are taken to choose a place as
    they would a payment.
    """
    thetas, sizes, delays = (np.maximum(sum(each), 0) for each in zip(*found.values(), strict=True))
    # Places of all sizes give the first belief about those of this size.
    kinds = sizes.sum(axis=0) + _FIRST_BELIEFS * KIND_SHARES
    usual = size_class(size @ size / size.sum())
    kinds = _OF_A_KIND[usual] @ sizes + _FIRST_BELIEFS * kinds / kinds.sum()
    delays += _FIRST_BELIEFS * _DELAY_SHARES

    days, classes, at_level = len(size), size_class(size), found[level].sizes.sum(axis=1).clip(0)
    liking = (_AS_LIKELY @ at_level)[classes] / ((_AS_LIKELY @ by_size)[classes] + size.mean())
    liking = (liking + _FIRST_BELIEFS) / (at_level.sum() + _FIRST_BELIEFS)
    odds = (_EXPECTED[level] + at_level.sum()) * liking * np.minimum(size, _LARGEST_SHARE)
    return Prior(
        np.minimum(odds / days, _LARGEST_ODDS / min(days, _HALF_YEAR)),
        kinds / kinds.sum(),
        delays / delays.sum(),
        (1 - _UNLIKE) * thetas + _UNLIKE * thetas.sum(axis=0),
        classes,
    )
