"""The driver's page in Chromium at phone size, against `csms serve` and a simulated charger."""

import asyncio
import os
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.axe import assert_accessible
from tests.browser import chromium
from tests.process import served

CARD = "04A7C3F19B"
PATIENCE_SECONDS = 60


class Bay:
    """A simulated charger in real time, on a thread of its own."""

    def __init__(self, server, name):
        self.address = f"{server.http.base_url}".rstrip("/") + f"/bay/{quote(name, safe='')}/1"
        self._ready = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=(self._run(server.url, name),))

    async def _run(self, url, name):
        self._loop, self._closed = asyncio.get_running_loop(), asyncio.Event()
        self.charger = Charger(ChargerSpec(id=name), clock=time.time, meter=SiteMeter())
        async with connected([self.charger], url, patience_s=1):
            self._ready.set()
            await self._closed.wait()

    def __enter__(self):
        self._thread.start()
        assert self._ready.wait(PATIENCE_SECONDS)
        return self

    def __exit__(self, *_):
        self.do(self._closed.set)
        self._thread.join()

    def do(self, action, *arguments):
        self._loop.call_soon_threadsafe(action, *arguments)

    def plug(self, tag):
        self.do(self.charger.plug, 1, Car(capacity_kwh=60, arrival_kwh=10, target_kwh=50), tag)

    def wait_until(self, charging):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while (self.charger.station.connectors[1].flow.kw(time.time()) > 1) != charging:
            assert time.monotonic() < deadline, f"charging should be {charging}"
            time.sleep(0.05)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with served(tmp_path_factory.mktemp("site"), mechanism="quote") as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_SECONDS * 1000)
    with chromium() as running:
        yield running


@contextmanager
def phone(browser, tolerated=(), locale="en-GB"):
    """A page far from the site's zone. Any error in its console fails the test."""
    size = {"width": 390, "height": 844}
    with browser.new_context(
        viewport=size, is_mobile=True, timezone_id="Asia/Tokyo", locale=locale
    ) as context:
        page, errors = context.new_page(), []
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
    assert [error for error in errors if not any(word in error for word in tolerated)] == []


def sees(page, heading, picture):
    """Set CSMS_TEST_SCREENSHOTS to a folder to keep each screen, in light and dark."""
    expect(page.get_by_role("heading", name=heading)).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
    assert_accessible(page)
    if folder := os.environ.get("CSMS_TEST_SCREENSHOTS"):
        for scheme in ("dark", "light"):
            page.emulate_media(color_scheme=scheme)
            page.screenshot(path=Path(folder) / f"driver-{scheme}-{picture}.png", full_page=True)


def prove(page, secret):
    page.get_by_label("The number of the card").fill(secret)
    page.get_by_role("button", name="Continue").click()


def confirm(page, price):
    page.get_by_role("button", name=f"Confirm · {price}", disabled=False).click()


