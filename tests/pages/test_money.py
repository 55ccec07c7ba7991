"""Refunds, invoices and the payment system, in real Chromium."""

from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.browser import chromium
from tests.csms.money.books import HOSTILE, OPERATOR, PRICES
from tests.pages.office import opened
from tests.smtp import Smtp, text_of

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def start(browser, tmp_path):
    with ExitStack() as stack:
        yield lambda **sections: stack.enter_context(opened(browser, tmp_path, **sections))


@pytest.fixture
def smtp():
    with Smtp() as server:
        yield server


def press(office, name):
    """In the dialog on top."""
    office.page.get_by_role("dialog").last.get_by_role("button", name=name, exact=True).click()


def test_a_refund_reaches_a_credit_note_and_the_drivers_mailbox(smtp, start):
    office = start(prices=PRICES, mail=smtp.settings)
    page, driver = office.page, {"name": HOSTILE, "email": "ada@example.com", "tags": ["A"]}
    office.api("PUT", "/drivers/ada", json=driver)
    office.charge(office.charger(), "A", 8000)
    office.log_in()
    office.visit("/invoices")
    office.press("Enter your details")
    office.fill({"Your name or company": "Garage BV", "Address": "Kade 1"})
    office.press("Save")
    expect(page.get_by_role("dialog")).to_have_count(0)
    office.press(f"Issue the invoice of {HOSTILE}")
    office.press("Issue")
    expect(page.get_by_role("table", name="Issued")).to_contain_text("€2.42")

    office.visit("/sessions")
    page.get_by_label("Driver", exact=True).select_option(label=HOSTILE)
    office.press("Show")
    expect(page.get_by_role("table", name="Sessions")).to_contain_text(HOSTILE)
    office.press("Details of session 1")
    press(office, "Refund")
    office.fill({"Amount in EUR, with VAT": "3", "Reason": "Faulty cable"})
    press(office, "Refund")
    expect(page.get_by_role("dialog").last).to_contain_text("At most 2.42 EUR")
    office.excuse("409")
    office.fill({"Amount in EUR, with VAT": "1.21"})
    press(office, "Refund")
    expect(page.get_by_role("table", name="Sessions")).to_contain_text("€1.21")

    office.visit("/invoices")
    office.press(f"Issue the credit note of {HOSTILE}")
    office.press("Issue")
    expect(page.get_by_text("Sent", exact=True)).to_have_count(2)
    page.goto(office.origin + page.get_by_role("link", name="000002").get_attribute("href"))
    expect(page.get_by_role("heading")).to_have_text("Credit note 000002")
    for text in (HOSTILE, "Invoice 000001 of 2 Mar 2026", "Refund: Faulty cable"):
        expect(page.get_by_role("main")).to_contain_text(text)
    expect(page.get_by_role("row").last.get_by_role("cell")).to_have_text(
        ["-€1.00", "-€0.21", "-€1.21"]
    )
    assert "€1.21 is in your favour" in text_of(smtp.wait(2)[1])


def test_a_stuck_session_is_closed_and_its_card_gets_a_payer(start):
    office = start(invoices=OPERATOR)
    page, charger = office.page, office.charger()
    office.api("PUT", "/drivers/bo", json={"name": "Bo"})
    office.run(charger.start(tag="OLD"))
    office.park.clock.skipped += 3600
    office.run(charger.meter(4000))
    office.run(charger.disconnect())
    office.log_in()
    office.visit("/sessions")
    office.press("Details of session 1")
    office.press("End and bill this session")
    office.fill({"Reason": "The charger is dead"})
    press(office, "Close and bill")
    expect(page.get_by_role("table", name="Sessions")).to_contain_text("Ended")

    office.visit("/invoices")
    office.press("Choose who pays for card OLD")
    page.get_by_label("Driver", exact=True).select_option(label="Bo")
    office.press("Save")
    expect(page.get_by_role("table", name="Drafts")).to_contain_text("€1.00")

    office.log_in("auditor", "read-only")
    office.visit("/invoices")
    expect(page.get_by_role("link", name="Preview the invoice of Bo")).to_be_visible()
    expect(page.get_by_role("main").get_by_role("button")).to_have_count(0)
    office.visit("/money")
    expect(page.locator("#webhook")).to_contain_text("None is connected")
    expect(page.locator("#webhook-tools button")).to_have_count(0)
    office.visit("/sessions")
    office.press("Details of session 1")
    expect(page.get_by_role("dialog").get_by_role("button")).to_have_text(["Close"])
