"""Finds the clusters of fraud in a finished fit that have a cause other than a breach."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.arrays.runs import differs_from_last, distinct_pairs
from stream_poc.domain.messages import PatternKind
from stream_poc.models.noisy_or.data.victims import Victims
from stream_poc.models.noisy_or.findings.dated_episodes import DatedEpisode
from stream_poc.models.noisy_or.inference.fitting import PLAIN, Fit
from stream_poc.models.noisy_or.likelihood.episodes import Episode
from stream_poc.models.noisy_or.numerics import HALF, poisson_ratio
from stream_poc.models.noisy_or.parameters import Parameters

_KINDS: tuple[PatternKind, ...] = ("testing", "enumeration", "disowned_purchases")  # as in Causes


class Clump(NamedTuple):
    """A cluster of fraud with no breach behind it, such as card testing at one shop."""

    kind: PatternKind
    log_odds: float
    rows: Array  # of victims' visits: a shop's own, or any one of each victim of a wave
    days: Array  # by row: of the visit, or of the fraud where no thief made the visit
    episode: Episode | None = None  # if the cards that were seen there are at risk


def clumps_in(fit: Fit) -> Iterator[Clump]:
    """Yield a fitted model's clusters of fraud that are no breach, such as card testing.

    The other kinds are guessed numbers, disowned purchases, thieves' spending and local waves. A
    possible breach whose cause is too doubtful for an alert is one too, since its cards are at
    risk.
    """
    victims, params = fit.problem.victims, fit.params
    is_taken = np.zeros(victims.shop_count, np.bool_)
    for _, episode in sorted(fit.standing_above(PLAIN).items()):
        posterior, (breach, *innocent) = episode.likeliest, episode.causes
        is_likely, kind = breach > params.open_chance, _KINDS[int(np.argmax(innocent))]
        if is_likely and (breach > params.sure_cause_chance or DatedEpisode(episode, fit).may_open):
            continue
        # A likely breach opens no pattern. It keeps one until it can open an alert instead, so that
        # its cards are not recalled in between.
        log_odds = PLAIN if is_likely else episode.log_odds
        if len(rows := posterior.rows[posterior.blames > HALF]):
            is_taken[victims.shop[rows]] = True
            if kind == "disowned_purchases":
                yield Clump(kind, log_odds, rows, victims.day[rows] + victims.lag[rows])
            else:
                yield Clump(kind, log_odds, rows, victims.day[rows], episode)
    spending = _spending(victims, params)
    yield from (each for each in spending if not is_taken[victims.shop[each.rows[0]]])
    firsts = np.flatnonzero(differs_from_last(victims.victim))
    for wave in fit.waves.found:
        if len(rows := firsts[fit.waves.holds(wave) & (fit.unexplained > HALF)]):
            yield Clump("local_wave", wave.log_odds, rows, victims.day[rows] + victims.lag[rows])


def _spending(victims: Victims, params: Parameters) -> Iterator[Clump]:
    """Yield the shops where thieves spend stolen cards.

    Such a shop sees far more victims just after their first fraud than before it.
    """
    shop, shops = victims.shop, victims.shop_count
    after = np.flatnonzero((victims.lag <= 0) & (victims.lag >= -params.spending_days))
    seen = np.bincount(distinct_pairs(shop[after], victims.victim[after])[0], minlength=shops)
    before = np.bincount(shop[victims.lag > 0], minlength=shops)
    expected = seen.sum() * (before + 2) / (before.sum() + 2) + 0.05
    log_odds = poisson_ratio(seen, expected) - params.spending_cost
    for each in np.flatnonzero((seen > params.spending_factor * expected) & (log_odds > PLAIN)):
        rows = after[shop[after] == each]
        yield Clump("spending", float(log_odds[each]), rows, victims.day[rows])
