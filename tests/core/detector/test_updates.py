"""What both of the stream's models promise about changes."""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from harness.detectors import accused_by, trickle
from stream_poc import DetectionSettings, InputError, scan
from stream_poc.counting.questions import run_asking
from stream_poc.domain.weeks import week_of
from stream_poc.jobs.scan.run import scan_source
from stream_poc.jobs.scan.source import LocalSource
from stream_poc.models.detector import Detector
from tests.core.detector.worlds import (
    BREACHRADAR,
    NOISY_OR,
    Rig,
    accused,
    history,
    random_history,
    scores,
    settled_town,
    town,
    town_scan,
)

both_models = pytest.mark.parametrize("settings", [BREACHRADAR, NOISY_OR], ids=["paper", "noisy"])

pytestmark = pytest.mark.slow


def assert_as_scan(found, known, settings):
    expected = scan(known, settings)
    assert scores(found.ranking) == pytest.approx(scores(expected.locations), abs=1e-6)
    by_edge = ("card", "terminal", "week")
    blames = [
        each.blames.filter(pl.col("blame") > 1e-4).sort(by_edge) for each in (found, expected)
    ]
    assert_frame_equal(*blames, abs_tol=1e-5)


@both_models
@pytest.mark.parametrize("seed", range(3))
def test_any_order_with_mistakes_on_the_way_ends_at_scan(settings, seed):
    known, random = random_history(seed), np.random.default_rng(seed)
    rig = Rig(known, settings)
    for step in range(6):
        some = rig.victims.sample(int(random.integers(1, 30)), seed=seed + step)
        rig.add(some.with_columns(pl.col("fraud_time") - random.integers(10**6)))
        rig.detector.remove_victims([*some["card"].head(step % 3), "never seen"])
        if random.random() < 0.6:
            rig.assess()
    for victims in rig.victims.sample(fraction=1, shuffle=True, seed=seed).iter_slices(30):
        rig.add(victims).assess()
    assert_as_scan(rig.assess(cold=True), known, settings)


def test_replacing_victims_again_and_again_neither_drifts_nor_leaks():
    rig = Rig(town().history, BREACHRADAR)
    for victims in [*rig.victims.iter_slices(120)] * 6:
        rig.add(victims).assess()
    assert_as_scan(rig.assess(cold=True), town().history, BREACHRADAR)
    graph = rig.detector._runner._graph
    assert len(graph.by_victim.other) < 2 * graph.edge_count + 15_000


@both_models
def test_expiry_leaves_what_a_shorter_history_would(settings):
    known = town().history
    cut = week_of(known.transactions["time"].min()) + 3
    shorter = replace(known, transactions=known.transactions.filter(week_of(pl.col("time")) >= cut))
    rig, _ = assessed_town(settings)
    rig.detector.expire(cut)
    rig.graph = LocalSource(shorter)
    rig.assess()
    assert_as_scan(rig.assess(cold=True), shorter, settings)


@cache
def _assessed_town(settings):
    rig = Rig(town().history, settings).add()
    return rig, rig.assess()


def assessed_town(settings):
    """A detector of its own that has assessed all the town's victims, and what it found."""
    rig, found = _assessed_town(settings)
    return rig.copy(), found


@both_models
def test_retracting_every_report_clears_everything(settings):
    rig, before = assessed_town(settings)
    assert before.incidents
    rig.detector.remove_victims(rig.victims["card"])
    found = rig.assess()
    assert (found.incidents, rig.detector.victim_count, found.blames.height) == ([], 0, 0)


@both_models
def test_unchanged_data_updates_nothing_and_from_week_cuts_the_incidents(settings):
    rig, before = assessed_town(settings)
    last = max(week for _, week in accused_by(before))
    found = rig.assess(from_week=last)
    assert found.stats.locations == 0
    assert {week for _, week in accused_by(found)} == {last}


@both_models
@pytest.mark.parametrize(
    "known",
    [
        history([], {}),
        history([], {"c": 1}),
        history([("c", "t", 2)], {}),
        history([("c", "t", 2)], {"c": 1}),
    ],
    ids=["nothing", "no visits", "no reports", "a visit after the fraud"],
)
def test_next_to_no_input_gives_empty_results(settings, known):
    found = Rig(known, settings).add().assess()
    assert (found.incidents, found.ranking.height, found.blames.height) == ([], 0, 0)


def test_a_few_reports_are_scored_warm_and_a_fit_in_the_background_settles_them():
    rig, cold, late = settled_town()
    exact = scan_source(rig.graph, NOISY_OR)
    warm = rig.add(late).assess()
    assert 0 < warm.stats.locations < cold.stats.locations / 2
    assert accused_by(warm) == accused(exact)
    assert not rig.detector.settled

    work = rig.detector.cold_fit()
    rig.detector.adopt(lambda: run_asking(work(), rig.graph.answer))
    assert scores(rig.assess().ranking) == scores(exact.locations)
    assert rig.detector.settled


def test_an_episode_that_no_report_touches_is_kept_as_it_was():
    rig, cold, late = settled_town()
    first = late.head(1)
    warm = rig.add(first).assess()
    visited = set(rig.graph.victim_visits().join(first, on="card", how="semi")["terminal"])
    untouched = [
        {each.scope: (each.probability, each.first_day, each.last_day) for each in found.incidents
         if each.scope.id not in visited}
        for found in (cold, warm)
    ]  # fmt: skip
    assert len(untouched[0]) > 8
    assert untouched[1] == untouched[0]


def test_reports_in_a_trickle_end_at_the_alerts_of_scan():
    known = town().history
    assert accused_by(trickle(LocalSource(known), NOISY_OR, batch=40)) == accused(town_scan())


def test_between_the_thresholds_only_an_open_alert_stays():
    rig, (kept, *others) = (
        Rig(town().history, NOISY_OR, open_chance=1.0).add(),
        town_scan().alerts,
    )
    assert others
    assert [each.scope.id for each in rig.assess(kept).incidents] == [kept.terminal]


def test_a_baseline_is_refused_with_the_models_that_run():
    with pytest.raises(InputError, match="noisy-or or breachradar"):
        Detector(DetectionSettings(model="fabp"))
