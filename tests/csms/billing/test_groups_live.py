"""A group's terms over the wire: what the page says, what the chargers hold, and what is billed."""

import pytest

from tests.csms.billing.test_offers import DEAR_MORNING, plugged_in
from tests.csms.park import fast
from tests.csms.web.test_driver_calls import CARD, OTHER_CARD, Phone

THIRD_CARD = "B81D6E2F07"


async def put(park, path, **body):
    response = await park.http.put(f"/api/v1/{path}", json=body)
    assert response.is_success, response.text


async def enrol(park, card, name, **terms):
    await put(park, f"groups/{name}", **terms)
    await put(park, f"drivers/{name}", name=name.title(), group=name, tags=[card])


async def confirmed(phone, session=1, **answers):
    answers = phone.answers(**answers)
    offer = (await phone.offers(answers, session)).json()["offer"]
    assert (await phone.book(answers, offer, session)).json()["booked"]
    return offer


async def state(phone, session=1):
    return (await phone.get(f"/driver/sessions/{session}")).json()


async def says(charger, status):
    body = {"connectorId": 1, "status": status, "errorCode": "NoError"}
    await charger.call("StatusNotification", body)
    await charger.park.settle()


@pytest.mark.parametrize("mechanism", ["fair", "quote", "marginal-cost", "mva", "v2g-policy"])
@pytest.mark.parametrize("price", [0, 0.2])
@fast
async def test_a_fixed_price_is_offered_shown_and_billed_and_waits_for_nothing(
    park, mechanism, price
):
    await park.open(site={"mechanism": mechanism}, prices=DEAR_MORNING)
    await enrol(park, CARD, "staff", price=price)
    async with Phone(park) as phone:
        charger = await plugged_in(park, phone, 1, CARD)
        offer = await confirmed(phone, max_price=0.01)
        assert (offer["kwh"], offer["price"], offer["firm"]) == (10, 10 * price, False)
        await park.settle(600)
        assert charger.amps() >= 16
        await charger.meter(1500)
        shown = await state(phone)
        assert (shown["price"], shown["price_kind"]) == (price, "fixed")
        assert shown["session"]["payment"] == pytest.approx(1.5 * price)
        await park.settle(3600)
        await charger.stop(10_000)
        assert (await state(phone))["receipt"]["payment"] == offer["price"]
    assert (await park.get("sessions/1/bill"))["booked"] == offer["price"]


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
@pytest.mark.parametrize(("margin", "limit", "price"), [(0, 0.11, 1.00), (0.3, None, 4.00)])
@fast
async def test_a_promise_is_at_the_groups_margin_and_so_is_the_drivers_limit(
    park, mechanism, margin, limit, price
):
    await park.open(site={"mechanism": mechanism}, prices=DEAR_MORNING | {"margin": 0.1})
    await enrol(park, CARD, "tenants", margin=margin)
    async with Phone(park) as phone:
        charger = await plugged_in(park, phone, 1, CARD)
        offer = await confirmed(phone, max_price=limit)
        assert (offer["kwh"], offer["price"], offer["firm"]) == (10, price, True)
        assert (await state(phone))["price"] == pytest.approx(0.4 + margin)
        await park.settle(3700)
        await charger.meter(0)
        await park.settle(3 * 3600 - 400)
        await charger.stop(10_000)
    bill = await park.get("sessions/1/bill")
    assert (bill["booked"], {line["price"] for line in bill["lines"]}) == (price, {price / 10})


