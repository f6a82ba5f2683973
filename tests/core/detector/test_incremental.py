"""What noisy-or keeps up to date by its changes, against the same built from nothing."""

import random
import weakref
from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from harness.detectors import accused_by
from stream_poc import scan
from stream_poc.counting.questions import Questions, run_asking
from stream_poc.counting.victim_store import VictimStore
from stream_poc.domain.decisions import standing_rulings
from stream_poc.domain.messages import LEVELS
from stream_poc.domain.scopes import Scope
from stream_poc.domain.weeks import DAY_S
from stream_poc.jobs.scan.source import LocalSource
from stream_poc.models.noisy_or.building import weekly_at
from stream_poc.models.noisy_or.data.victims import Victims
from stream_poc.models.noisy_or.findings.cold_advice import ColdAdvice
from stream_poc.models.noisy_or.findings.incident_index import IncidentIndex
from stream_poc.models.noisy_or.inference.screening import Screen
from stream_poc.models.noisy_or.likelihood.explanations import Explanations
from stream_poc.models.request import Request
from tests.core.detector.groups import groups
from tests.core.detector.worlds import (
    NOISY_OR,
    Rig,
    accused,
    book,
    decision,
    history,
    settled_town,
    time_of,
    town,
)
from tests.core.model.histories import crowd, scattered, shop, stolen

WORLDS = {"town": lambda: town().history, "book": lambda: book().history, "groups": groups}


