"""Which reports make victims, and on which day a fraud was made if its report came in a load."""

from dataclasses import replace
from functools import cache

import polars as pl
import pytest

from stream_poc.domain.weeks import DAY_S
from stream_poc.models.noisy_or.data.fraud_dates import FraudDates
from stream_poc.models.noisy_or.data.thefts import Thefts
from tests.core.detector.worlds import history
from tests.core.model.by_hand import (
    FIRST_DAY,
    by,
    paid_with,
    reported_in,
    reported_with,
    timeline_with,
)
from tests.core.model.histories import PARAMS

TIMELINE = timeline_with([100] * 100)
IN_LOADS = replace(TIMELINE, loads=(range(40, 70), range(70, 100)))


def thefts_in(known):
    """Each victim's card and day of fraud, and the days of its visits."""
    found = reported_in(known)
    found = Thefts(found, TIMELINE, PARAMS).of(found)
    days = found.time // DAY_S - FIRST_DAY
    return [
        (card, time // DAY_S - FIRST_DAY, days[found.victim == number].tolist())
        for number, (card, time) in enumerate(found.victims.select("card", "fraud_time").rows())
    ]


def test_a_victim_needs_a_visit_within_the_history_and_before_the_day_of_its_fraud():
    days = {"early": [-1], "same day": [20], "after": [30], "victim": [-1, 0, 20, 99, 100]}
    visits = [(card, "T", day) for card, own in days.items() for day in own]
    assert thefts_in(history(visits, dict.fromkeys(days, 20))) == [("victim", 20, [0, 20, 99])]


def test_a_second_theft_is_a_victim_with_the_visits_since_the_first_ones_fraud():
    first = history([("c", "T", day) for day in (5, 10, 11, 70, 90)], {"c": 10})
    known = replace(first, reports=pl.concat([first.reports, history([], {"c": 80}).reports]))
    assert thefts_in(known) == [("c", 10, [5, 10]), ("c", 80, [11, 70, 90])]


@pytest.mark.parametrize(
    ("usual", "its_own", "is_victim"),
    [(2, 500, True), (2, 501, False), (30, 600, True), (30, 601, False)],
)
def test_a_card_with_over_500_visits_and_20_times_the_usual_is_no_victim(usual, its_own, is_victim):
    counts = {"a": usual, "b": usual, "huge": its_own}
    visits = [(card, f"T{n}", 1) for card, count in counts.items() for n in range(count)]
    cards = [card for card, *_ in thefts_in(history(visits, dict.fromkeys(counts, 20)))]
    assert cards == ["a", "b"] + ["huge"] * is_victim


@cache
def dates_learned(paid=40, at_fence=20):
    """Learn from 40 cards in the last load. Each had its usual shop, and went once to three more.

    The frauds of the first `paid` cards are among their payments, and some of them are at FENCE.
    """
    cards = [f"c{n}" for n in range(40)]
    visits = [(c, "home", day) for n, c in enumerate(cards) for day in range(0, 61, 1 + n % 4)]
    visits += [(card, at, 30) for card in cards for at in ("mall", "cafe", "pump")]
    visits += [(card, "FENCE" if n < at_fence else card, 75) for n, card in enumerate(cards[:paid])]
    return FraudDates(reported_in(history(visits, dict.fromkeys(cards, 99))), IN_LOADS, PARAMS)


def day_found(dates, payments, date=99, last_home=90, paid_by=None, **report):
    """The day of the fraud of a card that paid at its usual shop, and once at each of some more."""
    visits = [("c", at, day) for at, day in [("home", 0), ("home", last_home), *payments.items()]]
    known = paid_with(history(visits, {"c": date}), entry_mode=pl.lit(paid_by, pl.String))
    known = reported_with(known, **{name: by("card", {"c": text}) for name, text in report.items()})
    return dates.applied_to(reported_in(known)).victims["fraud_time"].item() // DAY_S - FIRST_DAY


@pytest.mark.parametrize(
    ("payments", "details", "day"),
    [
        pytest.param({"A": 50, "FENCE": 60, "B": 80}, {"terminal": "A"}, 50, id="the named shop"),
        pytest.param({"FENCE": 25, "B": 80}, {}, 25, id="then the thieves' usual terminal"),
        pytest.param({"FENCE": 24, "B": 80}, {}, 80, id="but not over 45 days before the load"),
        pytest.param({"mall": 30, "B": 80}, {}, 80, id="nor a terminal that is merely busy"),
        pytest.param({"A": 82, "B": 85}, {}, 85, id="then the last at a new terminal"),
        pytest.param({"A": 83, "B": 85}, {}, 83, id="or the first of a run of two days"),
        pytest.param({"A": 56}, {}, 56, id="from 14 days before the load"),
        pytest.param({"A": 55}, {}, 99, id="and no earlier"),
        pytest.param({"A": 36}, {"last_home": 50}, 36, id="unless the card fell silent then"),
        pytest.param({"A": 75}, {"date": 69, "last_home": 60}, 69, id="never after the load"),
        pytest.param({"A": 75}, {"date": 80}, 80, id="nor for a report with its own date"),
        pytest.param({"A": 75}, {"paid_by": "chip", "entry_mode": "online"}, 99, id="another way"),
        pytest.param({"A": 75}, {"paid_by": "chip", "entry_mode": "chip"}, 75, id="the same way"),
        pytest.param({"A": 75}, {"paid_by": "chip"}, 75, id="a report of no known way"),
        pytest.param({"A": 75}, {"entry_mode": "chip"}, 75, id="a payment of no known way"),
    ],
)
def test_a_fraud_in_a_load_is_dated_by_its_most_telling_payment(payments, details, day):
    assert day_found(dates_learned(), payments, **details) == day


@pytest.mark.parametrize(("cards", "day"), [(10, 30), (9, 80)])
def test_a_terminal_is_the_thieves_once_enough_cards_made_their_last_new_payment_there(cards, day):
    """One new payment in four is a last one. Ten of ten have a log ratio of 6.4, and nine 5.7."""
    assert day_found(dates_learned(at_fence=cards), {"FENCE": 30, "B": 80}) == day


def test_only_a_named_shop_dates_a_fraud_if_few_frauds_are_among_the_payments():
    dates = dates_learned(paid=8)
    assert day_found(dates, {"A": 75}) == 99
    assert day_found(dates, {"A": 75}, terminal="A") == 75
