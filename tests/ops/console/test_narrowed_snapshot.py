"""An incident's page is made from its own cards, however many others are advised."""

from msgspec.json import encode

from harness.console import record_of
from harness.sample_bank import BRAND, FUEL, MERGED, messages
from stream_poc.domain.messages import Case, Reissue
from stream_poc.ops.console.answers.money import Accounts
from stream_poc.ops.console.reading.amounts import AMOUNTS, Amounts
from stream_poc.ops.console.reading.snapshot import Collector
from stream_poc.ops.console.settings import CostSettings


def test_a_narrowed_snapshot_has_only_the_incidents_cards_and_gives_the_same_money():
    collector, published = Collector(), messages()
    for each in published:
        if isinstance(each, Case):
            collector.take_case(each.alert, encode(each))
        else:
            collector.take_output([record_of(each, 1)])
    advice = [each for each in published if isinstance(each, Reissue)]
    own = {each.card for each in advice if {FUEL.id, MERGED.id} & set(each.alerts)}
    snapshot = collector.snapshot()
    shared = snapshot.case(FUEL.id).victims[0].card  # Its advice names the brand alone.
    assert [each.alerts for each in advice if each.card == shared] == [(BRAND.id,)]

    narrowed, amounts = snapshot.narrowed(FUEL.id), Amounts(AMOUNTS.to_frame(), None)
    assert sorted(narrowed.reissues["card"]) == sorted(own)
    money = [Accounts(each, amounts, CostSettings()) for each in (narrowed, snapshot)]
    assert money[0].of_incident(FUEL.id) == money[1].of_incident(FUEL.id)
