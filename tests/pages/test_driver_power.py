"""The power that a driver's page shows, in Chromium."""

from playwright.sync_api import expect

from tests.pages.office import opened
from tests.pages.test_driver import CARD, browser, phone, prove

__all__ = ["browser"]


def test_power_is_given_as_a_ceiling_until_the_charger_has_measured_it(browser, tmp_path):
    with opened(browser, tmp_path, site={"mechanism": "fair"}) as office, phone(browser) as page:
        charger = office.charger()
        office.run(charger.start(tag=CARD))
        page.goto(f"{office.origin}/bay/BAY-1/1")
        prove(page, CARD)
        page.get_by_role("button", name="No, thanks").click()
        power = page.locator("#figures dd").first
        expect(power).to_have_text("Up to 22.1 kW")

        office.park.clock.skipped += 60
        office.run(charger.meter(180, Power_Active_Import=11_000))
        expect(power).to_have_text("11.0 kW")
