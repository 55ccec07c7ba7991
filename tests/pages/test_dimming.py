"""The grid operator's tab, and the banner of the live page, in Chromium."""

import os
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.axe import assert_accessible
from tests.browser import chromium
from tests.pages.office import opened


@pytest.fixture
def office(tmp_path):
    expect.set_options(timeout=60_000)
    with chromium() as browser, opened(browser, tmp_path, site={"mechanism": "fair"}) as office:
        yield office


def look(page, name):
    if folder := os.environ.get("CSMS_SHOTS"):
        for width in (390, 1280):
            page.set_viewport_size({"width": width, "height": 900})
            page.wait_for_timeout(300)
            page.screenshot(path=Path(folder) / f"{name}-{width}.png", full_page=True)


def test_a_manager_sets_dimming_up_tries_it_and_downloads_the_log(office):
    page, charger = office.page, office.charger()
    office.log_in()
    office.visit("/settings/grid")
    expect(page.get_by_text("No dimming so far")).to_be_visible()
    look(page, "empty")
    office.press("Set up dimming")
    office.fill({"Topic": "cabinet/input"})
    office.press("Save")
    expect(page.get_by_role("dialog")).to_contain_text("needs an [mqtt] section")
    office.excuse("422")
    look(page, "form")
    page.get_by_label("How the contact arrives").select_option("http")
    page.get_by_label("The sender repeats").check()
    office.fill({"Number of charge points": "2"})
    office.press("Save")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("may pay more")
    look(page, "warning")
    office.press("Save anyway")
    expect(page.get_by_text("the §14a minimum for 2 charge points")).to_be_visible()

    office.run(charger.start())
    office.run(charger.meter(10, Power_Active_Import=22000))
    office.press("Try a dimming")
    office.press("Dim now")
    expect(page.get_by_text("A test of dimming is running.")).to_be_visible()
    office.run(charger.meter(20, Power_Active_Import=6900))
    expect(page.get_by_role("table")).to_contain_text("Under the limit")
    office.press("End the test")
    expect(page.get_by_text("A test of dimming is running.")).to_be_hidden()

    office.api("POST", "/dimming/contact", content="1")
    office.run(charger.disconnect())
    office.visit("/settings/grid")
    expect(page.get_by_role("table")).to_contain_text("1 gap")
    assert_accessible(page)
    look(page, "full")
    with page.expect_download() as download:
        office.press("Download CSV", "link")
    assert "BAY-1 was offline from" in download.value.path().read_text("utf-8-sig")
    office.press("Details of dimming 1")
    expect(page.get_by_role("dialog")).to_contain_text("22.00 kW")
    look(page, "details")
    office.visit("")
    expect(page.locator("#dimmed")).to_contain_text("dimmed the site. The chargers share 7.56 kW")
    look(page, "live")

    office.log_in("viewer", "read-only")
    office.visit("/settings/grid")
    expect(page.get_by_text("Closed, which asks for dimming")).to_be_visible()
    expect(page.get_by_role("region", name="Dimming").get_by_role("button")).to_have_count(0)
