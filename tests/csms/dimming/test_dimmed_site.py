"""A dimmed site over the wire. The load is what the simulated hardware drew."""

import csv
import io
from types import SimpleNamespace

import pytest

from tests.csms.control.test_headroom import Feed
from tests.csms.dimming.hardware import HTTP, bays, cause, change, opened, switch
from tests.csms.park import fast


async def rows(park, path):
    response = await park.http.get(f"/api/v1/{path}")
    assert response.content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


@fast
async def test_a_contact_by_http_lowers_the_load_and_the_log_agrees_with_the_hardware(park):
    await opened(park, site={"timezone": "Europe/Berlin"})
    async with bays(park, 4) as row:
        row.plug(0, 1, 2)
        await park.settle(200)
        before_kw = row.kw
        assert before_kw > 30
        await switch(park, "ON")
        await park.settle(10)
        row.plug(3)
        peak_kw = await row.peak_kw(900)
        assert 12 < peak_kw <= 13.02
        assert (await park.get("site"))["dimmed"]["limit_kw"] == 13.02
        await switch(park, "OFF")
        await park.settle(180)
        assert row.kw > 40

    [entry] = await park.items("dimmings")
    assert (entry["cause"], entry["source"], entry["points"]) == ("contact", "HTTP", 4)
    assert entry["before_kw"] == entry["peak_kw"] == pytest.approx(before_kw, abs=0.05)
    assert entry["peak_after_kw"] == pytest.approx(peak_kw, abs=0.05)
    assert entry["confirmed_after_seconds"] <= entry["under_after_seconds"] <= 15
    assert (entry["outcome"], entry["gaps"], entry["noticed_late"]) == ("kept", [], False)
    [line] = await rows(park, "dimmings.csv")
    assert (line["limit_kw"], line["started"][-6:]) == ("13.02", "+01:00")
    series = await rows(park, "dimmings/1/samples.csv")
    [whole] = await park.get("dimmings.json")
    assert len(series) == len(whole.pop("samples")) >= 970 / 35
    assert whole == entry
    assert await park.items("dimmings", to="2026-03-01") == []
    assert await park.items("dimmings", **{"from": "2026-03-02", "to": "2026-03-02"}) == [entry]


@pytest.mark.parametrize("mechanism", ["fair", "equal-share"])
@fast
async def test_under_the_smallest_floor_cars_charge_in_turn_and_are_told_why(park, mechanism):
    await opened(park, {"points": 1}, {"mechanism": mechanism}, server={"meter_interval": "5m"})
    await switch(park, 1)
    async with bays(park, 3) as row:
        await park.settle(10)
        row.plug()
        assert await row.peak_kw(1.5 * 3600) <= 4.2
        context = park.server.context
        sessions = list(context.site.sessions.by_id.values())
        kwh = [session.net_kwh for session in sessions]
        assert sum(kwh) > 0.93 * 1.5 * 4.14
        assert min(kwh) > 1.25
        verdicts = [context.controller.situations.verdict(session) for session in sessions]
        waiting = [v.reasons[-1].kind for v in verdicts if v.activity == "waiting"]
        assert waiting == ["dimmed", "dimmed"]
    [entry] = await park.items("dimmings")
    assert (entry["peak_kw"], entry["over_seconds"]) == (pytest.approx(4.14, abs=0.01), 0)


@fast
async def test_a_car_on_one_phase_gets_the_whole_floor_on_a_site_limited_in_amps(park):
    await opened(park, {"limit_kw": 4.2})
    async with bays(park, 1) as row:
        row.plug(phases=1, max_amps=32)
        await park.settle(300)
        await switch(park, 1)
        await park.settle(10)
        assert 4 < await row.peak_kw(300) <= 4.2


