"""The upload of market prices, in real Chromium."""

from playwright.sync_api import expect

from tests.browser import chromium
from tests.pages.office import opened


def test_the_form_shows_how_a_file_is_read_before_its_prices_count(tmp_path):
    with chromium() as browser, opened(browser, tmp_path) as office:
        office.log_in()
        office.visit("/settings")
        office.press("Prices", "link")
        office.press("Upload market prices")
        dialog = office.page.get_by_role("dialog")
        day = office.api("GET", "/site")["now"][:10]
        rows = "".join(f"{day},{hour},450,900\n" for hour in range(1, 25))
        text = f"Day (UTC),Hour,<b>North</b> (EUR/MWh),South (EUR/MWh)\n{rows}"
        file = {"name": "prices.csv", "mimeType": "text/csv", "buffer": text.encode()}
        dialog.get_by_label("Price file").set_input_files(file)
        expect(dialog).to_contain_text("Set “Price area” to one of '<b>North</b>'", timeout=30_000)
        office.excuse("422")
        office.fill({"Price area": "<b>North</b>"})
        expect(dialog).to_contain_text("number 1 starts at midnight", timeout=30_000)
        expect(dialog.get_by_role("table")).to_contain_text("€0.45")
        assert float(office.api("GET", "/site")["posted_price"]) == 0.25
        office.press("Upload")
        expect(office.page.get_by_role("main")).to_contain_text("pays now€0.45", timeout=30_000)
