"""Loads of reports, cards that are never reported, a huge card, and cards that are stolen twice."""

import contextlib
import random
from dataclasses import replace
from functools import cache

import polars as pl
import pytest

from harness.verifier import outcome_of_scan
from stream_poc import DetectionSettings, Engine, History, scan
from stream_poc.domain.fraud_reports import Claim, standing
from stream_poc.domain.weeks import DAY_S
from stream_poc.lab.book.scoring import score
from stream_poc.lab.flaws import with_flaws
from stream_poc.lab.region import RegionPlan, simulate_region
from tests.core.detector.worlds import NOISY_OR, Rig, history, time_of
from tests.core.model.histories import crowd, scattered, shop, stolen
from tests.core.test_engine import output_of
from tests.simulation.simulation import Simulation

PLAN = RegionPlan(seed=0, cards=6000, merchants=1600)


@cache
def clean():
    region = simulate_region(PLAN)
    return region, score(region, scan(region.history).alerts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flaws", "places", "least_found"),
    [
        (("weekly-loads",), True, 0.9),
        (("monthly-loads",), False, 0.7),
        (("stolen-twice", "prepaid-cards", "huge-card"), True, 0.9),
    ],
)
def test_flawed_records_give_nearly_the_alerts_of_clean_ones(flaws, places, least_found):
    region, if_clean = clean()
    flawed = with_flaws(region, replace(PLAN, flaws=flaws))
    reports = flawed.history.reports.drop([] if places else ["merchant", "terminal"])
    result = scan(replace(flawed.history, reports=reports))
    scored = score(flawed, result.alerts)
    assert scored.found >= least_found * if_clean.found
    assert len(scored.false_alerts) <= len(if_clean.false_alerts) + 1
    assert "processor" not in {alert.scope for alert in scored.false_alerts}
    assert sum(each.kind == "disowned_purchases" for each in result.patterns) <= 1


@pytest.mark.parametrize(
    ("days", "closed", "repeats"),
    [
        ([0, 31, 62, 93], None, []),
        ([0, 3, 90, 91, 200], None, [(90, 3), (200, 91)]),
        ([0, 90], 10, []),
        ([0, 90], 85, [(90, 0)]),
    ],
)
def test_a_fraud_is_a_new_theft_only_after_45_calm_days_on_an_open_card(days, closed, repeats):
    claims = {Claim(day * DAY_S, None, is_fraud=True, retracted=False) for day in days}
    found = standing(claims, closed and closed * DAY_S)
    assert found.fraud_time == 0
    assert [(each.fraud_time / DAY_S, each.calm_since / DAY_S) for each in found.repeats] == repeats


@cache
def stolen_twice():
    """Every victim of shop T had paid elsewhere, and seen fraud, months before."""
    visits = shop("T", 10, range(80, 120))
    thefts = stolen(visits, range(100, 105), 4)
    earlier = {card: 5 + 2 * n for n, card in enumerate(thefts)}
    visits += [(card, f"shop{day % 10}", day - 3) for card, day in earlier.items()]
    others = scattered(20, range(1, 120)) | dict.fromkeys(["o1", "o2", "o3"], 119)
    first = history(visits + crowd(120, every=6), earlier | others)
    return thefts, first, history([], thefts).reports


def test_the_second_theft_of_a_card_leads_to_its_breach():
    thefts, first, again = stolen_twice()
    result = scan(replace(first, reports=pl.concat([first.reports, again])))
    assert [alert.terminal for alert in result.alerts] == ["T"]
    victims = {each.card: each.fraud_at.timestamp() for each in result.cases[0].victims}
    assert victims == {card: time_of(day) for card, day in thefts.items()}


def test_second_thefts_that_come_and_go_update_a_fit_incrementally():
    thefts, first, again = stolen_twice()
    known = replace(first, reports=pl.concat([first.reports, again]))
    rig = Rig(known, NOISY_OR, few_victims=0, refit_change_share=10)
    once = rig.victims.with_columns(pl.col("repeats").list.head(0))
    assert not rig.add(once).assess().incidents
    found = rig.add().assess()
    assert not found.is_whole
    assert [len(each.victims) for each in found.incidents] == [len(thefts)]
    assert not rig.add(once).assess().incidents


def test_the_engine_and_the_streams_stages_agree_with_scan_on_second_thefts_in_loads():
    _, first, again = stolen_twice()
    load = pl.col("time") // (7 * DAY_S) * 7 * DAY_S + 7 * DAY_S
    reports = pl.concat([first.reports, again]).with_columns(time=load, reported_at=load)
    parts = [History(first.transactions, reports.clear())]
    parts += (History(first.transactions.clear(), each) for each in reports.iter_slices(15))
    random.Random(0).shuffle(parts)
    settings, engine = DetectionSettings(), Engine()
    with contextlib.closing(Simulation(0, settings)) as stream:
        for part in parts:
            engine.add(part)
            stream.produce(part)
        theirs = stream.settle()
    ours = output_of(engine.assess())
    assert [alert["terminal"] for alert in ours.open_alerts] == ["T"]
    expected = outcome_of_scan(replace(first, reports=reports), settings)
    assert ours.outcome == theirs.outcome == expected


def test_reports_without_dates_still_have_the_cards_ordered():
    visits = shop("BAD", 10, range(130))
    victims = [*stolen(visits, range(10, 24), 3), *scattered(20, range(7, 130), 1500)]
    result = scan(history(visits + crowd(130, 1500, every=7), dict.fromkeys(victims, 130)))
    ordered = result.reissues.filter(action="reissue")["card"]
    assert ordered.len() > 70
    assert ordered.str.starts_with("BAD").all()
