"""Fits the model from scratch (a "cold" fit), so its result depends on the data alone.

The main loop rescores one possible breach at a time, and so can get stuck. The other steps try
changes that involve two at once.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.arrays.threads import in_threads
from stream_poc.models.noisy_or.data.suspects import Suspect
from stream_poc.models.noisy_or.gangs.linking import link_gangs
from stream_poc.models.noisy_or.inference.fitting import PLAIN, Fit, Key, above
from stream_poc.models.noisy_or.inference.problem import Problem
from stream_poc.models.noisy_or.inference.rivals import Rivals, contest, contest_waves
from stream_poc.models.noisy_or.inference.sweeps import first_turns, score_each, sweep
from stream_poc.models.noisy_or.likelihood.episodes import Episode
from stream_poc.models.noisy_or.numerics import DECIMALS, ratio


def solve(problem: Problem) -> Fit:
    """Fit the model to the victims and suspected places from scratch, and return the fit."""
    fit = Fit(problem)
    leading = problem.leading(fit.params.leading_share)
    alone = dict(_first_scored(fit, leading))
    sweep(fit, above(PLAIN, alone))
    fit.note_claims()
    sweep(fit, dict(fit.testing))  # cards that no breach has claimed may now be taken as guessed
    fit.refit_background()
    for key, episode in alone.items():
        if episode.log_odds <= PLAIN:
            fit.admit(key, episode)
    _try_giants(fit)
    sweep(fit, fit.standing_above(hopeless := fit.params.keep_log_odds))
    fit.refit_background()
    others = dict[Key, Episode]()
    for key, episode in _first_scored(fit, problem.suspects[len(leading) :], hopeless):
        fit.admit(key, others.setdefault(key, episode))
    sweep(fit, above(PLAIN, others))
    rivals = Rivals(problem)
    contest_waves(fit, rivals)
    contest(fit, contested := above(PLAIN, fit.episodes), rivals)
    _split(fit)
    _settle(fit)
    contest(fit, above(PLAIN, fit.episodes).keys() - contested.keys(), rivals)
    link_gangs(fit)
    return fit


def _settle(fit: Fit) -> None:
    """Rescore the breaches that matter and refit the background, until neither moves much."""
    params = fit.params
    due = fit.standing_above(params.refit_log_odds)
    for _ in range(params.max_sweeps):
        before, moved = fit.unexplained.sum(), sweep(fit, due)
        fit.refit_background()
        drift = abs(ratio(fit.unexplained.sum(), before) - 1)
        if moved < params.settled_chance and drift < params.settled_background_share:
            break
        standing = fit.standing_above(params.refit_log_odds)
        due = {key: each for key, each in standing.items() if not _is_settled(fit, each)}


def _is_settled(fit: Fit, episode: Episode) -> bool:
    """Return whether a breach is sure, and its victims' other causes are much as it was scored."""
    if episode.probability < fit.params.settled_sure_chance:
        return False
    others = fit.rates[episode.victims] - episode.rates
    return bool(np.abs(others / episode.others - 1) @ episode.blames < fit.params.settled_log_odds)


def _first_scored(
    fit: Fit, suspects: Sequence[Suspect], hopeless: float = -np.inf
) -> Iterator[tuple[Key, Episode]]:
    """Score each suspected place once, and yield its possible breach unless that is `hopeless`.

    Most places come to nothing, and their results would take most of the time and memory.
    """
    for turn, episode in score_each(fit, first_turns(suspects), hopeless):
        yield turn.key, fit.with_marks(turn.key, episode)


def _try_giants(fit: Fit) -> None:
    """Rescore the places with most victims, assuming no surge in unrelated fraud.

    A breach of so large a place can look like such a surge, which then leaves it no victims to
    explain.
    """
    shares = fit.unexplained / (fit.unexplained.sum() + 1)
    by_share = sorted(
        (-round(shares[each.suspect.victims].sum(), DECIMALS), key)
        for key, each in fit.episodes.items()
        if not key.number
    )
    largest = by_share[: fit.params.giants_tried]
    giants = {key: fit.episodes[key] for share, key in largest if -share > fit.params.giant_share}
    if not giants:
        fit.refit_background()
        return
    for key in giants:
        fit.withdraw(key)
    in_wave = fit.waves.lifts > 1  # A wave struck one community, so no giant caused it.
    guesses = [np.maximum(kept, in_wave) for kept in fit.background.lower_guesses()]
    # Giants share most of their cards, so any of them would take the surge from the others.
    starts = [(key, kept * fit.unexplained) for key in giants for kept in guesses]

    def tried(start: tuple[Key, Array]) -> tuple[Key, Episode]:
        key, unexplained = start
        return key, fit.score_with_background(key, giants[key].suspect, unexplained)

    tries = list(in_threads(tried, starts))
    best, episode = max([*giants.items(), *tries], key=lambda each: each[1].log_odds)
    # The background starts again from its blames. The old one would take its victims back.
    unexplained = fit.unexplained
    for key, each in (giants | {best: episode}).items():
        unexplained[each.victims] *= 1 - each.chance * each.blames
        fit.admit(key, each)
    fit.refit_background(unexplained)


def _split(fit: Fit) -> None:
    """Replace each long breach by two, one in each half of its dates, if they score better."""
    for key, whole in sorted(above(PLAIN, fit.episodes).items()):
        suspect, window = whole.suspect, whole.likeliest.window
        if len(window) < fit.params.min_split_days or suspect.place.has_stored_cards:
            continue
        further, middle = fit.next_key(key.suspect), window[len(window) // 2]
        halves = range(window.start, middle), range(middle, window.stop)
        fit.withdraw(key)
        fit.withdraw(further)
        tries = []
        # Whichever half goes first also takes the other's victims that came in both.
        for one, other in (halves, halves[::-1]):
            if (first := fit.score(key, suspect, days=one)).log_odds > PLAIN:
                fit.count(key, first)
                if (second := fit.score(further, suspect, days=other)).log_odds > PLAIN:
                    tries.append({key: first, further: second})
                fit.withdraw(key)
        tries.insert(0, {key: fit.score(key, suspect, days=window) if tries else whole})
        best = max(tries, key=lambda tried: sum(each.log_odds for each in tried.values()))
        for each in best.items():
            fit.count(*each)
