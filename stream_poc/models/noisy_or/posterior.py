"""The posterior of an episode in one scope, given every other explanation q_i of its victims.

    odds = Σ over windows, delays g and θ of   prior · Π_i (1 + θ·g_i / q_i) · exp(−θ·X)

X is the window's distinct cards, each times the part of g in which it could have been seen to fall.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.background import Background
from stream_poc.models.noisy_or.delays import PACES, Delays
from stream_poc.models.noisy_or.priors import THETAS, Prior, Tally
from stream_poc.models.noisy_or.sizes import SIZE_CLASSES
from stream_poc.models.noisy_or.suspects import ScopeCounts
from stream_poc.models.noisy_or.victims import ScopeVisits, Victims
from stream_poc.models.noisy_or.windows import Windows, newcomers, within

_WINDOWS_SUMMED = 160  # the rest would add next to nothing
_LOTS_SUMMED = 14
_MANY_VICTIMS = 20
_VISITS_AT_ONCE = 512
_SHOWN = 3.0  # a log likelihood ratio: below it, the odds would be those of the prior alone
_FADING = 3.0  # how fast what lies below that stops counting
_CLASSES = np.arange(SIZE_CLASSES)[:, None]
_THETAS = THETAS.astype(np.float32)


class Circumstances(NamedTuple):
    """What an episode is judged against."""

    victims: Victims
    background: Background
    dispersion: float  # σ² of the background between places
    delays: Delays
    blameable: Array  # by visit
    others: Array  # q_i, by victim
    unexplained: Array  # by victim: the background's share of q_i
    unexplained_share: float  # its mean


class Posterior(NamedTuple):
    """Everything but the odds is given that the episode took place."""

    counts: ScopeCounts
    log_odds: float
    log_likelihood: float  # its mean
    windows: Windows
    window_cards: Array
    lots: Array
    chances: Array  # by window and delay: the paces, and then `lots`
    thetas: Array  # the same, times θ
    tally: Tally
    rows: Array  # of the visits that it could blame
    blames: Array  # the chance that the card was stolen at each
    firsts: Array  # the chance that each was its card's first within the window
    card_days: float  # for which the window's cards were then watched, by the tempo

    @property
    def window(self) -> range:
        """The days of the likeliest."""
        best = self.chances.sum(axis=1).argmax()
        return range(self.windows.first[best], self.windows.last[best] + 1)


def infer(
    counts: ScopeCounts, windows: Windows, prior: Prior, given: Circumstances, certain: bool
) -> Posterior:
    """Unless it is `certain`, only an episode that has begun to show counts."""
    cards = counts.newcomers()
    priors = prior.daily_odds[windows.first] * (windows.chances @ prior.kinds)

    def sum_over_best(scores: Array) -> Posterior:
        best = _highest(scores + np.log(priors), _WINDOWS_SUMMED)
        return _sum(counts, cards, windows.select(best), priors[best], prior, given, certain)

    posterior = sum_over_best(_by_count(counts.visits, cards, windows, given))
    # Among many victims of other causes, a count places a window far less well than the delay does.
    if posterior.log_likelihood > _SHOWN and posterior.blames.sum() > _MANY_VICTIMS:
        again = sum_over_best(_by_fit(posterior, cards, windows, given))
        return max(posterior, again, key=lambda each: each.log_odds)
    return posterior


def _sum(
    counts: ScopeCounts,
    cards: Array,
    windows: Windows,
    priors: Array,
    prior: Prior,
    given: Circumstances,
    certain: bool,
) -> Posterior:
    victims, delays = given.victims, given.delays
    visits = counts.visits
    first, last = windows.first[:, None], windows.last[:, None]
    is_first = (visits.previous < first) & (first <= visits.day) & (visits.day <= last)
    used = is_first.any(axis=0)
    visits, is_first = (
        ScopeVisits(*(each[used] for each in visits)),
        is_first[:, used].astype(np.float32),
    )
    fraud_day, lag = victims.fraud_day[visits.victim], victims.lag[visits.rows].clip(0)
    inverse_q = given.blameable[visits.rows] / given.others[visits.victim]

    span = np.arange(windows.first.min(), windows.last.max() + 1)
    inside = (first <= span) & (span <= last)
    by_day = cards[first, (span - first).clip(0, cards.shape[1] - 1)] * inside
    window_cards = by_day.sum(axis=1)
    lots = _likeliest_lots(windows, is_first[0] * inverse_q, fraud_day, window_cards[0], delays)

    # g_i / q_i by visit and delay, and X by window and delay.
    density = np.hstack([delays.pace_density[lag], delays.lots.density[lots, fraud_day[:, None]]])
    ratios = (density * inverse_q[:, None]).astype(np.float32)
    lot_seen = delays.lot_seen_by[-1, lots]
    exposure = np.hstack([by_day @ delays.pace_seen[span], np.outer(window_cards, lot_seen)])
    # A victim's exposure ends at its fraud, whatever the cause.
    passed = delays.pace_passed[lag] / np.maximum(1 - delays.pace_to_come[visits.day], 1e-9)
    after_fraud = np.hstack(
        [
            delays.pace_seen[visits.day] * (1 - passed).clip(0),
            lot_seen - delays.lot_seen_by[fraud_day[:, None], lots],
        ]
    )
    exposure = (exposure - is_first @ after_fraud).clip(0).astype(np.float32)

    # From here, arrays are by window or visit, then delay, then θ.
    log_likelihood = -exposure[:, :, None] * _THETAS
    for part, stolen in _in_parts(ratios):
        log_likelihood += np.tensordot(is_first[:, part], np.log1p(stolen), 1)

    paces = np.tile(prior.delays[:PACES] * delays.dated, (len(priors), 1))
    by_delay = np.hstack([paces, prior.delays[PACES] * delays.lots.chances[:, lots][windows.last]])
    log_priors = np.log(np.maximum(priors[:, None] * by_delay, 1e-300)).astype(np.float32)
    weights = log_likelihood + log_priors[:, :, None]
    kinds = windows.chances * prior.kinds
    kinds /= kinds.sum(axis=1)[:, None]
    weights += np.log(prior.thetas(kinds, window_cards)).astype(np.float32)[:, None, :]
    if not certain:
        weights += _FADING * (log_likelihood - _SHOWN).clip(max=0)
    top = weights.max()
    # Clipped, since numbers near the smallest float are very slow.
    weights = np.exp((weights - top).clip(-40))
    total = weights.sum()
    weights /= total

    chances = weights @ np.ones(len(THETAS), np.float32)
    blames = np.zeros(len(ratios))
    for part, stolen in _in_parts(ratios):
        by_visit = np.tensordot(is_first[:, part].T, weights, 1)
        blames[part] = np.einsum("vgk,vgk->v", by_visit, stolen / (1 + stolen))
    by_window = chances.sum(axis=1)
    firsts = by_window @ is_first
    by_delay = chances.sum(axis=0)
    return Posterior(
        counts,
        float(top + np.log(total)),
        float(np.vdot(weights, log_likelihood)),
        windows,
        window_cards,
        lots,
        chances,
        weights @ _THETAS,
        Tally(
            kinds.T @ (np.ones(len(by_delay), np.float32) @ weights),
            (prior.size_classes[windows.first] == _CLASSES) * by_window @ kinds,
            np.append(by_delay[:PACES], by_delay[PACES:].sum()),
        ),
        visits.rows,
        blames,
        firsts * given.blameable[visits.rows],
        float(
            by_window @ by_day @ delays.days_after[span]
            - firsts @ delays.days_after[np.maximum(fraud_day, visits.day)]
        ),
    )


def _in_parts(ratios: Array) -> Iterator[tuple[slice, Array]]:
    """θ·g_i / q_i by visit, delay and θ. A giant's whole would take hundreds of megabytes."""
    for start in range(0, len(ratios), _VISITS_AT_ONCE):
        part = slice(start, start + _VISITS_AT_ONCE)
        yield part, ratios[part, :, None] * _THETAS


