"""A manager looks after drivers, groups and cards in a real browser."""

from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.browser import chromium
from tests.pages.office import opened

expect.set_options(timeout=30_000)

CLOSED = {"unknown_tags": "reject"}
HOSTILE = "<img src=x onerror=alert(1)><u id=pwn>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def start(browser, tmp_path):
    with ExitStack() as stack:
        yield lambda **sections: stack.enter_context(opened(browser, tmp_path, **sections))


def told(office, text):
    expect(office.page.locator("#toast")).to_contain_text(text)


def choose(office, label, option):
    office.page.get_by_role("dialog").get_by_label(label, exact=True).select_option(label=option)


def in_dialog(office, values):
    for label, value in values.items():
        office.page.get_by_role("dialog").get_by_label(label, exact=True).fill(value)


def status_of(office, charger, tag):
    return office.run(charger.call("Authorize", {"idTag": tag}))["idTagInfo"]["status"]


def test_staff_charge_free_while_others_pay_a_price_that_varies(start, tmp_path):
    prices = tmp_path / "prices.csv"
    hours = (f"2026-03-02T{h:02}:00:00Z,{0.20 if h < 11 else 0.40}\n" for h in range(24))
    prices.write_text("time,price per kWh\n" + "".join(hours))
    office = start(access=CLOSED, site={"mechanism": "fair"}, prices={"file": str(prices)})
    charger = office.charger()
    office.log_in()
    office.visit("/people")
    office.press("Add a group")
    in_dialog(office, {"Name": "Staff"})
    choose(office, "Its drivers pay", "Nothing")
    office.press("Add")
    expect(office.page.get_by_role("table", name="Groups")).to_contain_text("Free")
    for name, card, group in (("Sam", "S-1", "Staff"), ("Vera", "V-1", "None: the usual price")):
        office.press("Add a driver")
        in_dialog(office, {"Name": name})
        choose(office, "Group", group)
        office.press("Add")
        told(office, f"{name} is saved")
        office.press(f"Add card {name}")
        in_dialog(office, {"Card number": card})
        office.press("Add")
        told(office, f"{card} can charge now")

    for number, card in enumerate(("V-1", "S-1", "V-1", "S-1")):
        office.charge(charger, card, 10_000, start_wh=number * 10_000)
    paid = [float(session["payment"]) for session in office.api("GET", "/sessions")["items"]]
    late_staff, late_visitor, early_staff, early_visitor = paid
    assert (early_staff, late_staff) == (0, 0)
    assert 2 <= early_visitor < 4 <= late_visitor


def test_a_card_passes_to_a_new_tenant_and_the_old_charges_stay(start):
    office = start(access=CLOSED, tags=[{"id": "FLAT-7", "name": "Olga Old"}])
    page, charger = office.page, office.charger()
    office.log_in()
    office.visit("/tags")
    office.press("More FLAT-7")
    office.press("Make a driver")
    in_dialog(office, {"E-mail": "olga@example.org"})
    office.press("Save")
    told(office, "Olga Old is under Drivers")
    office.charge(charger, "FLAT-7", 8_000)

    office.press("More FLAT-7")
    office.press("Pass on")
    in_dialog(office, {"Driver": "Nina New"})
    office.press("Pass on")
    expect(page.get_by_role("table", name="Cards", exact=True)).to_contain_text(
        "Olga Old until 2 Mar 2026"
    )
    office.charge(charger, "FLAT-7", 2_000, start_wh=8_000)

    for name, own, other in (("Olga Old", "€2.00", "€0.50"), ("Nina New", "€0.50", "€2.00")):
        office.visit("/people")
        office.press(name, "link")
        expect(page.get_by_role("table")).to_contain_text(own)
        expect(page.get_by_role("table")).not_to_contain_text(other)


def test_a_card_is_enrolled_by_tapping_it_and_a_lost_one_is_replaced(start):
    office = start(access=CLOSED)
    page, charger = office.page, office.charger("BAY-4")
    assert status_of(office, charger, "EARLIER") == "Invalid"
    office.log_in()
    office.visit("/tags")
    office.press("Add a card")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("Waiting for a tap")
    assert status_of(office, charger, "04A1B2C3") == "Invalid"
    expect(dialog).to_contain_text("at BAY-4, 09:0")
    expect(dialog).not_to_contain_text("EARLIER")
    office.press("Use 04A1B2C3")
    in_dialog(office, {"Driver": "Tom Tap", "Last day": "2026-12-31"})
    office.press("Add")
    expect(page.get_by_role("table", name="Cards", exact=True)).to_contain_text("until 31 Dec 2026")
    assert status_of(office, charger, "04A1B2C3") == "Accepted"

    office.press("More 04A1B2C3")
    office.press("Replace")
    expect(dialog).to_contain_text("Waiting for a tap")
    status_of(office, charger, "0499AABB")
    office.press("Use 0499AABB")
    office.press("Replace")
    told(office, "takes the place")
    assert [status_of(office, charger, t) for t in ("04A1B2C3", "0499AABB")] == [
        "Blocked",
        "Accepted",
    ]


def test_hostile_names_stay_text_and_the_read_only_role_gets_no_controls(start):
    office = start()
    page = office.page
    office.api("PUT", "/groups/g", json={"name": HOSTILE, "price": "0.2"})
    office.api("PUT", "/drivers/a", json={"name": HOSTILE, "tags": [HOSTILE]})
    office.api("PUT", "/drivers/b", json={"name": HOSTILE, "group": "g", "tags": [HOSTILE]})
    office.log_in()
    office.visit("/tags")
    office.press(f"More {HOSTILE}")
    office.press("Pass on")
    expect(page.get_by_role("dialog")).to_contain_text(f"stay with {HOSTILE}")
    expect(page.locator("#pwn")).to_have_count(0)

    office.log_in("viewer", "read-only")
    for path, name in (("/people", "Drivers"), ("/people", "Groups"), ("/tags", "Cards")):
        office.visit(path)
        expect(page.get_by_role("table", name=name)).to_contain_text(HOSTILE)
        expect(page.locator("#pwn, main button")).to_have_count(0)
