"""What the driver's page says of a group's price and fee, in Chromium at phone size."""

from playwright.sync_api import expect

from tests.pages.test_driver import CARD, Bay, browser, confirm, phone, prove, sees, server

__all__ = ["browser", "server"]


def test_a_free_car_is_told_of_its_fee_before_it_runs_and_its_receipt_adds_up(server, browser):
    terms = {"price": 0, "priority": 1, "blocking_fee": 3, "blocking_fee_cap": 12}
    server.http.put("/api/v1/groups/pool", json=terms).raise_for_status()
    driver = {"name": "Pool car", "group": "pool", "tags": [CARD]}
    server.http.put("/api/v1/drivers/pool", json=driver).raise_for_status()

    def hours_later(part, **changes):
        """The server's own answer, with what only waiting would bring."""

        def answer(route):
            state = route.fetch().json()
            route.fulfill(json=state | {part: state[part] | changes})

        page.unroute_all(behavior="wait")
        page.route("**/driver/sessions/1", answer)

    with Bay(server, "BAY-1") as bay, phone(browser) as page:
        page.goto(bay.address)
        expect(page.locator("#posted")).to_contain_text("Some cards pay up to €3.00 an hour")
        sees(page, "Ready when you are", "group-free-bay")
        bay.plug(CARD)
        prove(page, CARD)
        rule, fee = page.locator("#price-rule"), page.locator("#fee-rule")
        expect(rule).to_have_text(
            "Energy is free for you. Your car has priority, at no extra cost."
        )
        expect(fee).to_contain_text(
            "full for 1 h, keeping the bay costs €3.00 an hour, on top of the energy."
            " The most for one stay is €12.00."
        )
        expect(page.locator("#offer-price")).to_have_text("€0.00")
        expect(page.get_by_text("More options")).to_be_hidden()
        sees(page, "Plan your charge", "group-offer")
        confirm(page, "about €0.00")
        bay.wait_until(charging=True)
        sees(page, "Charging", "group-charging")

        hours_later("fee", state="due", starts="17:30")
        expect(fee).to_contain_text("From 17:30, keeping the bay costs")
        hours_later("fee", state="running", starts="17:30", amount=4.5)
        expect(fee).to_contain_text("has cost €4.50 since 17:30")
        sees(page, "Charging", "group-fee")
        page.unroute_all(behavior="wait")

        page.get_by_role("button", name="Stop", exact=True).click()
        page.get_by_role("button", name="Stop now").click()
        expect(page.locator("#receipt-note")).to_have_text("Nothing to pay")
        added = {"amount": "2.00", "reason": "Lost cable"}
        server.http.post("/api/v1/sessions/1/adjustments", json=added).raise_for_status()
        page.reload()
        expect(page.locator("#receipt-total")).to_have_text("€2.00")
        expect(page.locator("#receipt-sums")).to_contain_text("Adjusted by the operator€2.00")
        sees(page, "Receipt", "group-receipt")
