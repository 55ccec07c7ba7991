import pytest
from playwright.sync_api import expect

from tests.browser import chromium
from tests.pages.office import opened

expect.set_options(timeout=30_000)


@pytest.fixture
def office(tmp_path):
    with chromium() as browser, opened(browser, tmp_path) as office:
        yield office


def test_a_session_of_an_earlier_year_is_listed_with_its_year(office):
    charger = office.charger()
    office.charge(charger, "OLD", 5000)
    office.run(charger.disconnect())
    office.park.clock.skipped += 400 * 86400
    office.charge(office.charger("BAY-2"), "NEW", 5000)
    office.log_in()
    office.visit("/sessions")
    rows = office.page.get_by_role("row")
    expect(rows.filter(has_text="Card OLD")).to_contain_text("2 Mar 2026")
    expect(rows.filter(has_text="Card NEW")).to_contain_text("6 Apr, ")
