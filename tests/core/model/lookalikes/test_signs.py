"""What each sign does to the odds of an innocent cause against a breach, worked by hand.

Shop A's ten victims paid on days 50 to 59 of 140, and saw fraud five days later. Ninety other
victims paid elsewhere. Each test changes one thing, and gives the factor on the odds.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import lognorm

from stream_poc.domain.scopes import Scope
from stream_poc.models.noisy_or.likelihood.windows import windows_of
from stream_poc.models.noisy_or.lookalikes.causes import Causes, causes_of
from stream_poc.models.noisy_or.lookalikes.claims import ClaimedVictims, Claims
from stream_poc.models.noisy_or.lookalikes.waves import Waves
from tests.core.detector.worlds import history
from tests.core.model.by_hand import by, paid_with, reported_with
from tests.core.model.histories import PARAMS, circumstances, first_prior, infer, problem_of, shop

DAYS = 140
OURS = [(f"A{n}", "A", 50 + n) for n in range(10)]
OTHERS = [(f"o{n:02}", "B", n) for n in range(90)]
FRAUDS = {card: day + 5 for card, _, day in OURS + OTHERS}


def known_with(visits=(), ours=OURS, frauds=FRAUDS):
    return history([*ours, *OTHERS, *shop("C", 1, range(DAYS)), *visits], frauds)


def scored(known):
    """A posterior at A that blames each visit of days 50 to 59 that a fraud followed in full."""
    problem = problem_of(known, ["A"])
    (counts,), timeline = problem.suspects[0].scopes, problem.timeline
    given = circumstances(problem, np.ones(DAYS), np.full(len(problem.victims), 0.001))
    windows = windows_of(timeline.first_day, DAYS, PARAMS).select([0])
    posterior = infer(counts, windows, first_prior(timeline, 0.001), given, certain=True)
    blamed = np.flatnonzero(np.isin(counts.visits.day, range(50, 60)) & (counts.lags == 5))
    posterior = replace(posterior, visits=blamed, blames=np.ones(len(blamed)), window=range(50, 60))
    return posterior, given._replace(may_be_guessed=True)


def odds(posterior, given, blame=1.0):
    """The odds of each cause against a breach."""
    causes = causes_of(replace(posterior, blames=blame * posterior.blames), given)
    assert sum(causes) == pytest.approx(1)
    return Causes(*np.array(causes) / causes.breach)


@pytest.fixture(scope="module")
def plain():
    return scored(known_with())


def factor(changed, plain, cause="testing", blame=1.0):
    return getattr(odds(*changed, blame), cause) / getattr(odds(*plain, blame), cause)


def test_with_no_sign_each_cause_has_its_first_odds_of_1_to_50_times_what_it_lacks(plain):
    posterior, given = plain
    found = odds(posterior, given._replace(delays=given.delays._replace(dated=False)))
    # Half of the test shops would last through the history, as one breach in 100 does. Half of
    # them would have 2% of their victims from known breaches, where a breach has 0.6%.
    assert found.testing == pytest.approx(0.02 * (0.5 / 0.99) * (1 + (0.98 / 0.994) ** 10) / 2)
    assert found.guessing == pytest.approx(0.02 * 0.05 / 0.8)  # It is no burst.
    assert found.disowning == pytest.approx(
        0.02 * (0.3 / 0.98) ** 10
    )  # None paid on its fraud day.


def test_the_lag_counts_as_a_tested_cards_density_against_a_breachs(plain):
    posterior, given = plain
    undated = posterior, given._replace(delays=given.delays._replace(dated=False))
    if_tested, if_breach = lognorm.pdf(5, 0.9, scale=1.5), lognorm.pdf(5, 1.1, scale=14)
    assert factor(plain, undated) == pytest.approx(if_tested / if_breach)
    assert factor(plain, undated, "guessing") == pytest.approx(if_tested / if_breach)


def test_fraud_that_follows_visits_to_a_whole_brand_is_always_a_breach(plain):
    posterior, given = plain
    counts = posterior.counts.refreshed()
    counts.scope = Scope("brand", "B")
    assert causes_of(replace(posterior, counts=counts), given) == Causes(breach=1)


def paid_by(mode, cards, known=None):
    modes = by("card", {f"A{n}": mode for n in range(cards)})
    return scored(paid_with(known or known_with(), entry_mode=modes))


def test_a_victim_whose_chip_was_read_is_50_times_less_likely_a_thiefs_visit(plain):
    assert factor(paid_by("chip", 2), plain, blame=0.5) == pytest.approx(1 / 50)


@pytest.mark.parametrize(("cards", "expected"), [(9, 5), (7, 1)])
def test_nearly_all_remote_payments_are_five_times_likelier_thieves_visits(plain, cards, expected):
    assert factor(paid_by("online", cards), plain) == pytest.approx(expected)


@pytest.mark.parametrize(("returning", "expected"), [(0, 0.98 / 0.75), (1, 0.02 / 0.25)])
def test_a_stranger_speaks_for_a_test_as_far_as_the_shops_cards_are_regulars(
    plain, returning, expected
):
    """Five of the window's 19 cards had been there before, which is taken as 5 in 20."""
    customers = [(f"customer{n}", "A", 55) for n in range(9)]
    regulars = (OURS[:returning] + customers)[:5]
    changed = scored(known_with(customers + [(card, "A", 49) for card, _, _ in regulars]))
    assert factor(changed, plain) == pytest.approx(expected * (0.98 / 0.75) ** 9)


