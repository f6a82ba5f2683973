"""The lifts from the marks of a fraud, in examples that are worked by hand."""

import numpy as np
import pytest

from stream_poc.models.noisy_or.likelihood.marks import Marks
from tests.core.detector.worlds import history
from tests.core.model import reference
from tests.core.model.by_hand import by, reported_with, timeline_with, victims_in
from tests.core.model.histories import PARAMS

DAYS = 30
CARDS = [f"c{n:02}" for n in range(20)]


def marks_with(modes=(), shops=(), days=()):
    """The first cards' reports have these entry modes, shops and days."""
    visits = [(card, at, 0) for card in CARDS for at in "ABC"]
    known = history(visits, dict.fromkeys(CARDS, 15) | dict(zip(CARDS, days, strict=False)))
    modes, shops = (by("card", dict(zip(CARDS, each, strict=False))) for each in (modes, shops))
    known = reported_with(known, entry_mode=modes, terminal=shops)
    return Marks(victims_in(known, timeline_with([100] * DAYS)), DAYS, PARAMS)


def test_a_remote_fraud_is_likelier_after_another_and_one_of_unknown_way_says_nothing():
    """Of nine known ways two are remote, which is taken as a quarter. The urn starts with that."""
    marks = marks_with(["online"] * 2 + ["stripe"] * 7)
    lifts = marks.lifts(np.array([0, 15, 1, 2]), np.ones(4))
    assert lifts == pytest.approx([1, 1, (1.25 / 2) / 0.25, (0.75 / 3) / 0.75])


@pytest.mark.parametrize("in_turn", [True, False])
def test_reports_that_name_no_shop_change_no_lift_and_the_two_marks_multiply(in_turn):
    """Each shop is busy at one end of the history, which must not reach into another's days."""
    shops, days = "AABBBBCCCCAC", [29, 29, 1, 1, 2, 29, 1, 1, 2, 3, 1, 29]
    marks, group = marks_with(["online"] * 3 + ["stripe"] * 9, shops, days), [0, 2, 15, 5, 3, 6]
    some, weights = np.array(group), np.array([0.9, 0.8, 0.7, 0.6, 0.5, 0.4])
    named = {card: weight for card, weight in zip(group, weights, strict=True) if card != 15}
    expected = reference.shop_lifts(named, dict(enumerate(zip(shops, days, strict=True))), in_turn)
    of_shops = marks.of_shops(some, weights, in_turn)
    assert of_shops == pytest.approx(np.insert(expected, 2, 1))
    of_ways = marks_with(["online"] * 3 + ["stripe"] * 9).lifts(some, weights, in_turn)
    assert marks.lifts(some, weights, in_turn) == pytest.approx(of_shops * of_ways)
