"""Bills that cannot be true, on the real server."""

import pytest

from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import charging, opened, send_samples, send_status
from tests.csms.scripted import iso

HELD = ("bill held", "BAY-1")


async def meter(charger, registers, seconds=300, **more):
    for wh in registers:
        await charger.park.settle(seconds)
        await charger.meter(wh, **more)


async def spiked_stop(park, version="1.6", **sections):
    charger = await charging(park, version, 50_000, **sections)
    await meter(charger, [51_000, 52_000])
    await park.settle(300)
    return charger, await charger.stop(153_000)


async def ledger(park):
    return [(e["kind"], e["energy_wh"], e["amount"]) for e in await park.items("ledger")]


async def settle(park, **body):
    return await park.http.post("/api/v1/sessions/1/settle", json=body)


@pytest.mark.parametrize(("body", "wh"), [({}, 2000), ({"energy_wh": 3000, "reason": "log"}, 3000)])
@both_versions
@fast
async def test_a_spike_in_the_stop_is_held_until_the_operator_settles_it(park, version, body, wh):
    charger, answer = await spiked_stop(park, version)
    assert "totalCost" not in answer
    await park.restart(prices={"flat": 0.9})
    [session] = await park.items("sessions", state="held")
    assert (session["energy_wh"], await ledger(park)) == (2000, [])
    assert "cannot deliver" in session["held"]
    assert HELD in await park.alerts()
    readings = await park.items("sessions/1/readings")
    assert [r["register_wh"] for r in readings] == [50_000, 51_000, 52_000, 153_000]

    assert (await settle(park, energy_wh=-1)).status_code == 422
    assert (await settle(park, **body)).json()["held"] is None
    assert (await settle(park, **body)).status_code == 409
    assert any(f"billed {wh}" in entry["detail"] for entry in await park.items("audit"))
    await park.restart()
    await park.connect(charger, boot=False)
    await charger.meter(153_010)
    assert await ledger(park) == [("settlement", wh, wh / 4000)]
    assert (await park.get("sessions/1/bill"))["payment"] == wh / 4000
    assert HELD not in await park.alerts()


@fast
async def test_a_late_reading_that_removes_the_doubt_releases_the_bill(park):
    charger, _ = await spiked_stop(park)
    await park.restart()
    await park.connect(charger, boot=False)
    await meter(charger, [52_900], seconds=5)
    assert await ledger(park) == [("settlement", 2900, 0.73)]
    assert HELD not in await park.alerts()


@pytest.mark.parametrize(("version", "mechanism"), [("1.6", "equal-share"), ("2.0.1", "fair")])
@fast
async def test_wh_labelled_kwh_is_held_and_the_car_goes_on_charging(park, version, mechanism):
    charger = await charging(park, version, site={"mechanism": mechanism})
    await park.request(charger, hours=1, energy_kwh=20)
    for wh in range(80, 961, 80):
        await park.settle(15)
        await send_samples(charger, {"value": wh, "unit": "kWh"})
    assert charger.amps() >= 6
    assert HELD in await park.alerts()
    assert (await settle(park)).status_code == 409
    await charger.stop(960 if version == "1.6" else 960_000)
    assert await ledger(park) == []
    await settle(park)
    assert await ledger(park) == [("settlement", 960, 0.24)]


@fast
async def test_a_stop_in_kwh_is_billed_by_the_samples_with_an_alert(park):
    charger = await charging(park, "2.0.1")
    await meter(charger, [300, 600], seconds=60)
    await charger.stop(0.663)
    assert await ledger(park) == [("settlement", 663, 0.17)]
    assert await park.alerts() == {("meter unit", "BAY-1")}


@pytest.mark.parametrize(
    ("start_wh", "registers", "wh"),
    [
        (0, [180_000, 182_500, 185_000], 5000),
        (840_000, [844_000, 800_000, 804_000, 809_000], 13_000),
    ],
)
@fast
async def test_a_register_that_changes_its_count_is_billed_for_both(park, start_wh, registers, wh):
    charger = await charging(park, "2.0.1", start_wh)
    for register in registers:
        await meter(charger, [register], 120 if register in (180_000, 800_000) else 1200)
    await charger.stop(registers[-1])
    assert await ledger(park) == [("settlement", wh, wh / 4000)]


async def without_registers(park):
    charger = await opened(park, "2.0.1")
    charger.transactions[1] = "tx"
    token = {"idToken": "TAG", "type": "ISO14443"}
    await charger.event("Started", 1, 0, evse={"id": 1}, idToken=token, meterValue=[])
    return charger


@fast
async def test_power_with_no_register_raises_an_alert_and_is_held(park):
    charger = await without_registers(park)
    for _ in range(3):
        await park.settle(299.8)
        await send_samples(charger, {"value": 6000, "measurand": "Power.Active.Import"})
    assert HELD in await park.alerts()
    await charger.event("Ended", 1, 0, meterValue=[])
    assert ((await park.session(charger))["energy_wh"], await ledger(park)) == (1000, [])


@fast
async def test_a_short_stretch_without_a_register_is_left_out_with_an_alert(park):
    charger = await without_registers(park)
    await meter(charger, [7100, 7200, 7300], seconds=60)
    await charger.stop(7300)
    assert await ledger(park) == [("settlement", 200, 0.05)]
    assert await park.alerts() == {("unbilled energy", "BAY-1")}
    await charger.start(wh=7300)
    await charger.stop(7400)
    assert await park.alerts() == set()


@pytest.mark.parametrize("own_stamp", [True, False])
@pytest.mark.parametrize("event", ["Updated", "Ended"])
@fast
async def test_a_begin_register_counts_in_whichever_message_it_comes(park, event, own_stamp):
    began, charger = park.clock(), await without_registers(park)
    await meter(charger, [7900, 8800])
    begin = {"value": 7000, "context": "Transaction.Begin"}
    entries = [
        {"timestamp": iso(began) if own_stamp else charger.now(), "sampledValue": [begin]},
        {"timestamp": charger.now(), "sampledValue": [{"value": 8800}]},
    ]
    await charger.event(event, 1, 0, meterValue=entries)
    if event == "Updated":
        await park.restart()
        await park.connect(charger, boot=False)
        await charger.stop(8800)
    assert await ledger(park) == [("settlement", 1800, 0.45)]


@pytest.mark.parametrize("available_first", [False, True])
@fast
async def test_a_stop_under_the_chargers_own_id_ends_the_session_that_fits(park, available_first):
    charger = await charging(park, wh=1000)
    charger.transactions[1] = -16
    await meter(charger, [1800])
    await park.settle(120)
    if available_first:
        await send_status(charger, "Available")
    await charger.stop(2000)
    await charger.stop(2000)
    assert sum(amount for *_, amount in await ledger(park)) == pytest.approx(0.25)
    assert await park.alerts() == set()


@fast
async def test_a_stop_that_fits_no_session_is_energy_that_cannot_be_billed(park):
    charger = await charging(park, wh=5000)
    charger.transactions[1] = -16
    await charger.stop(4000)
    assert (await park.session(charger))["state"] == "active"
    assert ("unbilled energy", "BAY-1") in await park.alerts()


@fast
async def test_a_young_meters_register_after_hours_without_power_is_held(park):
    charger = await charging(park, access={"unknown_tags": "reject"})
    await meter(charger, [40_000], seconds=7200)
    assert "before power was on offer" in (await park.session(charger))["held"]
