"""Ordering for one issuer, and what the look-up says of an order afterwards."""

from msgspec.structs import replace
from playwright.sync_api import expect

from harness.console import Console, advice, cards_in, publish_output, withdrawal
from harness.samples import WATCH_UNTIL, alert

FUEL = alert("Fuel", ["P1"])
NORTH = "<i>North</i> & Co"


def test_an_issuers_batch_lapses_or_is_recalled_card_by_card(topics, open_page):
    issuers = {"N1": NORTH, "N2": NORTH, "S1": "South"}
    publish_output(topics, [FUEL, *(advice(card, FUEL, issuer=i) for card, i in issuers.items())])
    with Console(topics) as console:
        page = open_page(console)
        page.get_by_role("button", name="Order its cards").click()
        expect(page.locator("#to-order")).to_contain_text("3 cards to order")
        page.select_option("#ordering [name=issuer]", NORTH)
        expect(page.locator("#to-order")).to_contain_text("2 cards to order")
        with page.expect_download() as download:
            page.get_by_role("button", name="Make the batch").click()
        assert cards_in(download.value.path().read_bytes()) == ["N1", "N2"]
        expect(page.locator("#batch-list")).to_contain_text(f"Fuel · {NORTH}")
        expect(page.locator("#to-order")).to_contain_text("No card is left")

        later = {"revision": 2, "action": "monitor", "saving": -5, "watch_until": WATCH_UNTIL}
        lapsed = advice("N1", FUEL, channel="remote", **later)
        publish_output(topics, [lapsed, advice("N2", FUEL, recall="outside_alert", **later)])
        expect(page.locator("#batch-list li")).to_have_text(
            ["1 card, because the alert stands, but no longer covers the visit"]
        )
        page.keyboard.press("Escape")
        expect(page.locator(".work")).to_contain_text("2 ordered, 1 to order")

        page.keyboard.press("l")
        for card, phrases in {
            "N1": ["has lapsed", "would stop is 1.0%", "Watch it until 2 Jun 2025", "online"],
            "N2": ["was wrong, because the alert stands", "Recall any order"],
        }.items():
            page.fill("#sought", card)
            page.keyboard.press("Enter")
            for phrase in phrases:
                expect(page.locator("#answer")).to_contain_text(phrase)

        # The reasons to recall follow an alert that is cleared and then reopens.
        page.keyboard.press("Escape")
        page.locator("#open-batches").click()
        cleared = withdrawal("N1", FUEL, reason="alert_cleared", revision=3)
        publish_output(topics, [replace(FUEL, revision=2, status="cleared"), cleared])
        expect(page.locator("#batch-list li")).to_have_text(
            [
                "1 card, because the alert had stopped covering the visit",
                "1 card, because the alert was cleared",
            ]
        )
        publish_output(topics, [replace(FUEL, revision=3)])
        expect(page.locator("#batch-list li")).to_have_text(
            ["2 cards, because the alert stands, but no longer covers the visit"]
        )
