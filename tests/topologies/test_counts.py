"""Ledgers answer the detector's questions as the reference, VisitCounter, does."""

import random
from collections import Counter, defaultdict

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from harness.events import WEEK, at
from stream_poc.counting.in_memory import VisitCounter
from stream_poc.counting.questions import PLACES, Questions
from stream_poc.counting.returns import Returns
from stream_poc.domain.decisions import Ruling
from stream_poc.domain.fraud_reports import STANDINGS, Claim
from stream_poc.domain.fraud_reports import standing as standing_of
from stream_poc.domain.risk_profiles import RiskProfile
from stream_poc.domain.scopes import ANY_WAY, Scope, Span
from stream_poc.domain.visits import VISITS
from stream_poc.domain.weeks import DAY_S, WEEK_S
from stream_poc.policy.exposures import exposures_in
from stream_poc.state.blocks import Visits
from stream_poc.state.edges import weeks
from stream_poc.state.edges.store import EdgeStore
from stream_poc.state.edges.weeks import Growth
from stream_poc.state.format import pack, unpack
from stream_poc.state.ids import card_id, card_ids, spell_card, till_ids
from stream_poc.topologies.stages.ledger.answering.questions import StandingQuestions
from stream_poc.topologies.stages.ledger.reviewing.exposures import Exposures
from stream_poc.topologies.stages.protocol import Inquiry, Recount
from stream_poc.topologies.stages.solver.counts import KnownCounts
from stream_poc.topologies.stages.tally import SparseCounts
from tests.simulation.simulated_disk import MemoryStore

IDS = {
    "terminal": "tuvwx?",
    "merchant": "mnt?",
    "brand": "bm?",
    "processor": "pq?",
}  # nobody visits "?"


def random_visits(chance, count):
    """The same terminal comes with several merchants, processors and names, or with none."""
    rows = [
        (
            str(chance.randrange(20)),
            chance.choice("tuvwx"),
            chance.choice([None, *"mmnt"]),
            chance.choice([None, *"ppq"]),
            chance.choice([None, "Café", "Shop"]),
            chance.choice([None, *"bbm"]),
            None,
            chance.randrange(5),
            at(0) + chance.randrange(3 * WEEK_S),
        )
        for _ in range(count)
    ]
    return pl.DataFrame(rows, VISITS, orient="row")


def random_scope(chance):
    level = chance.choice(list(IDS))
    ways = chance.choice([ANY_WAY, ANY_WAY, (0, 1), (3,), (0, 3, 4), (4,)])
    return Scope(level, chance.choice(IDS[level]), ways, chance.choice([(), (), ("m", "?")]))


def random_questions(chance):
    places = [(level, id) for level, ids in IDS.items() for id in ids if chance.random() < 0.7]
    locations = [(terminal, WEEK + week) for terminal in "tuv?" for week in range(4)]
    return Questions(
        daily=True,
        weekly=pl.DataFrame(places, PLACES, orient="row"),
        returns=[random_scope(chance) for _ in range(12)],
        locations=[
            Span(random_scope(chance), WEEK + 1, WEEK + chance.randint(1, 3)) for _ in range(6)
        ],
        distinct=[tuple(chance.sample(locations, count)) for count in (1, 2, 5)],
    )


def store(edges, visits):
    ids = visits.select(card=card_ids(pl.col("card")), till=till_ids())
    block = Visits.of(*(each.to_list() for each in ids), visits["time"], visits["way"], 0)
    additions = edges.prepare(block, [], edges.position + 1)
    edges.write(additions)
    return additions.growth


