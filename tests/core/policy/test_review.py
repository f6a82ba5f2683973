"""Which cards a review looks at again, and when."""

import numpy as np
import polars as pl
import pytest

from stream_poc.domain.decisions import Ruling
from stream_poc.domain.fraud_reports import Standing
from stream_poc.domain.portfolio import PORTFOLIO, current
from stream_poc.domain.risk_profiles import HORIZONS_DAYS, RiskProfile
from stream_poc.domain.scopes import Scope
from stream_poc.policy.alert_states import Fate, State
from stream_poc.policy.exposures import SCOPED, exposures_from
from stream_poc.policy.review import CardReview
from stream_poc.policy.verdicts import Verdict
from stream_poc.settings import DetectionSettings

HALVING = tuple(0.5 ** (days / 14) for days in HORIZONS_DAYS)
BREACH = RiskProfile(Scope("terminal", "T"), 0, (0.1,), (1.0,), alert="a", later=(HALVING,))


class Bank:
    """Five cards that paid at the breached terminal. It notes which of them a review scores."""

    def __init__(self, cards_a_lot=100):
        self.cards, self.reports, self.stored, self.scored = [*range(5)], {}, {}, []
        self.review = CardReview(self, DetectionSettings(), cards_a_lot)

    def follow(self, changed):
        return np.array(self.cards if changed else [], int)

    def visitors(self, scope, first_day, last_day):
        return np.array(self.cards[:2])

    def exposures(self, cards, profiles, rulings):
        self.scored.append(sorted(cards))
        every = [each for own in profiles.values() for each in own]
        visits = [(number, card, 0, 0) for number in range(len(every)) for card in cards]
        scoped = pl.DataFrame(visits, SCOPED | {"card": pl.Int64}, orient="row")
        return exposures_from(scoped, every)

    def report(self, card):
        return self.reports.get(card)

    def portfolio(self, cards):
        return current(PORTFOLIO.to_frame()).cast({"card": pl.Int64})

    def recommendations(self, cards):
        return [(str(card), self.stored.get(str(card)), 1) for card in cards]

    def hears(self, *profiles, state=None, settled=False, rulings=None):
        """Review a verdict on the alert, and return each changed card's new action."""
        self.scored, fates = [], {"a": Fate(State(state))} if state else {}
        changed = {"a": [each for each in profiles if each]} if profiles else {}
        self.review.take(Verdict(changed, fates, rulings, 0, settled))
        news = {new.message.card: new for page in self.review.pages() for _, new in page}
        self.stored |= news
        return {int(card): each.message.action for card, each in news.items()}


def alerted(**options):
    bank = Bank(**options)
    assert bank.hears(BREACH, state="open") == dict.fromkeys(range(5), "reissue")
    return bank


@pytest.mark.parametrize(
    ("profiles", "is_reviewed"),
    [
        ([BREACH], False),
        ([BREACH._replace(risks=(0.101,), begun=(0.9,))], False),
        ([BREACH._replace(risks=(0.103,))], True),
        ([BREACH._replace(tentative=True)], True),
        ([BREACH._replace(risks=(0.1, 0.1), begun=(1, 1), later=(HALVING,) * 2)], True),
        ([BREACH, BREACH], True),
    ],
)
def test_while_input_flows_cards_are_reviewed_for_any_change_but_a_drift_under_2_percent(
    profiles, is_reviewed
):
    bank = alerted()
    bank.hears(*profiles)
    assert bool(bank.scored) == is_reviewed


def test_a_slight_drift_is_reviewed_once_at_the_next_pause():
    bank = alerted()
    bank.hears(BREACH._replace(risks=(0.101,)))
    assert (bank.hears(settled=True), bank.scored) == ({}, [bank.cards])
    assert (bank.hears(settled=True), bank.scored) == ({}, [])


def test_a_lot_takes_the_reported_cards_first_and_fills_up_with_the_latest_visitors():
    bank = alerted(cards_a_lot=3)
    bank.reports[0] = Standing(1)
    bank.review.note(visitors=[1, 2, 3, 40], due=[0])
    assert bank.hears() == {0: "withdrawn", 40: "reissue"}
    assert bank.scored == [[0, 3, 40], [1, 2]]


def test_a_decision_has_only_the_cards_that_paid_on_its_days_reviewed():
    bank = alerted()
    bank.hears(rulings=(Ruling(True, "terminal", "T", 0, 0),))
    assert bank.scored == [[0, 1]]


def test_cards_that_an_alert_in_doubt_kept_are_withdrawn_once_it_is_cleared():
    bank = alerted()
    assert bank.hears(None, state="doubted") == {}
    assert bank.hears(state="cleared") == dict.fromkeys(range(5), "withdrawn")
