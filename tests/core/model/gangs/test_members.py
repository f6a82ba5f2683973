"""What a known gang says of its next place, and how it is described."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from stream_poc.models.noisy_or.gangs.description import described
from stream_poc.models.noisy_or.gangs.habits import Habits, blurred
from stream_poc.models.noisy_or.gangs.linking import link_gangs
from stream_poc.models.noisy_or.gangs.recruiting import estimated_suspect, rough_scores
from stream_poc.models.noisy_or.gangs.targets import TargetSurvey
from stream_poc.models.noisy_or.likelihood.delays import PACES, delays_of
from tests.core.detector.gangs import DAYS
from tests.core.detector.worlds import history
from tests.core.model import reference
from tests.core.model.gangs.crew import PUMPS, pumps, scored_alone
from tests.core.model.histories import PARAMS, crowd, problem_of, shop, stolen


@pytest.fixture(scope="module")
def fit():
    return scored_alone()


def habits_of(fit):
    return Habits(list(fit.episodes.values()), DAYS, PARAMS)


def test_a_gang_counts_each_breach_and_its_victims_by_its_probability(fit):
    gang, episodes = habits_of(fit), fit.episodes.values()
    assert gang.size == pytest.approx(sum(each.chance for each in episodes))
    assert gang.counts.delays.sum() == pytest.approx(gang.size)
    assert gang.blames.sum() == pytest.approx(sum(e.chance * e.blames.sum() for e in episodes))
    assert gang.start_chances.sum() == pytest.approx(1)


def test_a_lot_is_sold_on_the_gangs_days_or_with_the_weight_of_a_stray_on_any(fit):
    gang, now, ended = habits_of(fit), fit.problem.timeline.now, 30
    own, usual = (
        each.lot_chances[ended, :-1].reshape(2, 3, now + 1)[:, :, ::-1].sum(axis=1)
        for each in (gang.with_sales(fit.delays, now), fit.delays)
    )
    sales = blurred(gang.sales, (1.5,))[: now + 1]
    possible = sales * (np.arange(now + 1) >= ended - 3)
    assert own == pytest.approx((possible + 0.3 * usual) / (sales.sum() + 0.3))


@pytest.mark.parametrize(("episodes", "dated"), [(0, True), (6, False)])
def test_a_gang_with_no_sale_or_no_dates_leaves_the_days_of_sale_as_they_are(fit, episodes, dated):
    gang, delays = Habits([*fit.episodes.values()][:episodes], DAYS, PARAMS), fit.delays
    delays = delays._replace(dated=dated)
    assert gang.with_sales(delays, fit.problem.timeline.now) is delays


def delays_with(fit, *loads):
    return delays_of(replace(fit.problem.timeline, loads=loads), fit.delays.tempo, PARAMS)


def plain_density(gang, delays, visit_day, days):
    """The mean over the gang's breaches, their delays, and the days that the fraud may be on."""
    total = 0.0
    for episode in gang.episodes:
        mix = episode.likeliest.delays
        for delay, weight in zip([*range(PACES), *PACES + mix.lots], mix.weights, strict=True):
            g = np.mean([reference.g(delays, delay, visit_day, day) for day in days])
            total += episode.probability / gang.size * weight / mix.weights.sum() * g
    return total


def test_a_gangs_delay_is_the_mixture_of_its_breaches_and_a_load_has_the_mean_of_its_days(fit):
    gang, load = habits_of(fit), range(55, 62)
    loaded = delays_with(fit, load)
    cases = [(20, [40]), (20, [58]), (20, load), (58, load)]
    visited, dates = np.array([(visit_day, days[-1]) for visit_day, days in cases]).T
    expected = [plain_density(gang, delays_with(fit), *each) for each in cases]
    assert gang.densities(loaded, dates - visited, dates) == pytest.approx(expected, rel=1e-5)


def test_a_places_rough_score_is_its_likelihood_under_the_gangs_typical_breach(fit):
    gang, (_, victims, _, screen, *_) = habits_of(fit), fit.problem
    used, to_come = (
        sum(e.probability * getattr(e.likeliest.outlook, name) for e in gang.episodes) / gang.size
        for name in ("used", "to_come")
    )
    thetas, rates, daily = used + to_come, fit.background.rates, delays_with(fit)
    weights = np.bincount(gang.victims, gang.blames, len(victims)).clip(max=1)
    lifts = fit.marks.lifts(np.arange(len(victims)), weights, in_turn=False)

    def score(terminal):
        best = {}  # A victim counts once, by its likeliest visit.
        for row in victims.rows_at_place("terminal", terminal):
            victim, day = victims.victim[row], victims.day[row]
            if victims.blameable[row] and thetas[day] > thetas.max() / 20:
                date = victims.fraud_day[victim]
                g = plain_density(gang, daily, day, range(fit.delays.earliest[date], date + 1))
                gain = math.log1p(thetas[day] * g * lifts[victim] / rates[victim])
                best[victim] = max(gain, best.get(victim, 0))
        return sum(best.values()) - np.repeat(screen.cards("terminal", terminal) / 7, 7) @ used

    scores = rough_scores(fit, gang, rates)
    assert [scores["terminal", at] for at in PUMPS] == pytest.approx([*map(score, PUMPS)], rel=1e-5)
    assert min(scores.values()) > 3
    assert all(screen.cards(*place).any() for place in scores)


