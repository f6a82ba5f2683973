"""The edges of the model's days: their limits, closings, and when two timelines are alike."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from stream_poc.models.noisy_or.data.timeline import timeline_of
from stream_poc.models.noisy_or.parameters import Parameters
from tests.core.model.by_hand import FIRST_DAY, timeline_with


def timeline(days, frauds, closings=0, undated=False, **changes):
    """Day n has 1,000 + n visits."""
    day = np.arange(days)
    daily = pl.DataFrame({"day": FIRST_DAY + day, "visits": 1000 + day})
    daily = daily.with_columns(closings=closings)
    return timeline_of(daily, FIRST_DAY + np.array(frauds, int), undated, Parameters(**changes))


def observed_days(seen):
    return (np.flatnonzero(seen.observed) + seen.first_day - FIRST_DAY).tolist()


def test_a_history_beyond_the_limit_keeps_its_last_days_with_their_visits_and_closings():
    seen = timeline(50, [*range(50)], closings=np.arange(50), max_history_days=20)
    assert (seen.first_day, seen.today) == (FIRST_DAY + 29, FIRST_DAY + 49)
    assert seen.visits.tolist() == list(range(1029, 1050))
    assert seen.closings.tolist() == list(range(29, 50))


def test_closings_are_not_kept_if_there_are_none_or_the_reports_have_no_dates():
    assert not len(timeline(20, [5, 9]).closings)
    assert not len(timeline(20, [5, 9], closings=1, undated=True).closings)


@pytest.mark.parametrize(("early", "first_observed"), [(4, 23), (5, 8)])
def test_of_1000_reports_it_takes_five_to_move_an_end(early, first_observed):
    frauds = [15] * early + [*range(30, 80)] * 20
    assert observed_days(timeline(80, frauds))[0] == first_observed


@pytest.mark.parametrize(
    ("frauds", "first", "last"), [([20], 20, 20), ([20, 40], 20, 40), ([20, 30, 40], 30, 30)]
)
def test_a_handful_of_reports_are_observed_from_a_week_before_their_middle_to_a_week_after(
    frauds, first, last
):
    assert observed_days(timeline(60, frauds)) == list(range(first - 7, last + 8))


def test_a_report_from_before_the_first_payment_is_ignored():
    assert observed_days(timeline(60, [-5] * 9 + [20])) == list(range(13, 28))


def test_a_lone_report_late_in_a_long_history_keeps_its_date():
    assert not timeline(150, [140]).undated


def test_observing_begins_a_week_before_the_first_load_and_lasts_while_dated_reports_come():
    seen = timeline(100, [50, 60, 70] * 20 + [*range(71, 80)])
    assert seen.loads == (range(41, 51), range(51, 61), range(61, 71))
    assert observed_days(seen) == list(range(34, 78))


def test_a_card_that_is_closed_on_a_day_is_half_closed_by_its_noon():
    closings = np.array([0, 6, 0, 2, 0, 0, 0, *[0] * 7], float)
    closed = timeline_with([100] * 14, closings=closings)
    assert closed.closed_cards[:5].tolist() == [0, 3, 6, 7, 8]
    first_week, second_week = closed.closed_by_week()
    assert first_week == pytest.approx(closed.closed_cards / 8)
    # Where no closing is known, each day of the week is as likely.
    assert second_week * 14 == pytest.approx([0] * 7 + [1, 3, 5, 7, 9, 11, 13])


def test_a_timeline_goes_on_from_one_with_the_same_start_that_is_at_most_a_day_shorter():
    earlier, busier = timeline_with([1] * 10), timeline_with([2] * 10)
    others = [timeline_with([1] * days) for days in (9, 11, 12)]
    others += [replace(earlier, first_day=FIRST_DAY + 1), replace(earlier, now=7)]
    assert busier.has_days_of(earlier)
    assert busier.goes_on_from(earlier)
    assert not any(each.has_days_of(earlier) for each in others)
    assert [each.goes_on_from(earlier) for each in others] == [False, True, False, False, False]
