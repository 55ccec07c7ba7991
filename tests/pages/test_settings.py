"""Settings, chargers and the set-up page, in real Chromium."""

import re
import socket
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from csms.config import Config
from csms.config.model import NO_LIMIT_AMPS
from csms.web.console.routes import SETTINGS_TABS
from tests.browser import chromium
from tests.pages.office import opened

expect.set_options(timeout=30_000)

GUARDED = {"unknown_chargers": "pending"}
HOSTILE = '"><img src=x id=pwn>'


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def start(browser, tmp_path):
    with ExitStack() as stack:

        def logged_in(path, role="admin", **sections):
            office = stack.enter_context(opened(browser, tmp_path, **sections))
            office.log_in("maria", role)
            office.visit(path)
            return office

        yield logged_in


def dialog(office):
    return office.page.get_by_role("dialog")


def fill(office, values):
    """In the dialog, once it is there. A field that is hidden may share its label."""
    for label, value in values.items():
        control = dialog(office).get_by_label(label, exact=True).filter(visible=True)
        if control.evaluate("node => node.tagName") == "SELECT":
            control.select_option(label=value)
        else:
            control.fill(value)


def save(office, button="Save"):
    dialog(office).get_by_role("button", name=button, exact=True).click()
    expect(dialog(office)).to_have_count(0)


def offered(office, charger, amps):
    for _ in range(600):
        if office.run(_after_heartbeat(charger)) == amps:
            return
        office.page.wait_for_timeout(50)
    pytest.fail(f"it holds {charger.amps()} A, not {amps} A")


async def _after_heartbeat(charger):
    await charger.call("Heartbeat", {})
    return charger.amps()


def test_no_car_gets_power_until_the_set_up_page_has_the_limit(start):
    office = start("", site={"limit_amps": NO_LIMIT_AMPS, "mechanism": "fair"}, prices={})
    page, charger = office.page, office.charger()
    office.run(charger.start())
    expect(page.locator(".bay")).to_contain_text("Waiting")
    offered(office, charger, 0)

    office.press("Set up the car park", "link")
    expect(page.get_by_label("Limit, A")).to_have_value("")
    expect(page.get_by_label("Time zone")).to_have_value("Pacific/Honolulu")
    office.fill({"Name of the car park": "Elm Street"})
    office.fill({"What a kWh costs you": "0.20", "Your margin on a kWh": "0.05", "Tax, %": "20"})
    expect(page.locator("#site")).to_contain_text("A driver pays 0.300 EUR")
    office.press("Save and go on")
    expect(page.locator("#site")).to_contain_text("Give a limit")
    office.fill({"Limit, A": "20"})
    office.press("Save and go on")
    expect(page.locator("#site")).to_contain_text("Elm Street may draw 20 A on each phase")
    expect(page.locator("#site")).to_contain_text("A driver pays €0.30")
    offered(office, charger, 20)
    expect(page.get_by_role("button", name="Run the doctor")).to_be_visible()


def test_a_limit_is_changed_and_undone_while_a_car_charges(start):
    office = start("/settings", site={"mechanism": "fair"})
    page, charger = office.page, office.charger()
    office.run(charger.start())
    offered(office, charger, 32)

    office.press("Edit the limit")
    fill(office, {"Limit, A": "16"})
    save(office)
    expect(page.get_by_role("region", name="Limit")).to_contain_text("16 A on each phase")
    offered(office, charger, 16)

    office.press("Changes", "link")
    expect(page.get_by_role("list", name="Changes")).to_contain_text(re.compile("maria.*40.*16"))
    with page.expect_download() as download:
        office.press("Export as one file", "link")
    exported = tomllib.loads(Path(download.value.path()).read_text())
    assert Config.model_validate(exported).site.limit_amps == 16

    page.get_by_role("button", name="Undo change").click()
    save(office, "Undo")
    expect(page.get_by_role("list", name="Changes")).to_contain_text("Undone")
    offered(office, charger, 32)


