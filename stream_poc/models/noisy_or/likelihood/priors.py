"""The prior of a breach at a place, which is learned from the breaches found at other places."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.counting.questions import MIN_VICTIMS
from stream_poc.domain.messages import LEVELS, Level
from stream_poc.domain.scopes import Scope
from stream_poc.models.noisy_or.data.timeline import Timeline
from stream_poc.models.noisy_or.likelihood.delays import PACES
from stream_poc.models.noisy_or.likelihood.windows import KINDS, kind_shares
from stream_poc.models.noisy_or.numerics import HALF, TINY, ratio
from stream_poc.models.noisy_or.parameters import Parameters

# θ is a rate: the share of cards stolen is 1 − exp(−θ), which is nearly θ unless that is large.
THETAS = np.geomspace(0.006, 2.0, 13)
SIZE_CLASSES = 60  # two to each halving, which reaches a billionth of all visits

_CLASSES_APART = abs(np.arange(SIZE_CLASSES) - np.arange(SIZE_CLASSES)[:, None])


class EpisodeCounts(NamedTuple):
    """Counts of the breaches found, by theft rate, size and delay, to learn priors from.

    Each breach is counted by its probability.
    """

    thetas: Array  # by kind of window, and θ
    sizes: Array  # by size class, and kind of window
    delays: Array  # by pace, with lots last

    def plus(self, other: "EpisodeCounts", weight: float) -> "EpisodeCounts":
        """Return these counts with the others added, times a weight that may be negative."""
        return EpisodeCounts(*(one + weight * two for one, two in zip(self, other, strict=True)))


Found = Mapping[Level, EpisodeCounts]
NOTHING_FOUND = EpisodeCounts(
    np.zeros((KINDS, len(THETAS))), np.zeros((SIZE_CLASSES, KINDS)), np.zeros(PACES + 1)
)


class FirstThetas(NamedTuple):
    """The log-normal prior of the rate of theft θ, before any breach has been found."""

    of_one_card: float
    power: float
    log_spread: float
    floor: float
    weight: float


class Prior(NamedTuple):
    """The prior of a breach at one place: its start, length, theft rate and delay to fraud."""

    daily_odds: Array  # by day: that an episode begins at this place
    kinds: Array
    delays: Array
    theta_counts: Array  # by kind of window
    size_classes: Array  # the place's, by day
    serial: float  # the share of lots that are the first of several
    first_thetas: FirstThetas
    size_class_count: int = SIZE_CLASSES


def prior_for(
    place: Scope, size: Array, by_size: Array, found: Found, params: Parameters, lasted: int = 0
) -> Prior:
    """Return the prior of a breach at a place, given the breaches `found` elsewhere.

    `size` is the place's share of all visits, by day, and `by_size` is each size class's. Until the
    breaches show which sizes thieves prefer, they are taken to choose a place as a payment would.
    `lasted` is the number of days that the place's other breaches cover.
    """
    level, weight, pooled = place.level, params.prior_episodes, params.theta_pooling_share
    thetas = np.maximum(sum(each.thetas for each in found.values()), 0)
    sizes = np.maximum(sum(each.sizes for each in found.values()), 0)[:, :-1]
    # Places of all sizes give the first belief about those of this size.
    kinds = sizes.sum(axis=0) + weight * kind_shares(params)
    usual = _size_class(size @ size / size.sum())
    kinds = _nearness(params.length_reach_classes)[usual] @ sizes + weight * kinds / kinds.sum()
    # Thieves who take regulars again at each visit leave a chain of episodes. The longer the chain,
    # the likelier it is that its last one goes on.
    lasting = params.lasting_share * (1 + lasted / params.median_window_days)

    classes, episodes = _size_class(size), found[level].sizes.sum(axis=1).clip(0)
    # The density is the episodes for each share of all visits, at places of about this size.
    near = _nearness(params.odds_reach_classes)
    density = (near @ episodes)[classes] / ((near @ by_size)[classes] + size.mean())
    liking = (density + weight) / (episodes.sum() + weight)
    expected = params.expected_episodes[LEVELS.index(level)] + episodes.sum()
    theta = params.theta_of_one_card, params.theta_exponent, params.theta_spread
    serial = params.brand_serial_share if level == "brand" else params.serial_share
    return Prior(
        expected * liking * np.minimum(size, params.max_target_share) / len(size),
        np.append((1 - params.lasting_share) * kinds / kinds.sum(), lasting),
        delay_chances(found, params),
        (1 - pooled) * thetas + pooled * thetas.sum(axis=0),
        classes,
        params.database_serial_share if place.has_stored_cards else serial,
        FirstThetas(*theta, params.theta_floor_share, weight),
    )


def delay_chances(found: Found, params: Parameters) -> Array:
    """Return the prior of each delay from theft to fraud, given the breaches found so far.

    The last entry is the chance that the cards are instead sold as a batch.
    """
    first = np.append(np.full(PACES, (1 - params.lot_share) / PACES), params.lot_share)
    learned = np.maximum(sum(each.delays for each in found.values()), 0)
    delays: Array = learned + params.prior_episodes * first
    return delays / float(delays.sum())


@cache
def _nearness(reach: float) -> Array:
    """Return how much a breach at a place of each size counts toward other sizes' priors."""
    nearness: Array = (1 - _CLASSES_APART / reach).clip(0)
    return nearness


def _size_class(sizes: Array) -> Array:
    return np.minimum(np.maximum(-2 * np.log2(sizes), 0), SIZE_CLASSES - 1).astype(int)


class Sizes:
    """Measures a place's size as its share of all cards' visits, week by week.

    Sizes go by week since shops open and close.
    """

    def __init__(
        self, cards: Array, victims: Array, edges: float, timeline: Timeline, params: Parameters
    ) -> None:
        """Work out what share of all visits goes to places of each size.

        `cards` and `victims` are by place and week, with no cards where too few victims came.
        `edges` is the total of all cards' visits.
        """
        self._week = timeline.weeks - timeline.weeks[0]
        self._edges = _with_neighbours(np.bincount(self._week)) * edges / timeline.days  # by week
        counted, victims = (each[cards.any(axis=1)] for each in (cards, victims))
        classes = _size_class(self._by_week(counted))
        shares = np.bincount(classes.ravel(), counted.ravel(), SIZE_CLASSES) / edges
        # Spread the other places' visits over the sizes at which too few victims are likely.
        totals = edges / np.sqrt(2) ** np.arange(SIZE_CLASSES)
        expected = totals * ratio(victims.sum(), counted.sum(dtype=np.float64))
        missed = np.exp(-expected / MIN_VICTIMS) * totals / (totals + params.small_place_cards)
        missed += TINY
        # By size class, the share of all visits that go to places while they have that size.
        self.shares: Array = shares + max(1 - shares.sum(), 0) * missed / missed.sum()

    def by_day(self, cards: Array) -> Array:
        """Return a place's share of all visits on each day, given its weekly counts of cards."""
        return self._by_week(cards)[self._week]

    def _by_week(self, cards: Array) -> Array:
        return (_with_neighbours(cards) + HALF) / self._edges


def _with_neighbours(by_week: Array) -> Array:
    """Return weekly counts smoothed: half of each week, and a quarter of either neighbour."""
    smoothed = by_week / 2
    smoothed[..., 1:] += by_week[..., :-1] / 4
    smoothed[..., :-1] += by_week[..., 1:] / 4
    return smoothed
