"""A charger dies in a session, and the operator closes that session."""

import asyncio

import pytest

from tests.csms.park import both_versions, fast

STOP = {"1.6": "RemoteStopTransaction", "2.0.1": "RequestStopTransaction"}
SMALL = {"limit_amps": 16}
TWO_RATES = [{"from": "00:00", "price": 0.20}, {"from": "11:00", "price": 0.40}]
IDS = ("BAY-1", "BAY-2")


async def close(park, session=1, reason="burnt out", **options):
    path = f"/api/v1/sessions/{session}/close"
    return await park.http.post(path, json={"reason": reason}, **options)


async def charging(park, version="1.6", **sections):
    """A car that has had 5.5 kWh at 11 kW, on all 16 A of the site, and an empty bay."""
    await park.open(**{"site": SMALL} | sections)
    car, other = await park.row(2, version)
    await car.start(wh=1000)
    await park.settle(1800)
    await car.meter(6500, Power_Active_Import=11040, SoC=40)
    assert car.amps() == 16
    return car, other


async def says_charging(car):
    if car.version == "1.6":
        status = {"status": "Charging", "errorCode": "NoError"}
    else:
        status = {"connectorStatus": "Occupied", "evseId": 1, "timestamp": car.now()}
    await car.call("StatusNotification", {"connectorId": 1} | status)


async def ledger(park):
    return [entry["amount"] for entry in reversed(await park.items("ledger", session=1))]


async def reserved_amps(park):
    return (await park.get("chargers/BAY-1"))["connectors"][0]["reserved_amps"]


async def shown_power(park):
    site, metrics = await park.get("site"), (await park.http.get("/metrics")).text
    [watts] = [line.split()[1] for line in metrics.splitlines() if line.startswith("csms_power_w")]
    return {
        "session_w": (await park.get("sessions/1"))["power_w"],
        "bay_kw": site["bays"][0]["session"]["power_kw"],
        "site_kw": site["power_kw"],
        "circuit_amps": site["circuits"][0]["loads"][0]["measured"],
        "metric_w": float(watts),
    }


@pytest.mark.parametrize("connected", [False, True])
@fast
async def test_an_old_reading_is_not_shown_as_present(park, connected):
    dead, alive = await charging(park)
    assert list((await shown_power(park)).values()) == [11040, 11.04, 11.04, 16, 11040]
    if not connected:
        await dead.disconnect()
    await park.settle(600)
    assert list((await shown_power(park)).values()) == [None, None, 0, 0, 0]
    assert await reserved_amps(park) > 0
    assert (await park.get("site"))["bays"][0]["session"]["soc"] == (40 if connected else None)

    await alive.start()
    await alive.meter(10, Power_Active_Import=690)
    assert list((await shown_power(park)).values()) == [None, None, 0.69, 1, 690]


@fast
async def test_the_alert_names_the_session_for_as_long_as_it_is_open(park):
    async def message():
        await park.settle(300)
        [alert] = [a for a in await park.items("alerts") if a["kind"] == "offline"]
        return alert["message"]

    dead, _ = await charging(park)
    await dead.disconnect()
    assert "Session 1 is still open and unbilled" in await message()
    assert "close it" in await message()
    await close(park)
    assert "Session" not in await message()
    assert "remove it" in await message()


@pytest.mark.parametrize(
    ("mechanism", "prices", "billed", "corrected"),
    [
        ("equal-share", {"flat": 0.20}, 1.10, 0.40),
        ("fcfs", {"flat": 0.40}, 2.20, 0.80),
        # The last 2 kWh are spread from 09:30 to 11:30, so a quarter of them is at the higher rate.
        ("edf", {"time_of_use": TWO_RATES}, 1.10, 0.50),
        ("quote", {"flat": 0.20}, 1.10, 0.40),
    ],
)
@both_versions
@fast
async def test_closing_bills_what_was_metered_and_a_late_stop_corrects_it(
    park, version, mechanism, prices, billed, corrected
):
    dead, _ = await charging(park, version, site=SMALL | {"mechanism": mechanism}, prices=prices)
    await dead.disconnect()
    await park.settle(7200)
    session = (await close(park)).json()
    assert (session["state"], session["energy_wh"], session["payment"]) == ("ended", 5500, billed)
    assert await ledger(park) == [billed]

    await park.restart()
    await park.connect(dead, boot=False)
    await dead.stop(8500)
    assert await ledger(park) == [billed, corrected]
    assert (await park.get("sessions/1"))["energy_wh"] == 7500


