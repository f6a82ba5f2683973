"""Lets other places that a breach's victims visited compete to explain their fraud.

The same goes for a local wave of fraud. Whichever explanation is scored first keeps the victims,
and the order may have rested on stale odds.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.arrays.runs import differs_from_last, distinct_pairs
from stream_poc.domain.scopes import Spot
from stream_poc.models.noisy_or.data.places import NOWHERE
from stream_poc.models.noisy_or.data.suspects import Suspect
from stream_poc.models.noisy_or.inference.fitting import PLAIN, Fit, Key, above
from stream_poc.models.noisy_or.inference.problem import Problem
from stream_poc.models.noisy_or.inference.sweeps import Turn, score_each, sweep
from stream_poc.models.noisy_or.likelihood.episodes import Episode
from stream_poc.models.noisy_or.numerics import DECIMALS, TINY, poisson_ratio


class Rivals:
    """Finds the suspected places that a group of victims have in common."""

    def __init__(self, problem: Problem) -> None:
        self._victims, self._least_surprise = problem.victims, problem.params.rival_log_ratio
        self.at: dict[Spot, list[Suspect]] = {}
        for suspect in problem.suspects:
            self.at.setdefault(suspect.place[:2], []).append(suspect)

    def visited_by(self, victims: Array, weights: Array) -> list[Suspect]:
        """Return the suspected places most of these victims visited, most surprising first.

        `victims` must be sorted.
        """
        total, ranked = weights.sum(), []
        for place in self._places_of_most(victims, weights):
            for suspect in self.at.get(place, ()):
                shared = weights @ np.isin(victims, suspect.victims)
                expected = total * len(suspect.victims) / len(self._victims) + TINY
                surprise = poisson_ratio(shared, expected)
                if shared > total / 2 and surprise > self._least_surprise:
                    ranked.append((-surprise.round(DECIMALS), suspect.name, suspect))
        return [suspect for *_, suspect in sorted(ranked)]

    def _places_of_most(self, victims: Array, weights: Array) -> Iterator[Spot]:
        rows = self._victims.rows_of(victims)
        rows = rows[self._victims.lag[rows] > 0]
        whose = victims.searchsorted(self._victims.victim[rows])
        for level, places in self._victims.places.items():
            code = self._victims.codes(level, rows)
            code, victim, _ = distinct_pairs(code[code != NOWHERE], whose[code != NOWHERE])
            firsts = differs_from_last(code)
            shared = np.bincount(np.cumsum(firsts) - 1, weights[victim])
            for each in code[firsts][shared > weights.sum() / 2].tolist():
                yield level, places.ids[each]


def contest(fit: Fit, holders: Collection[Key], rivals: Rivals) -> None:
    """For each of these breaches that is still likely, test if another place fits better."""
    for key in sorted(holders):
        if (holder := fit.episodes.get(key)) and holder.log_odds > PLAIN:
            _challenge(fit, key, _worth_a_try(fit, holder, rivals))


def contest_waves(fit: Fit, rivals: Rivals) -> None:
    """Test whether each local wave of fraud is really a breach at a shared place.

    A wave raises its victims' rate of unrelated fraud, which leaves a place too little to explain.
    The wave is not dropped for a place that wins, and may take them back in the next pass.
    """
    waves = fit.waves
    for wave in waves.found:
        victims = np.flatnonzero(waves.holds(wave))
        visited = rivals.visited_by(victims, fit.unexplained[victims])
        for suspect in visited[: fit.params.wave_rivals]:
            held = fit.episodes.get(key := fit.next_key(suspect.name))
            if held or not key.number:  # Otherwise the place has had all its tries.
                fit.withdraw(key)
                without_wave = fit.unexplained
                without_wave[victims] /= wave.lift
                tried = fit.score_with_background(key, suspect, without_wave)
                if tried.log_odds > PLAIN:
                    fit.admit(key, tried)
                    fit.refit_background()
                elif held:
                    fit.admit(key, held)


def _worth_a_try(fit: Fit, holder: Episode, rivals: Rivals) -> list[Suspect]:
    """Return the other places that most surprisingly share a breach's victims.

    One more is added: the best-scoring of the rest that is not yet likely.
    """
    visited = rivals.visited_by(holder.victims, holder.blames)
    others = [each for each in visited if each.name != holder.suspect.name]
    rest = (fit.episodes.get(Key(each.name, 0)) for each in others[fit.params.rivals :])
    unproven = [each for each in rest if each and each.log_odds <= PLAIN]
    unproven.sort(key=lambda each: -round(each.log_odds, DECIMALS))
    return others[: fit.params.rivals] + [each.suspect for each in unproven[:1]]


def _challenge(fit: Fit, key: Key, rivals: Sequence[Suspect]) -> None:
    """Test whether other places explain a breach's victims better than the breach does.

    They are scored with the breach taken out of the fit. If one wins, all are rescored together.
    """
    holder, keyed = fit.episodes[key], {Key(each.name, 0): each for each in rivals}
    before = {each: fit.episodes[each] for each in (key, *keyed) if each in fit.episodes}
    for each in before:
        fit.withdraw(each)
    turns = (Turn(each, rival, holder) for each, rival in keyed.items() if each not in fit.testing)
    tried = {
        turn.key: episode for turn, episode in score_each(fit, turns, fit.params.keep_log_odds)
    }
    if any(each.log_odds > holder.log_odds for each in tried.values()):
        sweep(fit, tried | {key: fit.score(key, holder.suspect, holder)})
    else:
        for kept in before.items():
            fit.count(*kept)
    _note_runners_up(fit, tried | {key: holder})


def _note_runners_up(fit: Fit, alone: Mapping[Key, Episode]) -> None:
    """Record, for each winning breach, the log odds of the best rival at another shop.

    The winner's own odds do not show how close the contest was.
    """
    winners = above(PLAIN, {key: fit.episodes[key] for key in alone if key in fit.episodes})
    losers = [each for key, each in alone.items() if key not in winners]
    for key, winner in winners.items():
        shops = winner.suspect.shops
        elsewhere = (each for each in losers if not np.isin(each.suspect.shops, shops).any())
        best = max((each.log_odds for each in elsewhere), default=-np.inf)
        fit.runners_up[key.suspect] = best
