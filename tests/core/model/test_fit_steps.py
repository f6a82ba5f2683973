"""Single steps of a fit: what an episode is scored against, and what is scored again."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from stream_poc.domain.decisions import Ruling
from stream_poc.models.noisy_or.inference.cold import solve
from stream_poc.models.noisy_or.inference.confirming import Confirmation, with_confirmations
from stream_poc.models.noisy_or.inference.fitting import Fit, Key
from stream_poc.models.noisy_or.inference.rivals import Rivals
from stream_poc.models.noisy_or.inference.sweeps import sweep
from stream_poc.models.noisy_or.inference.warm import score_news
from stream_poc.models.noisy_or.lookalikes.causes import Causes
from tests.core.detector.worlds import history
from tests.core.model.by_hand import FIRST_DAY, by, paid_with, reported_with
from tests.core.model.histories import crowd, problem_of, scattered, shop, stolen

DAYS = 35
A, B, CROWD = shop("A", 6, range(DAYS)), shop("B", 6, range(DAYS)), crowd(DAYS, 700, every=7)
OF_A = stolen(A, range(10, 14), 2)
KNOWN = history(
    A + B + CROWD, OF_A | scattered(20, range(7, DAYS), 700) | stolen(B, [1, 15, 25], 6)
)


@pytest.fixture(scope="module")
def problem():
    return problem_of(KNOWN, ["A", "B", "shop0"])


def first_at(fit, place):
    """The key of a place's first episode, and that episode as the fit now scores it."""
    (suspect,) = (each for each in fit.problem.suspects if each.place.id == place)
    return (key := Key(suspect.name, 0)), fit.score(key, suspect)


def test_a_second_episode_at_a_place_is_scored_as_if_the_first_were_certain(problem):
    fit = Fit(problem)
    usual, (key, first) = fit.rates.copy(), first_at(fit, "A")
    fit.count(key, replace(first, log_odds=0.0))
    second = fit.score(key._replace(number=1), first.suspect)
    usual[first.victims] += first.rates_at(1.0)
    assert second.others == pytest.approx(usual[second.victims])


def test_a_store_is_scored_against_two_and_a_half_times_its_brands_rate():
    brands = by("terminal", {"A": "chain", "B": "chain"})
    fit = Fit(problem_of(paid_with(KNOWN, brand=brands)))
    usual, (key, brand) = fit.rates.copy(), first_at(fit, "chain")
    fit.count(key, brand := replace(brand, log_odds=2.0))
    of_brand, (_, store) = np.bincount(brand.victims, brand.rates, len(usual)), first_at(fit, "A")
    assert store.others == pytest.approx((usual + 2.5 * of_brand)[store.victims])
    assert fit.rates == pytest.approx(usual + of_brand)
    fit.withdraw(key)
    assert first_at(fit, "A")[1].others == pytest.approx(usual[store.victims])


def test_the_share_of_attempts_reported_is_those_seen_over_one_more_than_those_expected():
    closed = {card: 14.5 for card, _, day in A + B if day < 14}
    frauds = dict.fromkeys(list(closed)[:3], 20) | scattered(60, range(7, DAYS), 700)
    fit = Fit(problem_of(history(A + B + CROWD, frauds, closings=closed), ["A"]))
    key, episode = first_at(fit, "A")
    fit.count(
        key, replace(episode, log_odds=0.0, parts=((1, replace(episode.likeliest, attempts=8)),))
    )
    # 165 unharmed cards have been closed since noon on day 14.
    tempo = fit.background.tempo
    by_chance = 165 * fit.background.typical_rate * (tempo[14] / 2 + tempo[15:].sum())
    fit.refit_background()
    assert fit.background.attempt_share == pytest.approx(3 / (by_chance + 8 / 2 + 1))


@pytest.mark.parametrize(
    ("blame", "gains_short", "is_scored"),
    [(0.5, 1.9, True), (0.5, 2.1, False), (0.5, -0.1, False), (0.15, 1, False)],
)
def test_an_unlikely_episode_is_scored_again_if_twice_its_marks_gain_would_save_it(
    blame, gains_short, is_scored
):
    """All A's victims saw fraud at one shop. With little blame on each, that gains under 2."""
    shops = pl.coalesce(by("card", dict.fromkeys(OF_A, "B")), pl.lit("shop0"))
    fit = Fit(problem_of(reported_with(KNOWN, terminal=shops), ["A"]))
    key, episode = first_at(fit, "A")
    blames = np.full(len(episode.victims), blame)
    gain = np.log(1 - blames + blames * fit.marks.lifts(episode.victims, blames)).sum()
    episode = replace(episode, blames=blames, log_odds=-4 - gains_short * gain)
    assert (fit.with_marks(key, episode) is not episode) == is_scored


