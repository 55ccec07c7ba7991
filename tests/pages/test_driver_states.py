"""Every other state of the bay's page, and its sign, in Chromium. axe-core checks each."""

import os
from pathlib import Path

import pytest
from playwright.sync_api import expect

from csms.language import Words
from tests.axe import assert_accessible
from tests.csms.scripted import iso
from tests.pages.office import opened
from tests.pages.test_driver import CARD, browser, phone, prove, sees

__all__ = ["browser"]

RATES = [{"from": "07:00", "price": 0.34}, {"from": "23:00", "price": 0.22}]


@pytest.fixture
def office(browser, tmp_path):
    sections = {
        "site": {"mechanism": "fair", "contact": "Front desk, +49 30 1234567"},
        "prices": {"time_of_use": RATES, "tax_percent": 19},
        "access": {"unknown_tags": "reject"},
        "tags": [{"id": CARD}, {"id": "FREE"}],
    }
    with opened(browser, tmp_path, **sections) as running:
        yield running


def test_a_bay_without_an_open_session_says_what_it_costs_or_what_is_wrong(office, browser):
    charger = office.charger()

    def report(status):
        fields = {"connectorId": 1, "status": status, "errorCode": "NoError"}
        office.run(charger.call("StatusNotification", fields))

    with phone(browser) as page:
        page.goto(f"{office.origin}/driver/receipts/7")
        sees(page, "No receipt to show", "hidden")
        page.goto(f"{office.origin}/bay/BAY-1/1")
        expect(page.locator("#price-rule")).to_contain_text("now €0.4046 a kWh")
        expect(page.locator("#coming-rows")).to_contain_text("From 23:00€0.2618")
        expect(page.locator("#crowding")).to_contain_text("Bays in use: 0 of 1.")
        expect(page.locator("#contact a")).to_have_attribute("href", "tel:+49301234567")
        expect(page.get_by_role("link", name="My charging")).to_be_visible()
        expect(page.get_by_role("button", name="I have a guest code")).to_be_visible()
        sees(page, "Ready when you are", "rates")
        for status, heading in [("Faulted", "has a fault"), ("Reserved", "is reserved")]:
            report(status)
            sees(page, heading, status.lower())
        report("Available")
        office.run(charger.call("Authorize", {"idTag": "UNKNOWN"}))
        sees(page, "A card was just refused here", "turned-away")
        office.run(charger.start(tag="FREE"))
        sees(page, "This session cannot be opened", "private")

        page.get_by_role("button", name="Deutsch").click()
        office.run(charger.stop(0))
        expect(page.locator("#price-rule")).to_contain_text("0,4046\N{NO-BREAK SPACE}€")
        sees(page, Words.of("de")("Ready when you are"), "german-free")


@pytest.mark.parametrize("language", ["en", "de"])
def test_an_offer_of_nothing_has_a_way_on_and_the_sums_reach_the_screen(office, browser, language):
    charger, say = office.charger(), Words.of(language)
    office.api("PUT", "/limits/works", json={"kw": 0, "ends": iso(office.park.clock() + 7500)})
    office.run(charger.start(tag=CARD))
    with phone(browser, locale=language) as page:
        page.goto(f"{office.origin}/bay/BAY-1/1")
        page.locator("#secret").fill(CARD)
        page.keyboard.press("Enter")
        expect(page.locator("#forecast-what")).to_contain_text(say.money(12.14, "EUR"))
        page.locator("[name=time]").nth(1).check()
        offer, confirm = page.locator("#offer"), page.locator("#confirm")
        expect(offer).to_contain_text(
            say("We cannot guarantee any energy by {time}.", time="11:00")
        )
        expect(page.locator("#offer-why")).to_have_text(
            say("You can choose a later time, or leave things as they are.")
        )
        expect(page.locator("#offer-kind")).to_be_hidden()
        expect(confirm).to_be_hidden()
        sees(page, say("Want a guarantee?"), f"{language}-nothing")

        page.get_by_role("button", name=say("Leave at {time}", time="13:00")).click()
        page.locator("[name=amount][value=other]").check()
        page.locator("#energy").fill("7,5")
        expect(confirm).to_contain_text(say.money(3.03, "EUR"))
        sees(page, say("If you do nothing"), f"{language}-offer")
        confirm.click()
        expect(page.locator("#plan-what")).to_contain_text(say.money(3.03, "EUR"))
        expect(page.locator("#forecast")).to_be_hidden()

        office.api("PUT", "/limits/works", json={"kw": 0})
        expect(page.locator("#plan-short")).to_contain_text(say("You pay only for what you get."))
        expect(page.locator("#plan-kind")).to_be_hidden()
        expect(page.locator("#plan-what")).to_be_hidden()
        sees(page, say("Your plan"), f"{language}-cut")
        page.locator("#stop").click()
        sees(page, say("Stop charging?"), f"{language}-stop")

        office.api("PUT", "/limits/works", json={"kw": 22})
        expect(page.locator("#activity")).to_contain_text(say("Charging"))
        office.park.clock.skipped += 3600
        office.run(charger.stop(5000))
        office.api("POST", "/sessions/1/adjustments", json={"amount": "-0.50", "reason": "Works"})
        page.goto(f"{office.origin}/driver/receipts/1")
        sums = [say.money(amount, "EUR") for amount in (2.02, -0.5, 1.52)]
        expect(page.locator("#receipt-sums dd")).to_have_text(sums)
        expect(page.locator("#receipt-total")).to_have_text(sums[-1])
        sees(page, say("Receipt"), f"{language}-receipt")