@pytest.mark.parametrize("mechanism", ["fair", "quote", "marginal-cost", "msp", "fcfs"])
@fast
async def test_the_pool_car_goes_first_at_the_posted_price_and_the_other_is_told(park, mechanism):
    await park.open(site={"limit_amps": 16, "mechanism": mechanism}, drivers={"energy_kwh": 20})
    await enrol(park, OTHER_CARD, "pool", priority=1)
    first, pool = await park.row(2)
    async with Phone(park) as phone:
        await first.start(tag=CARD)
        await phone.prove(CARD)
        await park.settle(120)
        await pool.start(tag=OTHER_CARD)
        await park.settle(1000)
        assert (first.amps(), pool.amps()) == (0, 16)
        assert "a car with priority goes first" in (await state(phone))["session"]["why"]
    await pool.stop(3000)
    await park.settle(400)
    assert first.amps() >= 6
    assert (await park.session(pool))["payment"] == 0.75


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
@fast
async def test_a_guarantee_is_kept_though_a_pool_car_and_a_free_one_want_all(park, mechanism):
    await park.open(site={"limit_amps": 16, "mechanism": mechanism})
    await enrol(park, OTHER_CARD, "pool", priority=1)
    await enrol(park, THIRD_CARD, "staff", price=0)
    chargers = booked, pool, staff = await park.row(3)
    async with Phone(park) as phone:
        await booked.start(tag=CARD)
        await phone.prove(CARD)
        assert (await confirmed(phone, hours=2))["kwh"] == 10
    for charger, card in ((pool, OTHER_CARD), (staff, THIRD_CARD)):
        await charger.start(tag=card)
        await park.request(charger, hours=2, values=[{"kwh": 100, "price": 50}])
    wh = dict.fromkeys(chargers, 0)
    for minute in range(119):
        amps = {charger: charger.amps() for charger in chargers}
        await park.settle(60 - 0.6)
        for charger in chargers:
            wh[charger] += round(amps[charger] * 690 / 60)
            await charger.meter(wh[charger])
        if minute == 30:
            await park.restart()
            for charger in chargers:
                await park.connect(charger, boot=False)
    assert wh[booked] >= 9950
    assert wh[pool] > 9500 > 2000 > wh[staff]
    assert await park.alerts() == set()


