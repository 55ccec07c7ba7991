"""My charging, on a phone: a resident who only ever tapped, and the manager who helps one."""

import asyncio
import json
import os
import time
from contextlib import contextmanager
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from simulators.car import Car
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.axe import assert_accessible
from tests.browser import chromium
from tests.csms.money.books import OPERATOR
from tests.csms.people.residents import ZOE, ZOE_CARD, handed, links
from tests.pages.office import opened
from tests.smtp import Smtp

PATIENCE_MS = 60_000
HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser:
        yield browser


@contextmanager
def phone(browser, locale="en"):
    complaints = []
    with browser.new_context(viewport={"width": 390, "height": 780}, locale=locale) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("console", lambda m: "Content Security" in m.text and complaints.append(m.text))
        yield page
    assert complaints == []


def look(page, name):
    """Nothing is wider than the phone, and axe-core finds nothing."""
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert_accessible(page)
    picture(page, name)


def picture(page, name):
    if folder := os.environ.get("CSMS_TEST_SHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def press(page, name, role="button"):
    dialog = page.get_by_role("dialog")
    (dialog if dialog.count() else page).get_by_role(role, name=name, exact=True).click()


def sees(page, text):
    expect(page.get_by_text(text).filter(visible=True).first).to_be_visible()


def until(condition):
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_resident_who_only_tapped_goes_from_a_mailed_link_to_last_months_invoice(
    browser, tmp_path
):
    prices = {"flat": 0.31, "tax_percent": 21}
    with (
        Smtp() as smtp,
        opened(
            browser,
            tmp_path,
            mail=smtp.settings,
            invoices=OPERATOR | {"send_mail": False},
            prices=prices,
            site={"mechanism": "fair"},
        ) as office,
        phone(browser) as page,
    ):
        park, meter = office.park, SiteMeter()
        site = park.server.context.site
        office.api("PATCH", "/settings", json={"server": {"public_url": office.origin}})
        office.api("PUT", "/drivers/zoe", json=ZOE | {"tags": [ZOE_CARD]})
        charger = Charger(ChargerSpec(id="GARAGE-1", version="1.6"), clock=park.clock, meter=meter)
        url = f"ws://127.0.0.1:{park.server.ocpp_port}"
        asyncio.run_coroutine_threadsafe(charger.run(url), office.loop)
        until(lambda: (known := site.chargers.get("GARAGE-1")) and known.connectors)
        car = Car(capacity_kwh=60, arrival_kwh=20, target_kwh=50, max_amps=16)
        office.loop.call_soon_threadsafe(charger.plug, 1, car, ZOE_CARD, None)
        until(lambda: site.sessions.by_id and meter.peak_kw > 1)
        park.clock.skipped += 1200
        office.loop.call_soon_threadsafe(charger.unplug, 1)
        until(lambda: not site.sessions.by_id)
        gained_kwh = Decimal(meter.energy_kwh(park.clock()))
        park.clock.skipped += 31 * 86400
        office.api("POST", "/invoices", json={"month": "2026-03"})

        page.goto(f"{office.origin}/driver/me")
        page.get_by_label("Your e-mail address").fill(ZOE["email"])
        press(page, "Send me a link")
        sees(page, "a link is on its way")
        look(page, "sign-in")
        (link,) = links(smtp.wait(1)[0])
        with phone(browser) as scanner:
            scanner.goto(link)
            sees(scanner, f"Sign in as {ZOE['name']}")
            look(scanner, "link")
        page.goto(link)
        sees(page, f"Sign in as {ZOE['name']}")
        press(page, "Sign in")
        sees(page, "GARAGE-1")
        assert "link=" not in page.url
        look(page, "sessions")
        paid = page.locator("#session-list b").last.inner_text()
        assert gained_kwh > 1
        assert abs(Decimal(paid[1:]) - gained_kwh * Decimal("0.31") * Decimal("1.21")) < Decimal(
            "0.01"
        )
        page.get_by_role("link", name="GARAGE-1").click()
        sees(page, paid)
        page.go_back()
        press(page, "Invoices", "link")
        sees(page, "March 2026")
        look(page, "invoices")
        page.get_by_role("link", name="March 2026").click()
        sees(page, f"Please pay {paid}")
        sees(page, ZOE["address"])
        look(page, "invoice")
        with phone(browser) as late:
            late.goto(link)
            sees(late, "This link has been used")


def test_a_driver_looks_after_their_cards_habits_and_data_on_a_site_without_mail(browser, tmp_path):
    access = {"drivers_invite_guests": True}
    with (
        opened(browser, tmp_path, invoices=OPERATOR, access=access) as office,
        phone(browser) as page,
    ):
        name = f"Zoë {HOSTILE}"
        office.api(
            "PUT", "/drivers/zoe", json=ZOE | {"name": name, "tags": [ZOE_CARD, "VID:A1B2C3D4E5F6"]}
        )
        charger = office.charger()
        for number in range(11):
            office.charge(charger, ZOE_CARD, 5000, number * 5000)
            office.park.clock.skipped += 23 * 3600
        office.log_in()
        office.visit("/people")
        office.press(f"Link and data {name}")
        office.press("Sign-in link")
        office.press("Make a link")
        sees(office.page, "No public address is set")
        picture(office.page, "console-link")
        page.goto(office.page.get_by_role("textbox", name="Sign-in link").input_value())
        office.press("Close")
        sees(page, f"Sign in as {name}")
        press(page, "Sign in")
        press(page, "Show older ones")
        expect(page.locator("#session-list li")).to_have_count(11)

        press(page, "Habits", "link")
        sees(page, "You usually arrive at about 09:00, leave at about 10:00, and take about 5 kWh.")
        page.get_by_text("The 11 stays that count").click()
        page.get_by_role("button", name="Leave out").first.click()
        sees(page, "The 10 stays that count")
        look(page, "habits")
        page.get_by_label("I usually leave at").fill("07:30")
        page.get_by_label("I usually need").fill("12,5")
        press(page, "Save")
        sees(page, "Saved.")
        card = office.api("GET", f"/tags/{ZOE_CARD}")
        assert (card["departure"], card["energy_kwh"]) == ("07:30", 12.5)

        press(page, "Guests", "link")
        expect(page.locator("#guest-codes h2").first).to_be_visible()
        look(page, "guests")

        press(page, "Cards", "link")
        own = page.get_by_role("group", name=ZOE_CARD)
        own.get_by_role("button", name="Set a PIN").click()
        page.get_by_label("New PIN").fill("47")
        press(page, "Save")
        sees(page, "A PIN is 4 to 12 digits.")
        look(page, "pin")
        page.get_by_label("New PIN").fill("4711")
        press(page, "Save")
        sees(page, "Your PIN is saved.")
        page.get_by_role("button", name="Lost? Block it").last.click()
        press(page, "Block it")
        sees(page, "The card is blocked.")
        look(page, "cards")

        press(page, "Settings", "link")
        page.get_by_label("With each receipt").check()
        press(page, "Save")
        sees(page, "Saved.")
        look(page, "settings")
        with page.expect_download() as download:
            press(page, "Download my data")
        data = json.loads(download.value.path().read_text("utf-8"))
        assert (data["driver"]["messages"], len(data["sessions"])) == (["receipt"], 11)
        press(page, "Sign out")
        sees(page, "You are signed out.")

        page.goto(f"{office.origin}/driver/me?next=/bay/BAY-1/1")
        page.get_by_label("Card number").fill(ZOE_CARD)
        page.get_by_label("PIN", exact=True).fill("0000")
        press(page, "Sign in")
        sees(page, "That card and PIN do not sign in.")
        look(page, "sign-in-without-mail")
        page.get_by_label("PIN", exact=True).fill("4711")
        press(page, "Sign in")
        expect(page).to_have_url(f"{office.origin}/bay/BAY-1/1")

        page.goto(f"{office.origin}/driver/me#settings")
        press(page, "Erase my data")
        sees(page, "Some of your charges are on no invoice yet.")
        press(page, "Cancel")
        office.api("POST", "/invoices", json={"month": "2026-03", "driver": "zoe"})
        press(page, "Erase my data")
        sees(page, "Invoices already issued")
        look(page, "erase")
        page.get_by_label("I understand").check()
        press(page, "Erase for good")
        sees(page, "Your data is erased.")

        office.api("PUT", "/drivers/bob", json={"name": "Bob", "tags": ["B0B0"]})
        office.charge(charger, "B0B0", 1000, 55_000)
        office.visit("/people")
        office.press("Link and data Bob")
        with office.page.expect_download() as download:
            office.press("Download their data", "link")
        assert json.loads(download.value.path().read_text("utf-8"))["driver"]["name"] == "Bob"
        office.press("Erase their data")
        sees(office.page, "on no invoice yet")
        picture(office.page, "console-erase")
        office.press("Erase anyway")
        sees(office.page, "No drivers yet")


def test_a_new_drivers_empty_tabs_fit_a_phone_in_german(browser, tmp_path):
    access = {"drivers_invite_guests": True}
    with opened(browser, tmp_path, access=access) as office, phone(browser, "de-DE") as page:
        office.api("PUT", "/drivers/zoe", json=ZOE | {"tags": [ZOE_CARD]})
        page.goto(office.origin + office.run(handed(office.park, "zoe")))
        page.locator("#link-form button").click()
        expect(page.locator("html")).to_have_attribute("lang", "de")
        for tab, shown in (
            ("sessions", "#session-none"),
            ("guests", "#guest-codes h2"),
            ("settings", "#erase"),
        ):
            page.locator(f'a[href="#{tab}"]').click()
            expect(page.locator(shown).first).to_be_visible()
            look(page, f"de-{tab}")


def test_messages_come_in_the_phones_language_which_a_managers_edit_leaves_alone(browser, tmp_path):
    with opened(browser, tmp_path) as office, phone(browser, "de-DE") as page:
        office.api("PUT", "/drivers/zoe", json=ZOE | {"tags": [ZOE_CARD]})
        office.log_in()
        office.visit("/people")
        office.press(f"Edit {ZOE['name']}")

        page.goto(office.origin + office.run(handed(office.park, "zoe")))
        press(page, "Anmelden")
        press(page, "Einstellungen", "link")
        expect(page.locator("#details")).to_contain_text(ZOE["name"])
        page.get_by_label("Mit jedem Beleg").check()
        press(page, "Speichern")
        sees(page, "Gespeichert.")

        office.fill({"Postal address": "Kade 9"})
        office.press("Save")
        sees(office.page, "is saved.")
        saved = office.api("GET", "/drivers/zoe")
        assert (saved["address"], saved["language"]) == ("Kade 9", "de-DE")
        office.visit("/people")
        office.press(f"Edit {ZOE['name']}")
        office.page.get_by_label("Language", exact=True).select_option("")
        office.press("Save")
        sees(office.page, "is saved.")
        assert office.api("GET", "/drivers/zoe")["language"] is None
