"""The life of a fraud pattern, and of the advice that rests on one."""

from dataclasses import replace

import pytest

from stream_poc.domain.incidents import Assessment, Pattern
from stream_poc.domain.risk_profiles import RiskProfile
from stream_poc.domain.scopes import Scope
from stream_poc.domain.weeks import DAY_S, week_start
from stream_poc.policy.alert_registry import AlertRegistry
from stream_poc.policy.alert_states import Fate, State
from stream_poc.policy.pattern_registry import PatternRegistry
from tests.core.policy.test_alert_registry import incident
from tests.core.policy.test_card_states import HIGH, LOW, after, exposure

WEEK = 2880
MONDAY, SHOP = week_start(WEEK) // DAY_S, Scope("merchant", "M")
TESTING = Pattern(
    kind="testing",
    shop=SHOP,
    merchant_name="Donations",
    first_day=MONDAY,
    last_day=MONDAY + 9,
    cards=frozenset("abc"),
    profiles=(RiskProfile(SHOP, MONDAY, (0.1,), (1.0,)),),
    is_sure=True,
)
DOUBTFUL = replace(TESTING, is_sure=False)
WAVE = replace(TESTING, kind="local_wave", shop=None, merchant_name=None, profiles=())


class Book(PatternRegistry):
    def __init__(self, *patterns):
        super().__init__({})
        self.first = self.sees(*patterns)

    def sees(self, *patterns, frozen=0):
        found = Assessment(0, [], None, None, None, patterns=patterns)
        self.changed = self.revise(found, WEEK + frozen)
        return [(state, each.status, each.revision) for state, each, _ in self.changed.values()]


def test_a_sure_pattern_is_opened_and_a_doubtful_one_only_kept():
    assert Book(DOUBTFUL).first == []
    book = Book(TESTING)
    (message,) = book.standing
    assert book.first == [("open", "opened", 1)]
    assert (message.merchant, message.terminal, message.victims) == ("M", None, 3)
    assert (message.end - message.start).days == 10
    assert book.sees(DOUBTFUL) == []
    assert [each.alert for each in book.profiles[message.id]] == [message.id]


def test_it_keeps_its_id_through_news_a_clearing_and_a_return():
    book = Book(TESTING)
    assert book.sees(replace(TESTING, kind="enumeration")) == [("open", "updated", 2)]
    assert book.sees() == [("cleared", "cleared", 3)]
    assert (book.sees(DOUBTFUL), book.profiles, book.standing) == ([], {}, [])
    assert book.sees(TESTING) == [("open", "opened", 4)]
    assert len(book.fates) == 1


def test_another_shop_another_kind_and_other_days_make_other_patterns():
    book = Book(TESTING, WAVE)
    elsewhere, spending = (
        replace(TESTING, shop=SHOP._replace(id="N")),
        replace(TESTING, kind="spending"),
    )
    later = replace(WAVE, first_day=MONDAY + 10, last_day=MONDAY + 12)
    assert book.sees(elsewhere, spending, later, TESTING, WAVE) == [("open", "opened", 1)] * 3
    assert book.sees(TESTING, replace(WAVE, first_day=MONDAY + 9))[0] == ("open", "updated", 2)


def test_retention_clears_no_pattern_and_an_expired_one_is_never_revised():
    book = Book(TESTING)
    (first,) = book.standing
    assert book.sees(replace(TESTING, first_day=MONDAY + 7), frozen=1) == [("ageing", "updated", 2)]
    assert book.standing[0].start == first.start
    assert book.sees(TESTING, frozen=2) == [("expired", "updated", 3)]
    assert book.changed[first.id].message.expired
    assert book.sees(TESTING) == [("open", "opened", 1)]


def test_a_card_names_its_patterns_apart_from_its_alerts_and_goes_with_them():
    def said(recommendation):
        message = recommendation.message
        return message.reason or message.action, message.alerts, message.patterns

    def being(state):
        return {"p": Fate(State(state), is_pattern=True)}

    tested = after(None, exposure("p", HIGH), **being("open"))
    assert said(tested) == ("reissue", (), ("p",))
    both = after(tested, exposure("p", HIGH), exposure("a", LOW), **being("open"))
    assert said(both) == ("reissue", ("a",), ("p",))
    assert said(after(tested, **being("expired"))) == ("monitor", (), ("p",))
    assert said(after(tested, **being("cleared"))) == ("alert_cleared", (), ("p",))


@pytest.mark.parametrize("step", [1, -1], ids=["pattern to alert", "alert to pattern"])
@pytest.mark.parametrize(("merchant", "recall"), [("M", None), ("elsewhere", "alert_cleared")])
def test_an_order_is_not_recalled_when_only_the_cause_at_its_shop_changes(step, merchant, recall):
    registry, advice = AlertRegistry({}, "noisy-or"), None
    findings = [([], [TESTING]), ([incident(merchant=merchant)], [])][::step]
    for (incidents, patterns), risk in zip(findings, (HIGH, LOW), strict=True):
        revised = registry.revise(Assessment(0, incidents, None, None, None, patterns=patterns))
        (standing,) = registry.profiles
        advice = after(advice, exposure(standing, risk), **registry.fates)
    assert (advice.message.action, advice.message.recall) == ("monitor", recall)
    stored = AlertRegistry(revised.records, "noisy-or", patterns=revised.patterns)
    assert stored.fates == registry.fates