@pytest.mark.parametrize("ending", ["returns", "removed"])
@both_versions
@fast
async def test_an_offline_charger_keeps_its_share_after_closing(park, version, ending):
    dead, other = await charging(park, version)
    await dead.disconnect()
    held = dead.amps()
    assert (await close(park)).status_code == 200
    assert await reserved_amps(park) == held == 16

    await park.restart()
    await park.connect(other, boot=False)
    await other.start()
    await park.settle(7200)
    assert await reserved_amps(park) == dead.amps() > 0
    assert other.amps() <= 16 - dead.amps()

    if ending == "returns":
        await park.connect(dead, boot=False)
    else:
        park.chargers.remove(dead)
        assert (await park.http.delete("/api/v1/chargers/BAY-1")).status_code == 204
    await park.settle(900)
    assert other.amps() == 16
    assert ending == "removed" or dead.amps() == await reserved_amps(park) == 0


@both_versions
@fast
async def test_a_connected_charger_is_taken_to_zero_and_its_own_stop_is_billed(park, version):
    car, _ = await charging(park, version, prices={"flat": 0.20})
    amps_when_asked = []

    async def obey():
        await car.stop(6600)

    def stop(payload):
        amps_when_asked.append(car.amps())
        park.tasks.append(asyncio.create_task(obey()))
        return {"status": "Accepted"}

    car.replies[STOP[version]] = stop
    session = (await close(park)).json()
    assert amps_when_asked == [0]
    assert (session["state"], session["energy_wh"]) == ("ended", 5600)
    assert await ledger(park) == [1.12]
    await car.start(wh=6600)
    assert car.amps() == 16


@both_versions
@fast
async def test_a_closed_session_that_turns_out_to_run_gets_no_power(park, version):
    car, _ = await charging(park, version)
    car.replies[STOP[version]] = {"status": "Rejected"}
    assert (await close(park)).json()["state"] == "ended"
    assert (car.amps(), len(car.sent(STOP[version]))) == (0, 1)

    await park.restart()
    await park.connect(car, boot=False)
    await park.settle(60)
    await says_charging(car)
    await car.meter(6500)
    await park.settle(900)
    assert (car.amps(), len(car.sent(STOP[version]))) == (0, 2)
    assert ("closed session runs", "BAY-1/1") in await park.alerts()

    await car.stop(6500)
    await car.start(wh=6500)
    assert car.amps() == 16
    assert ("closed session runs", "BAY-1/1") not in await park.alerts()


@pytest.mark.parametrize("clears", [True, False])
@fast
async def test_a_charger_that_takes_neither_zero_nor_a_stop_is_cleared_or_counted(park, clears):
    car, other = await charging(park)
    car.accepts = lambda profile: profile.purpose != "TxProfile"
    if not clears:
        car.replies["ClearChargingProfile"] = {"status": "Rejected"}
    assert (await close(park)).json()["state"] == "ended"
    await other.start()
    await park.settle(900)
    assert await reserved_amps(park) >= car.amps()
    assert (car.amps() == 0, other.amps()) == ((True, 16) if clears else (False, 0))


@fast
async def test_a_charger_that_lost_its_place_must_be_removed_instead(park):
    listed = [{"id": name} for name in IDS]
    dead, _ = await charging(park, chargers=listed, access={"unknown_chargers": "reject"})
    await dead.disconnect()
    await park.restart(chargers=listed[1:])
    response = await close(park)
    assert (response.status_code, "remove it" in response.text) == (409, True)
    assert await reserved_amps(park) == 16


@fast
async def test_only_an_admin_closes_once_and_with_a_reason_that_is_audited(park):
    dead, _ = await charging(park, prices={"flat": 0.20})
    await dead.disconnect()
    made = await park.http.post("/api/v1/tokens", json={"name": "desk", "role": "read-only"})
    desk = {"Authorization": f"Bearer {made.json()['token']}"}
    assert (await close(park, headers=desk)).status_code == 403
    for reason in (None, " ", "a\x00b", "x" * 201):
        assert (await close(park, reason=reason)).status_code == 422
    assert (await close(park, 99)).status_code == 404
    assert await ledger(park) == []

    answers = await asyncio.gather(close(park), close(park))
    assert sorted(answer.status_code for answer in answers) == [200, 409]
    assert await ledger(park) == [1.10]
    [entry] = [
        e for e in await park.items("audit") if "close" in e["action"] and e["status"] == 200
    ]
    assert (entry["actor"], entry["detail"]) == ("token:CSMS_ADMIN_TOKEN", "reason='burnt out'")