def test_a_warning_is_shown_before_saving_and_a_mistake_keeps_the_form(start):
    office = start("/settings", chargers=[{"id": "BAY-1", "wiring": ["L1", "L2", "L3"]}])
    office.press("Add a circuit")
    fill(office, {"Name": "main", "Limit, A": "63"})
    office.press("Save")
    expect(dialog(office)).to_contain_text("is there twice")
    office.excuse("422")
    fill(office, {"Name": "Basement"})
    office.press("Save")
    expect(dialog(office)).to_contain_text("63 A is above the 40 A")
    assert office.api("GET", "/settings")["circuits"] == []
    save(office, "Save anyway")
    expect(office.page.get_by_role("list", name="Circuits")).to_contain_text("63 A")

    office.visit("/settings/meters")
    for name in ("House", "Shop"):
        office.press("Add a meter")
        fill(office, {"Name": name, "How it is read": "A program sends readings to the API"})
        fill(office, {"Circuit": "Basement" if name == "Shop" else "Main supply"})
        fill(office, {"When it is silent, A": "10"})
        save(office)
    office.press("Edit meter House")
    fill(office, {"When it is silent, A": "12"})
    save(office)
    office.press("Remove meter Shop")
    save(office, "Remove")
    (meter,) = office.api("GET", "/settings")["meters"]
    assert (meter["id"], meter["fallback_amps"]) == ("House", 12)


def test_the_price_that_the_form_foretells_is_the_one_that_the_server_posts(start):
    office = start("/settings/prices", site={"mechanism": "fair"}, mechanism={"margin": 0.01})
    office.press("Edit the prices")
    fill(office, {"Kind of price": "Prices by time of day"})
    fields = dialog(office).locator(".rate [type=number]").all()
    for field, price in zip(fields, ("0.30", "0.10"), strict=True):
        field.fill(price)
    fill(office, {"Your margin on a kWh": "0.04", "Tax, %": "20"})
    expect(dialog(office)).to_contain_text("A driver pays €0.18 to €0.42")
    save(office)
    expect(office.page.get_by_role("main")).to_contain_text("A driver pays now€0.42")
    assert office.api("GET", "/site")["posted_price"] == 0.42

    office.press("Edit the prices")
    fill(office, {"Kind of price": "One price all day", "What a kWh costs you": "0.15"})
    save(office)
    assert office.api("GET", "/site")["posted_price"] == 0.24

    office.press("Sharing", "link")
    office.press("Use equal-share")
    expect(dialog(office)).to_contain_text("does not carry over")
    office.press("Cancel")
    office.press("Prices", "link")

    office.press("Upload market prices")
    day = office.api("GET", "/site")["now"][:10]
    hours = "".join(f"{day}T{hour:02}:00Z,0.45\n" for hour in range(24))
    text = f"start,price (EUR/kWh)\n{hours}"
    file = {"name": "prices.csv", "mimeType": "text/csv", "buffer": text.encode()}
    dialog(office).get_by_label("Price file").set_input_files(file)
    office.press("Upload")
    expect(office.page.get_by_role("main")).to_contain_text("A driver pays now€0.60")


def test_a_secret_is_kept_through_an_edit_and_never_shown(start):
    secret = "never-to-be-seen"
    office = start("/settings", chargers=[{"id": "BAY-1", "password": secret}])
    office.visit("/charger?id=BAY-1")
    expect(office.page.locator("#installation")).to_contain_text("PasswordSet")
    office.press("Edit")
    fill(office, {"Rating, A": "16"})
    save(office)
    expect(office.page.locator("#installation")).to_contain_text(re.compile("16 A.*PasswordSet"))
    assert office.park.server.context.listener.gate.passwords.accept("BAY-1", secret.encode())
    office.visit("/settings/changes")
    expect(office.page.get_by_role("list", name="Changes")).to_contain_text("BAY-1")
    assert secret not in office.page.content()


def test_approving_asks_for_the_installation_and_shows_a_password_once(start):
    office = start("", access=GUARDED, circuits=[{"id": "Roof", "limit_amps": 20}])
    page = office.page
    office.charger()
    office.press("Approve BAY-1")
    fill(office, {"Phases": "One", "Rating, A": "16", "Circuit": "Roof", "Its phase": "L2"})
    dialog(office).get_by_label("Give it a password").check()
    office.press("Approve")
    password = page.get_by_role("textbox", name="Password", exact=True).input_value()
    assert office.park.server.context.listener.gate.passwords.accept("BAY-1", password.encode())
    settings = office.api("GET", "/chargers/BAY-1")["settings"]
    wanted = {"phases": 1, "max_amps": 16, "circuit": "Roof", "wiring": ["L2"]}
    assert {key: settings[key] for key in wanted} == wanted

    office.visit("/charger?id=BAY-1")
    expect(page.locator("#installation")).to_contain_text("Phases1Rating16 ACircuitRoofWiringL2")
    assert password not in page.content()


