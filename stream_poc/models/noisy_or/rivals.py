"""Contests between an episode and the places that share its victims, such as its own terminals.

Whichever is weighed first keeps the victims, and the order may have rested on stale odds.
"""

from collections.abc import Collection, Sequence

import numpy as np

from stream_poc.models.noisy_or.episodes import Episode
from stream_poc.models.noisy_or.fitting import PLAIN, Fit, Key
from stream_poc.models.noisy_or.numerics import DECIMALS, TINY
from stream_poc.models.noisy_or.posterior import poisson_ratio
from stream_poc.models.noisy_or.suspects import Suspect

_MOST_RIVALS = 2  # each costs as much as the episode did
_SURPRISING = 2.0  # a log likelihood ratio: a giant has most of anyone's victims by chance


def contest(fit: Fit, holders: Collection[Key]) -> None:
    if holders:
        rivals = _Rivals(fit.problem.suspects, len(fit.problem.victims))
        for key in sorted(holders):
            if (holder := fit.episodes.get(key)) and holder.log_odds > PLAIN:
                _challenge(fit, key, rivals.of(holder))


def _challenge(fit: Fit, key: Key, rivals: Sequence[Suspect]) -> None:
    """Each rival is weighed as if it went first. If any beats the holder, they all start again."""
    holder, keyed = fit.episodes[key], {Key(each.name, 0): each for each in rivals}
    before = {each: fit.episodes[each] for each in (key, *keyed) if each in fit.episodes}
    for each in before:
        fit.withdraw(each)
    tried = {
        each: fit.weigh(each, suspect, holder)
        for each, suspect in keyed.items()
        if each not in fit.testing
    }
    if any(each.log_odds > holder.log_odds for each in tried.values()):
        fit.sweep(tried | {key: fit.weigh(key, holder.suspect, holder)})
    else:
        for kept in before.items():
            fit.count(*kept)


class _Rivals:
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