def test_a_driver_goes_from_the_qr_code_to_a_receipt_and_the_power_follows(server, browser):
    with Bay(server, "BAY-1") as bay, phone(browser, tolerated=["403"]) as page:
        page.goto(bay.address)
        sees(page, "Ready when you are", "free")
        bay.plug(CARD)
        prove(page, "04A7C3F190")
        expect(page.locator("#prove").get_by_role("alert")).to_contain_text("does not match")
        sees(page, "Is this your car?", "wrong-card")
        prove(page, CARD)

        expect(page.locator("#forecast")).to_contain_text("If it needs 30 kWh: probably full by")
        expect(page.locator("#confirm")).to_have_text("Confirm · €7.50")
        sees(page, "If you do nothing", "forecast")
        page.get_by_role("radio", name="10 kWh").check()
        page.get_by_text("More options").click()
        page.get_by_label("Highest price").fill("0.01")
        expect(page.locator("#offer")).to_contain_text("the highest price that you entered")
        expect(page.locator("#offer")).not_to_contain_text("Promised")
        expect(page.locator("#confirm")).to_be_hidden()
        expect(page.get_by_role("button", name="Remove my price limit")).to_contain_text("€2.50")
        sees(page, "Want a guarantee?", "short")
        page.get_by_role("button", name="Keep my limit and wait").click()
        bay.wait_until(charging=False)
        expect(page.locator("#plan-what")).to_contain_text("No more energy is guaranteed")
        expect(page.locator("#plan-kind")).to_be_hidden()
        sees(page, "Waiting", "waiting")

        page.get_by_role("button", name="Change plans").click()
        page.get_by_label("Highest price").fill("")
        page.get_by_role("radio", name="20 kWh").check()
        expect(page.get_by_text("If you leave early, you pay only").first).to_be_visible()
        confirm(page, "€5.00")
        bay.wait_until(charging=True)
        sees(page, "Charging", "charging")
        expect(page.locator("#plan-what")).to_contain_text("20 kWh by")

        with phone(browser) as stranger:
            stranger.goto(bay.address)
            sees(stranger, "Is this your car?", "stranger")
            assert "20 kWh" not in stranger.content()

        page.get_by_role("button", name="Stop", exact=True).click()
        page.get_by_role("button", name="Stop now").click()
        sees(page, "Receipt", "receipt")
        bay.wait_until(charging=False)
        (session,) = server.http.get("/api/v1/sessions?charger=BAY-1").json()["items"]
        assert session["energy_wh"] > 0
        page.goto(bay.address)
        page.get_by_role("link", name="Your last receipt").click()
        expect(page.locator("#receipt-total")).to_have_text(f"€{session['payment']:.2f}")
        expect(page.get_by_text(f"{session['energy_wh'] / 1000:.3f} kWh")).to_be_visible()


def test_the_keyboard_is_enough_and_markup_stays_text(server, browser):
    name, tag = "<img src=x>&'B", "93f7a2e81<i>"
    with Bay(server, name) as bay, phone(browser) as page:
        bay.plug(tag)
        page.goto(bay.address)
        sees(page, "Is this your car?", "markup")
        keys = page.keyboard

        def tab_to(selector):
            for _ in range(20):
                keys.press("Tab")
                if page.locator(f"{selector}:focus").count():
                    return
            pytest.fail(f"{selector} cannot be reached")

        tab_to("#secret")
        keys.type(f"{tag}\n")
        expect(page.locator("#confirm")).to_contain_text("€7.50")
        tab_to("[name=amount]")
        keys.press("ArrowLeft")
        expect(page.locator("#confirm")).to_contain_text("€5.00")
        tab_to("#save")
        keys.press("Space")
        tab_to("#confirm")
        keys.press("Enter")
        expect(page.get_by_text("Saved.")).to_be_visible()
        tab_to("#stop")
        keys.press("Enter")
        tab_to("#stop-now")
        keys.press("Enter")
        expect(page.get_by_role("heading", name="Receipt")).to_be_focused()
        expect(page.locator("#bay")).to_have_text(name)
        expect(page.get_by_text("ending in <i>")).to_be_visible()
        assert page.locator("main img, main i").count() == 0


def test_a_risen_price_a_lost_connection_and_an_offline_charger_are_each_said(server, browser):
    def cheaper(route):
        offers = route.fetch().json()
        offers["offer"]["price"] -= 1
        route.fulfill(json=offers)

    with Bay(server, "BAY-3") as bay, phone(browser, tolerated=["DISCONNECTED", "404"]) as page:
        page.goto(bay.address.replace("BAY-3", "NOWHERE"))
        sees(page, "We don't know this bay", "unknown")
        bay.plug("5C19E7A2D4")
        page.route("**/offers", cheaper)
        page.goto(bay.address)
        prove(page, "5C19E7A2D4")
        confirm(page, "€6.50")
        expect(page.get_by_role("alert")).to_contain_text("Nothing is booked")
        sees(page, "Want a guarantee?", "risen")
        confirm(page, "€7.50")
        expect(page.get_by_role("heading", name="Your plan")).to_be_visible()

        page.context.set_offline(True)
        expect(page.get_by_role("alert")).to_contain_text("No connection")
        sees(page, "Your plan", "lost")
        page.context.set_offline(False)
        bay.do(bay.charger.go_offline, 600)
        expect(page.locator("#trouble")).to_contain_text("The charger is offline")
        expect(page.locator("#lost")).to_be_hidden()
        sees(page, "Charger problem", "offline")
