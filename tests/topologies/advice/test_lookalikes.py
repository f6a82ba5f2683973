"""Brands, stored cards and fraud patterns on the real stages, against a scan."""

import msgspec
import pytest

from harness.verifier import outcome_of_scan
from stream_poc import Decision, DetectionSettings, scan
from tests.core.detector.groups import groups
from tests.core.detector.worlds import time_of
from tests.simulation.simulation import SOLVER, Simulation

pytestmark = pytest.mark.slow
KNOWN, DEFAULTS = groups(), DetectionSettings()


@pytest.fixture
def stream():
    stream = Simulation(0, DEFAULTS, ledgers=2)
    stream.now = float(time_of(100))
    stream.produce(KNOWN)
    stream.settle().check_whole()
    return stream


def of_type(output, type):
    return [each for each in output.latest.values() if each["type"] == type]


def test_the_stream_has_the_scans_alerts_patterns_and_reissues_also_after_a_restore(stream):
    output, found = stream.output(), scan(KNOWN)
    assert output.outcome == outcome_of_scan(KNOWN, DEFAULTS)
    assert sorted((bool(a["brand"]), a["stored_cards"]) for a in output.open_alerts) == [
        (False, True),
        (True, False),
    ]
    (pattern,) = of_type(output, "fraud_pattern")
    assert [pattern] == msgspec.json.decode(msgspec.json.encode(found.patterns))
    guessed = output.latest["reissue-new119"]
    assert (guessed["action"], guessed["alerts"], guessed["patterns"]) == (
        "reissue",
        [],
        [pattern["id"]],
    )
    for source in list(stream.owners):
        stream.restart(source, wipe=True)
    assert stream.settle().latest == output.latest
    assert [each.id for each in stream.owners[SOLVER].status.solver.patterns] == [pattern["id"]]


def test_dismissing_a_brand_withdraws_its_cards_as_dismissed(stream):
    (alert,) = [each for each in stream.output().open_alerts if each["brand"]]
    window = {"start": alert["exposure_start"], "end": alert["exposure_end"]}
    fields = {"id": "d", "action": "dismiss", "brand": alert["brand"]} | window
    stream.decide(msgspec.convert(fields, Decision))
    output = stream.settle()
    assert output.latest[alert["id"]]["decision"] == "dismissed"
    theirs = [each for each in of_type(output, "reissue") if alert["id"] in each["alerts"]]
    assert {each["reason"] for each in theirs} == {"dismissed"}
