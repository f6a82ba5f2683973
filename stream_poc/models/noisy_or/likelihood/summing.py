"""Computes a breach's odds by summing over its possible dates, delays and theft rates.

`posterior` has the formula. The sum is one compiled call that releases the GIL. Plain loops compile
fastest. The window of days is the last index of every table, so that the innermost loops are long.
A *pair* is one theft rate θ with one delay.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_poc.arrays.columns import Array
from stream_poc.arrays.kernels import inner, kernel
from stream_poc.arrays.simd import take_exps, take_logs
from stream_poc.models.noisy_or.data.suspects import ClosedCards
from stream_poc.models.noisy_or.likelihood.delays import PACES, Delays
from stream_poc.models.noisy_or.likelihood.priors import Prior
from stream_poc.models.noisy_or.likelihood.windows import Windows
from stream_poc.models.noisy_or.numerics import DECIMALS, HALF, NEGLIGIBLE, TINY

_LARGEST_PRODUCT = 8  # so many likelihood ratios can be multiplied before their log is taken


class Arrivals(NamedTuple):
    """Parallel arrays: a day on which cards paid at a place, and their previous day there."""

    day: Array
    previous: Array


class ScopeData(NamedTuple):
    """One place's payments and victims, as the arrays that the compiled scoring code reads."""

    everyone: Arrivals
    cards: Array  # the number in each of those arrivals
    visits: Arrivals  # the victims' visits, which index the next three fields
    fraud_day: Array
    inverse_q: Array  # 0 if the visit cannot be blamed
    unexplained: Array  # the chance that the victim's fraud is background
    background: float  # a typical card's daily rate of fraud
    closed: ClosedCards
    unreported: float  # the share of the attempts on closed cards that the bank does not report


class Limits(NamedTuple):
    """The theft rates to try when scoring a breach, and the cutoffs that keep scoring fast."""

    thetas: Array  # the large tables take this array's type of float
    windows: int
    lots: int
    visits_at_once: int
    shown: float
    fading: float
    hopeless: float
    least_log_weight: float
    blame_left_out: float


class Guess(NamedTuple):
    """A first pass's best theft rate and delay, used to pick date ranges for a second pass.

    A `theta` of 0 means no guess.
    """

    theta: float
    pace: int  # the likeliest delay, or -1 if that is a lot
    lot: int
    cards: float  # in its leading window
    inverse_q: Array  # by visit: 0 unless it was likely its victim's first within the window


class Sum(NamedTuple):
    """A breach's odds and posterior, summed over its dates, delays and theft rates.

    Every field but `log_odds` assumes that the breach took place.
    """

    log_odds: float
    log_likelihood: float
    theta: float
    likeliest: int  # the index of the likeliest among all windows
    leading: int  # the index of the window that was chosen first
    leading_cards: float  # that window's distinct cards
    lots: Array  # the lots that were summed
    by_delay: Array  # chances: of the paces, and then of those lots
    rates_by_delay: Array  # the same, each times its mean θ
    by_kind_and_theta: Array
    by_size_and_kind: Array
    visits: Array  # the visits that are a victim's first in some window; they index the next two
    blames: Array
    firsts: Array
    outlook: Array  # by field of Outlook, and day
    attempts: float  # expected on closed cards so far, whether or not the bank reports them


class _Chosen(NamedTuple):
    """The likeliest date ranges of a breach, which are the only ones scored in full."""

    first: Array
    last: Array
    odds: Array  # the prior odds
    kinds: Array  # by kind: the chance that an episode with that window is of that kind
    cards: Array
    at_a_pace: Array  # by window and pace: X, if no card had fallen


class _Terms(NamedTuple):
    """What each victim's visit adds to a breach's likelihood, by delay and visit."""

    visits: Arrivals
    ratios: Array  # g_i / q_i
    lost: Array  # the visit's part of X after its fraud, which ends that part whatever its cause