def test_a_driver_who_declines_keeps_the_forecast_and_can_still_get_a_guarantee(office, browser):
    charger = office.charger()
    office.run(charger.start(tag=CARD))
    office.park.clock.skipped += 3600
    office.run(charger.meter(8000))
    with phone(browser, locale="en-US") as page:
        page.goto(f"{office.origin}/bay/BAY-1/1")
        prove(page, CARD)
        expect(page.locator("#amounts")).to_contain_text("about 70 mi")
        page.locator("[name=amount][value=other]").check()
        page.locator("#energy").fill("5")
        expect(page.locator("#offer")).to_contain_text("Your car has had that much already.")
        expect(page.locator("#confirm")).to_be_hidden()
        sees(page, "Want a guarantee?", "met")
        page.get_by_role("button", name="No, thanks").click()
        expect(page.locator("#figures")).to_contain_text("If you leave now€3.24")
        expect(page.get_by_role("button", name="Get a guarantee")).to_be_visible()
        assert "Promised" not in page.locator("main").inner_text()
        sees(page, "If you do nothing", "declined")
        office.run(charger.stop(9_000_000))
        expect(page.locator("#receipt-total")).to_have_text("Not final yet")
        sees(page, "Receipt", "held")


def test_a_pin_opens_a_car_that_can_lend_its_battery(browser, tmp_path):
    rates = [{"from": "00:00", "price": 0.5, "sell": 0.45}, {"from": "12:00", "price": 0.1}]
    sections = {"site": {"mechanism": "quote"}, "prices": {"time_of_use": rates}}
    with opened(browser, tmp_path, **sections) as office, phone(browser) as page:
        charger = office.run(office.park.charger(version="2.1"))
        office.run(office.park.server.context.site.tags.set_pin(CARD, "4711"))
        office.run(charger.start(tag=CARD))
        office.run(charger.meter(0, SoC=70))
        page.goto(f"{office.origin}/bay/BAY-1/1")
        page.get_by_label("Your card's PIN").fill("4711")
        sees(page, "Is this your car?", "pin")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Lend your battery, down to 40%").click()
        expect(page.locator("#early")).to_contain_text("paid for what came out")
        expect(page.get_by_label("Battery size")).to_have_value("60")
        sees(page, "Want a guarantee?", "lending")


def test_signs_are_printed_in_the_chosen_language_and_the_console_stays_english(office):
    office.charger()
    office.charger("BAY-2")
    office.log_in()
    office.visit("/qr")
    page = office.page
    page.get_by_role("button", name="Deutsch").click()
    expect(page.locator(".sign[lang=de] dd").first).to_have_text("0,4046\N{NO-BREAK SPACE}€")
    expect(page.get_by_role("button", name="Print")).to_be_visible()
    assert_accessible(page)
    if folder := os.environ.get("CSMS_TEST_SCREENSHOTS"):
        page.screenshot(path=Path(folder) / "signs.png", full_page=True)
        page.pdf(path=Path(folder) / "signs.pdf", format="A4")
