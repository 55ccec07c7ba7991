"""The Meters tab and the doctor's advice on wiring, in real Chromium."""

import pytest
from playwright.sync_api import expect

from csms.control.doctor.checkup import Checkup
from tests.csms.feeds.test_p1_meters import telegram
from tests.modbus import image, modbus_server
from tests.pages.test_settings import HOSTILE, browser, dialog, fill, save, start  # noqa: F401
from tests.senders import p1_adapter, web_meter

# ruff: noqa: F811


@pytest.fixture
def device():
    with modbus_server() as server:
        server.hold(image("eastron-sdm630", [2300, 460, -1150]))
        yield server


def pick(office, model):
    dialog(office).get_by_label("Make and model").select_option(model)


def test_a_manager_tries_a_meter_saves_it_and_sees_it_read_and_fail(device, start):
    office = start("/settings/meters")
    office.press("Add a meter")
    fill(office, {"Name": HOSTILE, "Address": device.address})
    office.press("Try it")
    expect(dialog(office)).to_contain_text("Fill in “Make and model” first")
    pick(office, "abb-b23")
    office.press("Try it")
    expect(dialog(office)).to_contain_text("Check the make and model")
    pick(office, "eastron-sdm630")
    expect(dialog(office)).not_to_contain_text("Check the make and model")
    office.press("Try it")
    expect(dialog(office)).to_contain_text("export on L3, and nothing is known to feed back")
    expect(dialog(office)).to_contain_text("or generator, say so under “Power is fed back”")
    fill(office, {"Power is fed back": "By solar, metered or not"})
    office.press("Try it")
    expect(dialog(office)).to_contain_text("5.0 A · 1.15 kW fed back")
    assert office.api("GET", "/settings")["meters"] == []

    dialog(office).get_by_text("More options").click()
    fill(office, {"When it is silent, A": "8", "Ask every": "1s", "Silent after": "3s"})
    save(office)
    card = office.page.get_by_role("region", name=f"Meter {HOSTILE}")
    expect(card).to_contain_text("10.0 A · 2.30 kW")
    device.hold(image("eastron-sdm630", [4600, 0, 0]))
    expect(card).to_contain_text("20.0 A · 4.60 kW")
    device.behave("hang")
    expect(card).to_contain_text("Meanwhile the chargers get at most 8 A")
    expect(card).to_contain_text("Check the device number")


def test_a_map_of_registers_survives_the_form_and_a_change_of_source_drops_it(device, start):
    registers = {"function": 4, "type": "float32", "current": [6, 8, 10], "power": [12, 14, 16]}
    meter = {"id": "Own", "modbus": device.address, "registers": registers, "fallback_amps": 6}
    office = start(
        "/settings/meters", meters=[meter | {"wiring": ["L2", "L3", "L1"], "exports": True}]
    )
    (before,) = office.api("GET", "/settings")["meters"]
    office.press("Edit meter Own")
    fill(office, {"When it is silent, A": "7"})
    office.press("Try it")
    expect(dialog(office)).to_contain_text("Phase L210.0 A")
    save(office)
    assert office.api("GET", "/settings")["meters"] == [before | {"fallback_amps": 7}]

    office.press("Edit meter Own")
    fill(office, {"How it is read": "A program sends readings to the API"})
    save(office)
    expect(office.page.get_by_role("region", name="Meter Own")).to_contain_text("Nothing comes")


def test_a_p1_port_is_tried_and_saved_and_then_changed_to_a_web_address(start):
    office = start("/settings/meters")
    card = office.page.get_by_role("region", name="Meter Mains")
    with (
        p1_adapter(telegram((4600, -2300, 920), (20, 10, 4))) as port,
        web_meter({"w": [1150, 0, 460], "a": [6, 0, 2]}) as host,
    ):
        office.press("Add a meter")
        fill(office, {"Name": "Mains", "How it is read": "The P1 port of a smart meter"})
        fill(office, {"Port or address": port, "When it is silent, A": "6"})
        office.press("Try it")
        expect(dialog(office)).to_contain_text("10.0 A · 2.30 kW fed back")
        save(office)
        expect(card).to_contain_text("20.0 A · 4.60 kW")

        office.press("Edit meter Mains")
        fill(office, {"How it is read": "The server asks a web address"})
        dialog(office).get_by_text("More options").click()
        fill(office, {"Web address": f"http://{host}/", "Where the reading is in its message": "w"})
        fill(office, {"Where the currents are in its message": "a"})
        for _ in range(2):  # The second time, with the saved address, which the form never sees.
            office.press("Try it")
            expect(dialog(office)).to_contain_text("6.0 A · 1.15 kW")
            save(office)
            expect(card).to_contain_text("6.0 A · 1.15 kW")
            office.press("Edit meter Mains")


def test_a_viewer_sees_the_reading_and_no_control(start):
    office = start("/settings/meters", "read-only", meters=[{"id": "Roof", "measures": "solar"}])
    office.api("POST", "/meters/Roof", json=4200)
    expect(office.page.get_by_role("region", name="Meter Roof")).to_contain_text("4.20 kW")
    expect(office.page.locator("#cards button")).to_have_count(0)


def test_the_wiring_that_the_doctor_found_is_stored_by_a_button(start):
    listed = {"id": "BAY-1", "phases": 1, "wiring": ["L1"], "max_amps": 16}
    office = start("/chargers", chargers=[listed])
    office.charger()
    checkup = Checkup(id=1, charger="BAY-1", connector=1, started_at=0, state="done")
    checkup.say("wiring", "fails", 'Its load appears on L3. Set wiring = ["L3"].')
    checkup.wiring = ("L3",)
    office.park.server.context.doctor.checkups[1] = checkup
    office.visit("/charger?id=BAY-1")
    office.press("Use the wiring that it found")
    expect(dialog(office)).to_contain_text("Wiring nowL1New wiringL3")
    expect(dialog(office)).to_contain_text("Set its wiring to L3.")
    office.press("Use it")
    expect(office.page.get_by_role("button", name="Use the wiring that it found")).to_be_hidden()
    settings = office.api("GET", "/chargers/BAY-1")["settings"]
    assert (settings["wiring"], settings["max_amps"]) == (["L3"], 16)


def test_the_edit_form_shows_and_keeps_the_wiring_found_for_one_of_two_connectors(start):
    listed = {"id": "BAY-1", "phases": 1, "wiring": ["L1"], "connectors": 2}
    office = start("/chargers", chargers=[listed])
    office.charger()
    checkup = Checkup(id=1, charger="BAY-1", connector=2, started_at=0, state="done")
    checkup.say("wiring", "fails", "Its load appears on L3.")
    checkup.wiring = ("L3",)
    office.park.server.context.doctor.checkups[1] = checkup
    office.visit("/charger?id=BAY-1")
    office.press("Use the wiring that it found")
    office.press("Use it")
    expect(office.page.get_by_role("button", name="Use the wiring that it found")).to_be_hidden()

    office.press("Edit")
    each = dialog(office).get_by_label("Phases of each connector")
    expect(each).to_have_value("L1\nL3")
    expect(each).to_be_visible()
    expect(dialog(office).get_by_label("Its phase", exact=True)).to_be_hidden()
    save(office)
    assert office.api("GET", "/chargers/BAY-1")["settings"]["connector_wiring"] == [["L1"], ["L3"]]
