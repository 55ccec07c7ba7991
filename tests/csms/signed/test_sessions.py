"""Signed records on the real server: keeping them, late ones, new meters, and who may have them."""

import base64
import json

import pytest

from csms.site.records import StoreError
from csms.site.signed import keeper
from csms.store.backup import back_up
from csms.store.batch import Batch
from csms.store.restore import restore
from tests.csms.park import both_versions, fast
from tests.csms.people.residents import ZOE_CARD, Resident, residents, tables_holding
from tests.csms.quirks.wire import send_status
from tests.csms.scripted import CallError
from tests.csms.signed.meter import Meter, b64, pinned, reading, send, stop, values
from tests.csms.web.test_tags import send as api

HELD = ("bill held", "BAY-1")


async def begun(park, version="1.6", **sections):
    meter = Meter()
    await park.open(**pinned(meter.key, **sections))
    charger = await park.charger(version=version)
    await charger.start(wh=10_000)
    await park.settle(1800)
    return meter, charger


async def session(charger, first_wh, last_wh, *records, tag="TAG", **options):
    await charger.start(wh=first_wh, tag=tag)
    await charger.park.settle(1800)
    await stop(charger, last_wh, *records, **options)


async def billed(park):
    return [(e["session"], e["energy_wh"]) for e in reversed(await park.items("ledger"))]


async def signed(park, number=1):
    return await park.get(f"sessions/{number}/signed-readings")


async def kept(park, number=1):
    return [base64.b64decode(r["base64"]).decode() for r in (await signed(park, number))["records"]]


async def held(park, number=1):
    return (await park.get(f"sessions/{number}"))["held"]


@fast
async def test_resends_in_any_wrapping_are_kept_once_through_a_restart_and_a_restore(
    park, each_database
):
    meter, charger = await begun(park, server=each_database)
    begin, end = meter.pair(10.001, 13.001)
    await send(charger, begin, begin)
    await park.restart()
    await park.connect(charger, boot=False)
    await send(charger, begin, wrap=lambda record: record.encode().hex())
    await stop(charger, 13_000, begin, end, wrap=lambda r: json.dumps({"signedMeterData": b64(r)}))
    await stop(charger, 13_000, begin, end)
    await park.close()
    back_up(each_database["database"], each_database["database_schema"], park.folder / "backup")
    url = f"sqlite:///{park.folder / 'restored.db'}"
    await restore(url, None, park.folder / "backup", park.clock())
    await park.open(server={"database": url})
    assert await kept(park) == [begin, end]
    assert ((await signed(park))["verdict"], await billed(park)) == ("verified", [(1, 3000)])


@fast
async def test_a_stop_is_not_confirmed_until_its_records_are_stored(park, monkeypatch):
    meter, charger = await begun(park)
    pair = meter.pair(10.001, 13.001)

    def full(batch, connection):
        raise StoreError("the disk is full")

    with monkeypatch.context() as patch, pytest.raises(CallError, match="InternalError"):
        patch.setattr(Batch, "store", full)
        await stop(charger, 13_000, *pair)
    assert "could not be checked" in await held(park)
    await stop(charger, 13_000, *pair)
    assert (await kept(park), await billed(park)) == (list(pair), [(1, 3000)])


@pytest.mark.parametrize("named", [True, False])
@both_versions
@fast
async def test_a_late_end_releases_its_own_bill_though_the_next_car_is_there(park, version, named):
    meter, charger = await begun(park, version)
    begin, end = meter.pair(10.001, 13.001)
    await stop(charger, 13_000, begin)
    stopped, transaction = charger.now(), charger.transactions[1]
    assert "for the end" in await held(park)
    assert HELD in await park.alerts()
    await park.restart()
    await park.connect(charger, boot=False)
    await park.settle(30)
    await charger.start(wh=13_000)
    charger.now, charger.transactions[1] = lambda: stopped, transaction
    await send(charger, end, named=named)
    assert (await billed(park), await kept(park, 2)) == ([(1, 3000)], [])
    assert HELD not in await park.alerts()


@fast
async def test_a_bay_that_is_free_before_its_stop_comes_is_billed_with_the_stop(park):
    meter, charger = await begun(park)
    await charger.meter(12_000)
    await send_status(charger, "Available")
    assert "not reported the stop" in await held(park)
    await stop(charger, 13_000, *meter.pair(10.001, 13.001))
    assert await billed(park) == [(1, 3000)]


@fast
async def test_the_operators_figure_stands_until_good_records_contradict_it(park):
    meter, charger = await begun(park)
    await charger.stop(13_000)
    assert "sent no signed readings" in await held(park)
    await api(park, "POST", "sessions/1/settle", reason="No signing")
    assert ((await signed(park))["verdict"], await billed(park)) == ("unproven", [(1, 3000)])
    begin, end = meter.pair(10.001, 12.001)
    await send(charger, begin)
    assert await held(park) is None
    await send(charger, end)
    assert await held(park) == "The meter signed 2.000 kWh, but the bill is for 3.000 kWh."
    await api(park, "POST", "sessions/1/settle", energy_wh=2500)
    await send(charger, end)
    await api(park, "POST", "sessions/1/signed-readings/check")
    assert (await held(park), (await signed(park))["verdict"]) == (None, "contradicted")
    assert await billed(park) == [(1, 3000), (1, 2500)]


@fast
async def test_a_record_of_another_session_holds_the_later_bill_even_if_signed_anew(park):
    meter, charger = await begun(park)
    await stop(charger, 13_000, *meter.pair(10.001, 13.001))
    await session(charger, 13_000, 16_000, *Meter().pair(10.001, 13.001))
    assert await held(park, 2) == "A signed record is a copy of one from session 1."
    assert (await api(park, "POST", "sessions/1/signed-readings/check"))["verdict"] == "verified"


