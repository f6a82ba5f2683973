"""What follows from an episode's posterior, which these tests set by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gmean, norm, poisson

from stream_poc.models.noisy_or.inference.fitting import Fit, Key
from stream_poc.models.noisy_or.likelihood.delays import PACES, DelayMix
from stream_poc.models.noisy_or.likelihood.episodes import scoring_of
from stream_poc.models.noisy_or.likelihood.posterior import Outlook
from stream_poc.models.noisy_or.lookalikes.causes import Causes
from stream_poc.models.noisy_or.numerics import bell, chance_of, logit, poisson_ratio, ratio
from tests.core.detector.worlds import history
from tests.core.model.histories import (
    circumstances,
    crowd,
    first_prior,
    problem_of,
    scattered,
    shop,
    stolen,
)

DAYS = 40
A = shop("A", 5, range(DAYS))
FRAUDS = stolen(A, range(10, 14), 2) | scattered(10, range(5, DAYS))


@pytest.fixture(scope="module")
def problem():
    return problem_of(history(A + crowd(DAYS), FRAUDS), ["A"])


@pytest.fixture(scope="module")
def episode(problem):
    """A breach with ten victims, whose probability is set to 0.8."""
    scored = Fit(problem).score(Key("A", 0), problem.suspects[0])
    return replace(scored, log_odds=np.log(4), causes=Causes())


def test_the_small_helpers_give_the_textbooks_values():
    assert ratio(1, 4) == 1.5 / 4.5
    assert (logit(0.8), chance_of(np.log(4))) == pytest.approx((np.log(4), 0.8))
    assert bell(np.array([3, 12]), 3, np.log(2)) == pytest.approx(norm.pdf([0, 2]) / norm.pdf(0))
    excess = poisson.logpmf(9, 9) - poisson.logpmf(9, 4)
    assert poisson_ratio(np.array([9, 1]), 4) == pytest.approx([excess, 0])


def test_an_episodes_rates_give_it_each_victim_with_its_blame_times_its_probability(episode):
    shares = episode.rates / (episode.rates + episode.others)
    assert shares == pytest.approx(0.8 * episode.blames)
    assert episode.blames_of(np.array([episode.victims[3], 999])) == pytest.approx([shares[3], 0])


@pytest.mark.parametrize(
    ("log_odds", "testing", "is_testing"), [(1, 0.6, True), (1, 0.4, False), (-1, 0.6, False)]
)
def test_an_episode_is_card_testing_if_it_is_likely_and_that_is_its_likeliest_cause(
    episode, log_odds, testing, is_testing
):
    changed = replace(episode, log_odds=log_odds, causes=Causes(1 - testing, testing))
    assert changed.is_testing == is_testing
    assert changed.prior_weight == pytest.approx(chance_of(log_odds) * (1 - testing))


def test_attempts_and_days_are_averaged_over_an_episodes_scopes(episode):
    def scope(attempts, inside):
        outlook = Outlook(*np.full((4, DAYS), inside))
        return replace(episode.likeliest, attempts=attempts, outlook=outlook)

    mixed = replace(episode, parts=((0.25, scope(8, 1.0)), (0.75, scope(4, 0.2))))
    assert mixed.attempts == pytest.approx(0.8 * 5)
    assert mixed.chance_inside(DAYS + 2) == pytest.approx(np.full(DAYS + 2, 0.4))


def test_a_breach_under_way_on_the_first_day_began_then_one_time_in_three_or_else_at_any(episode):
    outlook = episode.likeliest.outlook._replace(begun=np.repeat([0.3, 1.0], [10, 30]))
    starts, _ = replace(episode, parts=((1, replace(episode.likeliest, outlook=outlook)),)).dates
    assert starts == pytest.approx(np.bincount([0, 10], [0.1, 0.7], DAYS) + 0.2 / DAYS)


def test_a_day_of_sale_has_the_weight_of_all_lots_sold_on_it_and_none_of_an_unsold_one(episode):
    """Lots are numbered by their kind and then by their age in days. The last is unsold."""
    lots = np.array([5, 4 * DAYS + 5, DAYS + 9, 6 * DAYS])
    mix = DelayMix(DAYS - 1, lots, np.append(np.full(PACES, 5 / PACES), [2, 4, 1, 8]))
    _, sales = replace(episode, parts=((1, replace(episode.likeliest, delays=mix)),)).dates
    assert sales == pytest.approx(np.bincount([34, 30], [6 / 20, 1 / 20], DAYS))


def test_the_lag_and_the_victims_days_are_weighted_by_blame_less_a_few_strays(episode):
    posterior = episode.likeliest
    visits = np.arange(len(posterior.counts.lags))
    days, lags = posterior.counts.visits.day, posterior.counts.lags
    blames = np.where(np.isin(days, [11, 12]), 1, 0.03)
    posterior = replace(posterior, visits=visits, blames=blames)
    assert posterior.lag_days == pytest.approx(gmean(lags, weights=blames))
    assert posterior.victims_days == range(11, 13)


@pytest.mark.parametrize(
    ("others", "delays", "holds"),
    [(1.015, 0, True), (1.025, 0, False), (0.975, 0, False), (1, 0.02, True), (1, 0.03, False)],
)
def test_a_sum_begun_early_holds_unless_its_log_odds_may_have_moved_by_a_fifth(
    problem, others, delays, holds
):
    """Each of ten sure victims loses what its other rate gains. The delays may move by 0.05."""
    q, prior = np.full(len(problem.victims), 1e-4), first_prior(problem.timeline, 0.001)
    then, now = (circumstances(problem, np.ones(DAYS), each * q) for each in (1, others))
    scoring = scoring_of(problem.suspects[0], prior, then)
    moved = prior.delays + np.bincount([0, PACES], [delays, -delays])
    assert scoring.holds([work() for work in scoring.sums], now, moved) == holds
