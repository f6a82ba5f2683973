"""The suspects that could have had an episode's victims, if they had been weighed before it."""

from collections.abc import Sequence

import numpy as np

from stream_poc.models.noisy_or.episodes import Episode
from stream_poc.models.noisy_or.numerics import DECIMALS, TINY
from stream_poc.models.noisy_or.posterior import poisson_ratio
from stream_poc.models.noisy_or.suspects import Suspect

_MOST_RIVALS = 2  # each costs as much as the episode did
_SURPRISING = 2.0  # a log likelihood ratio: a giant has most of anyone's victims by chance


class Rivals:
    def __init__(self, suspects: Sequence[Suspect], victims: int) -> None:
        self._suspects = suspects
        sizes = np.array([len(each.victims) for each in suspects], np.intp)
        self._shares = sizes / max(victims, 1)
        victim = np.concatenate([np.zeros(0, np.intp), *(each.victims for each in suspects)])
        by_victim = np.repeat(np.arange(len(suspects)), sizes)[np.argsort(victim, kind="stable")]
        self._of_victim = np.split(by_victim, np.cumsum(np.bincount(victim, minlength=victims)))

    def of(self, episode: Episode) -> list[Suspect]:
        """Those that most of its blame has also visited, the most surprising first."""
        if not len(episode.victims):
            return []
        visited = [self._of_victim[victim] for victim in episode.victims.tolist()]
        blames, total = np.repeat(episode.blames, list(map(len, visited))), episode.blames.sum()
        shared = np.bincount(np.concatenate(visited), blames)
        numbers = np.flatnonzero(shared > total / 2)
        surprise = poisson_ratio(shared[numbers], total * self._shares[numbers] + TINY)
        order = np.argsort(-surprise.round(DECIMALS), kind="stable")
        ranked = (self._suspects[numbers[each]] for each in order if surprise[each] > _SURPRISING)
        return [each for each in ranked if each.name != episode.suspect.name][:_MOST_RIVALS]
