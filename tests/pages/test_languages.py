"""A driver's screens in German on a small phone, and in a made-up language."""

import os
import random
import re
import string
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from babel.messages.pofile import write_po
from playwright.sync_api import expect

import csms
from csms.language import Words, catalogue, extraction, upkeep
from tests.browser import chromium
from tests.csms.language.folders import catalogues_in
from tests.pages.office import opened

# No name here has a word in Latin letters, so any such word on a page is the program's own.
SITE = {
    "site": {"mechanism": "fair", "name": "Липы", "contact": "020 123 4567"},
    "prices": {
        "time_of_use": [{"from": "07:00", "price": 0.4}, {"from": "22:00", "price": 0.2}],
        "tax_percent": 19,
    },
    "access": {"drivers_invite_guests": True},
    "invoices": {"operator": "Липы", "address": "Дом 1", "vat_id": "123"},
}
CARD = "0412345678"
SAME_EVERYWHERE = {"kWh", "kW", "km", "EUR", "English"}
GREEK = str.maketrans(string.ascii_letters, "".join(map(chr, range(0x3B1, 0x3CB))) * 2)
ALL_TEXT = """() => [document.title, document.body.innerText, ...["alt", "title", "placeholder",
  "aria-label"].flatMap((name) => [...document.querySelectorAll(`[${name}]`)]
  .map((each) => each.getAttribute(name)))].join(" ")"""