@fast
async def test_a_new_meters_key_releases_its_bill_and_spoils_no_old_session(park):
    old, charger = await begun(park, "2.1")
    await stop(charger, 13_000, *old.pair(10.001, 13.001))
    new = Meter(secret=99, serial="M-2")
    await session(charger, 1, 2001, *new.pair(0.001, 2.001), key=new.key)
    assert "meter M-2, not the pinned one" in await held(park, 2)
    assert (await signed(park, 2))["sent_key"] == {"key": new.key, "meter": "M-2"}
    await api(park, "PUT", "chargers/BAY-1", meter_keys=[{"key": new.key[-128:], "connector": 1}])
    await park.restart()
    for number, meter in ((1, old), (2, new)):
        found = await api(park, "POST", f"sessions/{number}/signed-readings/check")
        assert (found["verdict"], found["key"], found["sent_key"]) == ("verified", meter.key, None)
        file = await park.http.get(f"/api/v1/sessions/{number}/signed-readings.xml")
        assert file.text.count(meter.key) == 2
    assert await billed(park) == [(1, 3000), (2, 2000)]
    assert new.key in (await park.http.get("/api/v1/settings.toml")).text


@fast
async def test_a_charger_that_replaces_another_does_not_take_over_its_keys(park):
    await park.open(**pinned(Meter().key))
    fresh = await api(park, "POST", "chargers/BAY-1/replace", by="BAY-2")
    assert "meter_keys" not in fresh["settings"]


@fast
async def test_records_at_a_connector_with_no_key_are_kept_and_hold_nothing(park):
    meter = Meter()
    entry = {"id": "BAY-1", "connectors": 2, "meter_keys": [{"key": Meter(5).key, "connector": 2}]}
    await park.open(chargers=[entry])
    charger = await park.charger(version="2.0.1")
    await session(charger, 0, 3000, *meter.pair(1, 99), key=meter.key)
    assert ((await signed(park))["verdict"], await billed(park)) == ("unpinned", [(1, 3000)])
    assert "publicKey" not in (await park.http.get("/api/v1/sessions/1/signed-readings.xml")).text
    await api(park, "PUT", "chargers/BAY-1", connectors=2, meter_keys=[{"key": Meter(6).key}])
    assert (await api(park, "POST", "sessions/1/signed-readings/check"))["verdict"] == "unpinned"
    await api(park, "PUT", "chargers/BAY-1", connectors=2)
    await session(charger, 3000, 3000)
    assert (await signed(park, 2))["verdict"] == "none"
    assert (await park.http.get("/api/v1/sessions/2/signed-readings.xml")).status_code == 404


@fast
async def test_too_many_or_too_long_records_do_not_crowd_out_the_end(park):
    meter, charger = await begun(park)
    await send(charger, meter.sign(reading("B", 10.001)), "x" * 200_000, "y" * 25_000)
    await send(charger, *(meter.sign(reading("C", 11)) for _ in range(keeper.MOST_RECORDS + 30)))
    await stop(charger, 13_000, meter.sign(reading("E", 13.001)))
    found = await signed(park)
    assert (found["verdict"], len(found["records"])) == ("verified", keeper.MOST_RECORDS + 1)
    assert "too long or too many" in found["remarks"][-1]


@fast
async def test_only_its_driver_gets_the_file_and_erasure_takes_the_records(park):
    meter, address = Meter(), "/driver/receipts/1/signed-readings.xml"
    async with residents(park, **pinned(meter.key)) as (_, zoe, bob), Resident(park) as nobody:
        charger = await park.charger()
        pair = meter.pair(10.001, 13.001, ID=ZOE_CARD)
        await session(charger, 10_000, 13_000, *pair, tag=ZOE_CARD)
        await zoe.sign_in("zoe-quist")
        await bob.sign_in("bob")
        assert [(await p.get(address)).status_code for p in (zoe, bob, nobody)] == [200, 404, 404]
        receipt = (await zoe.get("/driver/sessions/1")).json()["receipt"]
        assert receipt["signed"]["file"] == address
        [own] = (await zoe.get("/driver/me/data")).json()["sessions"]
        assert own["signed_records_base64"] == [b64(record) for record in pair]

        assert "signed_records" in await tables_holding(park, ZOE_CARD)
        services = park.server.context.services
        driver = park.server.context.site.people.driver("zoe-quist")
        await services.my_charging.erasure.erase(driver, {"uninvoiced"})
        await send(charger, *pair)
        assert "signed_records" not in await tables_holding(park, ZOE_CARD)
        found = await signed(park)
        assert (found["verdict"], found["erased"], found["records"]) == ("verified", True, [])


@pytest.mark.parametrize("version", ["2.0.1", "2.1"])
@fast
async def test_a_begin_in_a_start_that_names_no_bay_yet_is_checked_by_that_bays_key(park, version):
    meter = Meter()
    entry = {"id": "BAY-1", "connectors": 2, "meter_keys": [{"key": meter.key, "connector": 1}]}
    await park.open(chargers=[entry])
    charger = await park.charger(version=version)
    begin, end = meter.pair(10.001, 13.001)
    charger.transactions[1] = "tx"
    await charger.event("Started", 1, 0, meterValue=values(charger, [begin], 10_001))
    await charger.event("Updated", 1, 10_001, evse={"id": 1})
    await park.settle(1800)
    await stop(charger, 13_001, end)
    assert ((await signed(park))["verdict"], await billed(park)) == ("verified", [(1, 3000)])
