"""One small crew, with its six pumps scored alone."""

from dataclasses import replace
from functools import cache

from stream_poc.models.noisy_or.inference.fitting import Fit, Key
from stream_poc.models.noisy_or.lookalikes.causes import Causes
from tests.core.detector.gangs import SMALL, Crew, struck
from tests.core.model.by_hand import by, paid_with
from tests.core.model.histories import problem_of

PUMPS = SMALL[:6]
LOG_ODDS = 2.0, 1.0, 0.5, 0.0, -0.5, -1.0


@cache
def pumps():
    """Four of the pumps have the category of fuel, as have a tenth of the other small shops."""
    known = struck(Crew(PUMPS, start=20, sale=56, shop="fence", cards=4))
    fuel = dict.fromkeys(PUMPS[:4] + SMALL[10::10], "5542")
    return problem_of(paid_with(known, mcc=by("terminal", fuel)), PUMPS)


def scored_alone(**changes):
    """A fit with the pumps' episodes, which are made doubtful, and with changed parameters."""
    fit = Fit(pumps()._replace(params=replace(pumps().params, **changes)))
    for suspect, log_odds in zip(fit.problem.suspects, LOG_ODDS, strict=True):
        episode = fit.score(key := Key(suspect.name, 0), suspect)
        fit.count(key, replace(episode, log_odds=log_odds, causes=Causes()))
    return fit