def after_random_changes(known, seed):
    """Victims come, go, come back, get another date or lose visits. Their days stay the same."""
    draw, rig = (
        random.Random(seed),
        Rig(known, NOISY_OR, few_victims=0, refit_change_share=10, visits_per_change=10**9),
    )
    visits, inner = rig.graph.victim_visits(), rig.victims[10:-10]
    rig.add(rig.victims.join(inner.sample(fraction=0.3, seed=seed), on="card", how="anti"))
    if dismissed := [each.scope for each in rig.assess().incidents][: seed % 2]:
        ruled = decision("dismiss", -(10**4), 10**3, **{dismissed[0].level: dismissed[0].id})
        rig.detector.set_rulings(standing_rulings([ruled]))
        rig.assess()
    kinds = ["add", "remove", "date", "visits"]
    # The small changes come last, or the large ones would mend what they had missed.
    for step, kind in enumerate(draw.sample(kinds, 4) + draw.sample(kinds, 4)):
        some = inner.sample(len(inner) // 4 if step < 4 else 3, seed=100 * seed + step)
        theirs = visits.join(some, on="card", how="semi")
        match kind:
            case "remove":
                rig.detector.remove_victims(some["card"])
            case "date":
                earlier = pl.col("fraud_time") - 2 * DAY_S
                rig.detector.set_victims(some.with_columns(earlier), theirs)
            case "visits":
                rig.detector.set_victims(some, theirs.sample(fraction=0.7, seed=step))
            case _:
                rig.add(some)
        rig.detector.note_counts([])
        found = rig.assess()
        assert not found.is_whole
    return rig, found


def in_order(frame):
    return frame.sort(frame.columns)


def visits_of(victims):
    rows = victims.rows_of(np.arange(len(victims)))
    columns = {name: getattr(victims, name)[rows] for name in ("lag", "counted", "is_edge")}
    return in_order(victims.frame(rows).with_columns(**columns, by_day=victims.blameable[rows]))


def rated(screen, victims):
    return {
        (level, id): (round(ratio, 6), list(screen.suspects_at(level, id)))
        for level in LEVELS
        for id, ratio in zip(victims.places[level].ids, screen.ratios(level), strict=True)
        if ratio >= 0
    }


def own_evidence(incident):
    """All but what rests on other incidents' victims."""
    evidence = incident.evidence
    return (
        (incident.scope, incident.first_day, incident.last_day, incident.probability),
        (evidence.cards, evidence.victims, evidence.timeline),
        {(each.terminal, each.week, each.cards, each.fraud_cards) for each in incident.locations},
        {(each.card, each.terminal, each.visited_on, each.fraud_at) for each in incident.victims},
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.slow
def test_after_any_changes_what_is_kept_equals_what_is_rebuilt(world, seed):
    rig, found = after_random_changes(WORLDS[world](), seed)
    detector, answer = rig.detector, rig.graph.answer
    fit = detector._runner._kept.incremental.fit
    timeline, kept, _, screen, *_ = fit.problem
    request = Request(detector._victims, detector._rulings, horizon=0)

    rebuilt = Victims(request.visits_of(request.victims.cards), timeline, fit.params)
    rebuilt.compare_with(kept.card_use.comparable)  # it is measured when the problem is built
    assert_frame_equal(visits_of(kept), visits_of(rebuilt))
    assert (kept.visits_by_week, kept.visit_count) == (rebuilt.visits_by_week, rebuilt.visit_count)
    assert kept.fraud_ways.tolist() == rebuilt.fraud_ways.tolist()
    for level in LEVELS:
        for id in kept.places[level].ids.sample(fraction=0.1, seed=seed):
            one, other = (each.frame(each.rows_at_place(level, id)) for each in (kept, rebuilt))
            assert_frame_equal(in_order(one), in_order(other))

    everywhere = {level: np.arange(len(places)) for level, places in rebuilt.places.items()}
    weekly = run_asking(weekly_at(everywhere, rebuilt), answer)
    screened = Screen(rebuilt, timeline, weekly, fit.params)
    screened._usual_by_band = screen._usual_by_band  # it is measured when the problem is built
    screened.rate(everywhere, weekly)
    assert rated(screen, kept) == rated(screened, rebuilt)

    stolen_rates, present = np.zeros(len(kept)), kept.are_present(np.arange(len(kept)))
    for episode in fit.episodes.values():
        stolen_rates[episode.victims] += episode.rates
    sums, rates = fit._explanations, fit.background.rates
    summed = Explanations(rates * np.where(present, 1, 1e-30), fit.waves, stolen_rates + ~present)
    assert sums.q[present] == pytest.approx(summed.q[present], rel=1e-6)
    assert sums.of_background == pytest.approx(summed.of_background, abs=1e-6)
    assert sums.unexplained.by_community == pytest.approx(summed.unexplained.by_community, abs=1e-6)

    index = IncidentIndex(
        request, NOISY_OR, ColdAdvice([], None, False, fit.params), found.patterns
    )
    whole = run_asking(index.fill(fit, [], answer(Questions(daily=True)).daily), answer)
    assert found.incidents
    assert sorted(map(own_evidence, found.incidents)) == sorted(map(own_evidence, whole.incidents))


@pytest.mark.parametrize("seed", range(3))
def test_the_store_holds_the_same_whatever_came_before(seed):
    rig, draw = Rig(groups(), NOISY_OR), random.Random(seed)
    victims, visits, (kept, rebuilt) = (
        rig.victims,
        rig.graph.victim_visits(),
        [VictimStore() for _ in "ab"],
    )
    for step in range(5):
        some = victims.sample(30, seed=step)
        kept.set_victims(some, visits.sample(fraction=draw.random(), seed=step))
        kept.remove(some["card"].head(step))
    kept.set_victims(victims, visits.sample(fraction=1, shuffle=True, seed=seed))
    kept.take_changed(), (digest := kept.digest)
    kept.set_victims(victims, pl.concat([visits, visits]))
    assert (kept.take_changed(), kept.digest) == (set(), digest)

    kept.expire(cut := int(visits["time"].median()) // DAY_S * DAY_S)
    assert not kept.take_changed()
    rebuilt.set_victims(victims, visits.filter(pl.col("time") >= cut))
    assert_frame_equal(*(each.visits_of(each.cards).frame() for each in (kept, rebuilt)))
    assert kept.fraud_days.tolist() == rebuilt.fraud_days.tolist()


def test_the_store_sheds_its_terminals_once_most_are_unused():
    known = history([(card, f"t{day}", day) for card in "ab" for day in range(9)], {"a": 9, "b": 9})
    rig, store = Rig(known, NOISY_OR), VictimStore()
    store.set_victims(rig.victims, rig.graph.victim_visits())
    for day, tills, edition in [(4, 9, 0), (6, 3, 1)]:
        store.expire(time_of(day))
        store.shed_tills()
        found = store.visits_of("ab")
        assert (found.tills.height, store.till_edition) == (tills, edition)
        assert found.frame()["terminal"].to_list() == [f"t{n}" for n in range(day, 9)] * 2


@pytest.mark.slow
def test_one_report_asks_only_about_its_cards_places_and_leaves_other_incidents_as_they_were():
    rig, before, late = settled_town()
    asked = set()

    def answer(questions):
        asked.update(questions.weekly["id"], (scope.id for scope in questions.returns))
        return rig.graph.answer(questions)

    for victim in late[1:].iter_slices(1):
        theirs = rig.graph.victim_visits().join(victim, on="card", how="semi")
        visited, _ = {*theirs["terminal"], *theirs["merchant"]}, asked.clear()
        after = run_asking(rig.add(victim).detector.assess(), answer)
        assert set() < asked <= visited
        elsewhere = [each for each in before.incidents if each.owner[1] not in visited]
        assert len(elsewhere) > 5
        assert all(any(each is other for other in after.incidents) for each in elsewhere)
        before = after


DAYS = 56
CROWD, BACKGROUND = crowd(DAYS, 3000, every=7), scattered(400, range(7, DAYS), 3000)
NEW = shop("NEW", 10, range(DAYS))
OF_NEW = stolen(NEW, range(30, 34), 3)


@cache
def _without_the_breach(**changes):
    known = history(CROWD + NEW, BACKGROUND | OF_NEW)
    rig = Rig(known, NOISY_OR, **changes)
    is_its = pl.col("card").is_in(list(OF_NEW))
    assert not rig.add(rig.victims.filter(~is_its)).assess().incidents
    return rig, rig.victims.filter(is_its), known


def without_the_breach(**changes):
    rig, its, known = _without_the_breach(**changes)
    return rig.copy(), its, known


def test_a_breach_at_a_place_that_had_no_victim_is_found_unchecked_and_follows_retractions():
    rig, its, known = without_the_breach()
    found = rig.add(its).assess()
    assert (found.is_whole, found.basis, rig.detector.wants_cold) == (False, "checked", True)
    assert accused_by(found) == accused(scan(known))
    assert all(each.provisional for each in found.incidents[0].profiles)
    rig.detector.remove_victims(its["card"].head(6))
    (updated,), (cold,) = rig.assess().incidents, rig.assess(cold=True).incidents
    assert updated.evidence.victims == cold.evidence.victims <= len(its) - 6


def test_more_cards_at_an_accused_place_are_seen_once_they_are_said_to_have_grown():
    rig, its, _ = without_the_breach()
    (before,) = rig.add(its).assess().incidents
    more = [(f"more{n}", "NEW", 31) for n in range(40)]
    rig.graph = LocalSource(history(CROWD + NEW + more, BACKGROUND | OF_NEW))
    rig.detector.note_counts([])
    assert rig.assess().incidents[0] is before
    rig.detector.note_counts([Scope("terminal", "NEW")])
    assert rig.assess().incidents[0].evidence.cards == before.evidence.cards + 40


def test_a_confirmed_place_follows_its_reports_too():
    rig, its, _ = without_the_breach()
    rig.detector.set_rulings(standing_rulings([decision("confirm", 30, 34, terminal="NEW")]))
    assert rig.assess().incidents[0].evidence.victims == 0
    found = rig.add(its.head(3)).assess()
    assert not found.is_whole
    assert [(each.confirmed, each.evidence.victims) for each in found.incidents] == [(True, 3)]


def test_a_large_place_is_looked_at_once_enough_of_its_victims_have_changed():
    rig, its, _ = without_the_breach(visits_per_change=4)
    before = rig.add(its.head(10)).assess(cold=True).incidents[0].evidence.victims
    seen = [
        rig.add(each).assess().incidents[0].evidence.victims for each in its[10:].iter_slices(1)
    ]
    assert seen == [before, before, 13, 13]


def test_an_assessment_that_is_cut_short_loses_no_change():
    rig, its, known = without_the_breach()
    work = rig.add(its).detector.assess()
    work.send(rig.graph.answer(next(work)))
    rig.detector.note_counts([])
    assert accused_by(rig.assess()) == accused(scan(known))


def test_a_cold_fit_is_of_the_victims_when_it_began_and_later_ones_are_added_to_it():
    rig, its, known = without_the_breach()
    rig.add(its.head(12)).assess()
    work = rig.detector.cold_fit()
    rig.add(its).assess()
    fitted = run_asking(work(), rig.graph.answer)
    rig.detector.adopt(lambda: fitted)
    found = rig.assess()
    assert (found.is_whole, found.basis, found.stats.locations < 5) == (False, "checked", True)
    assert not found.incidents[0].unchecked
    assert found.incidents[0].evidence.victims == scan(known).alerts[0].evidence.victims


def test_the_old_fits_are_freed_before_the_next_is_fetched():
    """Two of them, and the one in the process that sends it, would double the solver's memory."""

    def fetch():
        held.append(old() is not None)
        return fitted

    rig, its, _ = _without_the_breach.__wrapped__()
    rig.add(its.head(12)).assess()
    held, fitted = [], run_asking(rig.detector.cold_fit()(), rig.graph.answer)
    old = weakref.ref(rig.detector._runner._cold.problem.victims.time.base)
    rig.detector.adopt(fetch)
    assert held == [False]


def decided(rig, *decisions):
    rig.detector.set_rulings(standing_rulings(decisions))
    found = rig.assess(may_lag=True)
    assert not found.is_whole
    return found.incidents


@pytest.mark.slow
def test_a_dismissal_and_its_undo_take_effect_at_once_and_leave_other_incidents_as_they_were():
    rig, before, _ = settled_town()
    at_terminals = (each for each in before.incidents if each.scope.level == "terminal")
    own = min(at_terminals, key=lambda each: each.evidence.victims)
    monday = time_of(0) // DAY_S
    days = own.first_day - monday, own.last_day + 1 - monday
    after = decided(rig, decision("dismiss", *days, terminal=own.scope.id))
    assert own.owner not in {each.owner for each in after}
    assert sum(each is other for each in after for other in before.incidents) > 8
    assert rig.detector.wants_cold
    (again,) = (each for each in decided(rig) if each.owner == own.owner)
    assert (again.scope, again.evidence.victims) == (own.scope, own.evidence.victims)


def test_a_confirmation_gives_firm_risks_at_once_and_its_undo_takes_them_back():
    rig, its, _ = without_the_breach()
    rig.add(its.head(2)).assess(cold=True)
    confirmations = [
        decision("confirm", 30, 34, terminal="NEW"),
        decision("confirm", 90, 91, at=1, terminal="LATER"),
    ]
    found = decided(rig, *confirmations)
    cold = rig.copy().assess(cold=True).incidents
    assert [(each.scope, each.confirmed) for each in found] == [(e.scope, True) for e in cold]
    (risks,), (exact,) = ([p for each in one for p in each.profiles] for one in (found, cold))
    assert not risks.provisional
    assert risks.risks == pytest.approx(exact.risks, rel=0.1)
    assert decided(rig) == []


def test_confirming_a_sure_breach_changes_no_risk():
    rig, its, _ = without_the_breach()
    (before,) = rig.add(its).assess(cold=True).incidents
    (after,) = decided(rig, decision("confirm", 30, 34, terminal="NEW"))
    assert (before.confirmed, after.confirmed, after.profiles) == (False, True, before.profiles)


@pytest.mark.parametrize(("days", "fraud_after", "victims"), [(1, 1, 12), (6, 1, 12), (6, 6, 0)])
def test_new_days_wait_for_a_cold_fit_and_only_the_next_days_frauds_count_until_then(
    days, fraud_after, victims
):
    rig, _, _ = without_the_breach()
    as_of, last = rig.assess().as_of, DAYS - 1 + days
    cards = [card for card, _, day in NEW if day in (52, 53)][:12]
    frauds = dict.fromkeys(cards, DAYS - 1 + fraud_after)
    later = Rig(history([*CROWD, *NEW, *shop("X", 400, [last])], BACKGROUND | frauds), NOISY_OR)
    later.detector = rig.detector
    found = later.add().assess(may_lag=True)
    assert (found.is_whole, found.as_of, rig.detector.wants_cold) == (False, as_of, True)
    assert sum(each.evidence.victims for each in found.incidents) == victims
    work = rig.detector.cold_fit()
    rig.detector.adopt(lambda: run_asking(work(), later.graph.answer))
    found = later.assess(may_lag=True)
    assert (found.basis, found.as_of) == ("cold", as_of + days * DAY_S)
