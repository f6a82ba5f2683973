"""How far an episode is trusted: to open an alert or keep it open, and to state a high risk."""

from dataclasses import replace

import numpy as np
import pytest

from stream_poc.models.noisy_or.findings.dated_episodes import DatedEpisode
from stream_poc.models.noisy_or.inference.cold import solve
from stream_poc.models.noisy_or.lookalikes.causes import Causes
from tests.core.detector.worlds import history
from tests.core.model.histories import crowd, problem_of, scattered, shop, stolen

DAYS = 49
FRESH, SPENT = range(DAYS - 8, DAYS - 5), range(8, 11)


def fitted(breached, cards_a_day):
    visits = shop("BAD", cards_a_day, range(DAYS))
    frauds = stolen(visits, breached, 4, delay=3) | scattered(15, range(1, DAYS - 6))
    fit = solve(problem_of(history(visits + crowd(DAYS), frauds), ["BAD"]))
    return max(fit.episodes.values(), key=lambda each: each.log_odds), fit


@pytest.mark.parametrize(
    ("breached", "stands_from", "opens_from"), [(FRESH, 0.22, 0.99), (SPENT, 0.35, 0.75)]
)
def test_the_band_between_opening_and_keeping_narrows_once_the_fraud_should_have_shown(
    breached, stands_from, opens_from
):
    episode, fit = fitted(breached, 8)
    dated = {
        chance: DatedEpisode(replace(episode, log_odds=np.log(chance / (1 - chance))), fit)
        for chance in (0.05, 0.22, 0.35, 0.65, 0.75, 0.99)
    }
    assert min(chance for chance, each in dated.items() if each.may_stand) == stands_from
    assert min(chance for chance, each in dated.items() if each.may_open) == opens_from
    assert all(each.profiles[0].tentative != each.may_open for each in dated.values())


@pytest.mark.parametrize("cards_a_day", [8, 200])
def test_a_high_rate_to_come_is_trusted_by_the_root_of_its_victims(cards_a_day):
    episode, fit = fitted(FRESH, cards_a_day)
    outlook = episode.likeliest.outlook
    (profile,) = DatedEpisode(episode, fit).profiles
    day = outlook.inside.argmax()
    inside, rate = outlook.inside[day], outlook.to_come[day] / outlook.inside[day]
    trusted = rate / (1 + 8 * rate / np.sqrt(episode.blames.sum() + 1))
    risk = profile.risks[fit.problem.timeline.first_day + day - profile.first_day]
    assert rate > 0.05
    assert risk == pytest.approx(episode.probability * inside * (1 - np.exp(-trusted)), abs=1e-5)


@pytest.mark.parametrize(("cards_a_day", "opens"), [(8, False), (80, True)])
def test_an_episode_of_few_victims_opens_no_alert_if_another_shop_explains_them_as_well(
    cards_a_day, opens
):
    episode, fit = fitted(SPENT, cards_a_day)
    episode = replace(episode, causes=Causes(breach=0.9, testing=0.1))
    assert DatedEpisode(episode, fit).may_open
    fit.runners_up[episode.suspect.name] = episode.log_odds - 0.5
    assert DatedEpisode(episode, fit).may_open == opens
    assert DatedEpisode(episode, fit).may_stand


@pytest.mark.parametrize(
    ("breached", "breach", "opens"), [(FRESH, 0.8, False), (FRESH, 0.96, True), (SPENT, 0.8, True)]
)
def test_a_young_episode_waits_while_its_cause_is_in_doubt(breached, breach, opens):
    episode, fit = fitted(breached, 8)
    episode = replace(episode, log_odds=20.0, causes=Causes(breach, testing=1 - breach))
    assert DatedEpisode(episode, fit).may_open == opens


def test_a_shop_whose_cards_came_out_in_two_lots_has_more_to_come_and_one_with_a_single_lot_less():
    def rate_to_come(*sales):
        visits = shop("BAD", 30, range(100))
        exposed = list(stolen(visits, range(5, 25), 20))
        frauds = {card: sales[n % len(sales)] + n % 5 for n, card in enumerate(exposed)}
        known = history(visits + crowd(100, 3000, every=7), frauds | scattered(30, range(1, 100)))
        fit = solve(problem_of(known, ["BAD"]))
        likely = [each for each in fit.episodes.values() if each.log_odds > 0]
        return sum(each.likeliest.outlook.to_come[15] for each in likely)

    assert rate_to_come(60, 90) > 0.003
    assert rate_to_come(40) < 0.001