@pytest.mark.parametrize(
    ("window", "expected"),
    [(range(40, 140), 0.5 / 0.01), (range(44, 140), 0.5 / 0.01), (range(40, 130), 0.5 / 0.99)],
)
def test_two_thirds_of_the_history_are_filled_by_half_the_test_shops_and_one_breach_in_100(
    plain, window, expected
):
    posterior, given = plain
    changed = replace(posterior, window=window), given
    assert factor(changed, plain) == pytest.approx(expected / (0.5 / 0.99))


def test_a_long_spell_says_nothing_if_the_calm_days_before_it_lack_over_five_victims():
    """Twenty victims in 100 days would have been eight more in the 40 days before."""
    more = [(f"A1{n}", "A", day) for n, (_, _, day) in enumerate(OURS)]
    posterior, given = short = scored(
        known_with(more, frauds=FRAUDS | {card: day + 5 for card, _, day in more})
    )
    long = replace(posterior, window=range(40, 140)), given
    assert factor(long, short) == pytest.approx(1 / (0.5 / 0.99))


def test_victims_of_one_small_community_speak_for_a_breach_of_a_local_shop(plain):
    """Two victims' worth of blame lies in a community with a tenth of all victims.

    Each is 0.8 / 0.1 times likelier at a local shop, which is of that community one time in ten.
    Half of all breached shops are local, so a breach gains (1 + 6.4) / 2.
    """
    posterior, given = plain
    community = np.repeat([2, 1], [10, 90])
    waves = Waves(given.victims, community, DAYS, np.zeros(100), PARAMS)
    local = posterior, given._replace(community=community, waves=waves)
    assert factor(local, plain, blame=0.2) == pytest.approx(2 / 7.4)


def test_a_shop_that_was_no_busier_than_usual_was_not_used_for_tests(plain):
    """Ten cards came where ten are usual. Tests would have made that 21, 30 or 60.

    Trade varies by 0.45 in logs here, so those are 1.62, 2.39 and 3.93 deviations off. A normal
    curve has 0.269, 0.057 and 0.000 of its height there, and their mean is 0.109.
    """
    changed = scored(known_with(shop("A", 1, [*range(50), *range(60, DAYS)])))
    assert factor(changed, plain) == pytest.approx(0.109, rel=0.01)


def test_a_shop_that_was_far_busier_than_usual_was_used_for_tests(plain):
    """No breach explains that, so the sign is as strong as one may be."""
    changed = scored(known_with(shop("A", 1, [*range(0, 50, 20), *range(60, DAYS, 15)])))
    assert factor(changed, plain) == pytest.approx(np.exp(6))


