"""A new week, a decision and a cold fit leave all work on all victims to the cold fit's process."""

import polars as pl
import pytest

from harness.detectors import model_parameters
from harness.events import cards, joined, reports, small_town, visits
from stream_poc import DetectionSettings, History
from stream_poc.domain.decisions import Decision
from stream_poc.domain.weeks import DAY_S, to_datetime, week_of, week_start
from stream_poc.models.noisy_or import runner
from stream_poc.topologies.stages.pages import PageReader
from stream_poc.topologies.stages.protocol import Answer, Survey
from tests.simulation.simulation import COLD_FIT, SOLVER, Channel, Simulation

SETTINGS, WEEKS = DetectionSettings(), 10


@pytest.mark.slow
@model_parameters(few_victims=0, max_lag_share=0.5)
def test_a_week_expires_once_a_fit_without_it_is_ready_and_no_round_rebuilds(monkeypatch):
    def build_problem(request, *arguments):
        built_in_rounds.append(request.may_lag)
        return build(request, *arguments)

    town = small_town(0, cards=3000, weeks=WEEKS, compromises=6, noise=2.0)
    first, end = town.transactions["time"].min(), town.transactions["time"].max()
    early = joined(visits(["early"], "T0", first), reports(["early"], first + DAY_S))
    stream = Simulation(0, SETTINGS, ledgers=1, retention_weeks=WEEKS)
    stream.produce(joined(town, early))
    alerts = stream.settle().open_alerts
    edges, victims, answered = (
        stream.edges,
        stream.solver.victims,
        len(stream.log.partitions[SOLVER]),
    )
    build, built_in_rounds = runner.build_problem, []
    monkeypatch.setattr(runner, "build_problem", build_problem)

    stream.stalled = {COLD_FIT}
    stream.produce(monday := visits(cards("new", 400), "T0", end + DAY_S))
    dismissed = next(each for each in alerts if each["scope"] == "terminal")
    place, start = dismissed["terminal"], to_datetime(first)
    stream.decide(Decision(id="d", action="dismiss", terminal=place, start=start))
    stream.run_for(10)
    assert stream.output().latest[dismissed["id"]]["decision"] == "dismissed"
    assert stream.edges == edges + 400

    stream.stalled = set()
    output = stream.settle()
    assert set(built_in_rounds) == {False}
    answers = PageReader(Answer, 1).read(
        v for _, v in stream.log.records(Channel.ANSWERS)[answered:]
    )
    told = {card for each in answers if each.victims for card in each.victims.standings}
    assert "early" in told
    assert stream.solver.victims == victims - len(told)

    is_kept, whole = pl.col("time") >= week_start(week_of(first) + 1), joined(town, monday)
    kept = History(whole.transactions.filter(is_kept), whole.reports.filter(is_kept))
    assert stream.edges == kept.transactions.n_unique(["card", "terminal", week_of(pl.col("time"))])
    scores = stream.solver.top_locations
    stream.restart(SOLVER)
    assert stream.settle().revisions == output.revisions
    assert stream.solver.top_locations == scores


@pytest.mark.slow
@model_parameters(few_victims=0)
def test_the_counts_that_one_cold_fit_asked_for_still_stand_for_the_next():
    def returns_asked_after(card):
        sent = len(stream.log.partitions[Channel.SURVEYS, 0])
        stream.produce(visits([card], "T0", town.transactions["time"].max()))
        stream.settle()
        surveys = PageReader(Survey, 1).read(
            v for _, v in stream.log.records(Channel.SURVEYS)[sent:]
        )
        return [scope for each in surveys if each.inquiry for scope in each.inquiry.returns]

    stream = Simulation(0, SETTINGS, ledgers=1)
    stream.produce(town := small_town(0))
    stream.settle()
    assert [returns_asked_after(card) for card in ("one", "two")] == [[], []]
