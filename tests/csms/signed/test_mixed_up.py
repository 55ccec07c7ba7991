"""Records that come out of turn or in another's session, and bills that were closed before them."""

from xml.etree import ElementTree

import pytest

from tests.csms.park import both_versions, fast
from tests.csms.people.residents import ZOE_CARD, residents, tables_holding
from tests.csms.quirks.wire import send_status
from tests.csms.signed.meter import Meter, b64, pinned, send, stop
from tests.csms.signed.test_sessions import begun, billed, held, kept, session, signed
from tests.csms.web.test_tags import send as api


@both_versions
@fast
async def test_a_begin_that_comes_just_before_its_start_belongs_to_it(park, version):
    meter = Meter()
    await park.open(**pinned(meter.key))
    charger = await park.charger(version=version)
    begin, end = meter.pair(10.001, 13.001)
    await send(charger, begin, named=False)
    await park.settle(5)
    await session(charger, 10_000, 13_000, end)
    assert (await kept(park), await billed(park)) == ([begin, end], [(1, 3000)])

    await send(charger, meter.pair(13.001, 13.001)[0], named=False)  # No start follows it.
    await park.settle(600)
    pair = meter.pair(13.001, 15.001)
    await session(charger, 13_000, 15_000, *pair)
    assert await kept(park, 2) == list(pair)

    await send(charger, meter.pair(15.001, 15.001, ID="ANOTHER")[0], named=False)
    pair = meter.pair(15.001, 16.001)
    await session(charger, 15_000, 16_000, *pair)
    assert await kept(park, 3) == list(pair)


@pytest.mark.parametrize(("with_own", "is_pinned"), [(True, True), (False, False)])
@fast
async def test_a_copy_of_a_record_does_not_give_its_card_away_or_outlive_erasure(
    park, each_database, with_own, is_pinned
):
    meter = Meter()
    async with residents(park, server=each_database, **pinned(*[meter.key] * is_pinned)) as (
        _,
        zoe,
        bob,
    ):
        await api(park, "PUT", "drivers/bob", name="Bob", tags=["B0B"])
        charger = await park.charger()
        hers = meter.pair(10.001, 13.001, ID=ZOE_CARD)
        his = list(meter.pair(13.001, 16.001, ID="B0B")) if with_own else []
        await session(charger, 10_000, 13_000, *hers, tag=ZOE_CARD)
        await session(charger, 13_000, 16_000, hers[1], *his, tag="B0B")
        assert await kept(park, 2) == [hers[1], *his]

        await bob.sign_in("bob")
        file = await bob.get("/driver/receipts/2/signed-readings.xml")
        assert ZOE_CARD not in file.text
        if with_own:
            assert [e.text for e in ElementTree.fromstring(file.text).iter("signedData")] == his
        else:
            assert file.status_code == 404
        receipt = (await bob.get("/driver/sessions/2")).json()["receipt"]
        assert bool(receipt["signed"]) == with_own
        [own] = (await bob.get("/driver/me/data")).json()["sessions"]
        assert own["signed_records_base64"] == [b64(record) for record in his]

        await zoe.sign_in("zoe-quist")
        assert (await zoe.get("/driver/receipts/1/signed-readings.xml")).text.count(ZOE_CARD) == 2
        context = park.server.context
        driver = context.site.people.driver("zoe-quist")
        await context.services.my_charging.erasure.erase(driver, {"uninvoiced"})
        assert "signed_records" not in await tables_holding(park, ZOE_CARD)
        assert await kept(park, 2) == his


@both_versions
@fast
async def test_a_closed_and_settled_bill_is_held_again_if_its_late_stop_is_contradicted(
    park, version
):
    meter, charger = await begun(park, version)
    begin, end = meter.pair(10.001, 12.501)
    await send(charger, begin)
    await charger.meter(12_000)
    await api(park, "POST", "sessions/1/close", reason="Offline")
    await api(park, "POST", "sessions/1/settle", reason="Offline")
    await park.restart()
    await park.connect(charger, boot=False)
    await park.settle(600)
    await stop(charger, 13_000, end)
    assert await held(park) == "The meter signed 2.500 kWh, but the bill is for 3.000 kWh."
    assert await billed(park) == [(1, 2000)]


@fast
async def test_a_session_that_goes_on_after_it_seemed_over_is_checked_at_its_stop(park):
    meter, charger = await begun(park)
    begin, end = meter.pair(10.001, 13.001)
    await charger.meter(11_000)
    await send_status(charger, "Available")
    await send(charger, begin)
    await park.settle(600)
    await send_status(charger, "Charging")
    await charger.meter(12_000)
    assert ((await signed(park))["verdict"], await held(park)) == ("running", None)
    await park.settle(600)
    await stop(charger, 13_000, end)
    assert ((await signed(park))["verdict"], await billed(park)) == ("verified", [(1, 3000)])


@fast
async def test_signed_energy_is_not_written_off_because_no_stop_came(park):
    meter = Meter()
    await park.open(**pinned(meter.key))
    charger = await park.charger()
    await charger.start(wh=10_000)
    await park.settle(60)
    await send(charger, *meter.pair(10.001, 10.151))
    await send_status(charger, "Available")
    assert "not reported the stop" in await held(park)
    assert (await api(park, "POST", "sessions/1/signed-readings/check"))["energy_wh"] == 150


@fast
async def test_a_bill_contradicted_after_booking_is_flagged_on_its_invoice_and_needs_a_figure(park):
    meter = Meter()
    async with residents(park, **pinned()):
        charger = await park.charger()
        await session(charger, 10_000, 13_000, *meter.pair(10.001, 12.001), tag=ZOE_CARD)
        await api(park, "PUT", "chargers/BAY-1", meter_keys=[{"key": meter.key}])
        await api(park, "POST", "sessions/1/signed-readings/check")
        [draft] = (await park.get("invoices/drafts", month="2026-03"))["items"]
        [warning] = [text for text in draft["warnings"] if "held" in text]
        assert "A bill on it has been held" in warning

        refusal = await api(park, "POST", "sessions/1/settle", status=409, reason="As usual")
        assert "The meter signed 2.000 kWh" in refusal["detail"]
        await api(park, "POST", "sessions/1/settle", energy_wh=2000)
        assert (await signed(park))["verdict"] == "verified"
        [draft] = (await park.get("invoices/drafts", month="2026-03"))["items"]
        assert not [text for text in draft["warnings"] if "held" in text]


@pytest.mark.parametrize("named", [True, False])
@fast
async def test_a_late_end_that_is_sent_as_the_next_cars_goes_to_the_card_that_it_names(park, named):
    meter, charger = await begun(park)
    begin, end = meter.pair(10.001, 13.001)
    await stop(charger, 13_000, begin)
    await park.settle(30)
    await charger.start(wh=13_000, tag="NEXT")
    await park.settle(30)
    await send(charger, end, named=named)
    await park.settle(1800)
    pair = meter.pair(13.001, 15.001, ID="NEXT")
    await stop(charger, 15_000, *pair)
    assert (await kept(park, 1), await kept(park, 2)) == ([begin, end], list(pair))
    assert await billed(park) == [(1, 3000), (2, 2000)]
