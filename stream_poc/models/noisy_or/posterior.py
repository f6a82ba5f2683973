"""The posterior of an episode in one scope, given every other explanation q_i of its victims.

    odds = Σ over windows, delays g and θ of   prior · Π_i (1 + θ·g_i / q_i) · exp(−θ·X)

X is the window's distinct cards, each times the part of g in which it could have been seen to fall.
"""

from typing import NamedTuple

import numpy as np

from stream_poc.graph.columns import Array
from stream_poc.models.noisy_or.background import Background
from stream_poc.models.noisy_or.delays import PACES, Delays
from stream_poc.models.noisy_or.explanations import Explanations
from stream_poc.models.noisy_or.lookalikes.claims import Claims
from stream_poc.models.noisy_or.lookalikes.waves import Waves
from stream_poc.models.noisy_or.numerics import (
    DECIMALS,
    HALF,
    NEGLIGIBLE,
    TINY,
    log_of,
    poisson_ratio,
    ratio,
)
from stream_poc.models.noisy_or.priors import SIZE_CLASSES, THETAS, Prior, Tally
from stream_poc.models.noisy_or.suspects import ScopeCounts
from stream_poc.models.noisy_or.victims import ScopeVisits, Victims
from stream_poc.models.noisy_or.windows import Windows, newcomers, within

_WINDOWS_SUMMED, _LOTS_SUMMED = 160, 24  # the likeliest: the others add next to nothing
_BLAME_LEFT_OUT = 1e-4  # at most, with the unlikeliest pairs of θ and delay
_MANY_VICTIMS = 20  # with more, the windows are chosen a second time
_VISITS_AT_ONCE = 512  # all of a giant's would take hundreds of megabytes
_SHOWN = 3.0  # a log likelihood ratio: below it, the odds would be those of the prior alone
_FADING = 3.0  # the log odds that are lost for each unit below that
_STRAY_VISITS = 0.04  # of the victims, at either end
_FLOAT: type = np.float32  # twice as fast, and exact enough
_LEAST_LOG_WEIGHT = -40  # numbers near the smallest float are very slow


class Circumstances(NamedTuple):
    """What an episode is judged against."""

    victims: Victims
    background: Background
    waves: Waves
    community: Array  # by victim
    claims: Claims
    dispersion: float  # σ² of the background between places
    delays: Delays
    blameable: Array  # by visit
    others: Explanations
    may_be_guessed: bool  # other episodes have had their chance to claim its victims


class Posterior(NamedTuple):
    """Every field but `log_odds` assumes that the episode took place."""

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

    @property
    def lag_days(self) -> float:
        """From its victims' visits to their fraud: the geometric mean."""
        lags = self.counts.lags[np.searchsorted(self.counts.visits.rows, self.rows)].clip(1)
        return float(np.exp(self.blames @ np.log(lags) / (self.blames.sum() + TINY)))

    @property
    def victims_days(self) -> range:
        """Those of its victims' visits, less the stray ones. The window may run far wider."""
        days = self.counts.visits.day[np.searchsorted(self.counts.visits.rows, self.rows)]
        ends = _STRAY_VISITS, 1 - _STRAY_VISITS
        first, last = np.quantile(days, ends, weights=self.blames + TINY, method="inverted_cdf")
        return range(first, last + 1)

    @property
    def window(self) -> range:
        """The days of the likeliest window."""
        best = self.chances.sum(axis=1).argmax()
        return range(self.windows.first[best], self.windows.last[best] + 1)


class _Terms(NamedTuple):
    """What the sum needs of the data, for the windows and lots that it covers."""

    counts: ScopeCounts
    windows: Windows
    visits: ScopeVisits  # those that are their victim's first in some window
    is_first: Array  # by visit and window
    cards: Array  # by window and day: the cards that first came within it on that day
    days: Array  # which days those are
    lots: Array
    ratios: Array  # g_i / q_i, by delay and visit


def infer(
    counts: ScopeCounts,
    windows: Windows,
    prior: Prior,
    given: Circumstances,
    certain: bool,
    affinity: Array | float = 1.0,
) -> Posterior:
    """Unless it is `certain`, only an episode that has begun to show counts.

    `affinity` is by visit: how much likelier its victim's kind of fraud is here than at large.
    """
    visits = counts.visits
    inverse_q = given.blameable[visits.rows] * affinity / given.others.q[visits.victim]
    cards = newcomers(counts.day, counts.previous, counts.cards, given.background.timeline.days)
    log_priors = np.log(prior.window_odds(windows))

    def sum_over_best(scores: Array) -> Posterior:
        best = windows.select(_highest(scores + log_priors, _WINDOWS_SUMMED))
        terms = _terms(counts, inverse_q, cards, best, prior, given)
        log_likelihood = _log_likelihood(terms, _exposure(terms, given))
        log_weights = log_likelihood + _log_prior(terms, prior, given.delays)
        if not certain:
            log_weights += _FADING * (log_likelihood - _SHOWN).clip(max=0)
        return _posterior(terms, log_likelihood, log_weights, prior, given)

    posterior = sum_over_best(_by_count(visits, cards, windows, given))
    # A count ends a window with its last victims. Only the delay can tell that it goes on.
    if posterior.log_likelihood > _SHOWN and posterior.blames.sum() > _MANY_VICTIMS:
        again = sum_over_best(_by_fit(posterior, inverse_q, cards, windows, given))
        return max(posterior, again, key=lambda each: each.log_odds)
    return posterior


