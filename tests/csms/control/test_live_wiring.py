"""Limits, circuits, ratings and meters change while cars charge."""

import asyncio

import pytest

from tests.csms.limits import Limits, profile
from tests.csms.park import fast
from tests.csms.scripted import iso

SHED = {"id": "shed", "limit_amps": 10}


async def patch(park, status=200, **sections):
    response = await park.http.patch("/api/v1/settings", json=sections)
    assert response.status_code == status, response.text
    await park.settle(3)
    return response.json()


async def charging(park, count):
    chargers = await park.row(count)
    for charger in chargers:
        await charger.start(tag=charger.name)
    await park.settle(120)
    return chargers


async def messages(park, kind):
    return {a["subject"]: a["message"] for a in await park.items("alerts") if a["kind"] == kind}


def test_a_lowered_rating_counts_only_once_the_charger_has_taken_a_limit_within_it():
    site = Limits()
    first, second = site.ready("A"), site.ready("B")
    site.install(first, profile(32))
    site.reconfigure(chargers=[{"id": "A", "max_amps": 16}])
    assert not site.guard.admits(second, profile(6))
    site.install(first, profile(16))
    assert [site.guard.admits(second, profile(a)) for a in (16, 17)] == [True, False]


@pytest.mark.parametrize("mechanism", ["fair", "quote", "equal-share"])
@fast
async def test_a_lowered_limit_cuts_at_once_and_a_raised_one_is_used(park, mechanism):
    await park.open(site={"mechanism": mechanism})
    chargers = await charging(park, 2)
    sockets = dict(park.server.context.listener.connections)
    assert sum(c.amps() for c in chargers) > 30
    await patch(park, site={"limit_amps": 14})
    assert 0 < park.worst_amps() <= 14
    park.fuse_amps = 60
    await patch(park, site={"limit_amps": 60})
    await park.settle(1000)
    assert sum(c.amps() for c in chargers) > 50
    assert park.server.context.listener.connections == sockets


@fast
async def test_a_limit_in_kw_follows_the_voltage(park):
    await park.open()
    [charger] = await charging(park, 1)
    await patch(park, site={"limit_amps": None, "limit_kw": 13.8})
    assert charger.amps() == 20
    await patch(park, site={"voltage": 250})
    assert charger.amps() == 18


@pytest.mark.parametrize("mechanism", ["fair", "equal-share"])
@fast
async def test_a_car_on_a_new_circuit_is_cut_before_its_neighbour_gets_the_rest(park, mechanism):
    await park.open(site={"mechanism": mechanism})
    moved, other = await charging(park, 2)
    moved.delay = 8
    await patch(park, circuits=[SHED], chargers=[{"id": "BAY-1", "circuit": "shed"}])
    assert (moved.amps(), other.amps()) == (20, 20)
    await park.settle(60)
    assert (moved.amps(), other.amps()) == (10, 30)
    await patch(park, circuits=[], chargers=[{"id": "BAY-1"}])
    await park.settle(60)
    assert moved.amps() > 16


@fast
async def test_a_circuit_that_is_moved_behind_another_shares_its_fuse(park):
    rows = [{"id": "a", "limit_amps": 20}, {"id": "b", "limit_amps": 20}]
    listed = [{"id": "BAY-1", "circuit": "a"}, {"id": "BAY-2", "circuit": "b"}]
    await park.open(circuits=rows, chargers=listed)
    chargers = await charging(park, 2)
    await patch(park, circuits=[rows[0], rows[1] | {"parent": "a"}])
    assert ([c.amps() for c in chargers], park.worst_amps()) == ([10, 10], 20)


@fast
async def test_a_corrected_rating_speeds_the_car_up_and_its_bill_is_not_doubted(park):
    await park.open(chargers=[{"id": "BAY-1", "phases": 1, "max_amps": 10}])
    charger = await park.charger()
    await charger.start()
    await patch(park, chargers=[{"id": "BAY-1"}])
    await park.settle(120)
    assert charger.amps() == 32
    for step in range(1, 5):
        await park.settle(900)
        await charger.meter(5400 * step)
    await charger.stop(21_600)
    session = await park.session(charger)
    assert (session["energy_wh"], session["payment"], session["held"]) == (21_600, 5.4, None)


@fast
async def test_an_alert_names_the_offline_charger_that_holds_more_than_the_new_limit(park):
    await park.open()
    away, here = await charging(park, 2)
    await away.disconnect()
    await patch(park, site={"limit_amps": 16})
    assert here.amps() == 0
    assert "offline (BAY-1)" in (await messages(park, "overcommitted"))["main/L1"]
    await park.connect(away, boot=False)
    await park.settle(120)
    assert await messages(park, "overcommitted") == {}
    assert 0 < park.worst_amps() <= 16


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
@fast
async def test_a_promise_that_no_longer_fits_is_told_short_and_costs_no_more(park, mechanism):
    await park.open(site={"mechanism": mechanism})
    [charger] = await charging(park, 1)
    await park.request(charger, hours=2, energy_kwh=25, values=[{"kwh": 25, "price": 2}])
    [session] = park.server.context.site.sessions.by_id.values()
    promise, price, report = session.promise, session.report.promised_price, session.report.number
    assert (promise.promised_kwh, promise.short_kwh) == (pytest.approx(25), 0)
    await patch(park, circuits=[SHED], chargers=[{"id": "BAY-1", "circuit": "shed"}])
    assert charger.amps() == 10
    # 10 A on three phases is 6.9 kW, for a little under two hours.
    assert session.promise.short_kwh == pytest.approx(25 - 6.9 * 1.95, abs=1)
    assert (session.report.number, session.report.promised_price) == (report, price)
    assert list(await messages(park, "promise at risk")) == ["BAY-1/1"]
    await patch(park, circuits=[SHED | {"limit_amps": 32}])
    assert session.promise.short_kwh == pytest.approx(0, abs=0.01)
    assert await messages(park, "promise at risk") == {}