def test_a_sweep_tells_how_far_it_moved_a_probability_and_tries_a_sure_place_again(problem):
    fit = Fit(problem)
    (key, episode), (other, unlikely) = first_at(fit, "A"), first_at(fit, "B")
    stale = replace(episode, log_odds=np.log(1 / 3), causes=Causes())
    moved = sweep(fit, {key: stale, other: unlikely})
    assert moved == pytest.approx(fit.episodes[key].probability - 0.25)
    assert set(fit.episodes) == {key, key._replace(number=1), other}


@pytest.mark.parametrize(
    ("log_odds", "new_victims", "is_scored"),
    [(-3.9, 0, True), (-4.1, 0, False), (-11.9, 2, True), (-12.1, 2, False)],
)
def test_a_warm_fit_scores_a_place_again_if_4_for_each_new_victim_could_make_it_matter(
    problem, log_odds, new_victims, is_scored
):
    fit, suspect = Fit(problem), problem.suspects[1]
    share = (len(suspect.victims) - new_victims) / problem.victims.visit_count
    fit.last_scored[suspect.name] = log_odds, share
    score_news(fit, {}, [suspect])
    assert bool(fit.episodes) == is_scored


def with_params(problem, **changes):
    return problem._replace(params=replace(problem.params, **changes))


@pytest.mark.parametrize("limit", ["settled_chance", "settled_background_share"])
def test_a_cold_fit_sweeps_until_both_the_probabilities_and_the_background_have_settled(
    problem, limit
):
    settled, never = solve(problem), solve(with_params(problem, **{limit: 0.0}))
    assert len(never.residuals) - len(settled.residuals) == problem.params.max_sweeps - 1


@pytest.mark.parametrize(("leading", "places"), [(1, {"A"}), (2, {"A", "B"})])
def test_an_unlikely_place_keeps_its_episode_only_if_it_is_among_the_first_suspects(
    problem, leading, places
):
    fit = solve(with_params(problem, min_leading_suspects=leading, keep_log_odds=0.0))
    assert {each.suspect.place.id for each in fit.episodes.values()} == places


def test_rivals_are_the_places_that_most_of_some_victims_share_more_than_chance_would_have_it():
    """Each place has so many of ten victims, and so many of the 90 others."""
    places = {"best": (8, 2), "second": (6, 0), "third": (6, 14)}
    places |= {"by chance": (6, 24), "giant": (10, 90), "under half": (4, 0)}
    visits = [
        (f"c{n:02}", place, 1)
        for place, (ours, others) in places.items()
        for n in (*range(ours), *range(10, 10 + others))
    ]
    problem = problem_of(history(visits, {card: 5 for card, _, _ in visits}), sorted(places))
    rivals = Rivals(problem).visited_by(np.arange(10), np.ones(10))
    assert [each.place.id for each in rivals] == ["best", "second", "third"]


def confirmed(fit, suspect, first, last):
    ruling = Ruling(True, *suspect.place[:2], FIRST_DAY + first, FIRST_DAY + last)
    return with_confirmations(fit, [Confirmation(replace(suspect, confirmed=ruling), None)])


@pytest.mark.parametrize(
    ("log_odds", "last", "adds_one"), [(3, 14, False), (3, 15, True), (2, 14, True)]
)
def test_a_confirmation_adds_no_episode_to_a_sure_one_whose_days_are_a_third_as_likely(
    problem, log_odds, last, adds_one
):
    fit = Fit(problem)
    key, episode = first_at(fit, "A")
    inside = np.repeat([0, 0.8, 0.3, 0.25, 0], [10, 4, 1, 1, DAYS - 16])
    posterior = replace(
        episode.likeliest, outlook=episode.likeliest.outlook._replace(inside=inside)
    )
    fit.count(key, replace(episode, log_odds=log_odds, causes=Causes(), parts=((1, posterior),)))
    assert (confirmed(fit, episode.suspect, 10, last) is not fit) == adds_one


def test_a_confirmed_episode_has_exactly_its_days_and_takes_its_victims_from_a_twin():
    twin = [(card, "TWIN", day) for card, _, day in A]
    problem = problem_of(
        history(A + twin + CROWD, OF_A | scattered(20, range(7, DAYS), 700)), ["TWIN", "A"]
    )
    fit = Fit(problem)
    fit.count(*(held := first_at(fit, "TWIN")))
    after = confirmed(fit, problem.suspects[1], 9, 99)
    (certain,) = (each for each in after.episodes.values() if each.suspect.confirmed)
    assert (certain.probability, certain.prior_weight) == (1, 0)
    assert certain.likeliest.window == range(9, DAYS)
    assert after.episodes[held[0]].log_odds < held[1].log_odds - 5
