"""A manager pins a meter's key and settles what it contradicts, and a driver gets the file."""

from xml.etree import ElementTree

from playwright.sync_api import expect

from tests.csms.people.residents import ZOE, ZOE_CARD, handed
from tests.csms.signed.meter import TWO_RATES, Meter, stop
from tests.pages.office import opened
from tests.pages.test_my_charging import HOSTILE, browser, look, phone, picture  # noqa: F401


def test_a_key_is_pinned_a_bill_is_settled_as_signed_and_its_driver_gets_the_file(
    browser,  # noqa: F811
    tmp_path,
):
    meter = Meter(serial=HOSTILE)
    with opened(browser, tmp_path, site={"mechanism": "fair"}, prices=TWO_RATES) as office:
        page, park = office.page, office.park
        dialog = page.get_by_role("dialog")
        office.api("PUT", "/drivers/zoe", json=ZOE | {"tags": [ZOE_CARD]})
        charger = office.run(park.charger(version="2.0.1"))
        office.run(charger.start(tag=ZOE_CARD, wh=10_000))
        park.clock.skipped += 3600
        pair = meter.pair(10.001, 14.251)
        office.run(stop(charger, 15_000, *pair, key=meter.key))

        office.log_in()
        office.visit("/charger?id=BAY-1")
        expect(page.locator("#meter-keys")).to_contain_text("No key is pinned")
        office.press("Pin a key")
        office.fill({"Public key": meter.key[:-2]})
        office.press("Pin")
        expect(dialog.get_by_role("alert")).to_contain_text("This is no public key of a meter")
        office.excuse("422")
        picture(page, "pin-refused")
        office.fill({"Public key": meter.der.hex(" ")})
        office.press("Pin")
        expect(page.locator("#meter-keys")).to_contain_text("3059 3013")
        picture(page, "charger")
        office.press("Remove key")
        office.press("Remove")
        expect(page.locator("#meter-keys")).to_contain_text("No key is pinned")

        def open_session():
            office.visit("/sessions")
            page.get_by_role("button", name="session 1").click()

        open_session()
        expect(dialog).to_contain_text("No key was pinned")
        office.press("Compare and pin its key")
        dialog.get_by_label("It is the key on the meter itself").check()
        picture(page, "compare")
        dialog.get_by_role("button", name="Pin", exact=True).click()
        expect(dialog.first).to_contain_text("signed 4.250 kWh, but the bill is for 5.000 kWh")
        page.set_viewport_size({"width": 390, "height": 1300})
        dialog.get_by_text("2 signed records").click()
        picture(page, "held-390")
        office.press("Bill 5.000 kWh for €0.50")
        expect(dialog.last).to_contain_text("which nothing signed confirms")
        picture(page, "despite-390")
        office.press("Cancel")
        office.press("Bill the signed 4.250 kWh")
        expect(dialog).to_have_count(0)

        page.set_viewport_size({"width": 1280, "height": 900})
        office.log_in("auditor", "read-only")
        open_session()
        expect(dialog).to_contain_text("The pinned meter signed the energy that is billed")
        expect(dialog.get_by_role("button")).to_have_text(["Close"])
        picture(page, "verified")

        with phone(browser) as mine:
            mine.goto(office.origin + office.run(handed(park, "zoe")))
            expect(mine.get_by_text("Sign in as")).to_be_visible()
            mine.get_by_role("button", name="Sign in").first.click()
            link = mine.get_by_role("link", name="Download the signed readings")
            expect(link).to_be_visible()
            look(mine, "my-charging")
            mine.goto(office.origin + "/driver/receipts/1")
            expect(mine.locator("#receipt-signed")).to_contain_text("confirm the energy")
            look(mine, "receipt")
            with mine.expect_download() as download:
                link.click()
            found = ElementTree.parse(download.value.path()).iter("signedData")
            assert tuple(each.text for each in found) == pair
