"""A wave's odds and lift, from tables of victims that are made by hand."""

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from stream_poc.models.noisy_or.lookalikes.waves import Waves
from tests.core.detector.worlds import history
from tests.core.model.by_hand import timeline_with, victims_in
from tests.core.model.histories import PARAMS

DAYS, WAVE = 60, range(30, 37)
IN_WAVE = np.isin(np.arange(1, DAYS), WAVE)
TOWN, ELSEWHERE = 1, 0


@pytest.fixture(scope="module")
def victims():
    """One victim in the town and one elsewhere on each day but the first. Tests weight them."""
    frauds = {f"{where}-{day:02}": day for where in "ab" for day in range(1, DAYS)}
    known = history([(card, "T", 0) for card in frauds], frauds)
    return victims_in(known, timeline_with([100] * DAYS))


def weights_of(town, elsewhere):
    """Each is a pair: the victims a day within the wave's week, and on the other 52 days."""
    return np.append(np.where(IN_WAVE, *town), np.where(IN_WAVE, *elsewhere)).astype(float)


def waves_of(victims, weights):
    return Waves(victims, np.repeat([TOWN, ELSEWHERE], DAYS - 1), DAYS, weights, PARAMS)


def log_odds_of(table):
    """The G-test's log likelihood ratio, with two more victims in each cell of the other days."""
    table = np.add(table, [[0, 0], [2, 2]])
    return chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic / 2 - 7


def test_a_waves_log_odds_are_those_of_its_table_of_victims_less_seven(victims):
    (wave,) = waves_of(victims, weights_of((8, 1), (3, 3))).found
    assert (wave.community, wave.days) == (TOWN, WAVE)
    assert wave.log_odds == pytest.approx(log_odds_of([[56, 21], [52, 156]]))


@pytest.mark.parametrize(
    ("elsewhere", "usual"),
    [((6, 3), 158 / 43), ((1, 3), 52 / 7)],
    ids=["by the others' victims", "but no more than by the days"],
)
def test_a_waves_lift_is_its_victims_over_those_that_the_other_days_predict(
    victims, elsewhere, usual
):
    """The other days have `usual` times the victims that a calm week would, and the town has 54."""
    (wave,) = waves_of(victims, weights_of((16, 1), elsewhere)).found
    assert wave.lift == pytest.approx(112 / (54 / usual))


@pytest.mark.parametrize(
    ("town", "elsewhere"),
    [((80, 10), (240, 30)), ((190, 100), (300, 300)), ((10, 10), (0, 30))],
    ids=["a surge everywhere", "less than double", "a lull elsewhere"],
)
def test_no_wave_is_found_unless_the_towns_own_fraud_doubles(victims, town, elsewhere):
    assert waves_of(victims, weights_of(town, elsewhere)).found == []


def test_under_two_victims_make_no_wave_however_rare_the_towns_fraud_is(victims):
    def waves(count):
        return waves_of(victims, weights_of((count / 7, 0), (0, 500))).found

    assert (len(waves(1.9)), len(waves(3))) == (0, 1)


def test_a_breach_that_takes_some_of_a_waves_victims_pays_for_the_odds_that_it_loses(victims):
    weights, reached = weights_of((8, 1), (3, 3)), np.flatnonzero(IN_WAVE)
    calm = waves_of(victims, 0 * weights)
    loss = log_odds_of([[42, 21], [52, 156]]) - log_odds_of([[56, 21], [52, 156]])
    assert calm.refit_gain(calm.census(weights), reached, np.full(7, 2.0)) == pytest.approx(loss)


@pytest.mark.parametrize("day", [33, 50])
def test_a_breach_that_takes_next_to_none_of_a_fitted_waves_victims_needs_no_correction(
    victims, day
):
    """Its victims' rates already hold the wave, so refitting changes nothing to first order."""
    weights = weights_of((80, 10), (30, 30))
    fitted, reached = waves_of(victims, weights), np.flatnonzero(victims.fraud_day == day)
    gain = fitted.refit_gain(fitted.census(weights), reached, np.array([1.5, 1.0]))
    assert gain == pytest.approx(0, abs=0.01)


def test_a_changed_victim_is_lifted_only_if_it_is_of_the_town_and_within_the_waves_days(victims):
    waves = waves_of(victims, weights_of((8, 1), (3, 3)))
    swapped = np.repeat([ELSEWHERE, TOWN], DAYS - 1)
    lifts = waves.among(victims, swapped, np.arange(len(victims))).lifts
    assert lifts.tolist() == np.roll(waves.lifts, DAYS - 1).tolist()
