"""What the model notes of each victim's visits, and of each suspected place."""

import random

import numpy as np
import polars as pl
import pytest

from stream_poc.counting.questions import Questions
from stream_poc.domain.decisions import Ruling
from stream_poc.domain.scopes import EVERY_WAY, Scope
from stream_poc.jobs.scan.source import LocalSource
from stream_poc.models.noisy_or.building import suspects_of
from stream_poc.models.noisy_or.data.suspects import NEVER
from stream_poc.models.noisy_or.data.victims import Victims
from tests.core.detector.worlds import WEEK, history
from tests.core.model.by_hand import (
    FIRST_DAY,
    by,
    paid_with,
    reported_in,
    reported_with,
    store_of,
    timeline_with,
    victims_in,
)
from tests.core.model.histories import PARAMS

DAYS = 21
TIMELINE = timeline_with([100] * DAYS)


def test_only_undismissed_visits_before_the_fraud_are_evidence_and_earlier_days_take_blame():
    days = [1, 2, 8, 10.2, 10.7, 12]
    found = reported_in(history(zip("c" * 6, "AAAABA", days, strict=True), {"c": 10.5}))
    victims = Victims(found._replace(dismissed=np.arange(6) == 2), TIMELINE, PARAMS)
    assert victims.lag.tolist() == [9, 8, 2, 0, 0, -2]
    assert np.flatnonzero(victims.blameable).tolist() == [0, 1]
    assert np.flatnonzero(victims.in_evidence).tolist() == [0, 1, 3]
    assert np.flatnonzero(victims.is_edge).tolist() == [0, 2, 4]  # one a terminal and week
    assert victims.visits_by_week == {WEEK: 2, WEEK + 1: 1, WEEK + 2: 0}
    victims.compare_with(np.full(DAYS, 0.25))
    assert victims.visits_by_week == {WEEK: 8, WEEK + 1: 4, WEEK + 2: 0}


def test_a_cards_use_is_its_share_of_the_visits_of_cards_that_had_seen_no_fraud():
    """Of four cards that pay daily, two see fraud on day 1. The others have half each."""
    visits = [(card, "T", day) for card in "abc" for day in range(400)]
    victims = victims_in(history(visits, {"a": 1, "b": 1, "c": 399}), timeline_with([4] * 400))
    assert victims.use[2] == pytest.approx(0.5, rel=0.01)


def test_fraud_is_an_attempt_on_a_closed_card_only_from_the_day_after_the_closing():
    frauds = {"before": 9, "same day": 10.8, "next day": 11, "later": 15, "open": 15}
    closings = dict.fromkeys(frauds.keys() - {"open"}, 10.5)
    known = history([(card, "T", 1) for card in frauds], frauds, closings=closings)
    assert victims_in(known, TIMELINE).attempts == 2


def test_a_frauds_shop_is_the_merchant_of_the_terminal_that_its_report_names():
    visits = [("a", "T1", 1), ("b", "T2", 1), ("c", "LONE", 1), ("d", "T1", 1), ("e", "T1", 1)]
    known = history(visits, dict.fromkeys("abcde", 5), {"T1": "M", "T2": "M"})
    terminals = by("card", {"a": "T2", "c": "LONE", "d": "unheard of"})
    victims = victims_in(
        reported_with(known, terminal=terminals, merchant=by("card", {"b": "M"})), TIMELINE
    )
    merchant, same, lone, *_ = victims.shop
    assert merchant == same != lone
    assert victims.fraud_shop.tolist() == [merchant, merchant, lone, -1, -1]
    assert victims.reports_naming[[merchant, lone]].tolist() == [2, 1]


def drawn_history(seed, cards, terminals):
    """Every card's report names T0, and every other terminal has a merchant."""
    draw = random.Random(seed)
    visits = [(card, "T0", 0) for card in cards]
    visits += [(c, f"T{draw.randrange(terminals)}", draw.randrange(DAYS)) for c in cards * 5]
    merchants = {f"T{n}": f"M{n // 4}" for n in range(0, terminals, 2)}
    known = history(visits, {card: draw.randrange(1, DAYS) for card in cards}, merchants)
    return reported_with(known, terminal=pl.lit("T0"), entry_mode=by("card", {"a": "online"}))


def described(victims):
    """All that does not depend on how the victims, places and shops are numbered."""
    present = np.flatnonzero(victims.are_present(np.arange(len(victims))))
    rows = victims.rows_of(present)
    shops = victims.frame(rows).with_columns(shop=victims.shop[rows])
    at_places = {
        (level, id): sorted(victims.frame(at).select("card", "terminal", "time").rows())
        for level, places in victims.places.items()
        for id in places.ids
        if len(at := victims.rows_at_place(level, id))
    }
    return (
        at_places,
        sorted(shops.group_by("shop").agg(pl.col("terminal").sort())["terminal"].to_list()),
        (victims.visit_count, victims.visits_by_week, victims.fraud_ways.tolist()),
        victims.reports_naming[victims.fraud_shop[present]].tolist(),
    )


