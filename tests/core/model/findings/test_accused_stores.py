"""How a chain's breach and its risks are shared among the stores."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from stream_poc.domain.risk_profiles import RiskProfile
from stream_poc.domain.scopes import Scope
from stream_poc.models.noisy_or.findings.accused_stores import (
    STORES,
    at_its_stores,
    stores_by_episode,
)
from stream_poc.models.noisy_or.findings.dated_episodes import DatedEpisode
from stream_poc.models.noisy_or.groups.stores import Group, breached_stores
from stream_poc.models.noisy_or.inference.fitting import Fit, Key
from stream_poc.models.noisy_or.likelihood.posterior import Outlook
from stream_poc.models.noisy_or.lookalikes.causes import Causes
from tests.core.detector.worlds import WEEK, history
from tests.core.model.by_hand import by, paid_with
from tests.core.model.histories import PARAMS, crowd, problem_of, shop
from tests.core.policy.test_alert_registry import incident

BRAND = Scope("brand", "B")
CHAIN = incident(scope=BRAND, profiles=(RiskProfile(BRAND, 0, (0.1,), (1.0,), exposed=(0.8,)),))


def narrowed(*stores, stores_a_card=1.0):
    """Each store is a merchant with its cards, its blame and its chance of being breached."""
    rows = [(merchant, None, *figures, stores_a_card) for merchant, *figures in stores]
    return at_its_stores(CHAIN, pl.DataFrame(rows, STORES, orient="row"), PARAMS)


@pytest.mark.parametrize(("stores_a_card", "reached"), [(1, 0.2), (2, 1 - 0.8 * 0.8)])
def test_a_chains_risk_moves_to_its_likely_stores_and_the_doubtful_ones_keep_the_rest(
    stores_a_card, reached
):
    """Of 120 + 30 + 30 + 20 = 200 cards that were exposed, 150 were at the accused stores.

    Those have a fifth of the sales, which reaches more of the cards if each goes to two stores.
    """
    stores = ("sure", 150, 9, 0.8), ("likely", 50, 12, 0.6)
    stores += ("doubtful", 100, 2, 0.3), ("spared", 700, 0, 20 / 700)
    found = narrowed(*stores, stores_a_card=stores_a_card)
    assert [(each.merchant, each.probability) for each in found.stores] == [
        ("likely", pytest.approx(0.9 * 0.6)),
        ("sure", pytest.approx(0.9 * 0.8)),
    ]
    accused, watched = found.profiles
    assert found.scope.without == accused.scope.without == ("doubtful", "spared")
    assert accused.risks[0] * reached == pytest.approx(0.1 * 0.75, abs=1e-5)
    assert accused.exposed == pytest.approx([0.8 * 150 / 200])
    assert (watched.scope.without, watched.tentative) == (("spared",), True)
    assert watched.risks[0] * (1 - reached) == pytest.approx(0.1 * 0.25, abs=1e-5)


def test_a_chains_risks_stay_as_they_are_if_all_its_stores_are_accused_or_none():
    (profile,) = narrowed(("a", 100, 1, 1.0), ("b", 300, 1, 0.6)).profiles
    assert (profile.scope, profile.risks, profile.exposed) == (BRAND, (0.1,), (0.56,))
    assert narrowed(("a", 100, 1, 0.5), ("b", 300, 1, 0.2)) == CHAIN


DAYS = 42
# The first victim paid at store a in two weeks of the breach, and at b. The last came too early.
VICTIMS = [("v0", "a", 8), ("v0", "a", 15), ("v0", "b", 9), ("v1", "a", 10), ("v2", "a", 11)]
VICTIMS += [("v3", "b", 12), ("v4", "c", 2)]
LOCATIONS = pl.DataFrame(
    [(at, at, None, WEEK + week, 70) for at in "abc" for week in (1, 2)],
    ["terminal", "merchant", "merchant_name", "week", "cards"],
    orient="row",
)


@pytest.fixture(scope="module")
def fit():
    others = [visit for at in "abc" for visit in shop(at, 10, range(DAYS))] + crowd(DAYS)
    known = history(VICTIMS + others, {f"v{n}": 37 + n for n in range(5)}, {at: at for at in "abc"})
    return Fit(problem_of(paid_with(known, brand=by("terminal", dict.fromkeys("abc", "B")))))


def breach_of(fit, days, blame):
    """An episode at the brand, with a probability of a half and the same blame for each victim."""
    (brand,) = (each for each in fit.problem.suspects if each.place.level == "brand")
    episode, inside = fit.score(Key("B", 0), brand), 0.8 * np.isin(np.arange(DAYS), days)
    posterior = replace(episode.likeliest, outlook=Outlook(inside, inside, inside, inside))
    changes = {"victims": np.arange(5), "blames": np.full(5, blame), "causes": Causes()}
    return DatedEpisode(replace(episode, log_odds=0.0, parts=((1, posterior),), **changes), fit)


def test_a_stores_cards_and_victims_are_those_of_the_breachs_days_with_each_counted_once(fit):
    episode = breach_of(fit, range(7, 16), blame=0.8)
    stores = stores_by_episode(fit, {episode: LOCATIONS})[episode]
    # Nine days have 90 cards. The victims' six weekly visits were by five cards and stores, and by
    # four cards, which stands for all cards once a half is added to each count.
    assert stores["cards"].to_list() == pytest.approx([90 * 5.5 / 6.5] * 3)
    assert stores["stores_a_card"][0] == pytest.approx(5.5 / 4.5)
    assert stores["blame"].to_list() == pytest.approx([3 * 0.4, 2 * 0.4, 0])
    links = np.array([0, 1, 2, 0, 3]), np.array([0, 0, 0, 1, 1])
    chances = breached_stores(Group(stores["cards"].to_numpy(), np.full(4, 0.4), *links), PARAMS)
    assert stores["chance"].to_list() == pytest.approx(chances)


@pytest.mark.parametrize(("second_begins", "blame"), [(26, 3 * 0.5), (27, 3 * 0.4)])
def test_a_chains_episodes_within_two_weeks_are_lots_of_one_breach(fit, second_begins, blame):
    first, second = breach_of(fit, range(7, 13), 0.8), breach_of(fit, range(second_begins, 35), 0.2)
    stores = stores_by_episode(fit, dict.fromkeys([second, first], LOCATIONS))
    assert stores[first]["blame"][0] == pytest.approx(blame)
