"""Analysts' confirmations, applied on top of a finished fit.

The fit itself never sees them. So confirming what the model is already sure of changes no risk, and
undoing a confirmation gives back the fit as it was.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stream_poc.domain.decisions import Ruling
from stream_poc.models.noisy_or.data.suspects import Suspect
from stream_poc.models.noisy_or.inference.fitting import Fit, Key, above
from stream_poc.models.noisy_or.inference.sweeps import sweep
from stream_poc.models.noisy_or.likelihood.episodes import Episode


class Confirmation(NamedTuple):
    """A place and days at which an analyst has confirmed a breach."""

    suspect: Suspect  # whose `confirmed` days overlap the timeline
    merchant: str | None  # of its place


def with_confirmations(fit: Fit, confirmations: Sequence[Confirmation]) -> Fit:
    """Return the fit with a breach added for each analyst's confirmation that it lacks.

    The added breaches have probability 1.
    """
    if all(_is_explained(each, fit) for each in confirmations):
        return fit
    fit = fit.copy()
    keys = [Key(each.name, 0) for each in add_confirmations(fit, confirmations)]
    fit.refit_background()
    sweep(fit, {key: fit.episodes[key] for key in keys})
    return fit


def add_confirmations(fit: Fit, confirmations: Sequence[Confirmation]) -> list[Suspect]:
    """Add to the fit the confirmed breaches that it lacks, and return their places.

    The rate of unrelated fraud is not refitted, so this costs only what their victims do.
    """
    unexplained = [each.suspect for each in confirmations if not _is_explained(each, fit)]
    certain = {}
    for suspect in unexplained:
        for key, testing in list(fit.testing.items()):  # The analyst says that these were no tests.
            if testing.suspect.place[:2] == suspect.place[:2]:
                fit.withdraw(key)
        key = Key(suspect.name, 0)
        certain[key] = fit.score(key, suspect)
    # Whichever episode is scored first gets the victims, so the rivals must go after the certain.
    rivals = _rivals(certain, fit)
    for key in rivals:
        fit.withdraw(key)
    sweep(fit, certain | rivals)
    return unexplained


def _is_explained(confirmation: Confirmation, fit: Fit) -> bool:
    """Return whether the fit is already sure of a breach on all the confirmed days.

    The breach may be at the place, its merchant or its stores.
    """
    suspect, timeline = confirmation.suspect, fit.problem.timeline
    run: Ruling | None = suspect.confirmed
    assert run is not None
    places = {suspect.place[:2], ("merchant", confirmation.merchant)}
    likely = np.zeros(timeline.days, np.bool_)
    for episode in fit.episodes.values():
        own = {episode.suspect.place[:2], ("brand", episode.suspect.brand)}
        if episode.probability > fit.params.sure_episode_chance and own & places:
            inside = episode.chance_inside(timeline.days)
            likely |= inside >= fit.params.confirmed_day_share * inside.max()
    first, last = (day - timeline.first_day for day in (run.first_day, run.last_day))
    return bool(likely[max(first, 0) : last + 1].all())


def _rivals(certain: Mapping[Key, Episode], fit: Fit) -> dict[Key, Episode]:
    """Return the possible breaches that compete with a confirmed one for the same victims.

    Each must explain at least half a victim, in expectation, that a confirmed one could.
    """
    reached = np.zeros(len(fit.problem.victims), np.bool_)
    for episode in certain.values():
        reached[episode.victims] = True
    return {
        key: each
        for key, each in above(fit.params.refit_log_odds, fit.episodes).items()
        if each.blames @ reached[each.victims] > 0.5
    }
