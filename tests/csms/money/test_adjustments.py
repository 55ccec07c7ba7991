import asyncio

import pytest

from tests.csms.feeds.test_webhook import receiving
from tests.csms.money.books import adjust, call, charge, driver, ledger
from tests.csms.park import fast


async def closed_at(park, wh):
    """A session that the operator has closed, and whose stop is still to come."""
    charger = await park.charger()
    await charger.start()
    await park.settle(3600)
    await charger.meter(wh)
    await park.settle(1800)
    await charger.disconnect()
    await call(park, "POST", "sessions/1/close", reason="Dead")
    return await park.connect(charger, boot=False)


@fast
async def test_a_refund_shows_alike_in_the_session_the_reports_and_the_webhook(park):
    async with receiving() as (receiver, webhook):
        await park.open(webhook=webhook, site={"mechanism": "fair"})
        await charge(park, await park.charger(), "A", 8000)
        assert (await adjust(park, 1, "-0.75", "Faulty cable"))["payment"] == 1.25
        await park.settle(1)
        await park.restart()
        assert await ledger(park) == [("settlement", 2), ("adjustment", -0.75)]
        assert (await park.get("sessions/1"))["payment"] == 1.25
        assert (await park.get("sessions/1/bill"))["payment"] == 1.25
        assert (await park.get("site"))["today"]["revenue"] == 1.25
        [statement] = await park.items("statements")
        assert (statement["amount"], statement["energy_kwh"], statement["sessions"]) == (1.25, 8, 1)
        [total] = (await park.get("reports/revenue"))["totals"]
        assert (total["revenue"], total["cost"]) == (1.25, 2)
        posted = [(e["amount"], e["energy_wh"], e["reason"]) for e in receiver.events]
        assert posted == [("2.00", "8000", None), ("-0.75", "0", "Faulty cable")]
        assert any("Faulty cable" in entry["detail"] for entry in await park.items("audit"))


@fast
async def test_a_repeated_request_is_booked_once(park, each_database):
    await park.open(server=each_database)
    await charge(park, await park.charger(), "A", 8000)
    await asyncio.gather(*(adjust(park, 1, "-0.50") for _ in range(3)))
    await adjust(park, 1, "-0.10", request_key="k")
    await park.settle(3600)
    await park.restart()
    await adjust(park, 1, "-0.10", request_key="k")
    await adjust(park, 1, "-0.20", request_key="k", expect=409)
    await adjust(park, 1, "-0.10", request_key="other")
    assert [amount for _, amount in await ledger(park)] == [2, -0.5, -0.1, -0.1]


@fast
async def test_what_cannot_be_booked_is_refused_with_its_cause(park):
    await park.open()
    charger = await park.charger()
    await charge(park, charger, "A", 8000)
    for amount in ("0", "1,50", "NaN", "1e3", "-0.005", "9" * 10, True, None):
        assert "amount" in str(await adjust(park, 1, amount, expect=422))
    for reason in (" ", "a\x00b", "x" * 201):
        assert "reason" in str(await adjust(park, 1, "-1", reason, expect=422))
    await adjust(park, 9, "-1", expect=404)
    await adjust(park, 1, "-1.50")
    assert "At most 0.50 EUR" in (await adjust(park, 1, "-0.51", expect=409))["detail"]

    await charger.start()
    assert "running" in (await adjust(park, 2, "1", expect=409))["detail"]
    await park.settle(60)
    await charger.stop(900_000)
    assert "held" in (await adjust(park, 2, "1", expect=409))["detail"]
    assert await ledger(park) == [("settlement", 2), ("adjustment", -1.5)]


@fast
async def test_a_late_stop_that_races_a_refund_leaves_it_standing_and_raises_an_alert(park):
    await park.open()
    charger = await closed_at(park, 8000)
    await adjust(park, 1, "-0.50")
    await asyncio.gather(charger.stop(10_000), adjust(park, 1, "-0.25"))
    assert sorted(amount for _, amount in await ledger(park)) == [-0.5, -0.25, 0.5, 2]
    assert (await park.get("sessions/1"))["payment"] == 1.75
    await park.settle(30)
    assert ("adjusted bill", "session 1") in await park.alerts()


@fast
async def test_a_bill_that_falls_below_its_refund_is_not_given_back_twice(park):
    await park.open()
    charger = await closed_at(park, 8000)
    await adjust(park, 1, "-2.00")
    await charger.stop(7600)
    assert (await ledger(park))[2:] == [("correction", -0.1), ("adjustment", 0.1)]
    assert (await park.get("sessions/1"))["payment"] == 0


@fast
async def test_old_charges_keep_their_name_when_a_card_is_renamed_or_passed_on(park):
    await park.open(tags=[{"id": "A", "name": "Flat 1"}])
    charger = await park.charger()
    await charge(park, charger, "A", 4000)
    await park.restart(tags=[{"id": "A", "name": "Flat 2"}])
    await charge(park, await park.connect(charger), "A", 8000)
    await driver(park, "bo", "A")
    await charge(park, charger, "A", 2000)
    owed = {(s["name"], s["driver"]): s["amount"] for s in await park.items("statements")}
    assert owed == {("Flat 1", ""): 1, ("Flat 2", ""): 2, ("Bo", "bo"): 0.5}
    assert [s["name"] for s in await park.items("sessions")] == ["Bo", "Flat 2", "Flat 1"]
    assert [s["id"] for s in await park.items("sessions", driver="bo")] == [3]
    lines = await park.items("statements/lines", tag="a", driver="", name="Flat 1")
    assert [line["session"] for line in lines] == [1]


@pytest.mark.parametrize("restart", [False, True])
@fast
async def test_the_webhook_is_set_live_and_skips_only_the_entry_that_is_stuck(park, restart):
    async with receiving() as (receiver, webhook):
        await park.open()
        charger = await park.charger()
        await charge(park, charger, "A", 400, 600)
        await call(park, "PATCH", "settings", webhook=webhook)
        receiver.status = 400
        for wh in (800, 1200):
            await charge(park, charger, "A", wh, 600)
        state = await park.get("webhook")
        assert (state["waiting"], state["stuck"]["entry"]) == (2, 2)
        assert "400" in state["stuck"]["cause"]
        await call(park, "POST", "webhook/skip", 409, entry=3)
        receiver.status, receiver.posts = 200, []
        await call(park, "POST", "webhook/skip", entry=2, reason="Paid in cash")
        await call(park, "POST", "webhook/skip", 409, entry=2)
        await park.settle(2)
        if restart:
            await park.restart()
            await park.settle(2)
        assert [event["entry"] for event in receiver.events] == [3]
        [skip] = (await park.get("webhook"))["skipped"]
        assert (skip["entry"], skip["amount"], skip["reason"]) == (2, 0.2, "Paid in cash")
        assert ("webhook", "site") not in await park.alerts()

        await call(park, "PATCH", "settings", webhook=None)
        await adjust(park, 1, "-0.10")
        await park.settle(60)
        assert len(receiver.events) == 1
