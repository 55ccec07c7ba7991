"""What a manager meets on an ordinary day: a phone, a guessed rating and a refused change."""

import pytest
from playwright.sync_api import expect

from tests.browser import chromium
from tests.pages.office import opened

SITE = {
    "prices": {"time_of_use": [{"from": "07:00", "price": 0.3}, {"from": "23:00", "price": 0.2}]},
    "circuits": [{"id": "Cellar", "limit_amps": 20}],
    "chargers": [
        {"id": "GUESSED", "circuit": "Cellar"},
        {"id": "KNOWN", "phases": 1, "max_amps": 16},
    ],
}


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    expect.set_options(timeout=30_000)
    with chromium() as browser, opened(browser, tmp_path_factory.mktemp("day"), **SITE) as office:
        office.log_in()
        yield office


def test_on_a_phone_no_table_with_buttons_or_prices_scrolls_sideways(office):
    page, charger = office.page, office.charger()
    office.api("POST", "/groups", json={"name": "Residents of the east wing", "blocking_fee": 2})
    office.api("POST", "/tags", json={"id": "CARD", "name": "Annemarie van der Westhuizen"})
    office.charge(charger, "CARD", 5000)
    office.api("PATCH", "/settings", json={"access": {"unknown_tags": "reject"}})
    office.run(charger.call("Authorize", {"idTag": "04A1B2C3D4E580"}))
    page.set_viewport_size({"width": 390, "height": 800})
    for path, name in {
        "/chargers": "Chargers",
        "/sessions": "Sessions",
        "/people": "Groups",
        "/tags": "Refused cards",
        "/settings/prices": "Prices by time of day",
        "/settings/users": "Audit log",
    }.items():
        office.visit(path)
        table = page.get_by_role("table", name=name, exact=True)
        expect(table).to_be_visible()
        hidden = table.evaluate("({parentNode: box}) => box.scrollWidth - box.clientWidth")
        assert hidden == 0, name


def test_the_form_of_a_charger_says_when_its_rating_is_only_a_guess(office):
    dialog = office.page.get_by_role("dialog")
    office.visit("/charger?id=GUESSED")
    office.press("Edit")
    expect(dialog).to_contain_text("Nobody has given its phases or rating")
    office.visit("/charger?id=KNOWN")
    office.press("Edit")
    expect(dialog.get_by_label("Rating, A")).to_have_value("16")
    expect(dialog).not_to_contain_text("guess")


def test_a_refusal_unfolds_the_field_that_it_names(office):
    dialog = office.page.get_by_role("dialog")
    office.visit("/charger?id=KNOWN")
    office.press("Edit")
    dialog.get_by_text("More options").click()
    office.fill({"Phases of each connector": "L1\nL2"})
    dialog.get_by_text("More options").click()
    office.press("Save")
    expect(dialog.get_by_role("alert")).to_contain_text("“Phases of each connector” needs")
    expect(dialog.get_by_role("alert")).not_to_contain_text("Value error")
    expect(dialog.get_by_label("Phases of each connector")).to_be_visible()
    office.excuse("422")


def test_a_circuit_in_use_is_not_offered_for_removal_and_says_what_is_on_it(office):
    office.visit("/settings")
    office.press("Remove circuit Cellar")
    dialog = office.page.get_by_role("dialog")
    expect(dialog).to_contain_text("First move these to another circuit: GUESSED.")
    expect(dialog.get_by_role("button")).to_have_text(["Close"])