@fast
async def test_defaults_are_withdrawn_while_dimmed_and_no_schedule_rises_without_the_server(park):
    await opened(
        park, {"limit_kw": 5}, chargers=[{"id": f"BAY-{n}", "default_amps": 8} for n in "123"]
    )
    chargers = await park.row(3)
    await chargers[0].start()
    await park.settle(120)
    await switch(park, 1)
    await park.settle(5)
    assert [charger.amps() for charger in chargers] == [7, 0, 0]
    await chargers[1].start()
    await park.settle(5)
    assert 6 <= park.worst_amps() <= 7
    await switch(park, 0)
    await park.settle(70)
    assert chargers[2].amps() == 8


@pytest.mark.parametrize(("chosen", "later_amps"), [(True, 12), (False, 62)])
@fast
async def test_chargers_can_be_left_to_dim_when_they_lose_the_server(park, chosen, later_amps):
    await opened(park, {"limit_kw": 8.4, "dim_without_server": chosen})
    chargers = await park.row(2)
    for charger in chargers:
        await charger.start()
    await park.settle(120)
    assert sum(charger.amps() for charger in chargers) >= 62
    later = sum(charger.amps(at=park.clock() + 3800) for charger in chargers)
    assert later_amps <= later <= later_amps + (not chosen)


@fast
async def test_an_offline_charger_keeps_its_share_and_is_a_gap_in_the_log(park):
    await opened(park, {"limit_kw": 11})
    async with bays(park, 2) as row:
        row.plug()
        await park.settle(200)
        row.chargers[0].go_offline(300)
        await park.settle(5)
        await switch(park, 1)
        await park.settle(200)
        assert row.kw == pytest.approx(11.04)
        assert ("overcommitted", "main/W") in await park.alerts()
        assert (await park.get("dimmings/1"))["under_after_seconds"] is None
        await park.settle(300)
        assert row.kw <= 11
        entry = await park.get("dimmings/1")
    assert [(gap["kind"], gap["charger"]) for gap in entry["gaps"]] == [("offline", "BAY-1")]
    assert entry["outcome"] == "not_shown"
    assert min(entry["unmeasured_seconds"], entry["under_after_seconds"]) >= 295


@fast
async def test_a_charger_that_takes_its_limit_and_ignores_it_shows_in_the_log(park):
    await opened(park, {"limit_kw": 4.2})
    [charger] = await park.row(1)
    await charger.start()
    await park.settle(60)
    await switch(park, 1)
    for minute in range(1, 6):
        await park.settle(60)
        await charger.meter(minute * 184, Power_Active_Import=11040)
    await park.settle(10)
    entry = await park.get("dimmings/1")
    assert (entry["under_after_seconds"], entry["peak_kw"]) == (None, 11.04)
    assert entry["outcome"] == "exceeded" and entry["over_seconds"] > 200


@fast
async def test_a_dimming_outlasts_a_restart_and_the_log_says_when_nobody_watched(park):
    await opened(park, {"limit_kw": 4.2})
    [charger] = await park.row(1)
    await charger.start()
    await switch(park, 1)
    await park.settle(20)
    await park.close()
    await park.settle(600)
    await park.open(**park.sections)
    await park.connect(charger, boot=False)
    await park.settle(900)
    assert (await cause(park), park.worst_amps()) == ("contact", 6)
    assert ("dimming signal", "grid operator") not in await park.alerts()
    await switch(park, 0)
    await park.settle(61)
    [entry] = await park.items("dimmings")
    [down] = [gap for gap in entry["gaps"] if gap["kind"] == "server_down"]
    assert (down["starts"][11:16], down["ends"][11:16]) == ("09:00", "09:10")
    assert entry["ended"] is not None and charger.amps() == 32


