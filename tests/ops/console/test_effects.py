"""What the decision form is told, as the workers revise the alerts. No broker is needed."""

from datetime import timedelta

import pytest
from msgspec.json import encode
from msgspec.structs import replace

from harness.console import advice, record_of, withdrawal
from harness.samples import alert
from stream_poc.domain.decisions import Decision
from stream_poc.ops.console.answers.effect import effect
from stream_poc.ops.console.answers.teamwork import Teamwork
from stream_poc.ops.console.reading.snapshot import Collector

FUEL = alert("Fuel", ["P1", "P2"], weeks=2)
START, MIDDLE, END = (FUEL.exposure_start + timedelta(weeks=n) for n in range(3))


def snapshot_of(decisions, *messages):
    collector = Collector()
    for decision in decisions:
        collector.take_decision(encode(decision))
    for message in messages:
        collector.take_output([record_of(message, 1)])
    return collector.snapshot()


@pytest.mark.parametrize(
    ("subject", "rest"),
    [
        ({"merchant": "Fuel", "end": MIDDLE}, {"exposure_start": MIDDLE}),
        ({"terminal": "P2", "end": END}, {"locations": FUEL.locations[:2]}),
    ],
    ids=["some days", "one terminal"],
)
def test_a_dismissal_that_has_cut_its_part_out_of_an_alert_still_finds_its_cards(subject, rest):
    dismissal = Decision(id="D", action="dismiss", start=START, **subject)
    cards = advice("kept", FUEL), withdrawal("gone", FUEL, reason="dismissed")
    snapshot = snapshot_of([dismissal], FUEL, replace(FUEL, revision=2, **rest), *cards)
    assert effect(snapshot, [snapshot.decisions.by_id["D"]])["dismissed"] == 1
    assert [each.id for each in Teamwork(snapshot).decisions(FUEL.id)] == ["D"]


@pytest.mark.parametrize(("end", "outlasting"), [(END, ["other"]), (MIDDLE, [])])
def test_an_undo_is_outlasted_only_by_a_decision_on_all_of_its_days(end, outlasting):
    own = Decision(id="own", action="dismiss", terminal="P1", start=START, end=END)
    other = Decision(id="other", action="dismiss", merchant="Fuel", start=START, end=end)
    snapshot = snapshot_of([own, other], FUEL)
    told = effect(snapshot, [snapshot.decisions.by_id["own"]])
    assert [each.id for each in told["earlier"]] == ["other"]
    assert [each.id for each in told["outlasting"]] == outlasting