@fast
async def test_the_fee_is_announced_and_stands_still_while_the_site_or_charger_is_at_fault(park):
    await park.open(site={"mechanism": "fair"})
    await enrol(park, CARD, "visitors", blocking_fee=6, blocking_grace_minutes=30)
    async with Phone(park) as phone:

        async def stand(minutes):
            for _ in range(minutes // 5):
                await park.settle(300 - 0.2)
                await charger.meter(10_000, Current_Import={"L1": 0, "L2": 0, "L3": 0})
            return (await state(phone))["fee"]

        charger = await plugged_in(park, phone, 1, CARD)
        await says(charger, "Charging")
        assert (await state(phone))["fee"]["state"] == "not full"
        await park.settle(3600)
        await charger.meter(10_000, Current_Import={"L1": 16, "L2": 16, "L3": 16})
        await says(charger, "SuspendedEV")
        fee = await stand(10)
        assert (fee["state"], fee["starts"], fee["amount"]) == ("due", "10:31", 0)
        fee = await stand(50)
        assert (fee["state"], fee["amount"]) == ("running", pytest.approx(2.9, abs=0.11))

        await says(charger, "Faulted")
        assert await stand(60) == fee | {"state": "paused"}
        await says(charger, "SuspendedEV")
        await charger.disconnect()
        await park.settle(3600)
        await park.connect(charger, boot=False)
        park.server.context.controller.force(("BAY-1", 1), 0)
        assert await stand(60) == fee | {"state": "paused"}
        park.server.context.controller.force(("BAY-1", 1), None)
        later = await stand(60)
        assert (later["state"], later["amount"]) == ("running", pytest.approx(8.7, abs=0.4))

        await charger.stop(10_000)
        receipt = (await state(phone))["receipt"]
    assert (receipt["for_energy"], receipt["fee"]) == (2.5, later["amount"])
    await park.restart()
    bill = await park.get("sessions/1/bill")
    assert (bill["lines"][-1]["kind"], bill["fee"]) == ("blocking", receipt["fee"])
    assert bill["payment"] == bill["booked"] == receipt["payment"]


@fast
async def test_a_card_that_has_passed_on_opens_nothing_of_its_other_holder(park):
    await park.open()
    await enrol(park, CARD, "before")
    async with Phone(park) as former, Phone(park) as tenant:
        charger = await plugged_in(park, former, 1, CARD)
        assert (await park.get("site"))["bays"][0]["session"]["driver"] == "Before"
        await park.settle(600)
        await charger.stop(1000)
        assert (await state(former))["state"] == "ended"
        await enrol(park, CARD, "after")
        await park.settle(60)
        await charger.start(tag=CARD, wh=1000)
        await tenant.prove(CARD)
        assert [(await state(tenant, n))["state"] for n in (1, 2)] == ["hidden", "running"]
        assert (await state(former, 2))["state"] == "hidden"


@pytest.mark.parametrize(("asked", "fee"), [(True, 6), (False, 0)])
@fast
async def test_a_car_is_full_once_it_has_what_was_asked_and_not_while_it_waits(park, asked, fee):
    await park.open(site={"limit_amps": 16, "mechanism": "fair"})
    await enrol(
        park, CARD, "visitors", blocking_fee=6, blocking_grace_minutes=0, blocking_fee_cap=6
    )
    await enrol(park, OTHER_CARD, "pool", priority=1)
    visitor, pool = await park.row(2)
    await visitor.start(tag=CARD)
    await park.request(visitor, energy_kwh=5 if asked else 20)
    await park.settle(1700)
    await visitor.meter(5000)
    await pool.start(tag=OTHER_CARD)
    await park.settle(600)
    await says(visitor, "SuspendedEV")  # Some say so under a limit of 0 A.
    await park.settle(3600)
    assert visitor.amps() == 0
    await visitor.stop(5000)
    assert (await park.get("sessions/1/bill"))["fee"] == fee


@fast
async def test_a_car_with_priority_waits_while_the_price_is_above_its_drivers_limit(park):
    await park.open(site={"mechanism": "fair"}, prices=DEAR_MORNING)
    await enrol(park, CARD, "pool", priority=1, margin=0.1)
    async with Phone(park) as phone:
        charger = await plugged_in(park, phone, 1, CARD)
        await confirmed(phone, max_price=0.45)
        await park.settle(1800)
        assert charger.amps() == 0
        assert "above your limit" in (await state(phone))["session"]["why"]
        await park.settle(1900)
        assert charger.amps() == 32


@fast
async def test_a_free_vend_receipt_names_no_account_and_no_alert_is_claimed_unheard(park):
    await park.open(
        chargers=[{"id": "BAY-1", "free_vend": True}], access={"unknown_tags": "reject"}
    )
    async with Phone(park) as phone:
        charger = await plugged_in(park, phone, 1, CARD)
        await park.settle(600)
        await charger.stop(1000)
        ended = await state(phone)
    assert (ended["receipt"]["card"], ended["receipt"]["payment"]) == (None, 0.25)
    assert ended["operator_hears"] is False


@fast
async def test_a_change_of_tax_reaches_new_sessions_and_their_offers_but_no_running_bill(park):
    prices = {"flat": 0.2, "margin": 0.05, "tax_percent": 20}
    await park.open(site={"mechanism": "fair"}, prices=prices)
    # Other options than the file's get a real process, which is given its margin with tax.
    await park.http.patch("/api/v1/settings", json={"mechanism": {"margin": 0.05}})
    async with Phone(park) as phone:
        running = await plugged_in(park, phone, 1, CARD)
        await park.settle(600)
        changed = await park.http.patch("/api/v1/settings", json={"prices": {"tax_percent": 10}})
        assert changed.is_success, changed.text
        await park.settle(3000)
        assert (await state(phone))["price"] == 0.36
        await running.stop(10_000)
        assert (await phone.bay())["price"] == 0.33
        await plugged_in(park, phone, 2, OTHER_CARD)
        assert (await confirmed(phone, 2))["price"] == 3.30
    bills = [await park.get(f"sessions/{n}/bill") for n in (1, 2)]
    assert (bills[0]["booked"], [bill["tax_percent"] for bill in bills]) == (3.60, [20, 10])
