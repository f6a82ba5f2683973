"""Whose risks an incident carries between cold fits, on incidents that are made by hand."""

import pytest

from stream_poc.domain.risk_profiles import RiskProfile
from stream_poc.domain.scopes import Scope
from stream_poc.models.noisy_or.findings.cold_advice import checked
from tests.core.policy.test_alert_registry import incident


def at_risk(risk, weeks=(0,), **changes):
    profile = RiskProfile(Scope("terminal", "atm"), 0, (risk,), (1.0,), **changes)
    return incident(weeks=weeks, profiles=(profile,))


def told(found):
    return [(each.risks[0], each.provisional) for each in found.profiles]


@pytest.mark.parametrize(
    ("warm", "is_due"),
    [(at_risk(0.109), False), (at_risk(0.111), True), (at_risk(0.1, tentative=True), True)],
)
def test_the_cold_fits_risks_stand_and_another_is_due_once_the_firm_ones_move_by_a_tenth(
    warm, is_due
):
    (found,), due = checked([warm], [at_risk(0.1)], False, 1.1)
    assert (told(found), found.unchecked, due) == ([(0.1, False)], False, is_due)


def test_an_incident_that_the_cold_fit_lacks_has_provisional_risks_and_calls_for_another():
    (found,), due = checked([at_risk(0.2, tentative=True)], [at_risk(0.1, [5])], False, 1.1)
    assert (told(found), found.unchecked, due) == ([(0.2, True)], True, True)


@pytest.mark.parametrize(("is_stale", "others"), [(True, []), (False, [at_risk(0.3, [4])])])
def test_a_cold_incident_that_is_stale_or_has_split_only_covers_its_cards(is_stale, others):
    (found, *_), due = checked([at_risk(0.2), *others], [at_risk(0.1, range(5))], is_stale, 1.1)
    assert (told(found), found.unchecked, due) == ([(0.2, True), (0, True)], False, True)