@kernel
def sum_over_best(
    evidence: ScopeData,
    windows: Windows,
    prior: Prior,
    delays: Delays,
    limits: Limits,
    guess: Guess,
) -> Sum:
    """Return a possible breach's posterior, summed over its likeliest dates and delays.

    The windows of days are those that best fit the guess or, without one, have the largest excess
    of victims. The odds are the sum of prior times likelihood, and the rest are means under that.
    A first, short sum over a sample of those windows shows which pairs deserve the full sum, and
    takes its place if the breach is hopeless.
    """
    cards = newcomers(evidence.everyone, evidence.cards, windows, len(delays.tempo))
    if guess.theta:
        scores = by_fit(guess, evidence, cards, windows, delays)
    else:
        scores = _by_count(evidence, cards, windows, delays)
    odds = np.dot(windows.chances, prior.kinds)
    for window, first in enumerate(windows.first):
        odds[window] *= prior.daily_odds[first]
    for window, log_odds in enumerate(take_logs(odds.copy())):
        scores[window] += log_odds
    ranked, thetas = _highest(scores, limits.windows), limits.thetas
    used, leading_inverse_q = _used(evidence, windows.first[ranked], windows.last[ranked])
    best, stands_for = _sample(ranked)
    chosen = _chosen(best, stands_for, cards, windows, prior, delays.pace_seen)
    whole_or_serial, lot_chances = np.ones(len(delays.lot_parts)), np.zeros(len(delays.lot_parts))
    for lot, parts in enumerate(delays.lot_parts[:-1]):  # the unsold lot may yet be either
        whole_or_serial[lot] = prior.serial if parts > 1 else 1 - prior.serial
        lot_chances[lot] = whole_or_serial[lot] * delays.lot_chances[chosen.last[0], lot]
    by_lot = _lot_scores(
        lot_chances, leading_inverse_q, evidence.fraud_day, chosen.cards[0], delays
    )
    by_lot[-1] = by_lot[_argmax(by_lot)] + 1  # The lot that is not yet sold is always summed.
    lots = _highest(by_lot, limits.lots + 1)
    terms, count = _terms(used, lots, evidence, delays, thetas), PACES + len(lots)
    pairs = np.arange(len(thetas) * count)
    for is_full in range(2):
        closed = _after_closing(evidence.closed, lots, chosen, delays)
        exposures = _exposures(lots, chosen, closed, evidence.unreported, delays, thetas)
        likelihoods = _log_likelihoods(pairs, terms, exposures, chosen, limits)
        weights = _log_priors(pairs, lots, whole_or_serial, chosen, prior, delays, thetas)
        log_odds, likelihood, by_pair = _normalise(weights, likelihoods, limits)
        if is_full or log_odds < limits.hopeless:
            break
        pairs, best = pairs[_above(by_pair, math.exp(limits.least_log_weight))], ranked
        chosen = _chosen(best, np.ones(len(best)), cards, windows, prior, delays.pace_seen)

    by_window, by_delay, theta = np.zeros(len(best)), np.zeros(count), 0.0
    by_theta, rates = np.zeros((len(thetas), len(best))), np.zeros((count, len(best)))
    for row, pair in enumerate(pairs):
        number, delay = divmod(int(pair), count)
        by_delay[delay] += by_pair[row]
        theta += by_pair[row] * thetas[number]
        _add(by_theta[number], weights[row], 1.0)
        _add(rates[delay], weights[row], float(thetas[number]))
    for number in range(len(thetas)):
        _add(by_window, by_theta[number], 1.0)
    by_size_and_kind = np.zeros((prior.size_class_count, len(prior.kinds)))
    for window, first in enumerate(chosen.first):
        for kind in range(len(prior.kinds)):
            share = by_window[window] * chosen.kinds[kind, window]
            by_size_and_kind[prior.size_classes[first], kind] += share
    likely = _above(by_pair, limits.blame_left_out / len(by_pair))
    blames, firsts = _blames(pairs[likely], terms, weights[likely], by_window, chosen, limits)
    return Sum(
        log_odds,
        likelihood,
        theta,
        best[_argmax(by_window)],
        best[0],
        chosen.cards[0],
        lots,
        by_delay,
        np.dot(rates, np.ones(len(best))),
        np.dot(chosen.kinds, by_theta.T),
        by_size_and_kind,
        used,
        blames,
        firsts,
        _outlook(lots, chosen, by_window, rates, delays),
        np.dot(rates.reshape(-1), closed.reshape(-1)),
    )


