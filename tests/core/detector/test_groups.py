"""Breaches of a brand, of a processor's shops and of stored cards, as a scan finds them."""

from dataclasses import replace

import polars as pl
import pytest

from stream_poc import Decision, DetectionSettings, scan
from stream_poc.domain.brands import brands_in
from stream_poc.lab.region import RegionPlan, simulate_region
from stream_poc.reporting.case_files import accounts_table, case_file
from tests.core.detector.groups import AT_STORES, BREACHED, FRAUDS, groups
from tests.core.detector.worlds import decision, reissued, time_of
from tests.core.model.histories import stolen

KNOWN = groups()
MERCHANTS = {f"m-{store}" for store in BREACHED}


@pytest.fixture(scope="module")
def found():
    return scan(KNOWN)


def brands(result):
    return [each for each in result.alerts if each.brand]


def stores_reissued(result):
    return {card.split("-")[0] for card in reissued(result) if card.startswith("store")}


@pytest.mark.parametrize(
    ("name", "given", "brand"),
    [
        ("BURGER BARN #0123", None, "BURGER BARN"),
        ("Burger Barn store 12 Leeds", None, "Burger Barn"),
        ("BURGER BARN 0123", None, "BURGER BARN"),
        ("BURGER BARN #0123", "Barn Group", "Barn Group"),
        ("Studio 54", None, None),
        ("#0123", None, None),
        (None, None, None),
    ],
)
def test_a_brand_is_given_or_else_is_a_name_less_its_store_number(name, given, brand):
    rows = pl.DataFrame([[name], [given]], dict.fromkeys(["merchant_name", "brand"], pl.String))
    assert brands_in(rows).to_list() == [brand]


def test_a_brands_breach_is_one_alert_that_names_and_reissues_only_its_breached_stores(found):
    (alert,) = brands(found)
    assert (alert.brand, alert.scope, len(found.alerts)) == ("BURGER BARN", "brand", 2)
    assert {each.merchant for each in alert.merchants} == MERCHANTS
    assert (alert.merchant, alert.merchant_name) == (None, None)
    assert {each.terminal for each in alert.locations} == stores_reissued(found) == set(BREACHED)
    assert "at 8 of its stores" in alert.evidence.summary


def test_a_brands_files_name_the_brand_its_stores_and_each_victims_own_store(found):
    (alert,) = brands(found)
    (case,) = [each for each in found.cases if each.alert == alert.id]
    accounts = accounts_table([(alert, case)])
    assert set(accounts["brand"]) == {"BURGER BARN"}
    assert set(accounts["merchant"]) == MERCHANTS
    for row in accounts.iter_rows(named=True):
        store = row["card"].split("-")[0]
        assert (row["merchant"], row["merchant_name"]) == (f"m-{store}", name_of(store))
    text = case_file(alert, [(alert, case)]).decode()
    assert "\nbrand,BURGER BARN," in text
    assert "\nmerchant,," in text
    assert all(f"\nm-{store},{name_of(store)}," in text for store in BREACHED)


def name_of(store):
    return store.replace("store", "BURGER BARN #01")


def test_the_risks_at_a_brands_breached_stores_add_up_to_the_fraud_that_is_to_come(found):
    to_come = sum(card.startswith("store") and day >= 70 for card, day in FRAUDS.items())
    within = pl.col("card").str.contains(r"^store\d\d-[45]\d-")  # the breach may yet go on, too
    stated = found.reissues.filter(within)["risk"].sum()
    assert to_come / 2 < stated < 2.5 * to_come


def test_a_processors_breach_names_its_stores_too():
    is_store = pl.col("terminal").str.starts_with("store")
    paid = KNOWN.transactions.drop("merchant_name").with_columns(
        processor=pl.when(is_store).then(pl.lit("P")).otherwise("terminal")
    )
    # No shop has enough victims to stand out by itself.
    few = KNOWN.reports.filter(pl.int_range(pl.len()).over(pl.col("card").str.head(7)) < 4)
    result = scan(replace(KNOWN, transactions=paid, reports=few))
    (alert,) = [each for each in result.alerts if each.scope == "processor"]
    assert ({each.merchant for each in alert.merchants}, alert.brand) == (MERCHANTS, None)
    assert stores_reissued(result) <= set(BREACHED)


