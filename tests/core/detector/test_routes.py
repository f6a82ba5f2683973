"""Which route an update takes, and when it asks for a cold fit. The last one had 100 victims."""

from functools import cache

import pytest

from stream_poc.domain.decisions import standing_rulings
from stream_poc.jobs.scan.source import LocalSource
from tests.core.detector.worlds import NOISY_OR, WEEK, Rig, decision, history
from tests.core.model.histories import crowd, scattered, shop

DAYS = 28
CROWD, FRAUDS = crowd(DAYS, 1000, shops=3, every=7), scattered(200, range(7, DAYS), 1000)


@cache
def _fitted(**changes):
    rig = Rig(history(CROWD, FRAUDS), NOISY_OR, **{"few_victims": 50} | changes)
    rig.add(rig.victims[::2]).assess()
    return rig


def route(rig, **options):
    found = rig.assess(**options)
    name = "cold" if found.basis == "cold" else "rebuilt" if found.is_whole else "incremental"
    assert rig.detector.settled == (name == "cold")
    return name, rig.detector.wants_cold


def with_reports(*batches, **changes):
    """A detector that has been told of so many more victims, with an assessment between batches."""
    rig, told = _fitted(**changes).copy(), 0
    for count in batches:
        if told:
            rig.assess()
        rig.add(rig.victims[11::2].slice(told, count))
        told += count
    return rig


@pytest.mark.parametrize(
    ("batches", "options", "expected"),
    [
        ([], {}, ("cold", False)),
        ([5], {}, ("incremental", False)),
        ([6], {}, ("rebuilt", True)),
        ([3, 3], {}, ("rebuilt", True)),
        ([6], {"may_lag": True}, ("incremental", True)),
        ([80], {"may_lag": True}, ("rebuilt", True)),
        ([1], {"cold": True}, ("cold", False)),
        ([1], {"from_week": WEEK + 1}, ("rebuilt", False)),
    ],
)
def test_up_to_a_twentieth_more_victims_are_taken_in_incrementally(batches, options, expected):
    assert route(with_reports(*batches), **options) == expected


def test_with_few_victims_every_fit_is_cold():
    assert route(with_reports(1, few_victims=200)) == ("cold", False)


def test_only_the_first_warm_fit_is_checked_and_too_many_call_for_a_cold_one():
    first, second = with_reports(1, max_warm_fits=1), with_reports(1, 1, max_warm_fits=1)
    assert (first.assess().basis, first.detector.wants_cold) == ("checked", False)
    assert (second.assess().basis, second.detector.wants_cold) == ("warm", True)


def test_asking_again_with_no_news_scores_nothing_and_asking_for_a_cold_fit_settles():
    assert with_reports().assess().stats.locations == 0
    rig = with_reports(6)
    rig.assess()
    assert route(rig) == ("incremental", True)
    assert route(rig, cold=True) == ("cold", False)


@pytest.mark.parametrize(
    ("cards", "day", "options", "expected"),
    [
        (190, 20, {}, ("incremental", False)),
        (210, 20, {}, ("incremental", True)),
        (140, DAYS, {}, ("rebuilt", True)),
        (140, DAYS, {"may_lag": True}, ("incremental", True)),
    ],
)
def test_a_twentieth_more_visits_or_a_new_day_call_for_a_cold_fit(cards, day, options, expected):
    rig = with_reports()
    rig.graph = LocalSource(history(CROWD + shop("X", cards, [day]), FRAUDS))
    rig.detector.note_counts([])
    assert route(rig, **options) == expected


@pytest.mark.parametrize(("options", "name"), [({}, "incremental"), ({"from_week": 1}, "rebuilt")])
def test_a_dismissal_of_a_victims_visit_calls_for_a_cold_fit(options, name):
    rig = with_reports()
    rig.detector.set_rulings(standing_rulings([decision("dismiss", 20, 21, terminal="shop0")]))
    assert route(rig, may_lag=True, **options) == (name, True)


@pytest.mark.parametrize(
    ("first", "is_seen", "ongoing"),
    [(-3, False, False), (-2, True, False), (DAYS - 1, True, True), (DAYS, False, True)],
)
def test_a_confirmation_of_days_outside_the_history_is_an_incident_with_no_risks(
    first, is_seen, ongoing
):
    rig, confirmation = with_reports(), decision("confirm", first, first + 3, terminal="shop0")
    rig.detector.set_rulings(standing_rulings([confirmation]))
    (incident,) = rig.assess().incidents
    assert (incident.confirmed, incident.last_day - incident.first_day) == (True, 2)
    assert (bool(incident.profiles), incident.ongoing) == (is_seen, ongoing)