def _terms(
    counts: ScopeCounts,
    inverse_q: Array,
    by_start: Array,
    windows: Windows,
    prior: Prior,
    given: Circumstances,
) -> _Terms:
    visits, first, last, day = counts.visits, *windows[:2], counts.visits.day[:, None]
    is_first = (visits.previous[:, None] < first) & (first <= day) & (day <= last)
    used = is_first.any(axis=1)
    visits, is_first = ScopeVisits(*(each[used] for each in visits)), is_first[used].astype(_FLOAT)

    days = np.arange(first.min(), last.max() + 1)
    since = days - first[:, None]
    cards = by_start[first[:, None], since.clip(0, by_start.shape[1] - 1)]
    cards *= (since >= 0) & (days <= last[:, None])

    delays, fraud_day = given.delays, given.victims.fraud_day[visits.victim]
    inverse_q = inverse_q[used]
    chances = delays.lots.chances[last[0]] * prior.of_lots(delays.lots)
    lots = _likeliest_lots(chances, is_first[:, 0] * inverse_q, fraud_day, cards[0].sum(), delays)
    at_a_pace = delays.pace_density[(fraud_day - visits.day).clip(0)].T
    g = np.vstack([at_a_pace, delays.lots.density[lots[:, None], fraud_day]])
    return _Terms(
        counts, windows, visits, is_first, cards, days, lots, (g * inverse_q).astype(_FLOAT)
    )


def _exposure(terms: _Terms, given: Circumstances) -> Array:
    """X, by delay and window. A victim's part in it ends at its fraud, whatever the cause."""
    delays, day = given.delays, terms.visits.day
    fraud_day = given.victims.fraud_day[terms.visits.victim]
    lot_seen = delays.lot_seen_by[-1, terms.lots]
    at_a_pace = terms.cards @ delays.pace_seen[terms.days]
    of_all_cards = np.hstack([at_a_pace, np.outer(terms.cards.sum(axis=1), lot_seen)])
    after_fraud = np.zeros((len(day), of_all_cards.shape[1]))
    after_fraud[:, PACES:] = lot_seen - delays.lot_seen_by[fraud_day[:, None], terms.lots]
    for visits in _in_parts(terms):
        after_fraud[visits, :PACES] = delays.pace_seen_after(day[visits], fraud_day[visits])
    return (of_all_cards - terms.is_first.T @ after_fraud).clip(0).T.astype(_FLOAT, order="C")


def _log_likelihood(terms: _Terms, exposure: Array) -> Array:
    """Σ_i log(1 + θ·g_i / q_i) − θ·X, by θ, delay and window."""
    thetas: Array = THETAS.astype(_FLOAT)
    total = np.multiply.outer(-thetas, exposure)
    for visits in _in_parts(terms):
        lifts = 1 + np.multiply.outer(thetas, terms.ratios[:, visits])
        total += np.tensordot(np.log(lifts), terms.is_first[visits], 1)  # log1p is much slower
    return total


def _log_prior(terms: _Terms, prior: Prior, delays: Delays) -> Array:
    """The prior odds of the window, times the chances of the delay and θ given that window."""
    windows = terms.windows
    paces = np.outer(prior.delays[:PACES] * delays.dated, np.ones(len(windows.last)))
    lots = delays.lots.chances[windows.last[:, None], terms.lots]
    lots = (prior.delays[PACES] * prior.of_lots(delays.lots)[terms.lots] * lots).T
    by_delay = np.vstack([paces, lots]) * prior.window_odds(windows)
    by_theta = prior.thetas(prior.kinds_of(windows), terms.cards.sum(axis=1, dtype=float)).T
    return log_of(by_delay).astype(_FLOAT) + log_of(by_theta).astype(_FLOAT, order="C")[:, None]


def _posterior(
    terms: _Terms, log_likelihood: Array, log_weights: Array, prior: Prior, given: Circumstances
) -> Posterior:
    """The odds are the sum of the weights, and everything else is a mean under them."""
    windows, top = terms.windows, log_weights.max()
    weights = np.exp((log_weights - top).clip(_LEAST_LOG_WEIGHT))
    total = weights.sum()
    weights /= total
    chances = weights.sum(axis=0).T
    by_window, by_delay, kinds = chances.sum(axis=1), chances.sum(axis=0), prior.kinds_of(windows)
    size_classes = prior.size_classes[windows.first] == np.arange(SIZE_CLASSES)[:, None]
    return Posterior(
        counts=terms.counts,
        log_odds=float(top + np.log(total)),
        log_likelihood=float(np.vdot(weights, log_likelihood)),
        windows=windows,
        window_cards=terms.cards.sum(axis=1),
        lots=terms.lots,
        chances=chances,
        thetas=np.tensordot(THETAS.astype(_FLOAT), weights, 1).T,
        tally=Tally(
            thetas=(weights.sum(axis=1) @ kinds).T,
            sizes=size_classes @ (by_window[:, None] * kinds),
            delays=np.append(by_delay[:PACES], by_delay[PACES:].sum()),
        ),
        rows=terms.visits.rows,
        blames=_blames(terms, weights),
        firsts=terms.is_first @ by_window * given.blameable[terms.visits.rows],
    )