@fast
async def test_neither_a_temporary_limit_nor_a_test_lifts_a_dimming(park):
    await opened(park, {"limit_kw": 4.2})
    [charger] = await park.row(1)
    await charger.start()
    await switch(park, 1)
    assert await park.items("limits") == []
    assert (await park.http.put("/api/v1/limits/dimming", json={"kw": 40})).status_code == 200
    assert (await park.http.delete("/api/v1/limits/dimming")).status_code == 204
    assert (await park.http.post("/api/v1/dimming/test", json={"minutes": 1})).status_code == 409
    assert (await park.http.delete("/api/v1/dimming/test")).status_code == 409
    assert "'maybe' is none of" in (await switch(park, "maybe", 422))["detail"]
    await park.settle(300)
    assert (await cause(park), charger.amps()) == ("contact", 6)
    await change(park, dimming=None)
    await park.settle(70)
    assert (charger.amps(), (await park.get("dimmings/1"))["ended_by_settings"]) == (32, True)
    await switch(park, 1, 409)


@fast
async def test_a_test_ends_by_itself_and_gives_way_to_the_contact(park):
    await opened(park)
    for _ in range(2):
        await park.http.post("/api/v1/dimming/test", json={"minutes": 2})
        assert await cause(park) == "test"
        await park.settle(100)
        await switch(park, len(await park.items("dimmings")) - 1)
        await park.settle(21)
    log = [(entry["cause"], bool(entry["ended"])) for entry in await park.items("dimmings")]
    assert log == [("contact", False), ("test", True), ("test", True)]


@fast
async def test_a_flapping_inverted_contact_is_one_dimming(park):
    await park.open(dimming=HTTP | {"inverted": True, "limit_kw": 4.2})
    [charger] = await park.row(1)
    await charger.start()
    await switch(park, 0)
    await park.settle(5)
    sent = park.server.profiles_sent
    for n in range(1, 20):
        await switch(park, n % 2)
        await park.settle(3)
    assert (charger.amps(), park.server.profiles_sent) == (6, sent)
    await park.settle(60)
    [entry] = await park.items("dimmings")
    assert (entry["signals"], entry["ended_by_settings"], charger.amps()) == (10, False, 32)
    await switch(park, 0)
    await change(park, dimming={"inverted": False})
    await park.settle(61)
    assert (await park.get("dimmings/2"))["ended_by_settings"]


@pytest.mark.parametrize(("failsafe", "amps"), [("dim", 6), ("hold", 32)])
@fast
async def test_a_silent_sender_brings_the_failsafe_and_an_alert(park, failsafe, amps):
    await opened(park, {"heartbeat": True, "failsafe": failsafe, "limit_kw": 4.2})
    [charger] = await park.row(1)
    await charger.start()
    for _ in range(3):
        await park.settle(110)
        assert charger.amps() == 32
        await switch(park, 0)
    await park.settle(122)
    assert (charger.amps(), await park.alerts()) == (amps, {("dimming signal", "grid operator")})
    await park.restart()
    assert await cause(park) == ("failsafe" if failsafe == "dim" else None)
    await switch(park, 0)
    assert await cause(park) is None
    assert ("dimming signal", "grid operator") not in await park.alerts()
    actions = [entry["action"] for entry in await park.items("audit")]
    assert actions.count("POST /api/v1/dimming/contact") == 1


@fast
async def test_the_floor_follows_the_charge_points_that_count(park):
    small = {"id": "SOCKET", "phases": 1, "max_amps": 16}
    await opened(park, chargers=[small, {"id": "NEVER-SEEN"}])
    await switch(park, 1)
    await park.charger("SOCKET")
    await park.row(3)
    await park.settle(5)
    assert (await park.get("site"))["limit_kw"] == 10.5
    assert (await park.http.delete("/api/v1/chargers/BAY-3")).is_success
    await park.settle(5)
    assert (await park.get("site"))["limit_kw"] == 7.56
    await change(park, dimming={"points": 9})
    assert (await park.get("site"))["limit_kw"] == 19.32


@fast
async def test_only_solar_that_the_building_leaves_is_added_and_none_of_it_for_good(park):
    house = {"id": "house", "unit": "kW", "fallback_amps": 20}
    roof = {"id": "roof", "unit": "kW", "measures": "solar"}
    await opened(park, {"limit_kw": 4.2, "add_solar": True}, meters=[house, roof])
    feed, [charger] = Feed(park, house=3, roof=10), await park.row(1)
    await charger.start()
    await switch(park, 1)
    await park.settle(120)
    assert (charger.amps(), charger.amps(at=park.clock() + 720)) == (16, 6)
    await feed.set(roof=2)
    assert charger.amps() == 6
    await feed.set(roof=10, house=None)
    await park.settle(120)
    assert charger.amps() == 6


