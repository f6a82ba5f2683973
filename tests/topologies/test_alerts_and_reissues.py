"""What consumers of the output see as events come in."""

import pytest

from harness.detectors import model_parameters
from harness.events import at, breach, cards, joined, reports, retracted, small_town, visits
from harness.verifier import outcome_of_scan
from stream_poc.domain.weeks import DAY_S
from stream_poc.models.noisy_or.parameters import Parameters
from stream_poc.policy import review
from stream_poc.settings import DetectionSettings
from tests.simulation.simulation import COLD_FIT, SOLVER, Channel, Simulation

UNHARMED = frozenset(cards("atm", 30)[12:])


@pytest.fixture
def stream():
    stream = Simulation(0)
    stream.produce(breach("atm"))
    assert stream.settle().outcome.reissued == UNHARMED
    return stream


def news_after(stream, history):
    before = stream.output().revisions
    stream.produce(history)
    return [each for key, each in stream.settle().revisions.items() if key not in before]


def test_a_visit_that_arrives_after_the_alert_is_reissued_and_the_alert_is_not_resent(stream):
    (message,) = news_after(stream, visits(["late"], "atm", at(0)))
    assert (message["card"], message["action"]) == ("late", "reissue")


def test_a_closed_card_is_withdrawn_and_comes_back_if_that_is_retracted(stream):
    (message,) = news_after(stream, reports(["atm20"], at(3), type="lost"))
    assert (message["action"], message["revision"], message["reason"]) == ("withdrawn", 2, "closed")
    (message,) = news_after(stream, reports(["atm20"], at(3), retracted=True))
    assert (message["action"], message["revision"]) == ("reissue", 3)


def test_retractions_clear_the_alert_and_new_evidence_opens_it_under_the_same_id(stream):
    (alert,) = stream.output().open_alerts
    news = news_after(stream, retracted(breach("atm")))
    assert {each.get("status") or each["action"] for each in news} == {"cleared", "withdrawn"}
    assert {each["reason"] for each in news if "card" in each} == {"alert_cleared"}
    assert stream.output().outcome.reissued == set()

    news_after(stream, reports(cards("atm", 12), at(3)))
    (again,) = stream.output().open_alerts
    assert (again["id"], again["status"]) == (alert["id"], "opened")
    assert stream.output().outcome.reissued == UNHARMED


def test_an_alert_keeps_its_id_as_it_grows_and_only_cards_whose_risk_moved_are_sent(stream):
    (alert,) = stream.output().open_alerts
    others = cards("other", 30)
    week_before = visits([*others, "atm25"], "atm", at(-1))
    news = news_after(stream, joined(week_before, reports(others[:12], at(2))))
    (grown,) = stream.output().open_alerts
    assert (grown["id"], grown["status"]) == (alert["id"], "updated")
    assert grown["exposure_start"] == "2025-02-24T00:00:00Z"
    assert {each["card"] for each in news if "card" in each} == {"atm25", *others[12:]}


def test_when_two_alerts_merge_their_cards_are_moved_not_withdrawn(stream):
    def skimmed(prefix, week):
        group = cards(prefix, 30)
        return joined(visits(group, "atm", at(week)), reports(group[:12], at(4)))

    news_after(stream, skimmed("later", 2))
    assert len(stream.output().open_alerts) == 2
    news = news_after(stream, skimmed("between", 1))
    assert len(stream.output().open_alerts) == 1
    assert "withdrawn" not in {each.get("action") for each in news}
    stream.output().check_whole()


def test_a_card_steps_up_from_monitor_to_reissue_and_back_with_the_cost():
    stream = Simulation(0, DetectionSettings(reissue_cost=499))
    background = [visits(cards(f"s{n}-", 40), f"shop{n}", at(n % 3)) for n in range(30)]
    stream.produce(joined(breach("atm", exposed=60, victims=25), *background))

    def actions_at_cost(cost):
        stream.detection = DetectionSettings(reissue_cost=cost)
        for partition in range(stream.ledgers):
            stream.restart((Channel.LEDGER_CHANGELOG, partition))
        return {each["action"] for each in stream.settle().latest.values() if "card" in each}

    assert actions_at_cost(499) == {"monitor"}
    assert actions_at_cost(0) == {"reissue"}
    assert actions_at_cost(499) == {"monitor"}


