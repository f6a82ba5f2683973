"""Contests for victims: between an episode or a wave, and the places that they have also visited.

Whichever is weighed first keeps the victims, and the order may have rested on stale odds.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.episodes import Episode
from stream_poc.models.noisy_or.fitting import PLAIN, Fit, Key, Problem, above
from stream_poc.models.noisy_or.numerics import DECIMALS, TINY, poisson_ratio
from stream_poc.models.noisy_or.suspects import Suspect

_MOST_RIVALS = 2  # each costs as much as the episode did
_SURPRISING = 2.0  # a log likelihood ratio: a giant has most of anyone's victims by chance


class Rivals:
    """Finds the suspects that some victims have in common."""

    def __init__(self, problem: Problem) -> None:
        self._suspects, victims = problem.suspects, len(problem.victims)
        sizes = np.array([len(each.victims) for each in self._suspects], np.intp)
        self._shares = sizes / max(victims, 1)
        victim = np.concatenate([np.zeros(0, np.intp), *(each.victims for each in self._suspects)])
        by_victim = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(victim, kind="stable")]
        self._of_victim = np.split(by_victim, np.cumsum(np.bincount(victim, minlength=victims)))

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


def contest(fit: Fit, holders: Collection[Key], rivals: Rivals) -> None:
    for key in sorted(holders):
        if (holder := fit.episodes.get(key)) and holder.log_odds > PLAIN:
            _challenge(fit, key, _worth_a_try(fit, holder, rivals))


def contest_waves(fit: Fit, rivals: Rivals) -> None:
    """A wave raises its victims' q_i, and then a place has too little blame to start from.

    The wave is not dropped for a place that wins. It may yet take them back in the next sweep.
    """
    waves = fit.waves
    for wave in waves.found:
        victims = np.flatnonzero(waves.holds(wave))
        for suspect in rivals.visited_by(victims, fit.unexplained[victims])[:_MOST_RIVALS]:
            if held := fit.episodes.get(key := fit.next_key(suspect.name)):
                fit.withdraw(key)
                without_wave = fit.unexplained
                without_wave[victims] /= wave.lift
                tried = fit.weigh_with_background(key, suspect, without_wave)
                fit.admit(key, tried if tried.log_odds > PLAIN else held)
                if tried.log_odds > PLAIN:
                    fit.refit_background()


def _worth_a_try(fit: Fit, holder: Episode, rivals: Rivals) -> list[Suspect]:
    """Those that share its victims most surprisingly, and the one that is nearest to standing."""
    visited = rivals.visited_by(holder.victims, holder.blames)
    others = [each for each in visited if each.name != holder.suspect.name]
    rest = (fit.episodes.get(Key(each.name, 0)) for each in others[_MOST_RIVALS:])
    unproven = [each for each in rest if each and each.log_odds <= PLAIN]
    unproven.sort(key=lambda each: -round(each.log_odds, DECIMALS))
    return others[:_MOST_RIVALS] + [each.suspect for each in unproven[:1]]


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
    _note_runners_up(fit, tried | {key: holder})


def _note_runners_up(fit: Fit, alone: Mapping[Key, Episode]) -> None:
    """A winner's odds do not show how narrowly it won."""
    winners = above(PLAIN, {key: fit.episodes[key] for key in alone if key in fit.episodes})
    losers = [each for key, each in alone.items() if key not in winners]
    for key, winner in winners.items():
        shops = winner.suspect.shops
        elsewhere = (each for each in losers if not np.isin(each.suspect.shops, shops).any())
        best = max((each.log_odds for each in elsewhere), default=-np.inf)
        fit.runners_up[key.suspect] = best
