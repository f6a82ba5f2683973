"""How large each place is at each time, since shops open, grow and close.

A size is a place's cards in a week, as a share of all the edges of an ordinary week.
"""

import numpy as np

from stream_poc.counting.questions import MIN_VICTIMS
from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.timeline import Timeline

CLASSES_A_DOUBLING = 2
SIZE_CLASSES = 30 * CLASSES_A_DOUBLING

_LEAST_CARDS = 0.5  # in a week with none, a place may yet have been open
_SMALLEST_PLACE = 10  # edges: places smaller than this hold few of all visits


def size_class(sizes: Array) -> Array:
    classes: Array = (-CLASSES_A_DOUBLING * np.log2(sizes)).astype(int).clip(0, SIZE_CLASSES - 1)
    return classes


class Sizes:
    """Of one level's places."""

    def __init__(self, cards: Array, victims: Array, edges: float, timeline: Timeline) -> None:
        """`cards` is by place and week, and 0 for places with too few `victims` to be counted."""
        self._cards, self._week = cards, timeline.weeks - timeline.weeks[0]
        self._week_days = np.bincount(self._week)
        self._daily_edges = edges / timeline.days
        is_counted = cards.any(axis=1)
        counted = cards[is_counted]
        classes = size_class(self._by_week(counted))
        shares = np.bincount(classes.ravel(), counted.ravel(), SIZE_CLASSES) / edges
        # Spread the other places' visits over the sizes at which too few victims are likely.
        totals = edges / 2.0 ** ((np.arange(SIZE_CLASSES) + 0.5) / CLASSES_A_DOUBLING)
        expected = totals * (victims[is_counted].sum() + 1) / (counted.sum(dtype=np.float64) + 1)
        missed = np.exp(-expected / MIN_VICTIMS) * totals / (totals + _SMALLEST_PLACE) + 1e-12
        # By size class, the share of all visits that go to places while they have that size.
        self.shares: Array = shares + max(1 - shares.sum(), 0) * missed / missed.sum()

    def by_day(self, place: int | None) -> Array:
        cards = np.zeros(len(self._week_days)) if place is None else self._cards[place]
        sizes: Array = self._by_week(cards[None])[0, self._week]
        return sizes

    def _by_week(self, cards: Array) -> Array:
        cards, days = _with_neighbours(cards), _with_neighbours(self._week_days[None])
        sizes: Array = (cards + _LEAST_CARDS) / (days * self._daily_edges)
        return sizes


def _with_neighbours(by_week: Array) -> Array:
    mean: Array = by_week / 2
    mean[:, 1:] += by_week[:, :-1] / 4
    mean[:, :-1] += by_week[:, 1:] / 4
    return mean
