"""Whose money an order is, and at what costs, as its advice changes. No broker is needed."""

import pytest
from msgspec.json import encode
from msgspec.structs import replace

from harness.console import advice, record_of, withdrawal
from harness.samples import alert
from stream_poc.domain.messages import FraudPattern
from stream_poc.ops.batches import lists
from stream_poc.ops.batches.registry import Selection, records_of
from stream_poc.ops.console.answers.money import Accounts
from stream_poc.ops.console.reading.amounts import AMOUNTS, Amounts
from stream_poc.ops.console.reading.snapshot import Collector
from stream_poc.ops.console.settings import CostSettings

FUEL, ATM = alert("Fuel", ["P1"]), alert("ATM", ["A1"])
DISMISSED = replace(FUEL, revision=2, status="cleared", decision="dismissed")


def money_after(before, later=(), alert=None, **costs):
    """Order all cards, or one alert's, between the two lists of messages. Return the money."""
    collector, wanted = Collector(), Selection(alert)
    for message in (FUEL, ATM, *before):
        collector.take_output([record_of(message, 1)])
    snapshot = collector.snapshot()
    rows = lists.most_valuable(lists.selected(snapshot.to_order, snapshot.alerts, wanted))
    parts, claim = records_of(rows, "monday", "ana", wanted, 0)
    for offset, record in enumerate([*parts, claim]):
        collector.batches.take(offset, encode(record), 2)
    for message in later:
        collector.take_output([record_of(message, 3)])
    amounts = Amounts(AMOUNTS.to_frame(), None)
    return Accounts(collector.snapshot(), amounts, CostSettings(**costs)).whole()


def orders_in(money):
    ordered = (each for each in money["incidents"] if each["ordered_cards"])
    return {each["alert"]: (each["order_cost"], each["ordered_saving"]) for each in ordered}


@pytest.mark.parametrize(
    ("later", "saving"),
    [
        ([advice("C", FUEL, revision=2, action="monitor", saving=-3)], 40),
        ([withdrawal("C", FUEL, reason="reported")], 40),
        ([withdrawal("C", FUEL, reason="closed")], 40),
        ([DISMISSED, advice("C", ATM, revision=2, saving=90)], 40),
        ([DISMISSED, advice("C", ATM, revision=2, action="monitor", recall="dismissed")], -10),
        ([withdrawal("C", FUEL, reason="closed"), DISMISSED], -10),
    ],
    ids=["lapsed", "fraud", "replaced", "other grounds", "wrong", "replaced for nothing"],
)
def test_an_order_stays_with_its_incident_and_loses_its_saving_only_if_wrong(later, saving):
    assert orders_in(money_after([advice("C", FUEL)], later)) == {FUEL.id: (10, saving)}


def test_an_order_follows_its_incident_into_a_merge():
    merged = replace(FUEL, revision=2, status="cleared", merged_into=ATM.id)
    later = [merged, withdrawal("C", ATM, reason="closed")]
    assert orders_in(money_after([advice("C", FUEL)], later)) == {ATM.id: (10, 40)}


@pytest.mark.parametrize("chosen", [FUEL, ATM], ids=["fuel", "atm"])
def test_a_shared_card_counts_for_the_incident_that_its_batch_was_made_for(chosen):
    money = money_after([advice("C", FUEL, ATM)], alert=chosen.id)
    assert orders_in(money) == {chosen.id: (10, 40)}


def test_an_order_on_a_fraud_pattern_counts_for_that_pattern():
    guesses = FraudPattern("pattern-1", 1, "opened", "enumeration", *[FUEL.as_of] * 3, 40, "M9")
    card = replace(advice("C", FUEL), alerts=(), patterns=(guesses.id,))
    money = money_after([guesses, card])
    assert orders_in(money) == {guesses.id: (10, 40)}
    assert money["incidents"][0]["pattern"].startswith("thieves guess card numbers at M9")


def test_each_card_has_its_own_costs_and_the_consoles_serve_only_for_old_advice():
    old = {"fraud_loss": None, "reissue_cost": None}
    cards = [
        advice("gold", FUEL, reissue_cost=25),
        advice("old", FUEL, **old),
        advice("gold, watched", FUEL, action="monitor", risk=0.01, fraud_loss=5000),
        advice("old, watched", FUEL, action="monitor", risk=0.01, **old),
    ]
    total = money_after(cards, reissue_cost=4, fraud_loss=300)["total"]
    assert (total["order_cost"], total["expected_loss"]) == (25 + 4, 50 + 3)