@pytest.mark.parametrize(("calm_days", "says_something"), [(13, False), (14, True)])
def test_it_takes_two_weeks_to_show_a_shops_usual_trade(plain, calm_days, says_something):
    changed = scored(known_with(shop("A", 1, range(50 - calm_days, 50))))
    assert (factor(changed, plain) != pytest.approx(1)) == says_something


def claimed_by_another(plain, ours, others):
    """A breach at B explains so many of A's victims, and so many of the others."""
    posterior, given = plain
    victims = np.array([*range(ours), *range(10, 10 + others)])
    claim = ClaimedVictims(victims, np.ones(len(victims)), given.victims.shop[-1:])
    return posterior, given._replace(claims=Claims([claim], np.full(100, 0.001)))


def test_victims_that_a_breach_elsewhere_explains_speak_for_a_shop_that_serves_all_thieves(plain):
    """That breach has 40% of all victims, as such a shop's would be, against 12% at a breach.

    Four of its 40 victims are ours, so it is 0.9 distinct, and each of the four counts 0.9².
    """
    if_all = (0.4 / 0.12) ** (4 * 0.81) * (0.6 / 0.88) ** 6
    expected = (1 + if_all) / (1 + (0.98 / 0.994) ** 10)
    assert factor(claimed_by_another(plain, 4, 36), plain) == pytest.approx(expected)


def test_numbers_were_not_guessed_if_a_breach_elsewhere_explains_most_victims(plain):
    assert odds(*claimed_by_another(plain, 4, 36)).guessing > 0
    assert odds(*claimed_by_another(plain, 6, 36)).guessing == 0


def test_a_remote_burst_counts_as_tests_until_other_breaches_could_have_claimed_its_victims(plain):
    burst = [(card, "A", 50) for card, _, _ in OURS]
    known = known_with(ours=burst, frauds=FRAUDS | {card: 55 for card, _, _ in burst})
    posterior, given = paid_by("online", 10, known)
    later, at_first = odds(posterior, given), odds(posterior, given._replace(may_be_guessed=False))
    assert later.guessing / odds(*plain).guessing == pytest.approx(5 * (0.95 / 0.2) / (0.05 / 0.8))
    assert at_first.guessing == 0
    assert at_first.testing == pytest.approx(later.testing + later.guessing)


# Each victim whose fraud was made elsewhere is 0.3 against 0.98, and one made at A is 0.7 to 0.02.
THERE = (0.7 / 0.02) / (0.3 / 0.98)


def test_a_victim_who_names_the_shop_or_else_paid_there_on_its_fraud_day_disowns_a_purchase(plain):
    named = reported_with(known_with(), terminal=by("card", {"A0": "A"}))
    paid = known_with([("A0", "A", 55)])
    named_another = reported_with(paid, terminal=by("card", {"A0": "B"}))
    factors = [factor(scored(each), plain, "disowning") for each in (named, paid, named_another)]
    assert factors == pytest.approx([THERE, THERE, 1])


def test_a_regular_who_paid_there_on_its_fraud_day_may_have_done_so_by_habit(plain):
    """The card came back twice in the 25 days since it first came, which is 8% of them."""
    known = known_with([("A0", "A", day) for day in (30, 40, 55)])
    assert factor(scored(known), plain, "disowning") == pytest.approx(THERE * 0.02 / 0.08)


def test_even_a_daily_customers_payment_on_its_fraud_day_is_twice_as_likely_if_disowned(plain):
    known = known_with([("A0", "A", day) for day in (*range(40, 50), 55)])
    assert factor(scored(known), plain, "disowning") == pytest.approx(2 / (0.3 / 0.98))


def test_a_fraud_at_a_shop_where_thieves_spend_other_victims_cards_says_less(plain):
    """Five other victims name A, and five paid there on the day: 10 of 90, taken as 10 in 91."""
    known = known_with([(card, "A", FRAUDS[card]) for card, _, _ in OTHERS[:5]])
    named = dict.fromkeys(["A0", "o10", "o11", "o12", "o13", "o14"], "A")
    found = odds(*scored(reported_with(known, terminal=by("card", named))))
    assert found.disowning == pytest.approx(0.02 * 0.7 / (10 / 91) * (0.3 / (81 / 91)) ** 9)