class Ledgers:
    def __init__(self, count):
        self.known = KnownCounts()
        self._edges = [EdgeStore(MemoryStore()) for _ in range(count)]
        self._questions = list(map(StandingQuestions, self._edges))

    def take(self, *batches):
        for number, (edges, questions) in enumerate(zip(self._edges, self._questions, strict=True)):
            own = pl.col("card").cast(int) % len(self._edges) == number
            growth = [each for batch in batches for each in store(edges, batch.filter(own))]
            questions.note(Growth.by_week(growth))

    def report(self, card, claim):
        edges, questions = (each[int(card) % len(each)] for each in (self._edges, self._questions))
        additions = edges.prepare(Visits.joined([]), [(card_id(card), claim, 0)], edges.position)
        edges.write(additions)
        questions.note([], [card for card, _ in additions.claims])

    def inquire(self, inquiry):
        news = False
        for number, questions in enumerate(self._questions if inquiry else ()):
            recount = questions.answer(unpack(pack(inquiry), Inquiry))
            news |= self.known.add(number, unpack(pack(recount), Recount))
        return news

    def refresh(self):
        return self.inquire(self.known.refreshing())

    def answer(self, questions):
        while inquiry := self.known.lacking(questions):
            self.inquire(inquiry)
        return self.known.answer(questions)


def assert_same(counts, expected):
    assert list(counts.distinct) == list(expected.distinct)
    assert list(counts.returns) == list(expected.returns)
    frames = ([each.by_day, each.weekly, *each.locations] for each in (counts, expected))
    for found, wanted in zip(*frames, strict=True):
        assert_frame_equal(found, wanted, check_row_order=False)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_standing_new_and_dropped_questions_follow_the_visits(seed, monkeypatch):
    monkeypatch.setattr(weeks, "PAGE_ROWS", 5)
    chance = random.Random(seed)
    ledgers, visits, standing = Ledgers(chance.randint(1, 3)), [], random_questions(chance)
    claims = defaultdict(list)

    def close_reopen_or_defraud_some_cards():
        for card in map(str, chance.sample(range(22), 4)):
            claim = Claim(at(0) + chance.randrange(4 * WEEK_S), None, chance.random() < 0.1, False)
            if claims[card] and chance.random() < 0.5:
                claim = claims[card][-1]._replace(retracted=True)
            claims[card].append(claim)
            ledgers.report(card, claim)

    for turn in range(5):
        close_reopen_or_defraud_some_cards()
        batches = [random_visits(chance, chance.choice([1, 10, 150])) for _ in range(3)]
        if seed % 2:  # each turn's days come after the last one's
            time = at(0) + (pl.col("time") % (4 * DAY_S)) + turn * 4 * DAY_S
            batches = [batch.with_columns(time=time) for batch in batches]
        visits += batches
        passing = random_questions(chance)
        ledgers.take(batches[0])
        ledgers.answer(passing)  # asked between two batches, and before a refresh
        ledgers.take(*batches[1:], chance.choice(visits))
        close_reopen_or_defraud_some_cards()
        ledgers.refresh()
        if not ledgers.known.are_exact:
            ledgers.refresh()
        assert ledgers.known.are_exact
        rows = [(card, *found) for card in claims if (found := standing_of(claims[card]))]
        counter = VisitCounter(pl.concat(visits), pl.DataFrame(rows, STANDINGS, orient="row"))
        for questions in (standing, passing):
            assert_same(ledgers.answer(questions), counter.answer(questions))
        ledgers.known.drop_unused()
    assert not ledgers.refresh()


def test_a_large_scope_follows_later_days_at_once_and_lags_only_by_a_few_earlier_ones():
    def crowd(first, count, week):
        rows = [(str(first + n), "t", *[None] * 5, 0, at(week)) for n in range(count)]
        return pl.DataFrame(rows, VISITS, orient="row")

    def counted_after(*batches):
        ledgers.take(*batches)
        ledgers.refresh()
        (returns,) = ledgers.answer(Questions(returns=[Scope("terminal", "t")])).returns
        return returns.cards.sum(), ledgers.known.are_exact

    ledgers = Ledgers(1)
    assert counted_after(crowd(0, 1000, week=2), crowd(1000, 1000, week=1)) == (2000, True)
    assert counted_after(crowd(1995, 10, week=2), crowd(0, 5, week=2)) == (2010, True)
    assert counted_after(crowd(0, 10, week=1)) == (2010, False)
    assert counted_after(crowd(0, 1, week=0)) == (2021, True)  # no longer few for that week
    assert counted_after(crowd(10, 10, week=1)) == (2021, False)
    assert counted_after() == (2031, True)


