"""The operator's console, in real Chromium."""

import asyncio
import csv
import re
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from urllib.parse import urlencode

import pytest
import segno
from fastapi import HTTPException
from playwright.sync_api import TimeoutError as BrowserTimeout
from playwright.sync_api import expect

from csms.web.access.links import setup_link
from csms.web.console import signs
from tests.browser import chromium
from tests.pages.office import PAGES, opened

expect.set_options(timeout=30_000)

GUARDED = {"unknown_chargers": "pending", "unknown_tags": "reject"}
PASSWORD = "a long passphrase"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def start(browser, tmp_path):
    with ExitStack() as stack:
        yield lambda **sections: stack.enter_context(opened(browser, tmp_path, **sections))


def downloaded(office, link):
    with office.page.expect_download() as download:
        office.press(link, "link")
    with Path(download.value.path()).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def approve(office, name):
    office.press(f"Approve {name}")
    office.fill({"Rating, A": "32"})
    office.press("Approve")


def import_tags(office, text):
    file = {"name": "tags.csv", "mimeType": "text/csv", "buffer": text.encode()}
    office.page.get_by_label("CSV file").set_input_files(file)
    office.press("Import")


def test_an_operator_goes_from_first_login_to_a_statement_that_matches_the_ledger(start):
    office = start(access=GUARDED, site={"timezone": "Europe/Berlin"})
    page = office.page
    page.goto(office.origin + office.run(setup_link(office.park.server.context)))
    office.fill({"Name": "operator", "Password": PASSWORD, "Once more": PASSWORD})
    office.press("Create login")
    expect(page.get_by_role("heading", name="Connect your first charger")).to_be_visible()
    expect(page.locator("#pulse")).to_contain_text("Mon 10:0")  # The server's time, in Berlin.

    charger = office.charger()
    approve(office, "BAY-1")
    expect(page.locator("#attention")).to_be_hidden()
    assert office.run(charger.boot())["status"] == "Accepted"

    office.press("Cards", "link")
    office.press("Import CSV")
    import_tags(office, "id,name,energy_kwh\nVAN-1,First van,20\nVAN-2,Second van,plenty\n")
    expect(page.get_by_role("dialog")).to_contain_text("line 3")
    office.excuse("422")
    import_tags(office, "id,name,energy_kwh\nVAN-1,First van,20\nVAN-2,Second van,30\n")
    expect(page.get_by_role("table", name="Cards")).to_contain_text("Second van")

    office.charge(charger, "VAN-1", 7_530)
    office.charge(charger, "VAN-2", 10_000, start_wh=7_530)
    office.charge(charger, "VAN-1", 4_000, start_wh=17_530)
    office.press("Money", "link")
    expect(page.locator("#total")).to_have_text("€5.38 in all")
    rows = downloaded(office, "CSV by driver")
    assert {row["tag"]: row["amount"] for row in rows} == {"VAN-1": "2.88", "VAN-2": "2.50"}
    booked = sum(Decimal(str(entry["amount"])) for entry in office.api("GET", "/ledger")["items"])
    assert sum(Decimal(row["amount"]) for row in rows) == booked
    lines = downloaded(office, "CSV statement of First van")
    assert sorted(line["amount"] for line in lines) == ["1.00", "1.88"]

    office.press("Log out")
    office.visit("/money")
    expect(page.get_by_role("button", name="Log in")).to_be_visible()


def test_no_button_can_be_pressed_before_its_script_has_come(start):
    office = start()
    office.log_in()
    held = []
    office.page.route("**/tags.js", lambda route: held.append(route))
    office.page.goto(f"{office.origin}/console/tags", wait_until="commit")
    button = office.page.locator("#import")
    expect(button).to_be_attached()
    with pytest.raises(BrowserTimeout):
        button.click(timeout=500)
    held.pop().continue_()
    button.click()
    expect(office.page.get_by_label("CSV file")).to_be_visible()