def _blames(terms: _Terms, weights: Array) -> Array:
    """By visit, the mean of θ·g_i / (q_i + θ·g_i) over the windows in which it is the first."""
    by_pair = weights.sum(axis=2)
    theta, delay = np.nonzero(by_pair >= _BLAME_LEFT_OUT / by_pair.size)
    thetas: Array = THETAS[theta, None].astype(_FLOAT)
    weights, blames = weights[theta, delay], np.zeros(len(terms.is_first))
    for visits in _in_parts(terms):
        odds = thetas * terms.ratios[delay, visits]
        chances = weights @ terms.is_first[visits].T
        blames[visits] = np.einsum("pv,pv->v", chances, odds / (1 + odds))
    return blames


def _in_parts(terms: _Terms) -> list[slice]:
    starts = range(0, len(terms.is_first), _VISITS_AT_ONCE)
    return [slice(start, start + _VISITS_AT_ONCE) for start in starts]


def _by_count(visits: ScopeVisits, cards: Array, windows: Windows, given: Circumstances) -> Array:
    """Each window's Poisson likelihood ratio, of the victims not otherwise explained."""
    weights = given.blameable[visits.rows] * given.others.background_shares[visits.victim]
    seen = within(windows, newcomers(visits.day, visits.previous, weights, len(cards)))
    expected = within(windows, cards, given.background.typical_rate * given.delays.days_after)
    return poisson_ratio(seen, expected + TINY)


def _by_fit(
    posterior: Posterior, inverse_q: Array, cards: Array, windows: Windows, given: Circumstances
) -> Array:
    """Each window's log likelihood at the posterior's mean θ, and its best pace or the best lot.

    A window that runs on past a sale rules that lot out, so the lot is chosen with no regard to it.
    """
    visits, delays, theta = posterior.counts.visits, given.delays, posterior.thetas.sum()

    def scores(density: Array, seen: Array) -> Array:
        gains = np.log1p(theta * density * inverse_q)
        gain = within(windows, newcomers(visits.day, visits.previous, gains, len(cards)))
        return gain - theta * within(windows, cards, seen)

    by_delay, fraud_day = posterior.chances.sum(axis=0), given.victims.fraud_day[visits.victim]
    if by_delay.argmax() >= PACES:
        lot, at_a_pace = posterior.lots[by_delay.argmax() - PACES], np.array(-np.inf)
    else:
        pace, lags = by_delay.argmax(), given.victims.lag[visits.rows].clip(0)
        at_a_pace = scores(delays.pace_density[lags, pace], delays.pace_seen[:, pace])
        firsts = np.zeros(len(lags))
        firsts[np.searchsorted(visits.rows, posterior.rows)] = posterior.firsts > HALF
        any_day, in_window = np.ones(len(delays.lots.parts)), posterior.window_cards[0]
        lot = _likeliest_lots(any_day, firsts * inverse_q, fraud_day, in_window, delays)[0]
    seen = np.full(len(cards), delays.lot_seen_by[-1, lot])
    sale = np.log(delays.lots.chances[windows.last, lot] + TINY)
    return np.maximum(at_a_pace, scores(delays.lots.density[lot, fraud_day], seen) + sale)


def _likeliest_lots(
    chances: Array, inverse_q: Array, fraud_day: Array, cards: float, delays: Delays
) -> Array:
    """By their prior `chances` and their likelihood in one window. The unsold lot is always in."""
    victims = np.flatnonzero(inverse_q)
    ratios = delays.lots.by_day[fraud_day[victims]] * inverse_q[victims, None].astype(np.float32)
    exposure = cards * delays.lot_seen_by[-1]
    # A middling θ, or less if the lot could take only a few of these victims.
    theta = min((len(victims) + 1) / (cards + 1), 1.0) / 2 * delays.lots.parts
    odds = ratios * theta.astype(np.float32)
    theta = np.minimum(theta, ratio((odds / (1 + odds)).sum(axis=0), exposure))
    gains = np.log(1 + ratios * theta.astype(np.float32)).sum(axis=0)
    scores = (gains - theta * exposure + np.log(chances + NEGLIGIBLE))[:-1]
    return np.append(_highest(scores, _LOTS_SUMMED), len(scores))


def _highest(scores: Array, count: int) -> Array:
    """The indexes of the best scores, best first."""
    lowest, count = -scores.round(DECIMALS), min(count, len(scores))
    among = np.flatnonzero(lowest <= np.partition(lowest, count - 1)[count - 1])
    return among[np.argsort(lowest[among], kind="stable")[:count]]