CUT_OFF = """(width) => {
  const main = document.querySelector("main");
  const texts = document.createTreeWalker(main, NodeFilter.SHOW_TEXT), found = [];
  for (let text; (text = texts.nextNode());) {
    const range = new Range(), box = text.parentElement.getBoundingClientRect();
    range.selectNode(text);
    const { right } = range.getBoundingClientRect();
    if (box.width > 1 && right > Math.min(box.right, width) + 1) found.push(text.data.trim());
  }
  return document.documentElement.scrollWidth > width ? [...found, "the page"] : found;
}"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=60_000)
    with chromium() as running:
        yield running


@contextmanager
def phone(browser, locale, width=390):
    size = {"width": width, "height": 844}
    with browser.new_context(viewport=size, is_mobile=True, locale=locale) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
    assert errors == []


def tour(office, page, language):
    """Gives the name of each screen while it shows."""

    def shows(selector):
        expect(page.locator(selector).first).to_be_visible()
        page.evaluate("document.querySelectorAll('details').forEach((each) => each.open = true)")

    fees = {"name": "Жильцы", "blocking_fee": 2, "blocking_fee_cap": 12}
    office.api("PUT", "/groups/1", json=fees)
    office.api("PUT", "/drivers/1", json={"name": "Аня", "tags": [CARD], "group": "1"})
    office.api("PATCH", "/settings", json={"site": {"language": language}})
    charger, bay = office.charger("12"), f"{office.origin}/bay/12/1"
    page.goto(bay)
    page.click("#start-has-code")
    page.fill("#start-code", "0")
    page.press("#start-code", "Enter")
    shows("#start-error")
    yield "free"
    office.run(charger.start(tag=CARD))
    shows("#prove")
    yield "prove"
    page.fill("#secret", CARD)
    page.press("#secret", "Enter")
    page.locator("#ask:visible, #change:visible").first.wait_for()
    if not page.is_visible("#ask"):
        page.click("#change")
    shows("#offer-kind")
    yield "ask"
    page.click("#confirm")
    shows("#plan-kind")
    yield "plan"
    page.click("#stop")
    yield "stop"
    office.park.clock.skipped += 3600
    office.run(charger.stop(9500))
    shows("#receipt")
    yield "receipt"
    [invoice] = office.api("POST", "/invoices", json={"month": "2026-03", "driver": "1"})["items"]
    page.goto(f"{office.origin}/driver/me")
    shows("#card-form")
    yield "sign-in"
    link = urlsplit(office.api("POST", "/drivers/1/sign-in-links", json={})["link"])
    page.goto("about:blank")
    page.goto(office.origin + link._replace(scheme="", netloc="").geturl())
    page.click("#link-form button")
    for tab in ("sessions", "invoices", "cards", "habits", "guests", "settings"):
        page.click(f"nav a[href='#{tab}']")
        shows(f"[data-tab={tab}] :is(li, button, summary):visible")
        yield tab
    page.click("#erase")
    shows("#dialog")
    yield "erase"
    page.goto(f"{office.origin}/driver/me/invoices/{invoice['id']}")
    yield "invoice"
    page.goto(bay)
    shows("#start-go")
    yield "start"
    page.goto(f"{office.origin}/driver/nothing")
    yield "not-found"


def write_made_up_language(folder):
    """Every text in Greek letters, behind a tag that must stay text."""
    path = folder / "el.po"
    path.touch()
    upkeep.update(path, upkeep.template(extraction.uses(Path(csms.__file__).parent)))
    made_up = catalogue.parse(path)
    for message in filter(lambda message: message.id, made_up):
        forms = [
            "<q>" + re.sub(r"\{\w+\}|(.)", lambda m: m[0].translate(GREEK) if m[1] else m[0], text)
            for text in catalogue.forms(message.id)
        ]
        message.string = tuple(forms) if message.pluralizable else forms[0]
    with path.open("wb") as file:
        write_po(file, made_up)


def english_in(text):
    return set(re.findall(r"[A-Za-z]{2,}", text)) - SAME_EVERYWHERE


def test_every_word_on_a_drivers_screens_comes_from_the_catalogue_as_text(browser, tmp_path):
    write_made_up_language(tmp_path)
    with (
        catalogues_in(tmp_path),
        opened(browser, tmp_path, **SITE) as office,
        phone(browser, "el-GR") as page,
    ):
        for screen in tour(office, page, "el"):
            text = page.evaluate(ALL_TEXT)
            assert (screen, english_in(text), page.locator("q").count()) == (screen, set(), 0)
            assert "<q>" in text
        office.log_in()
        office.visit("/qr")
        assert english_in(office.page.inner_text(".sign")) == {"http", "bay"}  # Its address.


def test_german_fits_a_narrow_phone(browser, tmp_path):
    """Set CSMS_TEST_SCREENSHOTS to a folder to keep each screen."""
    cut_off = {}
    with opened(browser, tmp_path, **SITE) as office, phone(browser, "de-DE") as page:
        for screen in tour(office, page, "de"):
            for width in (320, 390):
                page.set_viewport_size({"width": width, "height": 844})
                if found := page.evaluate(CUT_OFF, width):
                    cut_off[screen, width] = found
                if folder := os.environ.get("CSMS_TEST_SCREENSHOTS"):
                    page.screenshot(path=Path(folder) / f"de-{width}-{screen}.png", full_page=True)
        office.log_in()
        office.page.set_viewport_size({"width": 390, "height": 844})
        office.visit("/qr")
        assert office.page.evaluate(CUT_OFF, 390) == []
        if folder:
            office.page.locator(".sign").screenshot(path=Path(folder) / "de-390-sign.png")
    assert cut_off == {}


def test_the_switch_changes_the_page_and_its_scripts_and_is_remembered(browser, tmp_path):
    with opened(browser, tmp_path, **SITE) as office, phone(browser, "nl-NL") as page:
        office.charger("12")
        page.goto(f"{office.origin}/bay/12/1")
        expect(page.locator("#price-rule")).to_contain_text("€ 0,476 per kWh")
        page.get_by_role("button", name="Deutsch").click()
        expect(page.locator("#price-rule")).to_contain_text("0,476 € pro kWh")
        page.goto(f"{office.origin}/driver/me")
        expect(page.get_by_role("heading", name="Mein Ladekonto")).to_be_visible()
        expect(page.locator("html")).to_have_attribute("lang", "de")


def test_the_manager_sets_the_language_and_whom_to_call(browser, tmp_path):
    with opened(browser, tmp_path, site={"timezone": "Europe/Zurich"}) as office:
        office.log_in()
        office.visit("/settings")
        office.press("Edit the name and place")
        office.page.get_by_label("Language").select_option(label="Deutsch (Switzerland)")
        office.fill({"Whom drivers call": "<b>Urs</b>, 044 123"})
        if folder := os.environ.get("CSMS_TEST_SCREENSHOTS"):
            office.page.screenshot(path=Path(folder) / "settings.png")
        office.press("Save")
        expect(office.page.get_by_text("<b>Urs</b>, 044 123")).to_be_visible()
        assert office.api("GET", "/settings")["site"]["language"] == "de-CH"


def test_scripts_write_and_read_figures_as_the_server_does(browser, tmp_path):
    dice = random.Random(1)
    amounts = [0, 1, 1.005, -0.004, 2.5, 1000]
    amounts += [dice.randrange(-(10**8), 10**8) / 10 ** dice.randrange(9) for _ in range(60)]
    calls = [
        [name, amount, *more]
        for amount in amounts
        for name, *more in [
            *[["money", currency] for currency in ("EUR", "CHF", "USD", "JPY", "KWD")],
            *[["price", "GBP"], ["number"], ["number", 2], ["percent"], ["kwh"], ["kw"]],
        ]
    ] + [["duration", minutes] for minutes in (0, 59.5, 60, 61, 1500)]
    typed = ["".join(dice.choices("0011225.,-' ", k=dice.randrange(9))) for _ in range(2000)]
    with opened(browser, tmp_path) as office:
        for tag in ("en-US", "en-IN", "de-CH", "de-DE", "fr-FR", "nl-NL"):
            with phone(browser, tag) as page:
                page.goto(f"{office.origin}/driver/nothing")
                written, read, again = page.evaluate(
                    """async ([calls, typed, amounts]) => {
                      const words = await import("/static/driver/words.js");
                      return [calls.map(([name, ...values]) => words[name](...values)),
                        typed.map(words.readNumber), amounts.map(words.typed).map(words.readNumber)];
                    }""",
                    [calls, typed, amounts],
                )
            say = Words.of(tag)
            assert written == [getattr(say, name)(*values) for name, *values in calls]
            numbers = map(say.read_number, typed)
            assert read == [None if number is None else float(number) for number in numbers]
            assert again == amounts