@inner
def newcomers(arrivals: Arrivals, weights: Array, windows: Windows, days: int) -> Array:
    """Return a table for summing a place's distinct cards over any range of days.

    Entry [a, k] is the weight of the cards that paid there on day a + k for the first time since
    day a.
    """
    longest = 1
    for window, first in enumerate(windows.first):
        longest = max(longest, windows.last[window] - first + 1)
    table = np.zeros((days, longest))
    for each, day in enumerate(arrivals.day):
        start = max(arrivals.previous[each] + 1, day - longest + 1, 0)
        table[start, day - start] += weights[each]
    for start in range(1, days):
        _add(table[start, : min(longest - 1, days - start)], table[start - 1, 1:], 1.0)
    return table


@inner
def within(windows: Windows, by_start: Array, by_day: Array) -> Array:
    """Return a place's distinct cards in each range of days, weighting each day `by_day`.

    `by_start` is a table made by `newcomers`.
    """
    sums, start, day, total = np.zeros(len(windows.first)), -1, -1, 0.0
    for window, first in enumerate(windows.first):
        if first != start or windows.last[window] < day:  # Otherwise the last sum goes on.
            start, day, total = first, first, 0.0
        while day <= windows.last[window]:
            total += by_start[start, day - start] * by_day[day]
            day += 1
        sums[window] = total
    return sums


@inner
def theta_chances(prior: Prior, thetas: Array, kinds: Array, cards: Array) -> Array:
    """Return the prior of each theft rate (rows) for each range of breach dates (columns).

    `kinds` gives each range's probability of being in each class of length, and `cards` its
    distinct cards.
    """
    belief, chances = prior.first_thetas, np.zeros((len(thetas), len(cards)))
    usual, first, totals = np.zeros(len(cards)), np.zeros(len(cards)), np.zeros(len(cards))
    for window, count in enumerate(cards):
        usual[window] = math.log(belief.of_one_card) + belief.power * math.log(count + 1)
    for number, theta in enumerate(thetas):
        log_theta, heights = math.log(theta), chances[number]
        for window in range(len(cards)):
            heights[window] = -(((log_theta - usual[window]) / belief.log_spread) ** 2) / 2
        take_exps(heights)
        for window in range(len(cards)):
            heights[window] += belief.floor
            first[window] += heights[window]
    learned = np.dot(prior.theta_counts.T, kinds)
    for number in range(len(thetas)):
        _add(totals, learned[number], 1.0)
    for number in range(len(thetas)):
        for window in range(len(cards)):
            episodes = belief.weight * chances[number, window] / first[window]
            episodes += learned[number, window]
            chances[number, window] = episodes / (belief.weight + totals[window])
    return chances


@inner
def _unseen(evidence: ScopeData, by_week_and_day: Array, windows: Windows) -> Array:
    """Return, for each date range of a breach, the exposure lost because cards were closed.

    It sums `by_week_and_day` over the closed cards, times the share of frauds tried on them that go
    unreported.
    """
    closed, days = evidence.closed, by_week_and_day.shape[1]
    if not evidence.unreported * len(closed.day):
        return np.zeros(len(windows.first))
    weights = np.zeros(len(closed.day))
    for row, day in enumerate(closed.day):
        weights[row] = evidence.unreported * closed.cards[row]
        weights[row] *= by_week_and_day[closed.week[row], day]
    table = newcomers(Arrivals(closed.day, closed.previous), weights, windows, days)
    return within(windows, table, np.ones(days))


