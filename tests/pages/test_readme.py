"""The README's way from an empty folder to a receipt: its own commands, addresses and buttons."""

import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import contextmanager

from playwright.sync_api import expect

from tests.browser import chromium
from tests.conftest import ROOT
from tests.pages.test_guests import enter, press, stop

PATIENCE_SECONDS = 120
STEPS = (
    (ROOT / "README.md").read_text(encoding="utf-8").split("## From an empty")[1].split("\n## ")[0]
)


@contextmanager
def started(command, folder, *ports):
    """The README's line for this command, on free ports. Gives a way to wait for what it prints."""
    line = re.search(rf"^csms {command}\b.*", STEPS, re.MULTILINE)[0]
    environment = {name: v for name, v in os.environ.items() if not name.startswith("CSMS_")}
    log = folder.parent / f"{command}.log"

    def printed(pattern):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (found := re.search(pattern, log.read_text())):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        return found[1]

    words = [sys.executable, "-m", *shlex.split(line, comments=True), *ports]
    with (
        log.open("w") as out,
        subprocess.Popen(words, cwd=folder, env=environment, stdout=out, stderr=out) as process,
    ):
        try:
            yield printed
        finally:
            process.terminate()


def named(button):
    assert f"**{button}**" in STEPS
    return button


def test_a_newcomer_follows_the_readme_to_a_guests_receipt_and_a_cards(tmp_path):
    def fill(values):
        for label, value in values.items():
            console.get_by_label(label, exact=True).filter(visible=True).last.fill(value)

    def confirm(name):
        press(console.get_by_role("dialog"), name)
        expect(console.get_by_role("dialog")).to_have_count(0)

    def has_a_receipt_for_energy():
        stop(page)
        sessions = console.request.get(f"{origin}/api/v1/sessions?limit=1").json()["items"]
        assert sessions[0]["state"] == "ended" and sessions[0]["energy_wh"] > 0

    expect.set_options(timeout=PATIENCE_SECONDS * 1000)
    (folder := tmp_path / "empty").mkdir()
    guests_bay, cards_bay = re.findall(r"<http://127\.0\.0\.1:8000(/bay/.*?)>", STEPS)
    with started("serve", folder, "--http-port", "0", "--ocpp-port", "0") as server:
        link, url = server(r"(http://\S+/setup\?code=[\w-]+)\n"), server(r"(ws://[\d.:]+)/")
        origin = link.partition("/setup")[0]
        with started("fleet", folder, "--url", url) as fleet, chromium() as browser:
            console, page = browser.new_page(), browser.new_page(locale="en")
            for each in (console, page):
                each.set_default_timeout(PATIENCE_SECONDS * 1000)
            console.goto(link)
            fill(
                {"Name": "maria", "Password": "a long passphrase", "Once more": "a long passphrase"}
            )
            press(console, "Create login")
            fill({"Limit, A": "40", "What a kWh costs you": "0.30"})
            press(console, "Save and go on")
            for charger in ("SIM-001", "SIM-002"):
                press(console, f"Approve {charger}")
                fill({"Rating, A": "32"})
                confirm("Approve")

            console.get_by_role("link", name=named("Guests"), exact=True).click()
            press(console, named("Make a guest code"))
            confirm("Make the code")
            code = console.get_by_role("textbox", name="The guest code").input_value()
            page.goto(origin + guests_bay)
            press(page, named("I have a guest code"))
            enter(page, code)
            fleet(r"SIM-001 .* (waiting for a start by phone)\n")
            press(page, named("Start charging"))
            fleet(r"SIM-001 .* (charging at)")
            named("Stop")
            has_a_receipt_for_energy()

            card = fleet(r"SIM-002: its car shows the card (\w+)")
            console.get_by_role("link", name=named("Cards"), exact=True).click()
            press(console, f"Add {card}")
            fill({"Driver": "Ann"})
            confirm("Add")
            fleet(r"SIM-002 .* (charging at)")
            page.goto(origin + cards_bay)
            page.get_by_label("The number of the card").fill(card)
            press(page, "Continue")
            press(page, named("No, thanks"))
            has_a_receipt_for_energy()