@fast
async def test_a_meter_s_fallback_in_kw_still_holds_on_each_phase_and_its_reading_is_logged(park):
    grid = {"id": "grid", "unit": "kW", "measures": "grid", "fallback_kw": 6.9}
    await opened(park, meters=[grid])
    assert park.server.context.site.headroom.limits["main/L1"] == 10
    await Feed(park).set(grid=17.5)
    await switch(park, 1)
    assert (await park.get("dimmings/1"))["grid_before_kw"] == 17.5


async def buy_guarantees(park, row):
    for n, charger in enumerate(row.chargers):
        row.plug(n)
        await park.settle(5)
        bay = SimpleNamespace(name=charger.spec.id)
        await park.request(bay, hours=1, values=[{"kwh": 3.5, "price": 9}])
    sessions = park.server.context.site.sessions.by_id.values()
    return {s: s.promise.promised_kwh if s.promise else 0 for s in sessions}


@pytest.mark.parametrize("limit_kw", [7.56, 10.5])
@fast
async def test_under_fair_guarantees_outlast_a_dimming_of_the_whole_stay(park, limit_kw):
    await opened(park, {"limit_kw": limit_kw}, server={"meter_interval": "5m"})
    async with bays(park, 3) as row:
        promised = await buy_guarantees(park, row)
        await switch(park, 1)
        await park.settle(10)
        assert await row.peak_kw(3600 - 25) <= limit_kw
        assert sum(promised.values()) > 0.7 * limit_kw
        got = [c.station.connectors[1].moved_kwh(park.clock(), 1) for c in row.chargers]
        short = [max(0, kwh - had) for kwh, had in zip(promised.values(), got, strict=True)]
        assert short == pytest.approx([0] * 3, abs=0.05)


@pytest.mark.parametrize(("mechanism", "firm"), [("fair", False), ("quote", True)])
@fast
async def test_otherwise_a_dimming_cuts_guarantees_and_is_named_as_the_cause(park, mechanism, firm):
    await opened(park, {"limit_kw": 4.2, "firm_guarantees": firm}, {"mechanism": mechanism})
    async with bays(park, 3) as row:
        promised = await buy_guarantees(park, row)
        assert list(promised.values()) == pytest.approx([3.5] * 3, abs=0.05)
        await switch(park, 1)
        await park.settle(120 if mechanism == "fair" else 46 * 60)  # Once it can no longer fit.
        cuts = [park.server.context.controller.situations.cut(session) for session in promised]
        assert {cut.cause.kind for cut in cuts if cut} == {"dimmed"}


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
@fast
async def test_cars_get_the_whole_connection_while_no_dimming_runs(park, mechanism):
    site, server = {"mechanism": mechanism}, {"meter_interval": "5m"}
    await opened(park, {"points": 1}, site, server=server, drivers={"energy_kwh": 10, "stay": "1h"})
    async with bays(park, 3) as row:
        row.plug()
        await park.settle(3600)
        assert row.meter.energy_kwh(park.clock()) > 28.5


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
@fast
async def test_cars_that_arrive_during_a_short_dimming_are_charged_after_it(park, mechanism):
    site, drivers = {"mechanism": mechanism}, {"energy_kwh": 5, "stay": "45m"}
    await opened(park, {"points": 1}, site, server={"meter_interval": "5m"}, drivers=drivers)
    await switch(park, 1)
    async with bays(park, 3) as row:
        row.plug()
        assert await row.peak_kw(120) <= 4.2
        await switch(park, 0)
        await park.settle(43 * 60)
        assert min(charger.unplug(1) for charger in row.chargers) > 4.9