@inner
def _by_count(evidence: ScopeData, cards: Array, windows: Windows, delays: Delays) -> Array:
    """Score each date range by its excess of unexplained victims, as a Poisson log ratio."""
    victims = newcomers(evidence.visits, evidence.unexplained, windows, len(cards))
    scores = within(windows, victims, np.ones(len(cards)))
    unseen = _unseen(evidence, delays.days_closed, windows)
    expected, logs = within(windows, cards, delays.days_after), np.zeros(len(scores))
    for window in range(len(scores)):
        expected[window] = evidence.background * max(expected[window] - unseen[window], 0) + TINY
        scores[window] = max(scores[window], expected[window])
        logs[window] = scores[window] / expected[window]
    for window, log_ratio in enumerate(take_logs(logs)):
        scores[window] = scores[window] * (log_ratio - 1) + expected[window]
    return scores


@inner
def by_fit(
    guess: Guess, evidence: ScopeData, cards: Array, windows: Windows, delays: Delays
) -> Array:
    """Return each date range's log likelihood at the guessed theft rate and the best delay.

    A range that runs past the sale of the stolen cards rules that sale out, so the day of sale is
    chosen with no regard to the range.
    """
    visits, days, (theta, pace, lot) = evidence.visits, len(cards), guess[:3]
    if pace >= 0:
        any_day = np.ones(len(delays.lot_parts))
        by_lot = _lot_scores(any_day, guess.inverse_q, evidence.fraud_day, guess.cards, delays)
        lot = _argmax(by_lot[:-1])
    scores, gains, seen = np.zeros(len(windows.first)), np.zeros(len(visits.day)), np.zeros(days)
    closed = np.zeros(delays.days_closed.shape)
    for is_lot in range(pace < 0, 2):
        for visit, fraud_day in enumerate(evidence.fraud_day):
            day = visits.day[visit]
            if is_lot:
                g = delays.lot_density[fraud_day, lot]
            else:
                g = _g(delays.pace_density, pace, day, delays.earliest[fraud_day], fraud_day)
            gains[visit] = math.log1p(theta * g * evidence.inverse_q[visit])
        gain = within(windows, newcomers(visits, gains, windows, days), np.ones(days))
        for day in range(days):
            seen[day] = delays.lot_seen_by[-1, lot] if is_lot else delays.pace_seen[day, pace]
            for week, of_lots in enumerate(delays.lot_closed):
                closed[week, day] = of_lots[lot] if is_lot else delays.pace_closed[week, day, pace]
        unseen = _unseen(evidence, closed, windows)
        sales = take_logs(delays.lot_chances[:, lot] + TINY)
        for window, exposure in enumerate(within(windows, cards, seen)):
            sale = sales[windows.last[window]] * is_lot
            score = gain[window] - theta * (exposure - unseen[window]) + sale
            scores[window] = max(score, scores[window]) if is_lot and pace >= 0 else score
    return scores


@inner
def _g(density: Array, pace: int, day: int, earliest: int, date: int) -> float:
    """Return the density at a report's `date` of the first fraud on a card stolen on `day`.

    For the date of a load of reports, it is the mean over the load's days, from `earliest` on.
    """
    total = 0.0
    for fraud_day in range(max(earliest, day), date + 1):
        total += density[fraud_day - day, pace]
    return total / (date + 1 - earliest)