def test_a_dead_charger_is_replaced_and_its_session_closed(start):
    listed = {"id": "BAY-1", "max_amps": 16, "wiring": ["L2", "L3", "L1"]}
    office = start("", access=GUARDED, chargers=[listed], prices={"flat": 0.20})
    page, old = office.page, office.charger()
    office.run(old.start())
    offered(office, old, 16)
    office.run(old.call("Heartbeat", {}))
    office.park.clock.skipped += 1800
    office.run(old.meter(5500, Power_Active_Import=11040))
    office.run(old.disconnect())
    new = office.charger("BAY-1B")

    office.visit("/charger?id=BAY-1")
    office.press("Replace")
    fill(office, {"Name of the new charger": "BAY-1B"})
    office.press("Replace")
    off = dialog(office).get_by_label("It is switched off")
    expect(off).to_be_focused()
    assert office.api("GET", "/ledger")["items"] == []
    off.check()
    office.press("Replace")
    expect(page.get_by_role("heading", level=1)).to_have_text("BAY-1B")
    expect(page.locator("#installation")).to_contain_text(re.compile("16 A.*L2, L3, L1"))
    assert [entry["amount"] for entry in office.api("GET", "/ledger")["items"]] == [1.10]
    assert [charger["id"] for charger in office.api("GET", "/chargers")["items"]] == ["BAY-1B"]
    assert office.run(new.boot())["status"] == "Accepted"
    office.run(new.start())
    offered(office, new, 16)
    office.excuse("404")


def test_hostile_names_stay_text_while_a_charger_is_added_and_removed(start):
    sections = {"site": {"name": HOSTILE}, "circuits": [{"id": HOSTILE, "limit_amps": 20}]}
    office = start("/chargers", **sections)
    page = office.page

    def shows(place):
        expect(place).to_contain_text(HOSTILE)
        assert page.locator("#pwn").count() == 0

    office.press("Add a charger")
    fill(office, {"Name": HOSTILE, "Rating, A": "16", "Circuit": HOSTILE})
    office.press("Add")
    address = page.get_by_role("textbox", name="Address for the charger").last
    expect(dialog(office).get_by_role("heading")).to_have_text(f"{HOSTILE} is added")
    expect(address).to_have_value(re.compile(r"/%22%3E%3Cimg%20src%3Dx%20id%3Dpwn%3E$"))
    office.press("Close")
    shows(page.get_by_role("table", name="Chargers"))
    page.get_by_role("table").get_by_role("link").click()
    shows(page.locator("#installation"))
    office.press("Remove")
    shows(dialog(office))
    office.press("Remove")
    expect(page.get_by_role("heading", name="Connect your first charger")).to_be_visible()
    office.visit("/settings")
    shows(page.get_by_role("list", name="Circuits"))
    office.visit("/settings/changes")
    shows(page.get_by_role("list", name="Changes"))
    office.excuse("404")


def test_the_read_only_role_on_a_phone_sees_the_settings_and_no_control(start):
    office = start(
        "",
        "read-only",
        chargers=[{"id": "BAY-1"}],
        circuits=[{"id": "Roof", "limit_amps": 20}],
        meters=[{"id": "House", "fallback_amps": 10}],
    )
    page = office.page
    page.set_viewport_size({"width": 360, "height": 740})
    office.api("PATCH", "/settings", json={"site": {"limit_amps": 32}})
    expect(page.get_by_role("link", name="Settings")).to_be_hidden()
    office.press("Menu")
    office.press("Settings", "link")
    texts = ["Roof", "House", "Dimming", "€0.25", "In use", "An unknown card", "You are maria"]
    texts.append("limit_amps|imit")
    for tab, text in zip(SETTINGS_TABS.values(), texts, strict=True):
        page.get_by_role("navigation", name="Settings").get_by_role("link", name=tab).click()
        expect(page.locator("#cards")).to_contain_text(re.compile(text))
        controls = page.get_by_role("main").locator("button, [download]").all_inner_texts()
        assert controls == (["Change my password"] if tab == "Users" else [])
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, tab
    for path in ("/chargers", "/charger?id=BAY-1"):
        office.visit(path)
        expect(page.get_by_role("main")).to_contain_text("32 A (assumed)")
        expect(page.get_by_role("main").get_by_role("button")).to_have_count(0)


