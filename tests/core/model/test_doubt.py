"""What doubt about the background costs an episode, against plain loops."""

import math
import random

import numpy as np
import pytest
from scipy.stats import norm

from stream_poc.models.noisy_or.likelihood.background import Background
from stream_poc.models.noisy_or.likelihood.episodes import episode_of, scoring_of
from stream_poc.models.noisy_or.likelihood.explanations import Explanations
from stream_poc.models.noisy_or.lookalikes.waves import Waves
from tests.core.detector.worlds import history
from tests.core.model import reference
from tests.core.model.histories import circumstances, crowd, first_prior, problem_of, scattered

DAYS = 42
VISITS = [(f"r{n}", day) for n in range(150) for day in range(n % 14, DAYS, 14)]
_draw = random.Random(0)
# A's regulars always see more fraud than others, and those of days 14 to 16 see more still.
FRAUDS = {f"r{n}": _draw.randrange(14, DAYS) for n in range(0, 150, 4)}
FRAUDS |= {card: day + 3 for card, day in VISITS if 14 <= day < 17 and _draw.random() < 0.5}
FRAUDS |= scattered(40, range(7, DAYS), 1500)


@pytest.fixture(scope="module")
def problem():
    payments = [(card, "A", day) for card, day in VISITS] + crowd(DAYS, 1500, every=14)
    return problem_of(history(payments, FRAUDS), ["A"], misfit_variance=0.0)


def conditions(problem, community=None):
    """The background was fitted to half of the victims, and other episodes add a third to it."""
    victims, params = problem.victims, problem.params
    everyone, community = (
        np.ones(len(victims)),
        problem.community if community is None else community,
    )
    background = Background(victims, problem.timeline, everyone / 2, params)
    waves = Waves(victims, community, DAYS, everyone, params)
    others = Explanations(background.rates, waves, background.rates / 3)
    given = circumstances(problem, background.tempo, background.rates)
    return given._replace(background=background, waves=waves, others=others)


def scored(problem, given):
    prior = first_prior(problem.timeline, 0.001)
    scoring = scoring_of(problem.suspects[0], prior, given, days=range(14, 17))
    return episode_of(scoring, [work() for work in scoring.sums], given)


def test_an_episode_is_charged_for_refitting_the_background_and_the_waves_that_it_takes_from(
    problem,
):
    """The town is of the cards whose fraud came on days 17 to 19, and of a few others."""
    victims = problem.victims
    in_town = np.isin(victims.fraud_day, [17, 18, 19]) | (np.arange(len(victims)) % 9 == 0)
    given = conditions(problem, community=in_town.astype(int))
    episode, rates, waves = scored(problem, given), given.background.rates, given.waves
    assert waves.found

    all_causes, blames = rates * waves.lifts + rates / 3, np.zeros(len(victims))
    blames[episode.victims] = episode.blames
    of_background, of_either = rates / all_causes, rates * waves.lifts / all_causes
    by_day = [np.bincount(victims.fraud_day, of_background * each, DAYS) for each in (1, blames)]
    expected = given.background.refit_gain(*by_day)
    expected += waves.refit_gain(
        waves.census(of_either), np.arange(len(blames)), of_either * blames
    )
    assert episode.log_odds - episode.likeliest.log_odds == pytest.approx(expected, abs=1e-3)


def test_with_an_episode_and_without_a_places_customers_get_the_proneness_that_suits_them(problem):
    given = conditions(problem, community=0 * problem.community)
    victims, background, variance = problem.victims, given.background, 0.3
    trusting, doubting = (
        scored(problem, given._replace(dispersion=each)) for each in (0, variance)
    )

    # The customers can differ from all cards only as far as they are not all cards.
    spread = math.sqrt(variance) * (1 - trusting.likeliest.firsts.sum() / len(victims))
    card_days = reference.card_days(VISITS, FRAUDS, background.tempo, reference.NONE_CLOSED)
    customers = victims.cards.str.starts_with("r").to_numpy()

    def gain(rates, usual):
        """The best log posterior of a factor on the customers' usual rate, against none."""

        def log_posterior(deviations):
            extra = usual * (math.exp(spread * deviations) - 1)
            return (
                np.log(rates[customers] + extra).sum() - extra * card_days + norm.logpdf(deviations)
            )

        return max(map(log_posterior, problem.params.clientele_deviations)) - log_posterior(0)

    with_it = given.others.q.copy()
    with_it[trusting.victims] += trusting.rates_at(1.0)
    # Without the episode, the background would grow to hold three quarters of all victims.
    growth = background.growth_to(given.others.of_background, trusting.likeliest.earliest_day)
    if_breached = gain(with_it, background.typical_rate)
    if_not = gain(background.rates * (growth + 1 / 3), background.typical_rate * growth)
    assert if_not > if_breached > 1
    assert doubting.log_odds - trusting.log_odds == pytest.approx(if_breached - if_not, abs=1e-3)
