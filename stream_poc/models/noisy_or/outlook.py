"""What a posterior says of each day: was it within the episode, and what awaits its cards?"""

from typing import NamedTuple

import numpy as np

from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.delays import PACES, Delays
from stream_poc.models.noisy_or.episodes import Episode
from stream_poc.models.noisy_or.posterior import Posterior


class Outlook(NamedTuple):
    """By day, given that the episode took place. Rates are for a card that came only that day."""

    inside: Array  # the chance that the day is within the window
    begun: Array  # that the window had begun by then
    used: Array  # the rate of its fraud that could have been seen
    to_come: Array  # and of that after today


def outlook_of(posterior: Posterior, delays: Delays) -> Outlook:
    lots, days = posterior.lots, len(delays.pace_seen)
    by_window, within = _windows_by_day(posterior, days)
    thetas = within.T.astype(np.float32) @ posterior.thetas  # by day and delay
    paces, sold = thetas[:, :PACES], thetas[:, PACES:]
    return Outlook(
        by_window @ within,
        np.cumsum(np.bincount(posterior.windows.first, by_window, days)),
        (paces * delays.pace_seen).sum(axis=1) + sold @ delays.lot_seen_by[-1, lots],
        (paces * delays.pace_to_come).sum(axis=1) + sold @ delays.lot_to_come[lots],
    )


def chance_inside(episode: Episode, days: int) -> Array:
    """By day, the chance that it is within the episode, in any of its scopes."""
    by_scope = [chance * np.matmul(*_windows_by_day(each, days)) for chance, each in episode.parts]
    inside: Array = np.sum(by_scope, axis=0)
    return inside


def _windows_by_day(posterior: Posterior, days: int) -> tuple[Array, Array]:
    """Each window's chance, and by window and day whether the day is within it."""
    windows, day = posterior.windows, np.arange(days)
    within = (windows.first[:, None] <= day) & (day <= windows.last[:, None])
    return posterior.chances.sum(axis=1, dtype=np.float64), within