def test_a_place_that_was_never_counted_by_day_gets_its_weekly_cards_spread_over_their_days():
    """A has 14 cards in its first week and 7 in its second. Four of one day are victims."""
    visits = shop("A", 7, [0, 3, 9]) + shop("FEW", 1, [1])
    frauds = stolen(visits, [3], 2) | {"FEW-1-0": 13}
    problem = problem_of(history(visits + crowd(14), frauds), [])
    (counts,) = estimated_suspect(problem, ("terminal", "A")).scopes
    assert counts.day.tolist() == list(range(14))
    assert counts.cards.tolist() == [2, 2, 2, 4, 2, 2, 2] + [1] * 7
    assert estimated_suspect(problem, ("terminal", "FEW")) is None


def test_a_place_is_likelier_next_for_each_rare_trait_that_it_shares_and_for_a_like_size():
    survey, victims = TargetSurvey(pumps()), pumps().victims
    targets = survey.of([("terminal", at) for at in (PUMPS[0], PUMPS[1], PUMPS[5], "shop1")])
    sizes, traits = targets.likeness(targets, 0.8)[:, 0]
    trades = victims.frame(np.flatnonzero(victims.counted))["mcc"]
    everyone, fuel = 1 + 1 / len(trades), (trades.count() + 1) / len(trades)
    # All pay in one way, and none has a brand, so the trade decides the second and third traits.
    assert traits[1:3] == pytest.approx([(1 / everyone + 2 / fuel) / 3, 1 / everyone / 3], rel=1e-4)

    # Each class of size is a factor of √2 below the last.
    logs, of_class = np.log(targets.shares), pumps().screen.sizes("terminal").shares
    classes = np.log(math.sqrt(0.5) ** np.arange(len(of_class)))
    at_random = [norm.pdf(each, classes, 0.8) @ of_class for each in logs]
    assert sizes == pytest.approx(norm.pdf(logs, logs[0], 0.8) / at_random, rel=1e-4)


@pytest.fixture(scope="module")
def linked():
    link_gangs(fit := scored_alone())
    return fit


def test_a_members_chance_of_being_chosen_comes_from_the_other_members_alone(linked):
    survey, gang = TargetSurvey(linked.problem), linked.habits_of(0)
    member, *others = gang.episodes
    own = survey.of([member.suspect.place[:2]])
    alike = [own.likeness(survey.of([each.suspect.place[:2]]), 0.8).ravel() for each in others]
    weights = [each.probability for each in others]
    size, traits = np.average([*alike, np.ones(2)], axis=0, weights=[*weights, 1])
    assert member.member.chance == pytest.approx(own.shares[0] * size * traits, rel=0.05)


def test_a_members_prior_odds_are_its_chance_of_being_chosen_and_it_is_no_surer_than_its_gang(
    linked,
):
    fit = linked.copy()
    key, member = next(iter(fit.members.items()))
    suspect = fit.episodes[key].suspect
    fit.withdraw(key)

    def log_odds(**changes):
        fit.members[key] = member._replace(**{"most_log_odds": np.inf} | changes)
        return fit.score(key, suspect).log_odds

    assert log_odds(chance=2 * member.chance) - log_odds() == pytest.approx(math.log(2), abs=0.01)
    assert log_odds(most_log_odds=1.0) == 1


def ties_of(fit, *log_odds, sold=1.0):
    """Describe the crew with its pumps at these log odds, and this chance that each sold a lot."""

    def reshaped(episode, odds):
        counts = episode.likeliest.episode_counts
        delays = np.bincount([0, PACES], [1 - sold, sold])
        posterior = replace(episode.likeliest, episode_counts=counts._replace(delays=delays))
        return replace(episode, log_odds=odds, parts=((1, posterior),))

    return described(fit, list(map(reshaped, fit.episodes.values(), log_odds)))


def test_a_gangs_description_counts_only_its_named_places_and_lists_the_nearest_others(fit):
    gang = ties_of(fit, 20, 20, 20, -0.4, 0.0, -5)
    assert [(each.id, each.probability) for each in gang.left_out] == [
        (PUMPS[4], 0.5),
        (PUMPS[3], 0.4),
    ]
    victims, named = fit.problem.victims, list(fit.episodes.values())[:3]
    theirs = {victim for each in named for victim in each.victims[each.blames > 0.5]}
    fence = victims.shop[victims.rows_at_place("terminal", "fence")[0]]
    spent = sum(victims.fraud_shop[victim] == fence for victim in theirs)
    assert [(each.id, each.victims) for each in gang.shops] == [("fence", spent)]
    assert "3 of the places have the merchant category 5542." in gang.ties


def test_a_trade_ties_a_gang_only_if_most_of_its_places_have_it(fit):
    assert not any("category" in each for each in ties_of(fit, -5, -5, 20, 20, 20, 20).ties)


def test_a_gang_is_said_to_sell_lots_or_else_to_use_each_card_at_a_pace(fit):
    assert "came into use together" in ties_of(fit, *[20] * 6, sold=0.6).ties[1]
    assert "days after it paid" in ties_of(fit, *[20] * 6, sold=0.4).ties[1]