def test_markup_and_formulas_from_a_charger_or_a_card_stay_text_on_every_page(start):
    name, vendor, tag = '"><img src=x id=pwn>/#?', "<b id=pwn>Acme</b>", "=1+1<i id=pwn>"
    office = start(access=GUARDED)
    page = office.page

    def shows(*texts):
        for text in texts:
            expect(page.locator("body")).to_contain_text(text)
        assert page.locator("#pwn").count() == 0

    office.log_in()
    charger = office.charger(name, vendor)
    shows(name, vendor)
    approve(office, name)
    expect(page.locator("#attention")).to_be_hidden()
    office.run(charger.call("Authorize", {"idTag": tag}))
    office.visit("/tags")
    shows(name, tag)
    office.press(f"Add {tag}")
    office.fill({"Driver": "@SUM(A1)<u id=pwn>"})
    office.press("Add")
    shows("@SUM(A1)<u id=pwn>")
    office.charge(charger, tag, 4_000)
    office.run(charger.start(tag=tag, wh=4_000))

    for path, texts in {
        "": [name],
        "/chargers": [name, vendor],
        f"/charger?{urlencode({'id': name})}": [name, vendor, tag, "BootNotification"],
        "/sessions": [name, "@SUM(A1)<u id=pwn>"],
        "/qr": [name, "/bay/%22%3E%3Cimg%20src%3Dx%20id%3Dpwn%3E%2F%23%3F/1"],
        "/settings/users": [tag],
        "/settings/changes": [name],
        "/money": [tag],
    }.items():
        office.visit(path)
        shows(*texts)
    (row,) = downloaded(office, "CSV by driver")
    assert (row["tag"], row["name"]) == (f"'{tag}", "'@SUM(A1)<u id=pwn>")


