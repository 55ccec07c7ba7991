"""From an empty folder to a first invoice: one `csms serve`, a browser and a simulated charger."""

import asyncio
import os
import re
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from decimal import Decimal

from playwright.sync_api import expect

from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.chargers.tally import Tally
from simulators.meter import SiteMeter
from tests.browser import chromium

PATIENCE_MS = 120_000
CARD = "04A1B2C3D4E580"


@contextmanager
def serving(folder):
    """Gives the process, and the set-up link that it prints."""
    command = [sys.executable, "-m", "csms", "serve", "--http-port", "0", "--ocpp-port", "0"]
    environment = {name: v for name, v in os.environ.items() if name != "CSMS_ADMIN_TOKEN"}
    with subprocess.Popen(
        command,
        cwd=folder,
        env=environment,
        stderr=subprocess.STDOUT,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            printed = ""
            while not (link := re.search(r"http://127\.0\.0\.1:\d+/setup\?code=[\w-]+", printed)):
                line = process.stdout.readline()
                assert line, printed
                printed += line
            threading.Thread(target=process.stdout.read, daemon=True).start()
            yield process, link[0]
        finally:
            process.terminate()
            process.wait(60)


@contextmanager
def installed(address, meter):
    """A charger that is given this address. Gives it, and a way to act on it in its own thread."""
    url, _, name = address.rpartition("/")
    spec = ChargerSpec(id=name, version="1.6")
    charger = Charger(spec, clock=time.time, meter=meter, tally=Tally())
    loop, over = asyncio.new_event_loop(), asyncio.Event()

    async def run():
        async with connected([charger], url, patience_s=5):
            await over.wait()

    thread = threading.Thread(target=loop.run_until_complete, args=(run(),))
    thread.start()
    try:
        yield charger, loop.call_soon_threadsafe
    finally:
        loop.call_soon_threadsafe(over.set)
        thread.join()
        loop.close()


def test_a_manager_goes_from_an_empty_folder_to_a_first_invoice_in_the_browser_alone(tmp_path):
    def press(name, role="button"):
        dialog = page.get_by_role("dialog")
        (dialog if dialog.count() else page).get_by_role(role, name=name, exact=True).click()

    def fill(values):
        for label, value in values.items():
            page.get_by_label(label, exact=True).filter(visible=True).last.fill(value)

    def confirm(name):
        page.get_by_role("dialog").get_by_role("button", name=name, exact=True).click()
        expect(page.get_by_role("dialog")).to_have_count(0, timeout=PATIENCE_MS)

    def sees(where, text):
        expect(where).to_contain_text(text, timeout=PATIENCE_MS)

    meter = SiteMeter()
    with serving(tmp_path) as (process, link), chromium() as browser:
        page = browser.new_context(timezone_id="Europe/Amsterdam").new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.goto(link)
        fill({"Name": "maria", "Password": "a long passphrase", "Once more": "a long passphrase"})
        press("Create login")
        fill({"Name of the car park": "Elm Street", "Limit, A": "20"})
        # A kWh is dear here, so that a few seconds of charging come to an amount with tax in it.
        fill({"What a kWh costs you": "40", "Your margin on a kWh": "10", "Tax, %": "21"})
        press("Save and go on")
        sees(page.locator("#site"), "A driver pays €60.50")
        fill({"A name for the charger": "GARAGE-1"})
        address = page.get_by_role("textbox", name="Address for the charger")
        expect(address).to_have_value(re.compile("/GARAGE-1$"), timeout=PATIENCE_MS)
        set_up = page.url

        with installed(address.input_value(), meter) as (charger, act):
            press("Approve GARAGE-1")
            fill({"Rating, A": "32"})
            confirm("Approve")
            sees(page.locator("#approve"), "GARAGE-1 is approved")
            expect(page.get_by_role("button", name="Run the doctor")).to_be_visible(
                timeout=PATIENCE_MS
            )

            press("Drivers", "link")
            press("Add a driver")
            fill({"Name": "Zoë Müller"})
            confirm("Add")
            press("Add card Zoë Müller")
            fill({"Card number": CARD})
            confirm("Add")

            # Until its next boot it holds no profile, and a car would race the first one.
            deadline = time.monotonic() + PATIENCE_MS / 1000
            while not charger.station.profiles.installed:
                assert time.monotonic() < deadline
                page.wait_for_timeout(100)
            car = Car(capacity_kwh=60, arrival_kwh=20, target_kwh=40, max_amps=32)
            act(charger.plug, 1, car, CARD, None)
            press("Live", "link")
            sees(page.locator(".bay"), "Zoë Müller")
            page.goto(set_up)
            press("Run the doctor")
            confirm("Begin")
            checks = page.get_by_role("table", name="Checks")
            sees(
                checks.get_by_role("row").filter(has=page.get_by_text("Limit", exact=True)), "Works"
            )
            press("Cancel the checkup")
            act(charger.unplug, 1)
            press("Sessions", "link")
            sees(page.get_by_role("table"), "Ended")

        press("Invoices", "link")
        press("Enter your details")
        fill(
            {
                "Your name or company": "Elm Street Parking",
                "Address": "Elm Street 1\n1011 AB Amsterdam",
            }
        )
        confirm("Save")
        press("Issue the invoice of Zoë Müller")
        confirm("Issue")
        with page.context.expect_page() as opened:
            press("000001", "link")
        sees(opened.value.get_by_role("heading").first, "Invoice 000001")
        printed = opened.value.locator("body").inner_text()
        assert process.poll() is None

    assert list(tmp_path.glob("*.toml")) == []
    assert meter.peak_kw <= 20 * 3 * 0.230 + 1e-6
    assert "Zoë Müller" in printed
    assert "Elm Street Parking" in printed
    total = Decimal(re.search(r"Please pay €([\d.]+\d)", printed)[1])
    gained_kwh = Decimal(meter.energy_kwh(time.time()))
    assert total > 0
    assert abs(total - gained_kwh * Decimal("60.50")) < Decimal(
        "0.07"
    )  # The register counts whole Wh.
    assert f"€{total - round(total / Decimal('1.21'), 2)}" in printed
