"""Contests for victims: between an episode or a wave, and the places that they have also visited.

Whichever is weighed first keeps the victims, and the order may have rested on stale odds.
"""

from collections.abc import Collection, Sequence

import numpy as np

from stream_poc.graph.columns import Array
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
                _challenge(fit, key, rivals.to(holder))


def contest_waves(fit: Fit) -> None:
    """A wave raises its victims' q_i, and then a place has too little blame to start from."""
    if not fit.waves.found:
        return
    rivals, waves = _Rivals(fit.problem.suspects, len(fit.problem.victims)), fit.waves
    for wave in waves.found:
        victims = np.flatnonzero(waves.holds(wave))
        for suspect in rivals.visited_by(victims, fit.unexplained[victims])[:_MOST_RIVALS]:
            key = Key(suspect.name, 0)
            if (held := fit.episodes.get(key)) and held.log_odds <= PLAIN:
                fit.withdraw(key)
                without_wave = fit.unexplained
                without_wave[victims] /= wave.lift
                tried = fit.weigh_with_background(key, suspect, without_wave)
                fit.admit(key, tried if tried.log_odds > PLAIN else held)
                if tried.log_odds > PLAIN:
                    fit.refit_background()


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

    def to(self, episode: Episode) -> list[Suspect]:
        visited = self.visited_by(episode.victims, episode.blames)
        return [each for each in visited if each.name != episode.suspect.name][:_MOST_RIVALS]

    def visited_by(self, victims: Array, weights: Array) -> list[Suspect]:
        """By most of these victims, the most surprising first."""
        if not len(victims):
            return []
        visited, total = [self._of_victim[each] for each in victims.tolist()], weights.sum()
        shared = np.bincount(np.concatenate(visited), np.repeat(weights, list(map(len, visited))))
        numbers = np.flatnonzero(shared > total / 2)
        surprise = poisson_ratio(shared[numbers], total * self._shares[numbers] + TINY)
        order = np.argsort(-surprise.round(DECIMALS), kind="stable")
        return [self._suspects[numbers[each]] for each in order if surprise[each] > _SURPRISING]
