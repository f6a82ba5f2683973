"""Screening's measures of regulars and of how clienteles differ, against plain loops."""

import random
import statistics
from collections import Counter

import numpy as np
import pytest

from tests.core.detector.worlds import history
from tests.core.model.histories import problem_of
from tests.core.model.test_screening import plain_ratio

DAYS = 70


def test_a_regular_counts_once_in_a_run_of_weeks_however_its_visits_fall():
    draw = random.Random(0)
    visits = [(f"c{n}", f"T{n % 8}", day) for n in range(400) for day in draw.sample(range(42), 4)]
    frauds = {
        f"c{n}": draw.randrange(20, 42) for n in range(400) if draw.random() < n % 8 / 20 + 0.1
    }
    frauds = {card: frauds[card] for card, _, day in visits if day < frauds.get(card, 0)}
    problem = problem_of(history(visits, frauds), [])
    plain = [plain_ratio(visits, frauds, at) for at in problem.victims.places["terminal"].ids]
    assert problem.screen.ratios("terminal") == pytest.approx(plain, abs=1e-4)


def test_dispersion_is_the_weighted_covariance_of_the_excess_among_early_and_late_victims():
    """One terminal is too small to tell anything, and one has cards that are seldom reported."""
    draw = random.Random(0)
    shares = {"T0": 0.15, "T1": 0.2, "T2": 0.3, "T3": 0.4, "prepaid": 0.03, "small": 0.5}
    cards = [(f"{at}-{n}", at) for at in shares for n in range(10 if at == "small" else 200)]
    visits = [(card, at, day) for card, at in cards for day in range(draw.randrange(7), DAYS, 14)]
    frauds = {card: draw.randrange(7, DAYS) for card, at in cards if draw.random() < shares[at]}
    problem = problem_of(history(visits, frauds), [])

    middle = statistics.median(frauds.values())
    all_cards, of_week = (
        Counter((at, day // 7) for _, at, day in visits),
        Counter(day // 7 for *_, day in visits),
    )

    def seen_and_expected(terminal, is_late):
        theirs = [
            (at, day // 7)
            for card, at, day in visits
            if 0 < frauds.get(card, 0) - day <= 42 and (frauds[card] > middle) == is_late
        ]
        by_week = Counter(week for _, week in theirs)
        usual = {week: (by_week[week] + 0.5) / (total + 0.5) for week, total in of_week.items()}
        expected = sum(all_cards[terminal, week] * share for week, share in usual.items())
        return sum(at == terminal for at, _ in theirs), expected

    products, weights = [0.03], [1]  # The first belief counts as one sure terminal.
    for terminal in ("T0", "T1", "T2", "T3"):
        seen, expected = np.array([seen_and_expected(terminal, late) for late in (False, True)]).T
        products.append(np.prod(seen / expected - 1))
        # A half's weight is the share of its excess's variance that is not Poisson noise.
        weights.append(np.prod(0.03 / (0.03 + 1 / expected)))
    victims = problem.victims
    found = problem.screen.dispersion(np.ones(len(victims)), victims.blameable)
    assert found == pytest.approx(np.average(products, weights=weights), rel=1e-4)
