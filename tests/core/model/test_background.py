"""The background's rates, and the tempo of the days."""

import numpy as np
import pytest

from stream_poc.models.noisy_or.likelihood.background import Background
from tests.core.detector.worlds import history
from tests.core.model.histories import crowd, problem_of

DAYS, CARDS = 56, 6000
CROWD = crowd(DAYS, CARDS, every=7)


def background_of(by_day, visits=CROWD, unexplained=1.0):
    """So many of the crowd see fraud on each day from the second week on."""
    days = [day for day, count in enumerate(by_day, 7) for _ in range(count)]
    problem = problem_of(history(visits, {f"o{n}": day for n, day in enumerate(days)}), [])
    shares = np.full(len(problem.victims), unexplained)
    return Background(problem.victims, problem.timeline, shares, problem.params), problem.victims


def test_the_rate_is_the_unexplained_victims_over_the_cards_and_days():
    background, _ = background_of([4] * 49)
    assert np.median(background.rates) == pytest.approx(background.typical_rate)
    assert background.typical_rate * background.tempo[10:].mean() == pytest.approx(
        4 / CARDS, rel=0.1
    )
    half, _ = background_of([4] * 49, unexplained=0.5)
    assert half.typical_rate == pytest.approx(background.typical_rate / 2, rel=0.1)


def test_a_card_that_is_used_three_times_as_much_has_twice_the_rate():
    more = [(card, f"{at}-{n}", day) for card, at, day in CROWD if card == "o100" for n in "ab"]
    background, victims = background_of([4] * 49, CROWD + more)
    busy = background.rates[victims.cards.index_of("o100")]
    assert busy == pytest.approx(2 * background.typical_rate, rel=0.15)


def test_a_wave_of_fraud_goes_into_the_tempo_and_a_lower_guess_leaves_it_out():
    background, victims = background_of([4] * 20 + [20] * 7 + [4] * 22)
    assert background.tempo[30] / background.tempo[15] == pytest.approx(5, rel=0.25)
    kept = next(background.lower_guesses())
    assert kept[victims.fraud_day == 30] == pytest.approx(0.3, abs=0.07)
    assert kept[victims.fraud_day == 45] == pytest.approx(1, abs=0.15)


def test_a_giant_that_takes_a_tenfold_surge_gains_no_more_than_a_surge_is_rare():
    usual, surge = np.repeat([0.0, 2.0], [7, 49]), np.repeat([0.0, 20.0, 0.0], [30, 7, 19])
    background, _ = background_of([2] * 49)
    log_likelihood = 7 * (22 * np.log(11) - 20)  # of an episode on all cards, at its best
    gain = background.refit_gain(usual + surge, surge)
    assert log_likelihood + gain == pytest.approx(12, abs=3)
    gain = background.refit_gain(usual + surge, surge, any_rates=True)
    assert log_likelihood + gain == pytest.approx(0, abs=3.5)


def test_weekends_go_into_the_tempo_but_one_odd_day_among_even_ones_hardly_does():
    weekly, _ = background_of([2, 2, 2, 2, 2, 16, 16] * 7)
    assert weekly.tempo[33] > 3 * weekly.tempo[31]
    even, _ = background_of([4] * 26 + [8] + [4] * 22)
    assert 1 < even.tempo[33] / even.tempo[31] < 1.1


def test_the_last_days_are_taken_to_be_short_of_late_reports():
    """So few reports cannot show whether any is late."""
    background, _ = background_of([1, 0] * 24 + [0])
    share = background.tempo / background.tempo[25]
    assert share[[-1, -5]] == pytest.approx([0.2, 0.62], abs=0.04)


def test_no_report_is_taken_to_be_late_if_the_last_days_have_their_full_share():
    background, _ = background_of([12] * 49)
    assert background.tempo[-1] == pytest.approx(background.tempo[25], rel=0.05)


def test_cards_that_join_halfway_do_not_raise_the_tempo():
    joining = [(f"n{card}", at, day) for card, at, day in CROWD if day >= 28]
    background, _ = background_of([6] * 21 + [12] * 28, CROWD + joining)
    assert background.tempo[48] / background.tempo[13] == pytest.approx(1, abs=0.2)


def test_an_episode_that_explains_a_wave_gains_from_a_background_without_it():
    background, victims = background_of([4] * 20 + [20] * 7 + [4] * 22)
    by_day = np.bincount(victims.fraud_day, minlength=DAYS).astype(float)
    assert background.refit_gain(by_day, np.zeros(DAYS)) == 0
    assert background.refit_gain(by_day, (by_day - 4).clip(0)) > 20
    assert background.growth_to(by_day, 10) == pytest.approx(1, abs=0.05)
    assert background.growth_to(2 * by_day, 10) == pytest.approx(2, abs=0.1)


def test_days_are_fitted_by_the_gamma_priors_of_the_manual():
    background, victims = background_of([1, 5, 2, 9, 0, 3, 4] * 7)
    seen, pool = np.bincount(victims.fraud_day, minlength=DAYS).astype(float), background._pool
    fit, mean = background._fit_to(seen), (seen.sum() + 0.5) / pool.sum()
    visits_a_card = np.median(victims.use) * len(CROWD)
    total = -4 / (1 + (visits_a_card / 6) ** 2) * np.log1p(mean * np.median(victims.use) / 3e-4)
    for day in np.flatnonzero(background.timeline.observed):
        near = slice(max(day - 5, 0), day + 6)
        level = (seen[near].sum() + 10) / (pool[near].sum() + 10 / mean)
        rate = (seen[day] + 3) / (pool[day] + 3 / level)
        assert fit.daily[day] == pytest.approx(rate)
        total += seen[day] * np.log(rate) - rate * pool[day]
        for strength, factor in (3, rate / level), (10 / 11, level / mean):
            total += strength * (np.log(factor) - factor + 1)
    assert fit.log_likelihood == pytest.approx(total)
