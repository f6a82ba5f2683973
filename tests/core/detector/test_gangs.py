"""Gangs at many small places, each of which has too few victims to prove anything alone."""

import pytest

from harness.detectors import model_parameters
from stream_poc import Engine, History, scan
from stream_poc.domain.messages import Alert, Campaign
from tests.core.detector.gangs import PAID, SMALL, Crew, struck
from tests.core.detector.worlds import NOISY_OR, Rig, decision, reissued, town_scan

CREW = Crew(SMALL[:14], start=20, sale=62, shop="fence")
BOLD = CREW._replace(cards=5)
KNOWN = struck(CREW)


@pytest.fixture(scope="module")
def found():
    return scan(KNOWN)


def places_of(campaign, result):
    return {each.terminal for each in result.alerts if each.id in campaign.alerts}


def test_a_gang_is_one_campaign_although_none_of_its_places_would_be_found_alone(found):
    alone = Rig(KNOWN, NOISY_OR, gang_seeds=0).add().assess().incidents
    (campaign,) = found.campaigns
    named = places_of(campaign, found)
    assert {each.terminal for each in found.alerts} == named <= set(CREW.places)
    assert len(named) >= 11
    assert not alone


def test_a_campaign_says_what_ties_its_places(found):
    (campaign,) = found.campaigns
    assert [each.id for each in campaign.shops] == ["fence"]
    began, used, spent = campaign.ties
    assert "began from 2025-0" in began
    assert "came into use together, from about 2025-09-2" in used
    assert spent == f"{campaign.shops[0].victims} of the victims had their first fraud at one shop."
    assert {each.id for each in campaign.left_out}.isdisjoint(places_of(campaign, found))


def test_only_cards_that_paid_at_a_gangs_places_around_its_days_are_advised(found):
    near = {card for card, at, day in PAID if at in CREW.places and 5 <= day < 45}
    advised = set(found.reissues["card"])
    assert len(advised & near) > 30
    assert reissued(found) <= near


def test_a_gang_is_found_without_the_places_of_its_fraud():
    result = scan(struck(BOLD, with_shops=False))
    (campaign,) = result.campaigns
    assert len(places_of(campaign, result) & set(CREW.places)) >= 7
    assert not campaign.shops


def test_a_gang_that_is_known_leads_to_its_weaker_places():
    rig = Rig(KNOWN, NOISY_OR, base_suspects=40, victims_per_suspect=1000).add()
    screened = Rig(KNOWN, NOISY_OR, base_suspects=40, victims_per_suspect=1000, recruit_log_odds=99)
    found, without = (
        {e.scope.id for e in each.assess().incidents} for each in (rig, screened.add())
    )
    assert without < found <= set(CREW.places)


@pytest.mark.parametrize(
    "other",
    [Crew(SMALL[20:32], 20, 62, "pawn", cards=5), Crew(SMALL[20:32], 8, 34, "pawn", cards=5)],
    ids=["on the same days, with a shop of its own", "at another time"],
)
def test_two_gangs_are_two_campaigns(other):
    result = scan(struck(BOLD, other))
    assert len(result.campaigns) == 2
    for crew in (BOLD, other):
        shared = [len(places_of(each, result) & set(crew.places)) for each in result.campaigns]
        assert max(shared) >= 8 > 2 >= min(shared)


def test_unrelated_breaches_whose_cards_are_spent_at_one_shop_are_no_campaign():
    dates = (2, 25), (22, 47), (45, 68)
    crews = [Crew([SMALL[n]], *each, "fence", cards=10) for n, each in enumerate(dates)]
    result = scan(struck(*crews))
    assert (len(result.alerts), result.campaigns) == (3, [])


def test_thieves_who_share_a_day_and_a_shop_but_stole_nowhere_accuse_no_place():
    class Phishers(Crew):
        def frauds(self):
            return {f"o{n}": (self.sale + n % 9, self.shop) for n in range(7, 3000, 41)}

    assert not scan(struck(Phishers([], 0, 60, "fence"))).alerts


@model_parameters(few_victims=0)
def test_a_campaign_outlasts_warm_updates_a_new_day_and_a_dismissal(found):
    engine, latest = Engine(), {}

    def assess(cold):
        news = (each for each in engine.assess(cold) if isinstance(each, Alert | Campaign))
        latest.update({each.id: each for each in news})
        (campaign,) = (each for each in latest.values() if isinstance(each, Campaign))
        return {latest[alert].terminal for alert in campaign.alerts}

    last_day = KNOWN.transactions["time"] == KNOWN.transactions["time"].max()
    reports = KNOWN.reports.sort("time")
    engine.add(History(KNOWN.transactions.filter(~last_day), reports[:-2]))
    first = assess(cold=True)
    engine.add(History(KNOWN.transactions.clear(), reports[-2:]))
    assert assess(cold=False) >= first
    engine.add(KNOWN)
    assert assess(cold=False) >= first
    assert assess(cold=True) >= places_of(found.campaigns[0], found)
    engine.decide([decision("dismiss", 0, 84, terminal=min(first))])
    assert assess(cold=False) >= first - {min(first)}
    assert min(first) not in assess(cold=True)


def test_unrelated_breaches_whose_thieves_all_work_alike_are_no_campaign():
    result = town_scan()
    assert (len(result.alerts) > 4, result.campaigns) == (True, [])
