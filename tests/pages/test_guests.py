"""Guests and starts by phone in Chromium, with a simulated charger following."""

import asyncio
import os
import re
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect

from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.axe import assert_accessible
from tests.browser import chromium
from tests.csms.people.test_guests import driver, plug_without_card
from tests.pages.office import opened

SITE = {
    "site": {"mechanism": "fair", "name": "Elm Street"},
    "prices": {"time_of_use": [{"from": "07:00", "price": 0.4}, {"from": "09:30", "price": 0.2}]},
    "access": {"unknown_tags": "reject"},
}
PHONE = {"width": 390, "height": 844}


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=60_000)
    with chromium() as running:
        yield running


@pytest.fixture
def office(browser, tmp_path):
    with opened(browser, tmp_path, **SITE) as office:
        yield office


@contextmanager
def bay(office):
    charger = Charger(
        ChargerSpec(id="BAY-1", version="2.0.1"), clock=office.park.clock, meter=SiteMeter()
    )
    over = asyncio.Event()

    async def run():
        async with connected(
            [charger], f"ws://127.0.0.1:{office.park.server.ocpp_port}", patience_s=1
        ):
            await over.wait()

    running = asyncio.run_coroutine_threadsafe(run(), office.loop)
    try:
        until(office, lambda: charger.accepted)
        yield charger
    finally:
        office.loop.call_soon_threadsafe(over.set)
        running.result(60)


def until(office, holds):
    async def wait():
        while not holds():  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    office.run(wait())


@contextmanager
def phone(browser, locale="en"):
    with browser.new_context(viewport=PHONE, is_mobile=True, locale=locale) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
    assert errors == []


def looks_right(page, picture):
    """Set CSMS_TEST_SCREENSHOTS to a folder to keep each screen."""
    if folder := os.environ.get("CSMS_TEST_SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"guests-{picture}.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert_accessible(page)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def stop(page):
    press(page, "Stop")
    press(page, "Stop now")
    expect(page.get_by_role("heading", name="Receipt")).to_be_visible()


def enter(page, code):
    page.get_by_label("Guest code").fill(code)
    press(page, "Show the price")


def test_a_guest_goes_from_the_managers_code_to_a_receipt(office, browser):
    office.api("PUT", "/drivers/ann", json={"name": "Ann de Wit"})
    office.log_in()
    office.visit("/guests")
    console = office.page
    expect(console.get_by_text("No guest codes yet")).to_be_visible()
    looks_right(console, "console-empty")
    office.press("Make a guest code")
    office.fill({"Guest's name": "<b>Zoë</b>", "Most energy (kWh)": "20"})
    console.get_by_label("Who pays").select_option("ann")
    looks_right(console, "console-form")
    office.press("Make the code")
    code = console.get_by_role("textbox", name="The guest code").input_value()
    looks_right(console, "console-made")

    with bay(office) as charger, phone(browser) as page:
        office.run(plug_without_card(charger))
        page.goto(f"{office.origin}/bay/BAY-1/1")
        press(page, "I have a guest code")
        enter(page, code[::-1])
        expect(page.get_by_text("We do not know that code")).to_be_visible()
        looks_right(page, "wrong-code")
        enter(page, code.lower().replace("-", " "))
        for text in ("€0.40 a kWh", "€0.20", "Your host pays", "20 kWh left"):
            expect(page.locator("#start")).to_contain_text(text)
        looks_right(page, "price")
        press(page, "Start charging")
        expect(page.get_by_role("button", name="Stop")).to_be_visible()
        flow = lambda: charger.station.connectors[1].flow.kw(office.park.clock())  # noqa: E731
        until(office, lambda: flow() > 1)
        looks_right(page, "charging")

        async def wait_40_minutes():
            office.park.clock.skipped += 1800 - office.park.clock() % 3600
            charger.settle()
            before_kwh = charger.station.connectors[1].taken_kwh(charger.now())
            office.park.clock.skipped += 600
            charger.settle()
            return before_kwh

        dear_kwh = office.run(wait_40_minutes())
        stop(page)
        kwh = charger.station.connectors[1].taken_kwh(office.park.clock())
        (session,) = office.api("GET", "/sessions")["items"]
        assert kwh > dear_kwh + 1 > 2 and flow() == 0
        assert session["payment"] == pytest.approx(
            0.4 * dear_kwh + 0.2 * (kwh - dear_kwh), abs=0.011
        )
        paid = f"€{session['payment']:.2f}"
        expect(page.locator("#receipt")).to_contain_text(paid)
        looks_right(page, "receipt")

        console.reload()
        expect(console.get_by_role("row", name="<b>Zoë</b>")).to_contain_text(paid)
        expect(console.locator("main")).not_to_contain_text(code)
        console.set_viewport_size(PHONE)
        looks_right(console, "console-phone")
        office.press("End now: <b>Zoë</b>")
        office.press("End now")
        expect(console.get_by_role("row", name="<b>Zoë</b>")).to_contain_text("Ended")
        page.reload()
        expect(page.locator("#receipt")).to_contain_text(paid)
        page.goto(f"{office.origin}/bay/BAY-1/1")
        expect(page.locator("#start")).to_contain_text("This guest code has ended")

    office.log_in("reader", "read-only")
    office.visit("/guests")
    expect(console.get_by_text("Only an admin makes guest codes")).to_be_visible()
    expect(console.get_by_role("row", name="<b>Zoë</b>")).to_be_visible()
    expect(console.locator("main").get_by_role("button")).to_have_count(0)


def test_a_signed_in_driver_invites_a_guest_and_starts_before_plugging_in(office, browser):
    secret = office.run(driver(office.park)).cookies["csms_me"]
    office.log_in()
    office.visit("/guests")
    office.press("Let drivers invite guests")
    expect(office.page.get_by_text("Drivers may make guest codes")).to_be_visible()
    with bay(office) as charger, phone(browser) as page:
        page.context.add_cookies([{"name": "csms_me", "value": secret, "url": office.origin}])
        page.goto(f"{office.origin}/driver/me#guests")
        page.get_by_label("Most energy in kWh").fill("7,5")
        looks_right(page, "invite")
        press(page, "Make a code")
        expect(page.get_by_label("Give this code")).to_have_value(re.compile(r"^(\w{5}-?){3}$"))
        looks_right(page, "invited")
        (code,) = office.api("GET", "/guest-codes")["items"]
        assert (code["host"], code["energy_kwh"]) == ("ann", 7.5)
        press(page, "End now: Guest")
        expect(page.get_by_text("Ended on")).to_be_visible()

        page.goto(f"{office.origin}/bay/BAY-1/1")
        press(page, "Start charging")
        expect(page.get_by_text("Plug in your car now")).to_be_visible()
        looks_right(page, "plug-in")
        office.run(plug_without_card(charger))
        expect(page.locator("#start")).to_be_hidden()
        assert charger.running()
        assert office.api("GET", "/sessions")["items"][0]["driver"] == "ann"
