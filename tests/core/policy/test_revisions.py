"""The finer points of what an alert's and a card's messages say, and of when they are sent."""

from datetime import date

import pytest
from msgspec.json import encode

from stream_poc.domain.decisions import OPEN_END, Ruling
from stream_poc.domain.fraud_reports import Standing
from stream_poc.domain.incidents import days_of
from stream_poc.domain.messages import Store
from stream_poc.domain.scopes import Scope
from stream_poc.domain.visits import Way
from stream_poc.domain.weeks import DAY_S
from stream_poc.policy.advice import Advice
from stream_poc.policy.alert_states import Fate, State
from stream_poc.policy.alerts import cut_to_fit
from stream_poc.policy.card_states import Circumstances, recommend
from stream_poc.policy.ruled_alerts import dismissal_finder
from tests.core.policy.test_alert_registry import MONDAY, Book, incident, ruling
from tests.core.policy.test_card_states import (
    HIGH,
    LAPSED,
    LOW,
    MONITORED,
    REISSUED,
    advice_on,
    after,
    exposure,
)

BRAND = Scope("brand", "B")


def test_an_alert_names_a_brand_or_entry_modes_only_if_its_scope_has_them():
    stripe = Scope("terminal", "atm", (Way.UNKNOWN, Way.STRIPE))
    skimmer, chain = Book(incident(scope=stripe), incident("till", scope=BRAND)).first
    assert (skimmer.brand, skimmer.entry_modes) == (None, ("stripe", "fallback"))
    assert (chain.brand, chain.entry_modes) == ("B", ())


@pytest.mark.parametrize(
    ("waited", "now", "waits"),
    [
        (True, {}, True),
        (True, {"confirmed": True}, False),
        (False, {"needs_confirmation": True}, True),
        (False, {}, False),
    ],
)
def test_an_ageing_alert_that_waited_goes_on_waiting_until_it_is_confirmed(waited, now, waits):
    book = Book(incident(weeks=range(3), needs_confirmation=waited))
    book.sees(incident(weeks=[1, 2], **now), frozen=1)
    assert book.open_alerts[0].needs_confirmation == waits


def test_a_cleared_alert_that_opens_again_keeps_nothing_of_its_weeks_that_are_no_longer_judged():
    book = Book(incident(weeks=range(3)))
    book.sees()
    (alert,) = book.sees(incident(weeks=[1, 2]), frozen=1)
    assert (alert.id, days_of(alert)[0]) == (book.first[0].id, MONDAY + 7)


def test_an_incident_continues_a_live_alert_rather_than_a_cleared_one_that_it_overlaps_more():
    late = incident(weeks=[4])
    book = Book(incident(weeks=range(3)), late)
    book.sees(late)
    assert book.sees(incident(weeks=range(5)))[0].id == book.first[1].id


def test_of_two_incidents_the_earlier_continues_an_alert_if_it_has_more_of_its_days():
    book = Book(incident(weeks=range(4)))
    _, second = book.sees(incident(weeks=[3]), incident(weeks=[0, 1]))
    assert second.id == book.first[0].id


def test_an_alerts_stores_take_up_to_half_of_its_bytes_and_its_locations_the_rest():
    stores = tuple(Store(f"store{n}", 0.9, None) for n in range(50))
    (alert,) = Book(incident(weeks=range(50), scope=BRAND, stores=stores)).first
    cut = cut_to_fit(alert, 2000)
    assert len(encode(cut.merchants)) == pytest.approx(1000, abs=60)
    assert len(encode(cut.locations)) == pytest.approx(1000, abs=120)


@pytest.mark.parametrize(
    ("changes", "dismissed", "searched"),
    [
        ({}, ("terminal", "atm"), ("terminal", "atm")),
        ({"merchant": "M"}, ("terminal", "atm"), ("merchant", "M")),
        ({"merchant": "M"}, ("merchant", "other"), None),
        ({"scope": BRAND}, ("merchant", "any store"), ("brand", "B")),
        ({"scope": BRAND}, ("processor", "other"), None),
    ],
)
def test_an_alert_looks_for_dismissed_visits_at_its_merchant_or_at_any_store_of_its_brand(
    changes, dismissed, searched
):
    (alert,) = Book(incident(**changes)).first
    finders = dismissal_finder(alert, (), [Ruling(False, *dismissed, MONDAY + 1, MONDAY + 3)])
    found = [(each.scope[:2], each.first_day, each.last_day) for each in finders]
    assert found == [(searched, MONDAY + 1, MONDAY + 3)] * bool(searched)


