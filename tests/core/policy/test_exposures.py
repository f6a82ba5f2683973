"""A card's risk from an alert, given the days on which it paid there."""

import polars as pl
import pytest

from stream_poc.domain.risk_profiles import HORIZONS_DAYS, RiskProfile
from stream_poc.domain.scopes import Scope
from stream_poc.policy.exposures import SCOPED, TIMING, exposures_from

CONFIRMED, DISMISSED = 1, -1
# The breach began on day 100 or on day 101, with even chances, and may have ended on day 101.
BREACH = RiskProfile(
    Scope("terminal", "T"), 100, (0.1, 0.2, 0.12), (0.5, 1, 1), alert="a", exposed=(0.5, 1, 0.6)
)


def exposures(visits, profiles=(BREACH,)):
    """Visits are (profile, card, day, ruling). Return a row for each card."""
    found = exposures_from(pl.DataFrame(visits, SCOPED, orient="row"), profiles)
    return {row["card"]: row for row in found.iter_rows(named=True)}


def test_a_card_is_stolen_once_at_its_first_visit_within_the_breach():
    days = {"first": [100], "both": [100, 101], "sure": [101, 102], "ends": [100, 102], "on": [130]}
    found = exposures([(0, card, day, 0) for card, own in days.items() for day in own])
    # A visit after one on day 100 counts only if the breach had not begun by then.
    risks = {"first": 0.1, "both": 0.1 + 0.2 / 2, "sure": 0.2, "ends": 0.1 + 0.12 / 2, "on": 0.12}
    exposed = {"first": 0.5, "both": 1, "sure": 1, "ends": 0.5 + 0.6 / 2, "on": 0.6}
    for column, expected in {"risk": risks, "firm_risk": risks, "exposed": exposed}.items():
        assert {card: row[column] for card, row in found.items()} == pytest.approx(expected)


def test_a_second_visit_counts_for_the_share_of_the_breachs_starts_that_lie_after_the_first():
    unsure = BREACH._replace(begun=(0.2, 0.8, 1))
    row = exposures([(0, "c", 100, 0), (0, "c", 101, 0)], [unsure])["c"]
    assert row["risk"] == pytest.approx(0.1 + 0.2 * 0.6 / 0.8)


def test_the_parts_of_an_alert_are_independent_risks_whose_timing_and_channel_are_averaged():
    slow = BREACH._replace(channel="remote", later=((0.9,) * len(HORIZONS_DAYS),) * 3)
    quick = RiskProfile(
        BREACH.scope, 200, (0.6,), (1,), alert="a", channel="present", later=((0.1,) * len(TIMING),)
    )
    row = exposures([(0, "c", 101, 0), (1, "c", 200, 0)], [slow, quick])["c"]
    assert row["risk"] == pytest.approx(1 - 0.8 * 0.4)
    # The quick part has three quarters of the risk.
    assert (row["remoteness"], row[TIMING[0]]) == pytest.approx((-0.5, 0.3))


@pytest.mark.parametrize("doubt", ["tentative", "provisional", "needs_confirmation"])
def test_a_risk_in_any_doubt_is_not_firm_and_only_one_that_needs_an_analyst_waits(doubt):
    row = exposures([(0, "c", 101, 0)], [BREACH._replace(**{doubt: True})])["c"]
    assert (row["risk"], row["firm_risk"]) == (0.2, None)
    assert row["waits"] == (doubt == "needs_confirmation")


def test_a_confirmation_makes_firm_the_risk_of_its_own_visit_alone():
    waiting = BREACH._replace(needs_confirmation=True)
    row = exposures([(0, "c", 101, 0), (0, "c", 102, CONFIRMED)], [waiting])["c"]
    assert (row["risk"], row["firm_risk"], row["waits"]) == (0.2, 0.12, False)


def test_a_dismissed_visit_is_counted_and_exposes_no_card():
    finder = BREACH._replace(risks=(0, 0, 0), finds_dismissed=True)
    days = [("some", 101, DISMISSED), ("some", 102, 0), ("all", 101, DISMISSED), ("none", 101, 0)]
    visits = [(profile, *each) for profile in (0, 1) for each in days] + [(1, "outside", 100, 0)]
    found = exposures(visits, [BREACH, finder])
    told = {card: (row["risk"], row["dismissed_days"]) for card, row in found.items()}
    assert told == {"some": (0.12, 1), "all": (None, 1), "none": (0.2, 0)}
    assert found["all"]["waits"]