@fast
async def test_a_meter_counts_from_when_it_is_added_until_it_is_removed(park):
    await park.open()
    [charger] = await charging(park, 1)
    meter = {"id": "house", "measures": "grid", "unit": "A", "fallback_amps": 8}
    await patch(park, meters=[meter])
    assert charger.amps() == 8
    await patch(park, meters=[meter := meter | {"measures": "building"}])
    assert (await park.http.post("/api/v1/meters/house", content="20")).status_code == 200
    await park.settle(3)
    assert (charger.amps(), charger.amps(at=park.clock() + 800)) == (20, 8)
    await patch(park, meters=[meter | {"fallback_amps": 6}])
    assert (charger.amps(), charger.amps(at=park.clock() + 800)) == (20, 6)
    await patch(park, meters=[meter | {"unit": "kW"}])  # Its last reading meant something else.
    assert charger.amps() == 8
    await park.settle(40)
    assert list(await messages(park, "meter")) == ["house"]
    await patch(park, meters=[])
    assert (charger.amps(), await messages(park, "meter")) == (32, {})


@fast
async def test_a_temporary_limit_ends_with_its_circuit_and_says_so(park):
    await park.open(circuits=[SHED])
    body = {"circuit": "shed", "amps": 6, "ends": iso(park.clock() + 86400)}
    assert (await park.http.put("/api/v1/limits/grid", json=body)).status_code == 200
    await patch(park, circuits=[])
    assert "'shed' was removed" in (await messages(park, "limit dropped"))["grid"]
    await patch(park, circuits=[SHED])
    await park.restart()
    assert await park.items("limits") == []


@fast
async def test_a_shorter_fallback_time_reaches_the_profiles_that_chargers_hold(park):
    await park.open()
    charger, _ = await park.row(2)
    await charger.start()
    assert charger.amps(at=park.clock() + 700) == 32
    await patch(park, site={"fallback_after": "10m"})
    assert (charger.amps(), charger.amps(at=park.clock() + 700)) == (32, 20)


@fast
async def test_a_longer_least_pause_holds_for_a_car_that_is_paused_already(park):
    await park.open()
    [charger] = await charging(park, 1)
    await patch(park, site={"limit_amps": 5})
    await patch(park, site={"limit_amps": 40, "least_off": "10m"})
    await park.settle(500)
    assert charger.amps() == 0
    await park.settle(120)
    assert charger.amps() == 32


@fast
async def test_a_learned_default_that_no_longer_fits_is_given_up(park):
    await park.open()
    chargers, registry = await park.row(2), park.server.context.site.chargers
    for charger in registry:
        charger.needs_nonzero_default = True
        registry.changed(charger)
    await park.settle(3)
    assert [c.amps() for c in chargers] == [6, 6]
    await patch(park, site={"limit_amps": 10})
    assert [c.amps() for c in chargers] == [0, 6]
    assert "no room" in (await messages(park, "zero default"))["BAY-1"]


@fast
async def test_a_charger_that_loses_its_entry_is_stopped_first_unless_it_is_out_of_reach(park):
    listed = [{"id": "BAY-1"}, {"id": "BAY-2"}]
    await park.open(access={"unknown_chargers": "pending"}, chargers=listed)
    here, away = await charging(park, 2)
    await away.disconnect()
    assert "'BAY-2' is offline" in (await patch(park, 409, chargers=[]))["detail"]
    assert here.amps() == 20
    await patch(park, chargers=listed[1:])
    assert (here.amps(), (await park.session(here))["state"]) == (0, "ended")
    assert [charger["id"] for charger in await park.items("chargers")] == ["BAY-2"]


@fast
async def test_a_waiting_charger_follows_the_new_rule_for_unknown_chargers(park):
    await park.open(access={"unknown_chargers": "pending"})
    charger = await park.charger()
    await patch(park, access={"unknown_chargers": "reject"})
    assert not (await park.get("chargers/BAY-1"))["online"]
    await patch(park, access={"unknown_chargers": "accept"})
    await park.connect(charger, boot=False)
    assert (await charger.boot())["status"] == "Accepted"
    refusal = await patch(park, 422, access={"min_security_profile": 1})
    assert "would lock out 'BAY-1'" in refusal["detail"]


@fast
async def test_a_meter_is_polled_at_its_present_address_and_only_while_it_is_listed(park):
    asked = []

    async def answer(reader, writer):
        asked.append((await reader.readuntil(b"\r\n\r\n")).split()[1].decode())
        writer.write(b"HTTP/1.0 200 OK\r\n\r\n6900")
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        await park.open()
        for path in ("/first", "/second", None):
            url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}{path}"
            meters = [{"id": "house", "url": url, "fallback_amps": 6}] if path else []
            await patch(park, meters=meters)
            asked.clear()
            await park.settle(20)
            assert set(asked) == {path} - {None}
            assert (await park.get("site"))["limit_kw"] == (20.7 if path else 27.6)
