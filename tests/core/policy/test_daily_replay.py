"""A history played a day at a time, through the warm fits, the alert book and the cards."""

import polars as pl
import pytest

from harness.detectors import model_parameters
from harness.events import at, cards, joined, reports, visits
from stream_poc import DetectionSettings, Engine, History, Reissue, scan
from stream_poc.domain.decisions import Decision
from stream_poc.domain.weeks import DAY_S, to_datetime
from stream_poc.jobs.replay import replay_daily
from tests.core.detector.worlds import history, time_of
from tests.core.model.histories import crowd, scattered, shop, stolen

pytestmark = pytest.mark.slow
SKIMMED = cards("skimmed", 40)
HISTORY = joined(
    visits(SKIMMED, "atm", at(0)),
    *(reports(SKIMMED[4 * n : 4 * n + 4], at(1, n)) for n in range(4)),
    *(visits(cards(f"s{n}-", 40), f"shop{n}", at(0, n)) for n in range(12)),
)


@pytest.fixture(autouse=True)
def warm_fits():
    with model_parameters(few_victims=0):
        yield


def reissued(days):
    return {each.card for day in days for each in day.reissues if each.action == "reissue"}


def test_a_day_knows_nothing_of_later_ones_and_the_last_has_scans_reissues():
    days = list(replay_daily(HISTORY, DetectionSettings()))
    cut = next(day.time for day in days if day.reissues)
    assert list(replay_daily(HISTORY.as_of(cut), DetectionSettings())) == [
        day for day in days if day.time <= cut
    ]
    assert reissued(days) >= set(scan(HISTORY).reissues.filter(action="reissue")["card"]) != set()


def test_a_warm_fit_raises_the_alert_and_only_the_cold_one_orders_cards():
    days = replay_daily(HISTORY, DetectionSettings())
    first = next(day for day in days if day.alerts)
    assert [each.action for each in first.reissues if each.card == SKIMMED[-1]] == [
        "monitor",
        "reissue",
    ]


def test_a_cold_fit_of_an_earlier_day_orders_no_card_under_todays_date():
    """As when a worker catches up: the history moves on by weeks while a cold fit runs."""
    engine, quiet_weeks = Engine(), (visits(cards("s0-", 40), "shop0", at(2, n)) for n in range(7))
    engine.add(HISTORY)
    (then,) = {each.risk for each in engine.assess() if isinstance(each, Reissue)}
    engine.add(later := joined(*quiet_weeks, visits(["late"], "atm", at(0))))
    (late,) = [each for each in engine.assess(cold=False) if isinstance(each, Reissue)]
    today = scan(joined(HISTORY, later)).reissues.filter(card="late")["risk"].item()
    assert (late.card, late.action) == ("late", "monitor")
    assert late.risk == pytest.approx(today, rel=0.2)
    assert today < then / 3


def test_a_report_counts_from_the_day_it_was_made_and_a_decision_from_its_time():
    late = HISTORY.reports.with_columns(reported_at=pl.lit(at(1, 5), pl.Int64))
    start, end, time = map(to_datetime, (at(0), at(0) + DAY_S, at(1, 6)))
    dismissal = Decision(id="d", action="dismiss", terminal="atm", start=start, end=end, time=time)
    days = replay_daily(History(HISTORY.transactions, late), DetectionSettings(), [dismissal])
    last = {day.time // DAY_S: day.alerts[-1].status for day in days if day.alerts}
    assert list(last) == [at(1, 5) // DAY_S, at(1, 6) // DAY_S]
    assert [each == "cleared" for each in last.values()] == [False, True]


def test_a_breach_that_goes_on_at_a_shop_once_used_for_testing_has_one_alert_that_never_clears():
    days = 84
    first_visits = shop("A", 4, range(days))
    regulars = first_visits + [(c, "A", day + 14) for c, _, day in first_visits if day + 14 < days]
    tested = [(f"o{23 * n + 1}", "A", 16 + n // 2) for n in range(24)]
    frauds = scattered(20, range(7, days), 1500) | {card: day + 1 for card, _, day in tested}
    frauds |= stolen(regulars, range(49, days), 7, delay=3)
    known = history(crowd(days, 1500, every=14) + regulars + tested, frauds)
    replayed = replay_daily(known.as_of(time_of(days) - 1), DetectionSettings())
    alerts = [alert for day in replayed for alert in day.alerts]
    assert {(each.id, each.terminal) for each in alerts} == {(alerts[0].id, "A")}
    assert "cleared" not in {each.status for each in alerts}
    assert time_of(49) < alerts[0].as_of.timestamp() < time_of(63)
    assert alerts[-1].ongoing