def _by_count(visits: ScopeVisits, cards: Array, windows: Windows, given: Circumstances) -> Array:
    """Each window's Poisson likelihood ratio, of the victims not otherwise explained."""
    weights = given.blameable[visits.rows] * given.victims.timely[visits.rows]
    weights *= given.unexplained[visits.victim]
    seen = within(windows, newcomers(visits.day, visits.previous, weights, len(cards)))
    expected = within(windows, cards, given.victims.usual * given.unexplained_share)
    return poisson_ratio(seen, expected + 0.02)


def _by_fit(posterior: Posterior, cards: Array, windows: Windows, given: Circumstances) -> Array:
    """Each window's log likelihood at the posterior's likeliest delay and mean θ."""
    visits, delays, theta = posterior.counts.visits, given.delays, posterior.thetas.sum()
    delay = int(posterior.chances.sum(axis=0).argmax())
    if delay < PACES:
        density = delays.pace_density[given.victims.lag[visits.rows].clip(0), delay]
        seen, sale = delays.pace_seen[:, delay], 1.0
    else:
        lot = posterior.lots[delay - PACES]
        density = delays.lots.density[lot, given.victims.fraud_day[visits.victim]]
        seen = np.full(len(cards), delays.lot_seen_by[-1, lot])
        sale = delays.lots.chances[windows.last, lot] + 1e-9
    gains = np.log1p(theta * density * given.blameable[visits.rows] / given.others[visits.victim])
    gain = within(windows, newcomers(visits.day, visits.previous, gains, len(cards)))
    scores: Array = gain - theta * within(windows, cards, seen) + np.log(sale)
    return scores


def _likeliest_lots(
    windows: Windows, inverse_q: Array, fraud_day: Array, cards: float, delays: Delays
) -> Array:
    """By their likelihood in the best window, at a middling θ. The unsold lot is always in."""
    victims = np.flatnonzero(inverse_q)
    theta = min((len(victims) + 1) / (cards + 1), 1.0) / 2
    ratios = delays.lots.density[:-1, fraud_day[victims]] * inverse_q[victims]
    scores = np.log1p(theta * ratios).sum(axis=1) - theta * cards * delays.lot_seen_by[-1, :-1]
    scores += np.log(delays.lots.chances[windows.last[0], :-1] + 1e-4)
    return np.append(_highest(scores, _LOTS_SUMMED), len(scores))


def _highest(scores: Array, count: int) -> Array:
    """Best first. Rounded, so that the order of sums cannot break a tie."""
    lowest = -scores.round(3)
    among = np.flatnonzero(
        lowest <= np.partition(lowest, min(count, len(scores)) - 1)[:count].max()
    )
    return among[np.argsort(lowest[among], kind="stable")[:count]]


def poisson_ratio(seen: Array, expected: Array) -> Array:
    """The log likelihood ratio of an excess, and 0 where there is none."""
    seen = np.maximum(seen, expected)
    ratio: Array = seen * np.log(seen / expected) - seen + expected
    return ratio