@pytest.mark.parametrize(("delay", "alerts"), [(13, 2), (1, 3)])
def test_a_store_that_stands_out_is_part_of_the_brands_alert_unless_its_thief_is_quicker(
    delay, alerts
):
    more = stolen([each for each in AT_STORES if each[1] == "store15"], range(42, 54), 1, delay)
    result = scan(groups(FRAUDS | more))
    assert len(result.alerts) == alerts
    assert any("store15" in {at.terminal for at in each.locations} for each in result.alerts)


def test_three_stores_that_stand_out_at_one_time_are_one_alert_and_two_are_not():
    def alerts_at(*stores):
        at = [each for each in AT_STORES if each[1] in stores]
        frauds = {card: day for card, day in FRAUDS.items() if not card.startswith("store")}
        for number, store in enumerate(stores):  # each by a thief of its own pace
            own = [each for each in at if each[1] == store]
            frauds |= stolen(own, range(20 + 4 * number, 27 + 4 * number), 1, 5 + 9 * number)
        return [each for each in scan(groups(frauds)).alerts if not each.stored_cards]

    assert [each.brand for each in alerts_at(*BREACHED[:2])] == [None, None]
    (alert,) = alerts_at(*BREACHED[:3])
    assert sorted(each.merchant for each in alert.merchants) == sorted(MERCHANTS)[:3]


def test_a_decision_on_a_brand_covers_all_its_stores():
    dismissed = scan(KNOWN, decisions=[decision("dismiss", 30, brand="BURGER BARN")])
    assert (len(dismissed.alerts), stores_reissued(dismissed)) == (1, set())
    waiting = DetectionSettings(confirm_above_cards=10)
    assert not stores_reissued(scan(KNOWN, waiting))
    (alert,) = brands(scan(KNOWN))
    window = {"start": alert.exposure_start, "end": alert.exposure_end}
    confirmation = Decision(id="d", action="confirm", brand=alert.brand, **window)
    confirmed = scan(KNOWN, waiting, [confirmation])
    assert [each.decision for each in brands(confirmed)] == ["confirmed"]
    assert stores_reissued(confirmed) == set(BREACHED)


def test_a_copied_database_exposes_every_card_held_until_then_and_none_that_joined_later(found):
    (alert,) = [each for each in found.alerts if each.stored_cards]
    assert (alert.merchant, alert.exposure_start.timestamp()) == ("m-club", time_of(0))
    assert time_of(20) < alert.exposure_end.timestamp() < time_of(46)
    subscribers = {int(card[3:]) for card in reissued(found) if card.startswith("sub")}
    assert len(subscribers) > 150
    assert max(subscribers) < 200


@pytest.mark.parametrize(("mode", "model"), [("wallet", "noisy-or"), ("on_file", "breachradar")])
def test_a_wallet_is_safe_and_the_papers_model_reads_no_stored_card(mode, model):
    paid = KNOWN.transactions.with_columns(pl.col("entry_mode").replace("on_file", mode))
    result = scan(replace(KNOWN, transactions=paid), DetectionSettings(model=model))
    assert "club" not in result.locations["terminal"]


def test_a_web_skimmer_spares_the_cards_that_the_shop_holds_on_file():
    is_bill = pl.col("terminal") == "club"
    paid = KNOWN.transactions.with_columns(
        terminal=pl.when(is_bill).then(pl.lit("store00")).otherwise("terminal"),
        merchant=pl.when(is_bill).then(pl.lit("m-store00")).otherwise("merchant"),
    )
    reports = KNOWN.reports.filter(~pl.col("card").str.starts_with("sub"))
    result = scan(replace(KNOWN, transactions=paid, reports=reports))
    assert "store00" in stores_reissued(result)
    assert not result.reissues["card"].str.starts_with("sub").any()


def test_confirming_a_brand_under_the_papers_model_takes_in_no_other_shops_alert():
    paper, confirmed = (
        DetectionSettings(model="breachradar"),
        decision("confirm", 0, brand="BURGER BARN"),
    )
    assert "m-web" in {each.merchant for each in scan(KNOWN, paper).alerts}
    assert "m-web" in {each.merchant for each in scan(KNOWN, paper, [confirmed]).alerts}


def test_lots_from_breaches_that_are_not_found_accuse_no_processor():
    # A franchise, a crew and a script, all too thinly spread to be found whole, are spent at once.
    region = simulate_region(RegionPlan(seed=9021, cards=6000, merchants=1600))
    assert [each for each in scan(region.history).alerts if each.scope == "processor"] == []