def test_an_endless_dismissal_is_searched_for_a_year_on_either_side_of_the_alert():
    (alert,) = Book(incident()).first
    (finder,) = dismissal_finder(
        alert, (), [ruling(False)._replace(first_day=0, last_day=OPEN_END)]
    )
    assert (finder.first_day, finder.last_day) == (MONDAY - 366, MONDAY + 6 + 366)


def test_a_cards_grounds_are_its_riskiest_alert_and_any_that_would_be_enough_alone():
    assert advice_on(exposure("a", LOW), exposure("b", LOW / 2)).grounds == ["a"]
    three = exposure("a", HIGH), exposure("b", HIGH / 2), exposure("c", LOW)
    assert advice_on(*three).grounds == ["a", "b"]


def test_a_cards_days_until_expiry_count_from_today():
    on_day_0 = advice_on(exposure("a", HIGH), expires=7 * DAY_S)
    on_day_50 = advice_on(exposure("a", HIGH), expires=57 * DAY_S, day=50)
    assert on_day_50.avoidable_risk == on_day_0.avoidable_risk == pytest.approx(HIGH / 2)


def test_only_a_card_whose_reissue_ran_out_needs_the_margin_to_be_ordered_again():
    def is_ordered_at_break_even(old):
        return after(old, exposure("a", 0.021)).message.action == "reissue"

    assert not is_ordered_at_break_even(after(LAPSED, exposure("a", LOW / 2)))
    assert is_ordered_at_break_even(after(MONITORED, exposure("a", LOW / 2)))
    assert is_ordered_at_break_even(after(REISSUED, exposure("a", HIGH, waits=True)))


def test_a_reported_card_stays_withdrawn_though_an_alert_covers_it():
    withdrawn = after(REISSUED, exposure("a", HIGH), report=Standing(1))
    assert after(withdrawn, exposure("a", HIGH), report=Standing(1)) == withdrawn


WATCHED = Advice(
    risk=0.01, expected_saving=1.0, break_even=0.02, reissue_cost=10.0, alerts=["a"], issuer="Bank"
)._replace(watch_until=date(1970, 1, 10))
ORDERED = WATCHED._replace(worth_ordering=True, grounds=["a"])
FADED = WATCHED._replace(risk=0.0001)


@pytest.mark.parametrize(
    ("first", "day", "changes", "is_sent"),
    [
        pytest.param(ORDERED, 0, {"expected_saving": 1.18}, False, id="under 2% of the cost"),
        pytest.param(ORDERED, 0, {"expected_saving": 1.22}, True, id="a reissue's saving"),
        pytest.param(WATCHED, 0, {"expected_saving": -5.0}, False, id="a monitored card's saving"),
        pytest.param(WATCHED, 0, {"channel": "remote"}, True, id="its channel"),
        pytest.param(WATCHED, 5, {"watch_until": date(1970, 2, 1)}, False, id="a running watch"),
        pytest.param(WATCHED, 15, {"watch_until": date(1970, 2, 1)}, True, id="a spent watch"),
        pytest.param(FADED, 15, {"watch_until": date(1970, 2, 1)}, False, id="but at no risk"),
        pytest.param(WATCHED, 0, {"issuer": "Another"}, True, id="its issuer"),
        pytest.param(WATCHED, 0, {"issuer": None}, False, id="an issuer that is not told again"),
    ],
)
def test_a_card_gets_a_new_message_only_for_a_change_that_matters(first, day, changes, is_sent):
    fates = {"a": Fate(State.OPEN)}
    old = recommend("card", first, None, None, 1, Circumstances(0, fates))
    now = Circumstances(day * DAY_S, fates)
    new = recommend("card", first._replace(**changes), None, old, 2, now)
    assert new.message.revision == 1 + is_sent