def test_victims_that_are_added_replaced_and_removed_equal_those_built_from_nothing():
    from_start, later = drawn_history(0, [*"abcd"], 5), drawn_history(1, [*"cdef"], 9)
    store = store_of(from_start)
    victims = Victims(store.visits_of("abcd"), TIMELINE, PARAMS)
    before, copy = described(victims), victims.copy()
    store.remove("a")
    source = LocalSource(later)
    store.set_victims(source.reported, source.victim_visits())
    change = copy.replace([*"acdef"], store.visits_of("acdef"))

    rebuilt = Victims(store.visits_of(store.cards), TIMELINE, PARAMS)
    assert described(copy) == described(rebuilt)
    assert copy.cards.gather(change.victims).to_list() == [*"acdef"]
    assert copy.use[1:] == pytest.approx(rebuilt.use, rel=0.05)
    assert described(victims) == before
    assert copy.fraud_ways.sum() == 5


VISITS = [("a", "T", 1), ("a", "T", 9), ("b", "T", 12), ("b", "U", 0), ("z", "T", -5)]
VISITS += [("z", "T", 3), ("z", "T", 4), ("y", "T", 3)]
FRAUDS, PLACE = {"a": 10, "b": 12}, Scope("terminal", "T")


def suspects_in(known, scope=PLACE, timeline=TIMELINE, rulings=()):
    (returns,) = LocalSource(known).answer(Questions(returns=[scope])).returns
    victims = victims_in(known, timeline)
    return suspects_of([(scope,)], {scope: returns}, victims, timeline, rulings)


def test_a_suspect_counts_its_cards_by_day_and_by_their_last_day_within_the_history():
    (suspect,) = suspects_in(history(VISITS, FRAUDS))
    (counts,) = suspect.scopes
    table = sorted(zip(counts.day, counts.previous, counts.cards, strict=True))
    assert table == [(1, NEVER, 1), *[(3, NEVER, 1)] * 2, (4, 3, 1), (9, 1, 1), (12, NEVER, 1)]
    assert counts.visits.previous.tolist() == [NEVER, 1, NEVER]
    assert (suspect.visitors.tolist(), suspect.victims.tolist()) == ([0, 1], [0])


def test_a_suspects_victims_are_those_whose_first_visit_came_before_their_fraud():
    (suspect,) = suspects_in(history(VISITS, {"a": 5, "b": 13}))
    assert suspect.victims.tolist() == [0, 1]


def test_a_scope_leaves_out_the_visits_at_the_stores_that_it_is_without():
    known = paid_with(history(VISITS, FRAUDS), merchant=pl.col("terminal"), brand=pl.lit("B"))
    victims = victims_in(known, TIMELINE)
    rows = victims.rows_in(Scope("brand", "B", without=("T", "unheard of")))
    assert victims.frame(rows)["terminal"].to_list() == ["U"]
    assert victims.rows_at_places("terminal", ["U", "unheard of"]).tolist() == rows.tolist()


@pytest.mark.parametrize(("day", "weeks"), [(5, [0]), (20, [2]), (21, [])])
def test_a_closed_card_counts_in_the_week_of_its_closing_if_the_history_has_that(day, weeks):
    timeline = timeline_with([100] * DAYS, closings=np.ones(DAYS))
    (suspect,) = suspects_in(history(VISITS, FRAUDS, closings={"y": day}), timeline=timeline)
    assert suspect.scopes[0].closed.week.tolist() == weeks


@pytest.mark.parametrize(
    ("brands", "brand"), [({"T": "B", "U": "B"}, "B"), ({"T": "B", "U": "C"}, None), ({}, None)]
)
def test_a_suspect_has_a_brand_only_if_all_its_terminals_do(brands, brand):
    known = paid_with(history(VISITS, FRAUDS), merchant=pl.lit("M"), brand=by("terminal", brands))
    assert suspects_in(known, Scope("merchant", "M"))[0].brand == brand


def ruling(first, last, confirmed=False, place=("terminal", "T")):
    return Ruling(confirmed, *place, FIRST_DAY + first, FIRST_DAY + last)


@pytest.mark.parametrize(
    ("rulings", "days"),
    [
        ([ruling(3, 5)], [3, 4, 5]),
        ([ruling(3, 5, place=("merchant", "M"))], [3, 4, 5]),
        ([ruling(3, 5), ruling(5, 9, confirmed=True)], [3, 4]),
        ([ruling(3, 5, place=("terminal", "U")), ruling(3, 5, place=("terminal", "new"))], []),
    ],
)
def test_a_dismissal_rules_out_its_days_at_its_place_and_within_it(rulings, days):
    (suspect,) = suspects_in(history(VISITS, FRAUDS, {"T": "M"}), rulings=rulings)
    assert np.flatnonzero(suspect.ruled).tolist() == days


def test_a_place_is_no_suspect_once_all_its_days_are_dismissed_or_a_databases_first_day_is():
    known, database = history(VISITS, FRAUDS), PLACE._replace(ways=EVERY_WAY)
    assert suspects_in(known, rulings=[ruling(0, DAYS - 2)])
    assert not suspects_in(known, rulings=[ruling(0, DAYS - 1)])
    assert not suspects_in(known, database, rulings=[ruling(0, 0)])
