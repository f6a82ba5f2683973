"""An episode's days, weeks, thresholds and risks, from posteriors that are set by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stream_poc import DetectionSettings
from stream_poc.domain.decisions import OPEN_END, Ruling
from stream_poc.domain.visits import Way
from stream_poc.models.noisy_or.findings.dated_episodes import DatedEpisode
from stream_poc.models.noisy_or.findings.patterns import patterns_in
from stream_poc.models.noisy_or.inference.fitting import Fit, Key
from stream_poc.models.noisy_or.likelihood.episodes import Member
from stream_poc.models.noisy_or.likelihood.posterior import Outlook
from stream_poc.models.noisy_or.lookalikes.causes import Causes
from stream_poc.models.noisy_or.numerics import logit
from tests.core.detector.worlds import WEEK, history
from tests.core.model.by_hand import FIRST_DAY
from tests.core.model.histories import crowd, problem_of, shop, stolen

DAYS = 28
A = shop("A", 6, [day for day in range(DAYS) if day % 7 < 6])  # It is shut on Sundays.
SURE = dict.fromkeys(range(7, 12), 1.0)


class Breach:
    """A fit with twelve victims at A, whose episode the tests reshape."""

    def __init__(self):
        self.fit = Fit(problem_of(history(A + crowd(DAYS), stolen(A, range(7, 11), 2)), ["A"]))
        self.episode = self.fit.score(Key("A", 0), self.fit.problem.suspects[0])

    def scope(self, inside=SURE, used=0.1, to_come=0.1):
        """`inside` has the chances of some days. The rates are for a day that is surely inside."""
        inside = np.bincount([*inside], [*inside.values()], DAYS)
        outlook = Outlook(inside, np.ones(DAYS), used * inside, to_come * inside)
        return replace(self.episode.likeliest, outlook=outlook)

    def dated(self, *parts, log_odds=20.0, breach=1.0, blame=1.0, **changes):
        parts = parts or ((1.0, self.scope()),)
        changes |= {"causes": Causes(breach, 1 - breach), "blames": blame * np.ones(12)}
        episode = replace(self.episode, parts=parts, log_odds=log_odds, **changes)
        return DatedEpisode(episode, self.fit)


@pytest.fixture
def breach():
    return Breach()


@pytest.mark.parametrize(
    ("inside", "days", "ongoing"),
    [
        ({7: 0.55, 8: 0.57, 9: 0.8, 10: 0.57, 11: 0.55}, (8, 10), False),
        (dict.fromkeys(range(6, 14), 1.0), (7, 12), False),
        (dict.fromkeys(range(20, DAYS), 1.0), (21, 26), True),
    ],
)
def test_a_window_has_the_trading_days_that_are_seven_tenths_as_likely_as_its_best(
    breach, inside, days, ongoing
):
    dated = breach.dated((1.0, breach.scope(inside)))
    assert (dated.first_day - FIRST_DAY, dated.last_day - FIRST_DAY) == days
    assert dated.ongoing == dated.profiles[0].open_ended == ongoing


@pytest.mark.parametrize(
    ("last", "shown", "ongoing", "open_ended"),
    [(26, 26, False, False), (27, 27, True, False), (OPEN_END - FIRST_DAY, 27, True, True)],
)
def test_a_confirmed_window_is_the_analysts_and_only_an_open_one_reaches_later_days(
    breach, last, shown, ongoing, open_ended
):
    ruling = Ruling(True, "terminal", "A", FIRST_DAY + 20, FIRST_DAY + last)
    suspect = replace(breach.episode.suspect, confirmed=ruling)
    dated = breach.dated((1.0, breach.scope(dict.fromkeys(range(20, DAYS), 1.0))), suspect=suspect)
    assert (dated.first_day, dated.last_day) == (FIRST_DAY + 20, FIRST_DAY + shown)
    assert (dated.ongoing, dated.profiles[0].open_ended) == (ongoing, open_ended)


def test_a_weeks_score_follows_its_likeliest_day_and_its_theta_is_the_mean_of_its_days(breach):
    """Three scopes have chances of 0.5, 0.49 and 0.01. The last is too unlikely to count."""
    one, other = breach.scope({7: 1.0, 21: 0.06}, used=0.2), breach.scope({7: 0.5, 14: 0.5})
    parts = (0.5, one), (0.49, other), (0.01, breach.scope({0: 1.0}, used=0.9))
    first, second, third = breach.dated(*parts, log_odds=logit(0.8)).weeks
    assert first == pytest.approx((WEEK + 1, 0.8, 0.8 * (1 - math.exp(-0.1245)) / 7))
    assert second[:2] == pytest.approx((WEEK + 2, 0.8 * 0.245 / 0.745))
    assert third[:2] == pytest.approx((WEEK + 3, 0.8 * 0.03 / 0.745))
    unlikely = breach.dated(*parts, log_odds=logit(0.01))
    assert [week for week, _, _ in unlikely.weeks] == [WEEK + 1]


def quarter_shown(breach):
    """Of two scopes' fraud, 0.75 × 0.04 + 0.25 × 0.08 has shown, and thrice that is to come."""
    return (0.75, breach.scope(used=0.04, to_come=0.1)), (
        0.25,
        breach.scope(used=0.08, to_come=0.3),
    )


