"""A fit from an earlier one, which weighs only the episodes that the news could have moved."""

from dataclasses import replace

import numpy as np

from stream_poc.counting.runs import numbers_in
from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.episodes import Episode
from stream_poc.models.noisy_or.fits.rivals import Rivals, contest
from stream_poc.models.noisy_or.fitting import (
    BACKGROUND_STEPS,
    PLAIN,
    WORTH_REFITTING,
    Fit,
    Key,
    Problem,
    above,
)
from stream_poc.models.noisy_or.suspects import Suspect

_LEADING_SHARE = 0.5  # of the suspects: the others can wait for a cold fit
_SAME_VISITS = 0.03  # a place whose visits have changed by less than this share is not weighed
_GAIN_A_VICTIM = 4.0  # in log odds: about the most that one more victim adds


def resume(problem: Problem, earlier: Fit) -> Fit:
    fit, suspects = Fit(problem), {each.name: each for each in problem.suspects}
    renumbered = numbers_in(problem.victims.cards, earlier.problem.victims.cards)
    same_days = problem.timeline.has_days_of(earlier.problem.timeline)
    due, fit.set_aside = {}, set(earlier.set_aside)
    fit.runners_up = {name: odds for name, odds in earlier.runners_up.items() if name in suspects}
    for key, episode in (earlier.episodes | earlier.testing).items():
        if (suspect := suspects.get(key.suspect)) and episode.log_odds > WORTH_REFITTING:
            if same_days and _is_untouched(episode, suspect, renumbered):
                fit.admit(key, _carried(episode, suspect, renumbered))
            else:
                due[key] = _start_from(episode, suspect, renumbered)
                if key in earlier.episodes:
                    fit.count(key, due[key])
    for _ in range(BACKGROUND_STEPS):
        fit.refit_background()

    known = earlier.last_weighed
    fit.last_weighed = {name: known[name] for name in suspects if name in known} | fit.last_weighed
    for suspect in problem.leading(_LEADING_SHARE):
        key = Key(suspect.name, 0)
        if key in due or key in fit.episodes or key in fit.testing:
            continue
        log_odds, share = known.get(suspect.name, (0.0, 0.0))
        # A busy place gains victims as fast as all places do, and those say nothing.
        unexpected = suspect.victims.size - share * len(problem.victims.day)
        if log_odds + _GAIN_A_VICTIM * unexpected > WORTH_REFITTING:
            episode = fit.weigh(key, suspect)
            if episode.log_odds > WORTH_REFITTING:
                due[key] = episode
            else:
                fit.admit(key, episode)
    fit.sweep(due)
    if new := above(PLAIN, fit.episodes).keys() - above(PLAIN, earlier.episodes).keys():
        contest(fit, new, Rivals(problem))
    return fit


def _is_untouched(episode: Episode, suspect: Suspect, renumbered: Array) -> bool:
    now, then = suspect.scopes, episode.suspect.scopes
    return (
        abs(now[0].total - episode.visits) <= _SAME_VISITS * episode.visits
        and len(now) == len(then)
        and all(new.has_victims_of(old, renumbered) for new, old in zip(now, then, strict=True))
    )


def _start_from(episode: Episode, suspect: Suspect, renumbered: Array) -> Episode:
    """Carry an episode's blames over to the renumbered victims. Its posteriors are left stale."""
    victims = renumbered[episode.victims]
    kept = victims >= 0
    blames, others = episode.blames[kept], episode.others[kept]
    return replace(episode, suspect=suspect, victims=victims[kept], blames=blames, others=others)


def _carried(episode: Episode, suspect: Suspect, renumbered: Array) -> Episode:
    """Carry an untouched episode over to the renumbered victims, with its posteriors."""
    parts = []
    for (chance, old), counts in zip(episode.parts, suspect.scopes, strict=True):
        rows = counts.visits.rows[np.searchsorted(old.counts.visits.rows, old.rows)]
        parts.append((chance, old._replace(counts=counts, rows=rows)))
    return replace(_start_from(episode, suspect, renumbered), parts=tuple(parts))
