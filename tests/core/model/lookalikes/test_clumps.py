"""Which visits count as thieves' tests, and which clusters of fraud become patterns."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

from stream_poc.models.noisy_or.inference.fitting import Fit, Key
from stream_poc.models.noisy_or.lookalikes.causes import Causes
from stream_poc.models.noisy_or.lookalikes.clumps import clumps_in
from stream_poc.models.noisy_or.lookalikes.tried_cards import TriedCards
from tests.core.detector.worlds import history
from tests.core.model.histories import PARAMS, crowd, problem_of, shop, stolen

DAYS = 28
A = shop("A", 6, range(DAYS))
OF_A = stolen(A, range(10, 14), 2)
KEY = Key("A", 0)


def fit_and_episode():
    """Three more victims paid at A outside its breach. One of them paid there after its fraud."""
    others = {"A-1-0": 27, "A-22-0": 23, "o0": 5}
    known = history(A + crowd(DAYS) + [("o0", "A", 11)], OF_A | others)
    fit = Fit(problem_of(known, ["A"]))
    return fit, fit.score(KEY, fit.problem.suspects[0])


def test_a_visit_takes_no_blame_while_any_spell_of_testing_holds_it():
    fit, episode = fit_and_episode()
    victims = fit.problem.victims
    tried = TriedCards(victims)
    tried.add("one", episode, PARAMS)
    tried.add("other", episode, PARAMS)
    tried.remove("one")
    tests = np.flatnonzero(tried.blameable != victims.blameable)
    assert set(victims.frame(tests)["card"]) == set(OF_A)
    tried.remove("other")
    assert tried.blameable.tolist() == victims.blameable.tolist()


@pytest.mark.parametrize(
    ("causes", "kind"),
    [
        (Causes(0.8, testing=0.2), None),
        (Causes(0.6, testing=0.3, guessing=0.1), "testing"),
        (Causes(0.1, guessing=0.9), "enumeration"),
        (Causes(0.1, disowning=0.9), "disowned_purchases"),
    ],
)
def test_a_doubtful_breach_is_a_pattern_of_its_likeliest_other_cause(causes, kind):
    fit, episode = fit_and_episode()
    fit.admit(KEY, replace(episode, causes=causes))
    clumps = list(clumps_in(fit))
    assert [each.kind for each in clumps] == [kind] * bool(kind)
    for clump in clumps:
        cards = fit.problem.victims.frame(clump.rows)["card"]
        of_visits = {card: day for card, _, day in A if card in OF_A}
        dated = OF_A if kind == "disowned_purchases" else of_visits
        assert dict(zip(cards, clump.days, strict=True)) == dated


def spending_with(before, after):
    """Each of 100 victims paid once before its fraud and once on its day, mostly at own shops."""
    visits = [(f"c{n}", "TILL" if n < before else f"home{n}", 1) for n in range(100)]
    visits += [(f"c{n}", "TILL" if n < after else f"spent{n}", 5) for n in range(100)]
    fit = Fit(problem_of(history(visits, {f"c{n}": 5 for n in range(100)}), []))
    return [(len(each.rows), each.log_odds) for each in clumps_in(fit)]


def test_a_shops_odds_of_spending_come_from_its_share_of_the_visits_before_the_frauds():
    """Three visits before, and two for doubt, are 5 in 102. That predicts 4.95 victims after."""
    excess = poisson.logpmf(30, 30) - poisson.logpmf(30, 4.952)
    assert spending_with(3, 30) == [(30, pytest.approx(excess - 12, abs=0.01))]


@pytest.mark.parametrize(("before", "after"), [(0, 10), (30, 90)], ids=["few", "under threefold"])
def test_a_small_excess_after_the_frauds_is_no_spending(before, after):
    assert spending_with(before, after) == []