@pytest.mark.parametrize(
    ("blame", "runner_up", "member", "margin"),
    [
        pytest.param(0.5, -np.inf, None, 4 * 0.75, id="six victims"),
        pytest.param(1.0, -np.inf, None, 4 * 0.75 / 4, id="twice as many"),
        pytest.param(1.0, 0.0, None, (4 * 0.75 + math.log(2)) / 4, id="an even runner-up"),
        pytest.param(1.0, -np.inf, Member(0, 0.1, 9.0), 4 * 0.75 / 4 + 1.5, id="a gang's"),
    ],
)
def test_an_alert_needs_a_margin_for_the_fraud_yet_to_show_which_fades_with_its_victims(
    breach, blame, runner_up, member, margin
):
    breach.fit.runners_up[breach.episode.suspect.name] = runner_up
    below, above = (
        breach.dated(*quarter_shown(breach), log_odds=needed, blame=blame, member=member)
        for needed in logit(0.7) + margin + np.array([-0.01, 0.01])
    )
    assert (below.may_open, above.may_open) == (False, True)


def test_the_cause_needs_that_margin_too_whatever_the_odds_of_the_episode(breach):
    """The margin of 0.75 on the log odds of 0.7 gives 0.83."""
    below, above = (
        breach.dated(*quarter_shown(breach), log_odds=2.5, breach=each) for each in (0.82, 0.84)
    )
    assert (below.may_open, above.may_open) == (False, True)


@pytest.mark.parametrize(("to_come", "least"), [(0, 0.3), (0.1, 0.15), (0.9, 0.1)])
def test_an_alert_stands_above_three_tenths_of_the_share_shown_but_not_below_a_tenth(
    breach, to_come, least
):
    part = 1.0, breach.scope(used=0.1, to_come=to_come)
    below, above = (breach.dated(part, log_odds=logit(least + by)) for by in (-0.01, 0.01))
    assert (below.may_stand, above.may_stand) == (False, True)


def test_a_days_risk_is_that_of_a_stolen_card_times_the_chances_of_its_episode_scope_and_day(
    breach,
):
    (certain,) = breach.dated((1.0, breach.scope(SURE, to_come=0.4))).profiles
    unsure = breach.scope({6: 0.06, 7: 1.0, 8: 0.5, 9: 0.07, 10: 0.06}, to_come=0.4)
    parts = (0.6, unsure), (0.4, breach.scope({20: 0.09}))
    (profile,) = breach.dated(*parts, log_odds=logit(0.5)).profiles
    chances = 0.5 * 0.6 * np.array([1.0, 0.5, 0.07])  # The other days are under 4% in all.
    assert profile.first_day == certain.first_day == FIRST_DAY + 7
    assert profile.risks == pytest.approx(chances * certain.risks[:3], abs=1e-5)
    assert profile.exposed == pytest.approx(chances * certain.exposed[:3], abs=1e-3)
    assert profile.later == certain.later[:3]


@pytest.mark.parametrize(
    ("remote", "present", "channel"),
    [(8, 4, "remote"), (7, 5, None), (4, 8, "present"), (1, 0, "remote"), (0, 0, None)],
)
def test_fraud_is_expected_one_way_if_two_thirds_of_it_came_so(breach, remote, present, channel):
    breach.fit.problem.victims.fraud_way[: remote + present] = np.repeat(
        [Way.REMOTE, Way.CHIP], [remote, present]
    )
    assert breach.dated().profiles[0].channel == channel


@pytest.mark.parametrize(("chance", "is_sure"), [(0.6, [True]), (0.8, [False]), (0.96, [])])
def test_a_pattern_stands_until_its_cause_is_clear_enough_for_an_alert(breach, chance, is_sure):
    young = breach.dated((1.0, breach.scope(used=0.01)), breach=chance, blame=0.55)
    breach.fit.count(Key("A", 0), young.episode)
    patterns = patterns_in(breach.fit, DetectionSettings(), False, 1000)
    assert [each.is_sure for each in patterns] == is_sure
    assert young.may_open == (not patterns)