@pytest.mark.slow
@model_parameters(few_victims=0)  # or a town this small is never solved warm
def test_a_solver_restarted_at_rest_gives_the_very_same_scores():
    stream = Simulation(0, DetectionSettings(), ledgers=1)
    stream.produce(small_town(0, cards=3000, weeks=10, compromises=8, noise=2.0))
    before, scores = stream.settle(), stream.solver.top_locations
    stream.restart(SOLVER)
    while not (stream.solver and stream.solver.top_locations):
        stream.run_for(0.01)
    assert stream.solver.top_locations == scores  # already in its first verdict
    assert stream.settle().revisions == before.revisions


def test_a_card_that_sees_fraud_is_withdrawn_as_reported_and_joins_the_case(stream):
    news = news_after(stream, reports(["atm20", "atm21"], at(2)))
    assert {
        each["card"]: each["reason"] for each in news if each.get("action") == "withdrawn"
    } == dict.fromkeys(["atm20", "atm21"], "reported")
    (alert,) = stream.output().open_alerts
    case = stream.cases()[alert["id"]]
    assert case["revision"] == alert["revision"]
    assert {victim["card"] for victim in case["victims"]} == {*cards("atm", 12), "atm20", "atm21"}


def test_all_that_stands_can_be_published_again_unchanged(stream):
    news_after(stream, reports(["atm20"], at(3), type="lost"))
    standing = {id: each for id, each in stream.output().latest.items() if id != "reissue-atm20"}
    cases = stream.cases()
    for channel in (Channel.ALERTS, Channel.REISSUES, Channel.CASES):
        stream.log.partitions[channel, 0].clear()
    for owner in stream.owners.values():
        owner.republish = True
    assert stream.settle().latest == standing
    assert stream.cases() == cases != {}


def test_no_record_outgrows_a_small_limit():
    stream = Simulation(0, ledgers=1, start=False)
    stream.max_record_bytes = 64_000
    stream.start()
    crowd = cards("c" * 200, 2000)
    chain = [visits(crowd[n::200], f"{n:0>200}", at(0), "chain") for n in range(200)]
    stream.produce(joined(*chain, reports(crowd[:1000], at(2))))
    output = stream.settle()
    assert [alert["location_count"] for alert in output.open_alerts] == [200]
    assert output.outcome.reissued == set(crowd[1000:])
    assert max(len(value or b"") for _, value in stream.log.records(*Channel)) < 64_000


def test_a_long_review_holds_up_no_later_alert_and_still_reaches_every_card(monkeypatch):
    monkeypatch.setattr(review, "CARDS_A_PAGE", 1)
    stream, crowd = Simulation(0, ledgers=1), cards("mall", 500)
    stream.produce(joined(visits(crowd, "mall", at(0)), reports(crowd[:200], at(2))))
    while not stream.output().outcome.reissued:
        stream.run_for(0.1)
    stream.produce(breach("atm"))
    while "atm" not in dict(stream.output().outcome.locations):
        stream.run_for(0.1)
    assert len(stream.output().outcome.reissued) < 200
    assert stream.settle().outcome.reissued == UNHARMED.union(crowd[200:])


@pytest.mark.slow
@model_parameters(few_victims=0)
def test_an_alert_is_raised_while_a_cold_fit_runs_and_the_end_is_scans():
    settings, town = DetectionSettings(), small_town(0)
    stream = Simulation(0, settings, ledgers=1)
    stream.produce(town)
    stream.settle()
    stream.stalled = {COLD_FIT}
    end = town.transactions["time"].max()
    skimmed = visits(cards("skimmed", 40), "atm", end - 14 * DAY_S)
    stream.produce(skimmed)
    stream.run_for(5)
    assert stream.cold_fits

    stream.produce(frauds := reports(cards("skimmed", 20), end - DAY_S))
    stream.run_for(5)
    assert "atm" in dict(stream.output().outcome.locations)
    stream.stalled = set()
    expected = outcome_of_scan(joined(town, skimmed, frauds), settings)
    output = stream.settle()
    assert expected.alerts <= output.outcome.alerts
    likely = [each for each in output.open_alerts if each["probability"] > Parameters().open_chance]
    assert len(likely) == len(expected.alerts)  # the others are only kept open