def test_weekly_counts_of_a_few_places_among_many_follow_small_and_large_changes():
    chance, known = random.Random(0), KnownCounts()
    places = [(level, str(id)) for level in IDS for id in range(200)]
    standing, used, cards = {}, set(), Counter()
    for turn in range(80):
        asked = chance.choices(places, k=500 if turn % 25 == 0 else chance.choice([1, 3, 20]))
        questions = Questions(weekly=pl.DataFrame(asked, PLACES, orient="row"))
        new = {}
        while inquiry := known.lacking(questions, parts=1 + turn % 4):
            assert len(inquiry.weekly) <= (200 if turn % 4 > 1 else 500)
            new |= inquiry.weekly
        assert sorted(new.values()) == sorted(set(asked) - set(standing.values()))
        standing |= new
        used.update(asked)

        numbers = chance.choices(list(standing), k=4 * len(asked))
        in_weeks = chance.choices(range(WEEK, WEEK + 3), k=len(numbers))
        known.add(0, Recount(weekly=SparseCounts.of(np.array(numbers), np.array(in_weeks))))
        cards.update(zip(map(standing.get, numbers), in_weeks, strict=True))
        expected = [(*place, week, n) for (place, week), n in cards.items() if place in asked]
        assert sorted(known.answer(questions).weekly.rows()) == sorted(expected)

        if turn % 20 == 19:
            known.drop_unused()
            unused = [number for number, place in standing.items() if place not in used]
            assert known.refreshing().dropped == unused
            standing = {number: place for number, place in standing.items() if place in used}
            cards, used = Counter({at: n for at, n in cards.items() if at[0] in used}), set()


def test_a_scope_is_told_as_grown_once_for_each_answer_that_is_over_3_percent_out():
    def newcomers(count):
        return Returns.of(*np.array([[20_000], [0], [count]]))

    def grown_after(*changes):
        for visits in changes:
            known.add(0, Recount(returns={number: newcomers(visits)}))
        return known.take_grown()

    known, scope = KnownCounts(), Scope("terminal", "t")
    questions = Questions(returns=[scope])
    (number,) = known.lacking(questions).returns
    assert grown_after(1000) == []  # it has no answer yet
    known.answer(questions)
    assert grown_after(*[1] * 30) == []
    assert grown_after(1) == [scope]
    assert grown_after(*[1] * 69) == []
    assert known.answer(questions).returns == [newcomers(1100)]
    assert grown_after(50, -50) == []
    assert grown_after(-34) == [scope]

    known.answer(questions)
    known.add(0, Recount(returns={number: newcomers(100)}))
    known.drop_unused()
    known.drop_unused()
    assert known.take_grown() == []


def grouped(profiles):
    return {one.alert: [each for each in profiles if each.alert == one.alert] for one in profiles}


@pytest.mark.parametrize("seed", range(3))
def test_exposures_from_the_store_are_those_from_the_visits(seed):
    chance = random.Random(seed)
    visits, edges = random_visits(chance, 400), EdgeStore(MemoryStore())
    store(edges, visits)
    profiles = [
        RiskProfile(
            random_scope(chance),
            first_day=at(0) // DAY_S + chance.randrange(15),
            risks=(0.1, 0.2, 0.3, 0.2),
            begun=(0.3, 0.6, 0.9, 1.0),
            open_ended=chance.random() < 0.5,
            tentative=chance.random() < 0.2,
            needs_confirmation=chance.random() < 0.3,
            finds_dismissed=chance.random() < 0.2,
            alert=f"alert{number // 2}",
        )
        for number in range(10)
    ]
    rulings = [
        Ruling(chance.random() < 0.5, *random_scope(chance)[:2], first, first + 6)
        for first in chance.choices(range(at(0) // DAY_S, at(2) // DAY_S), k=4 * seed)
    ]
    exposures, by_alert = Exposures(edges), grouped(profiles)
    exposures.follow(by_alert)
    found = exposures.of(edges.cards.in_use(), by_alert, rulings)
    cards = pl.Series([spell_card(edges.cards[card]) for card in found["card"]])
    assert len(found)
    assert_frame_equal(
        found.with_columns(card=cards),
        exposures_in(VisitCounter(visits), profiles, rulings),
        check_row_order=False,
    )
