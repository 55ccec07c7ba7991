"""The console's history page, in real Chromium."""

import csv
from pathlib import Path

from playwright.sync_api import expect

from simulators.fastclock import run_fast
from tests.browser import chromium
from tests.csms.history.days import drive, status
from tests.csms.park import START, Park
from tests.pages.office import opened

expect.set_options(timeout=30_000)

NAME = "<img src=x onerror=alert(1)> Ann"
SITE = {
    "site": {"limit_amps": 16, "mechanism": "fair", "timezone": "Europe/Berlin"},
    "circuits": [{"id": "<b>Roof", "limit_kw": 22}],
    "chargers": [{"id": "BAY-1", "circuit": "<b>Roof"}],
    "tags": [{"id": "ANN", "name": NAME}],
}


def live_yesterday(folder):
    async def main(clock):
        park = await Park(clock, folder).open(**SITE)
        used, broken = await park.row(2)
        await status(broken, "Faulted", "GroundFailure")
        await used.start(tag="ANN")
        await drive(park, [used], 45)
        await used.stop(used.wh)
        await park.get("history/load")
        await park.close()

    run_fast(main, start=START - 86400)


def test_a_manager_reads_a_past_day_and_replays_it_and_a_viewer_sees_the_answer(tmp_path):
    live_yesterday(tmp_path)
    with chromium() as browser, opened(browser, tmp_path, **SITE) as office:
        page = office.page
        office.log_in()
        office.visit("/history")
        expect(page.get_by_label("Date")).to_have_value("2026-03-02")
        expect(page.locator("#short")).to_contain_text("No session ended")
        office.press("Replay Mon, 2 March 2026")
        expect(page.locator("#toast")).to_contain_text("no car charged")
        office.excuse("409")

        office.press("Earlier")
        expect(page.locator("#load")).to_contain_text("Peak16 Aaround 10:00")
        expect(page.locator("#load-notes")).to_contain_text("Nothing is known of 23 h 15 min")
        expect(page.locator("#short tbody tr")).to_contain_text(f"{NAME}The site's limitNot known")
        office.press("1 outage of BAY-2")
        expect(page.get_by_role("dialog")).to_contain_text("Faulted GroundFailure")
        page.keyboard.press("Escape")
        page.get_by_label("Circuit").select_option("<b>Roof")
        expect(page.locator("#load")).to_contain_text("Limit22.0 kW")
        with page.expect_download() as download:
            office.press("Load CSV", "link")
        rows = list(csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))
        assert (len(rows), rows[0]["peak_kw"], rows[41]["peak_kw"]) == (96, "", "11.04")

        page.get_by_label("Show").select_option("month")
        office.press("Replay March 2026")
        expect(page.locator("#what-if")).to_contain_text("might help", timeout=300_000)
        page.locator("#chart .spot").first.click()
        expect(page.locator("#when")).to_contain_text("Sun, 1 March 2026")

        office.log_in("auditor", "read-only")
        office.visit("/history?period=2026-02-30")
        expect(page.locator("#load")).to_contain_text("write a day as")
        office.excuse("422")
        expect(page.locator("#what-if")).to_contain_text("might help")
        office.visit("/history?period=2026-03")
        expect(page.locator("#when")).to_contain_text("March 2026")
        expect(page.get_by_role("button", name="Replay")).to_have_count(0)