def test_the_keyboard_reaches_a_bay_keeps_its_place_through_updates_and_restarts_a_charger(start):
    office = start()
    page = office.page
    charger = office.charger("BAY-2")
    charger.replies["Reset"] = {"status": "Accepted"}

    def tab_to(control):
        expect(control).to_be_visible()
        for _ in range(40):
            page.keyboard.press("Tab")
            if control.evaluate("node => node === document.activeElement"):
                return
        pytest.fail("Tab does not reach it")

    office.log_in()
    tab_to(page.get_by_role("link", name="Skip to the content"))
    page.keyboard.press("Enter")
    bay = page.get_by_role("link", name="BAY-2")
    tab_to(bay)
    office.charger("BAY-1")
    office.run(charger.start())
    office.run(charger.meter(30, Power_Active_Import=7_400))
    expect(bay).to_have_accessible_name(re.compile(r"BAY-2 7\.4 kW Charging"))
    expect(page.locator(".bay b")).to_have_text(["BAY-1", "BAY-2"])
    expect(bay).to_be_focused()

    page.keyboard.press("Enter")
    restart = page.get_by_role("button", name="Restart")
    tab_to(restart)
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("Sessions may end")
    page.keyboard.press("Escape")
    expect(restart).to_be_focused()
    assert charger.sent("Reset") == []
    page.keyboard.press("Enter")
    page.keyboard.press("Space")
    tab_to(page.get_by_role("dialog").get_by_role("button", name="Restart"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("The charger agreed.")
    assert charger.sent("Reset") == [{"type": "Hard"}]


def test_every_operation_is_accepted_by_the_api_and_the_doctor_shows_its_progress(start):
    office = start()
    page = office.page
    charger = office.charger()
    office.run(charger.start())
    office.log_in()
    office.visit("/charger?id=BAY-1")
    address = {"Address": "ftp://127.0.0.1/file"}
    for title, values, action in [
        ("Start", {"Card": "TAG"}, "RemoteStartTransaction"),
        ("Stop", {}, "RemoteStopTransaction"),
        ("Unlock cable", {}, "UnlockConnector"),
        ("Reserve", {"Card": "TAG"}, "ReserveNow"),
        ("Cancel reservation", {"Reservation number": "3"}, "CancelReservation"),
        ("Read settings", {"Keys": "One, Two"}, "GetConfiguration"),
        ("Read schedule", {}, "GetCompositeSchedule"),
        ("Request a message", {}, "TriggerMessage"),
        ("Upload logs", address | {"Since": "2026-03-01T08:00"}, "GetDiagnostics"),
        ("Put in service", {}, "ChangeAvailability"),
        ("Take out of service", {}, "ChangeAvailability"),
        ("Send card list", {"Version": "2"}, "SendLocalList"),
        ("Change a setting", {"Key": "LightIntensity", "Value": "50"}, "ChangeConfiguration"),
        ("Rotate password", {}, "ChangeConfiguration"),
        ("Update firmware", address, "UpdateFirmware"),
        ("Raw OCPP call", {"Action": "ClearCache"}, "ClearCache"),
    ]:
        before = len(charger.sent(action))
        office.press(title)
        office.fill(values)
        office.press(title)
        expect(page.get_by_role("dialog")).to_contain_text("NotImplemented")
        assert len(charger.sent(action)) > before, title
        office.press("Cancel")
    office.excuse("502")

    charger.replies["GetLocalListVersion"] = {"listVersion": 41}
    office.press("Card list version")
    expect(page.get_by_role("dialog")).to_contain_text("List version41")
    office.press("Close")

    office.press("Run the doctor")
    office.press("Begin")
    expect(page.get_by_role("progressbar", name="Checks finished")).to_be_visible()
    office.press("Cancel the checkup")
    expect(page.locator("#doctor")).to_contain_text("Cancelled")


def test_an_admin_changes_the_mechanism_blocks_a_tag_and_manages_access(start):
    office = start(tags=[{"id": "VAN-1"}])
    page = office.page
    office.log_in()
    office.visit("/tags")
    office.press("Block VAN-1")
    office.press("PIN VAN-1")
    office.fill({"New PIN": "482913"})
    office.press("Save")
    expect(page.locator("#toast")).to_have_text("The PIN is set.")
    tag = office.api("GET", "/tags/VAN-1")
    assert (tag["blocked"], tag["has_pin"]) == (True, True)

    office.visit("/settings/sharing")
    office.press("Use quote")
    office.fill({"Margin": "0.05"})
    office.press("Use this mechanism")
    expect(page.locator("#in-use")).to_contain_text("margin = 0.05")
    assert office.api("GET", "/site")["mechanism"] == "quote"

    office.press("Users", "link")
    office.press("Add a user")
    page.get_by_label("Role", exact=True).select_option("admin")
    office.fill({"Name": "porter", "New password": PASSWORD, "Once more": PASSWORD})
    office.press("Add")
    expect(page.get_by_role("table", name="Users")).to_contain_text("porter")

    office.press("Create a token")
    office.fill({"Name": "billing"})
    office.press("Create")
    bearer = {"Authorization": f"Bearer {page.get_by_role('textbox', name='Token').input_value()}"}
    assert office.api("GET", "/me", headers=bearer)["role"] == "read-only"
    office.press("Close")
    office.press("Revoke billing")
    office.press("Revoke")
    expect(page.locator("#tokens")).to_contain_text("No tokens")
    assert office.run(office.park.http.get("/api/v1/me", headers=bearer)).status_code == 401
    expect(page.get_by_role("table", name="Audit log")).to_contain_text("/site/mechanism")

    office.press("Log out")
    office.fill({"Name": "porter", "Password": PASSWORD})
    office.press("Log in")
    office.press("Settings", "link")
    office.press("Users", "link")
    office.press("Change my password")
    office.fill({"Current password": PASSWORD, "New password": PASSWORD * 2, "Once more": PASSWORD})
    office.press("Change")
    expect(page.get_by_role("dialog")).to_contain_text("The two passwords differ.")
    office.fill({"Once more": PASSWORD * 2})
    office.press("Change")
    expect(page.locator("#toast")).to_have_text("Your password is changed.")


def test_a_read_only_user_on_a_narrow_screen_sees_everything_and_no_control_that_would_fail(start):
    office = start(access=GUARDED, chargers=[{"id": "BAY-1"}], tags=[{"id": "VAN-1"}])
    page = office.page
    page.set_viewport_size({"width": 360, "height": 740})
    office.charge(office.charger(), "VAN-1", 4_000)
    office.charger("NEW-1")
    office.log_in("porter", "read-only")
    harmless = re.compile(
        r"Menu|Copy|\u2039|\u203a|Refresh|Show|Details|View|Print|.+ \d+"
        r"|English|Deutsch|Français|Nederlands"  # In which the signs are shown.
    )
    texts = {
        "": "NEW-1",
        "/chargers": "NEW-1",
        "/sessions": "VAN-1",
        "/people": "No drivers yet",
        "/tags": "VAN-1",
        "/guests": "Guests",
        "/money": "VAN-1",
        "/invoices": "Invoices",
        "/history": "BAY-1",
        "/notices": "Notices",
        "/qr": "BAY-1",
        "/settings": "40 A",
        "/charger?id=BAY-1": "None has been seen",
    }
    for path in (*PAGES, "/charger?id=BAY-1"):
        office.visit(path)
        expect(page.get_by_role("main")).to_contain_text(texts[path])
        buttons = page.get_by_role("button").all_inner_texts()
        assert [name for name in buttons if not harmless.fullmatch(name)] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path


def test_sessions_are_filtered_paged_and_explained(start):
    office = start(site={"mechanism": "quote"})
    page = office.page
    charger = office.charger()

    async def visits():
        for n in range(26):
            moment = {"timestamp": charger.now()}
            begin = {"connectorId": 1, "idTag": "EARLY", "meterStart": n * 10} | moment
            started = await charger.call("StartTransaction", begin)
            end = {"transactionId": started["transactionId"], "meterStop": n * 10 + 10} | moment
            await charger.call("StopTransaction", end)
        await charger.start(tag="LATE", wh=260)

    office.run(visits())
    office.log_in()
    office.visit("/sessions")
    rows = page.locator("tbody tr")
    expect(rows).to_have_count(25)
    office.press("Next")
    expect(rows).to_have_count(2)
    office.fill({"Card": "LATE"})
    office.press("Show")
    expect(rows).to_have_count(1)
    page.reload()
    (session,) = office.api("GET", "/sessions?tag=LATE")["items"]
    office.press(f"Details of session {session['id']}")
    expect(rows).to_have_count(1)
    expect(page.get_by_role("dialog")).to_contain_text(session["promise"]["why_price"])


def test_a_lost_connection_is_announced_until_the_server_is_back(start):
    office = start()
    office.log_in()
    expect(office.page.locator("#pulse")).to_contain_text("Live")
    port = office.park.server.http_port
    office.run(office.park.close())
    expect(office.page.get_by_role("alert")).to_contain_text("connection to the server is lost")
    office.run(office.park.open(server={"http_port": port}))
    office.charger()
    expect(office.page.get_by_role("link", name="BAY-1 Free")).to_be_visible()
    expect(office.page.get_by_role("alert")).to_have_count(0)
    office.excuse("net::ERR_")


def test_a_sign_leads_to_the_public_address_and_a_local_one_is_warned_of(start):
    office = start(chargers=[{"id": "BAY 10"}, {"id": "BAY 9", "connectors": 2}])
    page = office.page
    office.log_in()
    office.visit("/qr")
    expect(page.get_by_text("A phone cannot open these codes")).to_be_visible()
    expect(page.locator(".sign h2")).to_have_text(["BAY 9 · 1", "BAY 9 · 2", "BAY 10"])

    server = {"http_port": office.park.server.http_port, "public_url": "https://park.example"}
    office.run(office.park.restart(server=server))
    office.visit("/qr?charger=BAY+10")
    expect(page.locator(".notice")).to_have_count(0)
    code = segno.make_qr("https://park.example/bay/BAY%2010/1", error="m")
    wanted = code.svg_data_uri(border=4, light="#fff", omitsize=True)
    expect(page.get_by_role("img", name="QR code of")).to_have_attribute("src", wanted)


def test_a_browser_gets_errors_as_pages_and_a_program_as_json(start, monkeypatch):
    office = start()
    page = office.page
    office.log_in()
    assert office.visit("/charger?id=<b>nobody</b>").status == 404
    expect(page.get_by_role("main")).to_contain_text("No charger '<b>nobody</b>' has connected")
    assert office.visit("/nowhere").status == 404
    expect(page.get_by_role("heading")).to_have_text("There is no such page")
    assert office.run(office.park.http.get("/nowhere")).json() == {"detail": "Not Found"}

    def refuse(*_, **__):
        raise HTTPException(403, "ask an admin")

    monkeypatch.setattr(signs, "for_site", refuse)
    assert office.visit("/qr").status == 403
    expect(page.get_by_role("main")).to_contain_text("Ask an admin.")

    monkeypatch.setattr(signs, "for_site", lambda *_, **__: 1 / 0)
    assert office.visit("/qr").status == 500
    expect(page.get_by_role("main")).to_contain_text("its log says why")
    assert "division" not in page.content()
    office.excuse("403", "404", "500")


async def offered_power(charger):
    """Energy that is metered before any is on offer holds the bill."""
    async with asyncio.timeout(30):
        while not charger.amps():
            await charger.call("Heartbeat", {})
    await charger.call("Heartbeat", {})


def test_an_admin_closes_the_session_of_a_dead_charger(start):
    office = start(prices={"flat": 0.20})
    page, charger = office.page, office.charger()
    office.run(charger.start())
    office.run(offered_power(charger))
    office.park.clock.skipped += 1800
    office.run(charger.meter(5500, Power_Active_Import=11040))
    office.run(charger.disconnect())

    office.log_in("porter", "read-only")
    office.visit("/sessions")
    office.press("Details of session 1")
    expect(page.get_by_role("dialog")).to_contain_text("No recent reading")
    expect(page.get_by_role("button", name="End and bill this session")).to_have_count(0)

    office.log_in()
    office.visit("/sessions")
    office.press("Details of session 1")
    office.press("End and bill this session")
    office.fill({"Reason": "burnt out"})
    office.press("Close and bill")
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect(page.get_by_role("row").last).to_contain_text(re.compile(r"Ended.*5\.5.*1\.10"))
    assert [entry["amount"] for entry in office.api("GET", "/ledger")["items"]] == [1.10]


def test_an_admin_settles_held_bills_with_one_click_or_a_figure(start):
    office = start(prices={"flat": 0.20})
    page, charger = office.page, office.charger()
    for wh in (50_000, 60_000):
        office.run(charger.start(wh=wh))
        for more_wh, send in (
            (1000, charger.meter),
            (2000, charger.meter),
            (103_000, charger.stop),
        ):
            office.park.clock.skipped += 300
            office.run(send(wh + more_wh))

    office.log_in()
    office.visit("/sessions?state=held")
    office.press("Details of session 1")
    expect(page.get_by_role("table", name="Meter readings")).to_contain_text("153,000")
    office.press("Bill 2.000 kWh for €0.40")
    expect(page.get_by_role("button", name="Details of session 1")).to_have_count(0)
    office.press("Details of session 2")
    office.press("Enter another figure")
    office.fill({"Energy, kWh": "3.5"})
    office.press("Bill it")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert [entry["amount"] for entry in office.api("GET", "/ledger")["items"]] == [0.70, 0.40]
