"""How many cards are in use, how many of them are like the victims, and how much each was used."""

import math

import numpy as np
import polars as pl
import pytest

from stream_poc.models.noisy_or.data.card_use import CardUse
from stream_poc.models.noisy_or.data.comparable import comparable_share
from tests.core.detector.worlds import WEEK, history
from tests.core.model.by_hand import timeline_with, victims_in
from tests.core.model.histories import PARAMS


def use_of(visits, comparable=1.0, after_fraud=0, **changes):
    return CardUse(timeline_with(visits, **changes), comparable, after_fraud, PARAMS)


def share_of(use, visit_days, fraud_day):
    """The share of all use that one card had, when it saw fraud after these visits."""
    lags = fraud_day - np.array(visit_days)
    return use.shares(np.array([fraud_day]), np.zeros(len(lags), int), lags)[0]


def test_the_cards_in_use_are_judged_from_days_with_payments_and_ten_days_off_counts_a_quarter():
    """(10 + 60 / 4) / 1.25 = 20 visits a day at one end, and (60 + 10 / 4) / 1.25 at the other."""
    usual = (10 + 60 + 1) / 2
    pool = use_of([10] + [0] * 9 + [60]).pool
    assert pool[[0, 5, 10]] * usual == pytest.approx([20, 35, 50])


def test_cards_that_have_seen_fraud_or_are_unlike_the_victims_are_not_at_risk():
    extra = np.repeat([0, 300], 20)
    assert use_of(100 + extra, after_fraud=extra).pool == pytest.approx(1, abs=0.001)
    assert use_of(100 + extra, comparable=100 / (100 + extra)).pool == pytest.approx(1, abs=0.001)


def test_a_gap_in_the_data_leaves_a_tenth_of_the_usual_cards_at_risk():
    assert use_of([1] * 100 + [10_000] * 100).pool[0] == 0.1


@pytest.mark.parametrize("fraud_day", [3, 150])
def test_a_card_that_made_one_of_each_days_100_visits_has_a_hundredth_of_the_use(fraud_day):
    share = share_of(use_of([100] * 200), range(200), fraud_day)
    assert share == pytest.approx(0.01, rel=0.001)


def test_a_card_does_not_seem_idler_because_the_portfolio_has_doubled():
    use = use_of([100] * 300 + [200] * 300)
    early, late = (share_of(use, range(600), fraud_day) for fraud_day in (200, 599))
    assert late == pytest.approx(early, rel=0.01)


@pytest.mark.parametrize(("undated", "weight"), [(False, 1 / math.e), (True, 1)])
def test_a_visit_fades_by_e_in_60_days_unless_reports_have_no_dates(undated, weight):
    use = use_of([100] * 200, undated=undated)
    assert share_of(use, [89], 150) == pytest.approx(weight * share_of(use, [149], 150))


@pytest.mark.parametrize(("last_visit", "stopped_on"), [(45, 46), (10, 30), (58, 59)])
def test_a_card_in_a_load_is_not_idle_for_the_loads_days_after_its_last_visit(
    last_visit, stopped_on
):
    dated, loaded = use_of([100] * 70), use_of([100] * 70, loads=(range(30, 60),))
    visits = [2, last_visit]
    assert share_of(loaded, visits, 59) == pytest.approx(share_of(dated, visits, stopped_on))


def comparable_with(prepaid, terminals=40):
    """Each terminal has 120 ordinary cards, of which 12 are victims. All cards pay twice a week.

    In the second week, 15 terminals each have so many `prepaid` cards too. Return both weeks'
    shares.
    """
    cards = [(f"c{at}-{n}", f"T{at}") for at in range(terminals) for n in range(12)]
    visits = [(card, at, day) for card, at in cards for day in (0, 1, 7, 8)]
    visits += [(card, "FENCE", day) for card, _ in cards for day in (12, 13)]
    counts = [
        ("terminal", f"T{at}", WEEK + week, 120 + prepaid * week * (at < 15))
        for at in range(terminals)
        for week in range(2)
    ]
    weekly = pl.DataFrame(counts, ["level", "id", "week", "cards"], orient="row")
    timeline = timeline_with(
        np.repeat([120 * terminals, 120 * terminals + 15 * prepaid], 7) * 2 / 7
    )
    victims = victims_in(history(visits, {card: 12 for card, _ in cards}), timeline)
    return comparable_share(victims, timeline, weekly, PARAMS)[[6, 7]]


def test_terminals_with_far_too_few_victims_show_how_many_cards_are_never_reported():
    """4,800 ordinary cards are 40% of 12,000. Victims favour some places anyway, hence the 0.9."""
    assert comparable_with(480) == pytest.approx([1, 0.4 / 0.9], rel=0.001)


def test_a_shortfall_that_chance_could_give_twelve_victims_shows_no_unreported_cards():
    """Half of the usual share is 2.4 standard deviations off, and it takes three."""
    assert comparable_with(120) == pytest.approx([1, 1])


def test_under_30_busy_terminals_show_no_unreported_cards():
    assert comparable_with(480, terminals=29) == pytest.approx([1, 1])


def test_a_tenth_of_the_cards_at_least_are_like_the_victims():
    assert comparable_with(50_000) == pytest.approx([1, 0.1])
