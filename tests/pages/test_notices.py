"""The Notices page, in a real browser and with a real SMTP server."""

import time

import pytest
from playwright.sync_api import expect

from csms.notify import notifier
from tests.browser import chromium
from tests.pages.office import opened
from tests.smtp import Smtp, text_of


@pytest.fixture
def office(tmp_path, monkeypatch):
    monkeypatch.setattr(notifier, "STEP_SECONDS", 0.05)
    monkeypatch.setattr(notifier, "SETTLE_SECONDS", 0.05)
    expect.set_options(timeout=30_000)
    with (
        chromium() as browser,
        opened(browser, tmp_path, server={"meter_interval": "5s"}) as office,
    ):
        yield office


def pass_time_until(office, smtp, count):
    deadline = time.monotonic() + 90
    while len(smtp.mails) < count and time.monotonic() < deadline:
        office.park.clock.skipped += 20
        time.sleep(0.1)
    return smtp.wait(count)[-1]


def test_the_manager_sets_up_mail_and_hears_of_an_offline_charger(office):
    page = office.page
    office.log_in()
    office.visit("/notices")
    expect(page.get_by_text("Nobody is told when")).to_be_visible()
    with Smtp(login=("garage", "s3cret")) as smtp:
        smtp.replies["typo@example.com"] = "550 No such user"
        office.press("Set up mail")
        page.get_by_label("Encryption").select_option("none")
        office.fill({"Server": "127.0.0.1", "Port": str(smtp.port), "User name": "garage"})
        office.fill({"Password": "s3cret", "Send from": "garage@example.com"})
        office.press("Save")
        expect(page.get_by_role("dialog")).to_have_count(0)
        office.press("E-mail addresses")
        office.fill({"Send notices to": "ann@example.com\ntypo@example.com"})
        office.press("Save")
        expect(page.get_by_text("Not tried yet")).to_have_count(2)

        office.press("Add a phone or chat service")
        office.fill({"Apprise URL": "syslog://"})
        office.press("Save")
        expect(page.get_by_role("dialog")).to_contain_text("acts on the server's own machine")
        office.fill({"Apprise URL": f"json://127.0.0.1:{smtp.port}/t0ken"})
        office.press("Save")
        expect(page.get_by_text("Not tried yet")).to_have_count(3)
        assert "t0ken" not in page.content()
        page.get_by_role("button", name="Remove Apprise: json").click()
        office.press("Remove")
        expect(page.get_by_text("Not tried yet")).to_have_count(2)
        office.excuse("422")

        office.press("Send a test")
        results = page.get_by_role("dialog").get_by_role("listitem")
        expect(results.first).to_contain_text("Sent")
        expect(results.last).to_contain_text("refused the address (550 No such user)")
        assert smtp.wait(1)[0]["Subject"].endswith("] Test")
        smtp.replies.clear()
        office.api("PATCH", "/settings", json={"notices": {"emails": ["ann@example.com"]}})

        office.run(office.charger("BAY-1").disconnect())
        mail = pass_time_until(office, smtp, 2)
        assert mail["Subject"].endswith("] Charger offline: BAY-1")
        assert "Check its power and network" in text_of(mail)
        office.log_in("reader", "read-only")
        office.visit("/notices")
        expect(page.locator("#standing")).to_contain_text("Notice issued")
        expect(page.locator("#messages")).to_contain_text("Charger offline: BAY-1")
        expect(page.locator("#server")).to_contain_text("garage@example.com")
        expect(page.locator("main button")).to_have_count(0)
        assert "s3cret" not in page.content()
        headers = {"X-CSRF-Token": page.locator("main").get_attribute("data-csrf")}
        refusal = page.request.post(f"{office.origin}/api/v1/notices/test", headers=headers)
        assert (refusal.status, "read-only" in refusal.text()) == (403, True)

        office.charger("BAY-1")
        assert pass_time_until(office, smtp, 3)["Subject"].endswith("Over: Charger offline: BAY-1")