def test_a_tile_is_named_by_its_text_and_the_plan_stays_under_the_limit(start):
    site = {"mechanism": "uncontrolled", "limit_amps": 10}
    office = start("", site=site, tags=[{"id": "04A1B2", "name": "Ada Byron"}])
    page, charger = office.page, office.charger()
    office.run(charger.start(tag="04A1B2"))
    offered(office, charger, 10)
    tile = page.locator(".bay")
    expect(tile).to_have_accessible_name(re.compile(r"^BAY-1 Charging Ada Byron 0\.0 kWh · until"))
    expect(tile).not_to_contain_text("04A1B2")
    expect(page.locator("#plan-summary")).to_contain_text("Peak of 6.9 kW")


def test_a_car_that_draws_power_on_a_charger_that_takes_no_limit_shows_as_charging(start):
    office = start("", site={"mechanism": "fair"})

    async def plug_in():
        deaf = office.park.make("DEAF")
        deaf.replies["SetChargingProfile"] = {"status": "Rejected"}
        deaf.attach(await office.park.dial("/DEAF"))
        await deaf.boot()
        await deaf.start()
        return deaf

    deaf = office.run(plug_in())
    expect(office.page.locator("#alerts")).to_contain_text("Uncontrollable")
    office.park.clock.skipped += 60
    office.run(deaf.meter(180, Power_Active_Import=11_000))
    expect(office.page.locator(".bay")).to_have_accessible_name(re.compile("11.0 kW Charging"))


def test_the_other_forms_change_their_keys_and_keep_the_brokers_password(start):
    office = start("/settings/access")
    page = office.page

    def edit(name, values):
        office.press(name)
        fill(office, values)
        save(office)

    edit("Edit who may charge", {"An unknown charger": "Is turned away"})
    edit("Edit who may charge", {"An unknown card": "Is refused"})
    edit("Edit the public address", {"Public address": "https://park.example"})
    with socket.create_server(("127.0.0.1", 0)) as broker:
        place = {"Host": "127.0.0.1", "Port": str(broker.getsockname()[1])}
        edit("Set a broker", place | {"User": "csms", "Password": "never-to-be-seen"})
        edit("Edit the broker", {"User": "garage"})
        expect(page.get_by_role("region", name="MQTT")).to_contain_text("UsergaragePasswordSet")
        assert "never-to-be-seen" not in page.content()
        config = office.park.server.context.site.config
        assert config.mqtt.password.get_secret_value() == "never-to-be-seen"
        office.press("Remove the broker")
        save(office, "Remove")
    office.press("Sharing", "link")
    edit("Edit what is assumed of a driver", {"Stays for": "2h", "Wants, kWh": "12"})
    office.press("Power", "link")
    edit("Edit the name and place", {"Name of the car park": "Elm Street", "Currency": "gbp"})
    expect(page).to_have_title("Settings · Elm Street")
    assert (config.access.unknown_chargers, config.access.unknown_tags) == ("reject", "reject")
    assert (config.server.public_url, config.mqtt) == ("https://park.example", None)
    assert (config.drivers.stay, config.drivers.energy_kwh) == (7200, 12)
    assert config.site.currency == "GBP"


def test_the_doctors_findings_are_stored_without_undoing_a_later_edit(start):
    office = start("", circuits=[{"id": "Roof", "limit_amps": 20}])
    office.run(office.charger().start())
    begun = office.api("POST", "/chargers/BAY-1/doctor")
    office.api("POST", f"/checkups/{begun['id']}/cancel")
    office.api("PUT", "/chargers/BAY-1", json={"circuit": "Roof", "max_amps": 16})
    office.park.server.context.doctor.checkups[begun["id"]].settings_toml = (
        '[[chargers]]\nid = "BAY-1"\ncircuit = "main"\nmax_amps = 32  # assumed: check it\n'
        'purpose = "default"    # this form was measured to work\nunit = "W"\n'
        "energy_scale = 0.001   # its register runs fast\n"
    )
    office.visit("/charger?id=BAY-1")
    office.press("Use its settings")
    save(office, "Use them")
    found = {"purpose": "default", "unit": "W", "energy_scale": 0.001}
    stated = {"id": "BAY-1", "circuit": "Roof", "max_amps": 16}
    assert office.api("GET", "/chargers/BAY-1")["settings"] == stated | found