@inner
def _sample(ranked: Array) -> tuple[Array, Array]:
    """Return the first few entries and ever fewer of the rest, and how many each stands for."""
    sample, sizes, count, rank = ranked.copy(), np.zeros(len(ranked)), 0, 0
    while rank < len(ranked):
        sample[count], sizes[count] = ranked[rank], min(1 + rank // 3, len(ranked) - rank)
        rank, count = rank + int(sizes[count]), count + 1
    return sample[:count], sizes


@inner
def _chosen(
    best: Array, stands_for: Array, by_start: Array, windows: Windows, prior: Prior, seen: Array
) -> _Chosen:
    first, last = windows.first[best], windows.last[best]
    odds, kinds = np.zeros(len(best)), np.zeros((len(prior.kinds), len(best)))
    cards, at_a_pace = np.zeros(len(best)), np.zeros((len(best), PACES))
    for each, window in enumerate(best):
        for kind, share in enumerate(prior.kinds):
            odds[each] += windows.chances[window, kind] * share
        for kind, share in enumerate(prior.kinds):
            kinds[kind, each] = windows.chances[window, kind] * share / odds[each]
        odds[each] *= prior.daily_odds[first[each]] * stands_for[each]
        for day in range(first[each], last[each] + 1):
            new = by_start[first[each], day - first[each]]
            cards[each] += new
            for pace in range(PACES if new else 0):
                at_a_pace[each, pace] += new * seen[day, pace]
    return _Chosen(first, last, odds, kinds, cards, at_a_pace)


@inner
def _used(evidence: ScopeData, first: Array, last: Array) -> tuple[Array, Array]:
    """Return the victims' visits that are a card's first within any candidate date range.

    A second array has, for each first visit in the best range, 1 / the victim's rate of fraud from
    other causes. It is 0 for other visits.
    """
    used, count = np.zeros(len(evidence.inverse_q), np.int64), 0
    leading_inverse_q = np.zeros(len(used))
    for visit, day in enumerate(evidence.visits.day):
        previous, firsts = evidence.visits.previous[visit], 0
        for window in range(len(first)):
            firsts += (previous < first[window]) & (first[window] <= day) & (day <= last[window])
        if previous < first[0] <= day <= last[0]:
            leading_inverse_q[visit] = evidence.inverse_q[visit]
        used[count] = visit
        count += firsts > 0
    return used[:count].copy(), leading_inverse_q


@inner
def _are_first(visits: Arrivals, start: int, chosen: _Chosen, limits: Limits) -> Array:
    """Return whether each of a chunk of visits is its card's first here in each window, as 0/1."""
    days, first, last = visits.day[start : start + limits.visits_at_once], chosen.first, chosen.last
    table = np.empty((len(days), len(first)), limits.thetas.dtype)
    for each, day in enumerate(days):
        previous = visits.previous[start + each]
        for window in range(len(first)):
            is_within = (first[window] <= day) & (day <= last[window])
            table[each, window] = is_within & (previous < first[window])
    return table


@inner
def _lot_scores(
    chances: Array, inverse_q: Array, fraud_day: Array, cards: float, delays: Delays
) -> Array:
    """Return a rough log posterior for each day and way that the stolen cards may be sold."""
    lots, victims, density = len(chances), 0, delays.lot_density
    for each in inverse_q:
        victims += each > 0
    # A middling θ, or less if the lot could take only a few of these victims.
    middling = min((victims + 1) / (cards + 1), 1.0) / 2
    thetas, taken, products, scores = np.zeros(lots), np.zeros(lots), np.ones(lots), np.zeros(lots)
    parts = delays.lot_parts
    for visit, each in enumerate(inverse_q):
        on_day = density[fraud_day[visit]]
        for lot in range(lots if each > 0 else 0):
            odds = middling * each * parts[lot] * on_day[lot]
            taken[lot] += odds / (1 + odds)
    for lot, seen in enumerate(delays.lot_seen_by[-1]):
        thetas[lot] = min(middling * parts[lot], (taken[lot] + HALF) / (cards * seen + HALF))
        scores[lot], products[lot] = -thetas[lot] * cards * seen, chances[lot] + NEGLIGIBLE
    for visit, each in enumerate(inverse_q):
        if each > 0:
            on_day, victims = density[fraud_day[visit]], victims - 1
            for lot in range(lots):
                products[lot] *= 1 + thetas[lot] * on_day[lot] * each
            if not victims % _LARGEST_PRODUCT:
                _add(scores, take_logs(products), 1.0)
                products.fill(1.0)
    _add(scores, take_logs(products), 1.0)
    return scores


@inner
def _after_closing(closed: ClosedCards, lots: Array, chosen: _Chosen, delays: Delays) -> Array:
    """Return how many exposed cards would be misused only after the bank closed them.

    This is a part of the likelihood's X, by delay and window of days. A row of `closed` counts in
    the windows that begin after its previous day, begin by its day, and end no earlier. So it is
    entered at two corners of a table by first and last day, which is summed up.
    """
    days, paces = delays.pace_seen.shape
    count = paces + len(lots)
    after = np.zeros((count, len(chosen.first)))
    if not len(closed.day):
        return after
    firsts, lasts = _ranks(chosen.first, days), _ranks(chosen.last, days)
    table = np.zeros((firsts[-1] + 1, lasts[-1] + 1, count))
    for row, day in enumerate(closed.day):
        start, stop = firsts[max(closed.previous[row] + 1, 0)], firsts[day + 1]
        week, cards, last = closed.week[row], closed.cards[row], lasts[day]
        for delay in range(count if start < stop and last < lasts[-1] else 0):
            if delay < paces:
                part = cards * delays.pace_closed[week, day, delay]
            else:
                part = cards * delays.lot_closed[week, lots[delay - paces]]
            table[start, last, delay] += part
            table[stop, last, delay] -= part
    for start in range(firsts[-1]):
        for last in range(lasts[-1]):
            for delay in range(count):
                table[start + 1, last, delay] += table[start, last, delay]
                table[start, last, delay] += table[start, last - 1, delay] if last else 0.0
    for window, first in enumerate(chosen.first):
        for delay in range(count):
            after[delay, window] = table[firsts[first], lasts[chosen.last[window]], delay]
    return after


@inner
def _ranks(some: Array, days: int) -> Array:
    """Return, for each day from 0 to `days`, how many distinct days in `some` are earlier."""
    ranks = np.zeros(days + 1, np.int64)
    for day in some:
        ranks[day + 1] = 1
    for day in range(days):
        ranks[day + 1] += ranks[day]
    return ranks


@inner
def _terms(used: Array, lots: Array, evidence: ScopeData, delays: Delays, like: Array) -> _Terms:
    ratios = np.empty((PACES + len(lots), len(used)), like.dtype)
    lost, later = np.empty(ratios.shape, like.dtype), np.zeros(PACES)
    paced, tempo, seen_by = delays.pace_density, delays.tempo, delays.lot_seen_by
    visits = Arrivals(evidence.visits.day[used], evidence.visits.previous[used])
    for each, day in enumerate(visits.day):
        fraud_day, inverse_q = evidence.fraud_day[used[each]], evidence.inverse_q[used[each]]
        for after in range(max(fraud_day + 1, day), len(tempo)):
            for pace in range(PACES):
                later[pace] += paced[after - day, pace] * tempo[after]
        for pace in range(PACES):
            g = _g(paced, pace, day, delays.earliest[fraud_day], fraud_day)
            ratios[pace, each], lost[pace, each], later[pace] = g * inverse_q, later[pace], 0.0
        for delay, lot in enumerate(lots, PACES):
            ratios[delay, each] = delays.lot_density[fraud_day, lot] * inverse_q
            lost[delay, each] = seen_by[-1, lot] - seen_by[fraud_day, lot]
    return _Terms(visits, ratios, lost)


@inner
def _exposures(
    lots: Array, chosen: _Chosen, closed: Array, unreported: float, delays: Delays, like: Array
) -> Array:
    """Return the likelihood's X, the cards exposed by delay and window, as if none had fallen."""
    table = np.empty(closed.shape, like.dtype)
    for delay in range(len(table)):
        seen = delays.lot_seen_by[-1, lots[max(delay - PACES, 0)]]
        for window, cards in enumerate(chosen.cards):
            of_all_cards = chosen.at_a_pace[window, delay] if delay < PACES else cards * seen
            table[delay, window] = of_all_cards - unreported * closed[delay, window]
    return table


@inner
def _odds_of_theft(pairs: Array, ratios: Array, start: int, limits: Limits) -> Array:
    """Return θ·g_i / q_i by pair, for the chunk of visits that begins at `start`."""
    visits = min(limits.visits_at_once, ratios.shape[1] - start)
    odds = np.zeros((len(pairs), visits), ratios.dtype)
    for row, pair in enumerate(pairs):
        number, delay = divmod(pair, len(ratios))
        _add(odds[row], ratios[delay, start:], limits.thetas[number])
    return odds


@inner
def _log_likelihoods(
    pairs: Array, terms: _Terms, exposures: Array, chosen: _Chosen, limits: Limits
) -> Array:
    """Return a breach's log likelihood for each pair and window.

    It is Σ_i log(1 + θ·g_i / q_i) − θ·X, where q_i is victim i's rate of fraud from other causes,
    and X the cards that were exposed. The victims' later days are taken out of `exposures`.
    """
    sums, left, one = exposures, exposures.reshape(-1), exposures.dtype.type(1)
    for start in range(0, max(len(terms.visits.day), 1), limits.visits_at_once):
        are_first = _are_first(terms.visits, start, chosen, limits)
        lifts = _odds_of_theft(pairs, terms.ratios, start, limits)
        flat = lifts.reshape(-1)
        for at in range(len(flat)):
            flat[at] += one
        more = np.dot(take_logs(lifts), are_first)
        if start:
            _add(more.reshape(-1), sums.reshape(-1), one)
        sums = more
        lost = terms.lost[:, start : start + len(are_first)].copy()
        _add(left, np.dot(lost, are_first).reshape(-1), -one)
    for at in range(len(left)):
        left[at] = max(left[at], 0)
    for row, pair in enumerate(pairs):
        number, delay = divmod(pair, len(exposures))
        _add(sums[row], exposures[delay], -limits.thetas[number])
    return sums


@inner
def _log_priors(
    pairs: Array,
    lots: Array,
    of_lots: Array,
    chosen: _Chosen,
    prior: Prior,
    delays: Delays,
    thetas: Array,
) -> Array:
    """Return a breach's log prior odds, by pair and window."""
    by_theta = take_logs(theta_chances(prior, thetas, chosen.kinds, chosen.cards))
    by_delay = np.zeros((PACES + len(lots), len(chosen.cards)))
    for pace in range(PACES):
        _add(by_delay[pace], chosen.odds, prior.delays[pace] * delays.dated)
    for window, last in enumerate(chosen.last):
        of_a_sale, chances = chosen.odds[window] * prior.delays[PACES], delays.lot_chances[last]
        for delay, lot in enumerate(lots, PACES):
            by_delay[delay, window] = of_a_sale * of_lots[lot] * chances[lot]
    take_logs(by_delay)
    logs = np.empty((len(pairs), len(chosen.cards)), thetas.dtype)
    for row, pair in enumerate(pairs):
        of_theta, of_delay = by_theta[pair // len(by_delay)], by_delay[pair % len(by_delay)]
        for window in range(len(of_theta)):
            logs[row, window] = of_theta[window] + of_delay[window]
    return logs


@inner
def _normalise(weights: Array, likelihoods: Array, limits: Limits) -> tuple[float, float, Array]:
    """Turn the log priors in `weights` into posterior probabilities, in place.

    Return the log odds, the mean log likelihood, and the probability of each pair.
    """
    flat, logs = weights.reshape(-1), likelihoods.reshape(-1)
    for at in range(len(flat)):
        flat[at] += logs[at] + limits.fading * min(logs[at] - limits.shown, 0)
    tops = weights[0].copy()
    for row in range(len(weights)):
        for window in range(len(tops)):
            tops[window] = max(tops[window], weights[row, window])
    top, total, mean = tops[_argmax(tops)], 0.0, 0.0
    for at in range(len(flat)):
        flat[at] -= top
    take_exps(flat)
    for at in range(len(flat)):
        total, mean = total + flat[at], mean + flat[at] * logs[at]
    scale, by_pair = weights.dtype.type(1 / total), np.zeros(len(weights))
    for row in range(len(weights)):
        chance = 0.0
        for window in range(weights.shape[1]):
            weights[row, window] *= scale
            chance += weights[row, window]
        by_pair[row] = chance
    return top + math.log(total), mean / total, by_pair


@inner
def _blames(
    pairs: Array, terms: _Terms, weights: Array, by_window: Array, chosen: _Chosen, limits: Limits
) -> tuple[Array, Array]:
    """Return two probabilities for each victim's visit, averaged over the posterior `weights`.

    They are that the card was stolen at the visit, and that the visit was its first in the window.
    """
    blames, firsts = np.zeros(len(terms.visits.day)), np.zeros(len(terms.visits.day))
    for start in range(0, len(blames), limits.visits_at_once):
        shares, one = _odds_of_theft(pairs, terms.ratios, start, limits), weights.dtype.type(1)
        flat = shares.reshape(-1)
        for at in range(len(flat)):
            flat[at] /= one + flat[at]
        by_visit = np.dot(shares.T, weights)
        are_first = _are_first(terms.visits, start, chosen, limits)
        for each in range(len(are_first)):
            blame = first = 0.0
            for window in range(len(by_window)):
                blame += by_visit[each, window] * are_first[each, window]
                first += by_window[window] * are_first[each, window]
            blames[start + each], firsts[start + each] = blame, first
    return blames, firsts


@inner
def _outlook(lots: Array, chosen: _Chosen, by_window: Array, rates: Array, delays: Delays) -> Array:
    """Return, by day, the chances that a breach is on and has begun, and two fraud rates.

    These four rows are an `Outlook`. The rates are of the fraud that could have been seen and of
    that to come, for a card that paid on the day. `rates` holds the posterior probabilities times
    the theft rate, by delay and window.
    """
    seen, to_come, days = delays.pace_seen, delays.pace_to_come, len(delays.tempo)
    of_lots = delays.lot_seen_by[-1][lots], delays.lot_to_come[lots]
    # A window is entered on its first day, and taken out after its last.
    changes, outlook = np.zeros((days + 1, PACES + 4)), np.zeros((4, days))
    entry = np.ones(PACES + 4)
    for window, first in enumerate(chosen.first):
        for pace in range(PACES):
            entry[pace] = rates[pace, window]
        entry[-4], entry[-3], entry[-2] = 0.0, 0.0, by_window[window]
        for lot in range(len(lots)):
            entry[-4] += rates[PACES + lot, window] * of_lots[0][lot]
            entry[-3] += rates[PACES + lot, window] * of_lots[1][lot]
        _add(changes[first], entry, 1.0)
        _add(changes[chosen.last[window] + 1], entry, -1.0)
        outlook[1, first] += by_window[window]
    for day in range(days):
        _add(changes[day + 1], changes[day], 1.0)
        outlook[1, day] += outlook[1, day - 1] if day else 0.0
        used, later, inside, windows = changes[day, PACES:]
        for pace in range(PACES):
            used += changes[day, pace] * seen[day, pace]
            later += changes[day, pace] * to_come[day, pace]
        if windows:
            outlook[0, day], outlook[2, day] = max(inside, 0), max(used, 0)
            outlook[3, day] = max(later, 0)
    return outlook


@inner
def _add(sums: Array, values: Array, factor: float) -> None:
    for at in range(len(sums)):
        sums[at] += factor * values[at]


@inner
def _count_below(values: Array, least: float) -> int:
    count = 0
    for at in range(len(values)):
        count += values[at] < least
    return count


@inner
def _above(values: Array, least: float) -> Array:
    """Return the indexes of the values that are not below `least`."""
    indexes, count = np.empty(len(values), np.int64), 0
    for index, value in enumerate(values):
        indexes[count] = index
        count += not value < least
    return indexes[:count]


@inner
def _highest(scores: Array, count: int) -> Array:
    """Return the indexes of the best scores, best first. A tie after rounding goes by index."""
    count, top, gap = min(count, len(scores)), scores[_argmax(scores)], 1.0
    while _count_below(scores, top - gap) > len(scores) - count:
        gap *= 1.15
    near, best = _above(scores, top - gap), np.zeros(count, np.int64)
    values = np.zeros(len(near))
    for at, index in enumerate(near):
        values[at] = at / len(near) - np.rint(scores[index] * 10**DECIMALS)
    for at, value in enumerate(values):
        rank = _count_below(values, value)
        if rank < count:
            best[rank] = near[at]
    return best


@inner
def _argmax(values: Array) -> int:
    best, top = 0, values[0]
    for index in range(len(values)):
        if values[index] > top:
            best, top = index, values[index]
    return best
