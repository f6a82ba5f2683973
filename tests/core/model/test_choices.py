"""The rough scores that choose the windows and lots of the full sum, against plain loops."""

import math
import random
from functools import cache, partial

import numpy as np
import pytest
from scipy.special import xlogy

from stream_poc.models.noisy_or.likelihood.delays import PACES
from stream_poc.models.noisy_or.likelihood.summing import Guess, by_fit, newcomers
from stream_poc.models.noisy_or.likelihood.windows import windows_of
from tests.core.detector.worlds import history
from tests.core.model import reference
from tests.core.model.histories import PARAMS, circumstances, crowd, first_prior, problem_of, summed

DAYS = 21
ONE_PASS_OVER_EVERY_LOT = {"lots_summed": 1000, "second_pass_victims": np.inf}


class Shop:
    """A terminal with regulars, closed cards, and extra fraud among the cards of days 5 to 9."""

    def __init__(self, seed):
        draw, uniform = random.Random(seed), np.random.default_rng(seed).uniform
        self.visits = {(f"c{draw.randrange(70)}", draw.randrange(DAYS)) for _ in range(110)}
        last_days = dict(sorted(self.visits))
        exposed = {card for card, day in self.visits if 5 <= day < 10}
        stolen = [card for card in last_days if draw.random() < (0.6 if card in exposed else 0.1)]
        self.frauds = {card: draw.randrange(12, DAYS) for card in stolen}
        closed = {c: draw.randrange(day, DAYS) for c, day in last_days.items() if c not in stolen}
        self.closings = reference.Closings(dict(list(closed.items())[::2]), reported=0.3)
        payments = [(card, "T", day) for card, day in self.visits] + crowd(DAYS, 40, every=1)
        known = history(payments, self.frauds, closings=self.closings.days)
        problem = problem_of(known, ["T"], **ONE_PASS_OVER_EVERY_LOT, least_loads=DAYS)

        self.tempo, q = uniform(0.3, 2, DAYS), uniform(0.003, 0.03, len(problem.victims))
        self.q = dict(zip(problem.victims.cards, q, strict=True))
        self.given = circumstances(problem, self.tempo, q, self.closings.reported)
        self.counts, self.delays = problem.suspects[0].scopes[0], self.given.delays
        self.windows = windows_of(problem.timeline.first_day, DAYS, PARAMS)
        self.prior = first_prior(problem.timeline, uniform(0.001, 0.01, DAYS))

    def work(self, windows):
        return summed(self.counts, windows, self.prior, self.given, certain=False)

    def first_visits(self, first, last):
        """Each card's first day within a window."""
        return {c: day for c, day in sorted(self.visits, reverse=True) if first <= day <= last}

    def victims_among(self, cards):
        return {card: day for card, day in cards.items() if self.frauds.get(card, 0) > day}

    def heard(self, card):
        """By day: the tempo, times the chance that the card's fraud would be reported."""
        return self.tempo * [self.closings.heard(card, day) for day in range(DAYS)]


@pytest.fixture(scope="module", params=range(2))
def shop(request):
    shop = Shop(request.param)
    shop.heard = cache(shop.heard)
    return shop


def test_windows_are_first_chosen_by_their_prior_and_their_poisson_excess_of_victims(shop):
    def score(first, last, chances):
        cards = shop.first_visits(first, last)
        days_at_risk = sum(shop.heard(card)[day + 1 :].sum() for card, day in cards.items())
        expected = shop.given.background.typical_rate * days_at_risk
        seen = len(shop.victims_among(cards))
        excess = xlogy(seen, seen / expected) - seen + expected if seen > expected else 0
        return excess + math.log(shop.prior.daily_odds[first] * chances @ shop.prior.kinds)

    scores = np.array([score(*each) for each in zip(*shop.windows, strict=True)])
    for left in (np.argsort(-scores)[skipped:] for skipped in range(0, len(scores) - 1, 9)):
        left.sort()
        best = left[shop.work(shop.windows.select(left))().leading]
        assert scores[best] == pytest.approx(scores[left].max(), abs=0.01)


@pytest.mark.parametrize("pace", [3, -1], ids=["at a pace or as the best lot", "as one lot"])
def test_the_second_choice_scores_a_window_by_its_likelihood_at_one_theta_and_delay(shop, pace):
    theta, lot, delays = 0.4, 8, shop.delays
    evidence, windows, *_ = shop.work(shop.windows).args

    def log_likelihood(first, last, delay):
        def g(visit_day):
            return [reference.g(delays, delay, visit_day, day) for day in range(DAYS)]

        cards = shop.first_visits(first, last)
        victims = shop.victims_among(cards).items()
        gains = sum(math.log1p(theta * g(day)[shop.frauds[c]] / shop.q[c]) for c, day in victims)
        exposure = sum(shop.heard(card) @ g(day) for card, day in cards.items())
        sale = 1 if delay < PACES else delays.lot_chances[last, delay - PACES] + 1e-9
        return gains - theta * exposure + math.log(sale)

    cards = newcomers(evidence.everyone, evidence.cards, windows, DAYS)
    guess = Guess(theta, pace, lot, 25.0, evidence.inverse_q)
    scores = by_fit(guess, evidence, cards, windows, delays)
    some = range(0, len(scores), 11)
    if pace >= 0:
        visits = zip(evidence.fraud_day, evidence.inverse_q, strict=True)
        victims = [(day, 1 / inverse_q) for day, inverse_q in visits if inverse_q]
        lot = max(range(len(delays.lot_parts) - 1), key=partial(lot_score, delays, victims, 25))
    tried = [PACES + lot, pace] if pace >= 0 else [PACES + lot]
    expected = [
        max(log_likelihood(windows.first[at], windows.last[at], delay) for delay in tried)
        for at in some
    ]
    assert scores[some] == pytest.approx(expected)


def lot_score(delays, victims, cards, lot):
    """A lot's log likelihood at a θ of half the victims' share, or less if it explains fewer.

    Victims are pairs of a day of fraud and a rate of other fraud.
    """
    ratios = np.array([delays.lot_density[day, lot] / q for day, q in victims])
    exposure = cards * delays.lot_seen_by[-1, lot]
    theta = min((len(victims) + 1) / (cards + 1), 1) / 2 * delays.lot_parts[lot]
    explained = sum(theta * ratio / (1 + theta * ratio) for ratio in ratios)
    theta = min(theta, (explained + 0.5) / (exposure + 0.5))
    return np.log1p(theta * ratios).sum() - theta * exposure


def test_lots_are_ranked_by_their_prior_and_their_likelihood_in_the_leading_window(shop):
    found, delays = shop.work(shop.windows)(), shop.delays
    first, last, _ = shop.windows.select(found.leading)
    cards = shop.first_visits(first, last)
    victims = [(shop.frauds[card], shop.q[card]) for card in shop.victims_among(cards)]

    def score(lot):
        kind = shop.prior.serial if delays.lot_parts[lot] > 1 else 1 - shop.prior.serial
        prior = (
            kind * delays.lot_chances[last, lot] + 1e-4
        )  # A sale within the window is tried too.
        return math.log(prior) + lot_score(delays, victims, len(cards), lot)

    unsold, *sold = found.lots
    assert (unsold, sorted(sold)) == (len(sold), list(range(len(sold))))
    scores = [score(lot) for lot in sold]
    assert scores == pytest.approx(sorted(scores, reverse=True), abs=0.01)
