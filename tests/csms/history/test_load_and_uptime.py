"""Load and uptime, over the wire. Each test begins at 09:00:01 UTC on 2 March 2026."""

import csv
from datetime import UTC, datetime

import pytest

from csms.services.history.load import steps_of
from csms.services.history.periods import period_of
from csms.services.history.uptime import uptime_of
from csms.store import history as store
from csms.store.history import SPELL_SECONDS, Load, Spell
from tests.csms.history.days import drive, past_session, status
from tests.csms.park import START, fast
from tests.csms.store.stores import sql


async def quarters(park, **query):
    return {s["start"][11:16]: s for s in (await park.get("history/load", **query))["steps"]}


@fast
async def test_a_day_keeps_its_limits_and_wiring_and_downtime_is_unknown(park, each_database):
    def wired(circuit):
        return {
            "circuits": [{"id": circuit, "limit_kw": 30}],
            "chargers": [{"id": "BAY-1", "circuit": circuit}],
        }

    await park.open(server=each_database, site={"limit_amps": 20}, **wired("old"))
    charger = await park.charger()
    await charger.start()
    await drive(park, [charger], 35)
    await charger.stop(charger.wh)
    await park.close()
    await park.settle(3600)
    await park.open(server=each_database, site={"limit_amps": 10}, **wired("new"))
    await park.settle(100)  # A charger takes a while to notice.
    await park.connect(charger)
    await charger.start(wh=charger.wh)
    await drive(park, [charger], 25)

    main = await quarters(park)
    assert [main["09:15"][key] for key in ("limit_amps", "peak_amps")] == [20, 20]
    assert main["09:15"]["cars_amps"] == pytest.approx(20, abs=0.2)
    assert main["09:15"]["full_seconds"] == 900
    assert [main["10:45"][key] for key in ("limit_amps", "peak_amps")] == [10, 10]
    assert [main["10:00"][key] for key in ("source", "cars_kw", "peak_kw", "unknown_seconds")] == [
        *("unknown", None, None, 900)
    ]
    old, new = await quarters(park, circuit="old"), await quarters(park, circuit="new")
    assert (old["09:15"]["peak_kw"], old["09:15"]["limit_kw"]) == (13.8, 30)
    assert (old["10:45"]["source"], new["09:15"]["source"]) == ("unknown", "unknown")
    month = await park.get("history/load", period="2026-03")
    assert [day["peak_amps"] for day in month["steps"]] == [None, 20]
    assert month["total"]["cars_kwh"] == pytest.approx(charger.wh / 1000, abs=0.15)
    assert month["total"]["over_seconds"] == 0
    (uptime,) = await park.items("history/uptime")
    assert (uptime["uptime_percent"], uptime["outages"]) == (100, 0)
    assert uptime["up_seconds"] == pytest.approx(3600, abs=90)


@fast
async def test_a_brief_peak_on_one_phase_of_the_building_is_not_averaged_away(park):
    meter = {"id": "hall", "unit": "A", "path": ["a", "b", "c"], "fallback_amps": 6}
    await park.open(meters=[meter | {"stale_after": "2m"}])
    await park.charger()
    await park.http.put("/api/v1/limits/works", json={"amps": 12})
    for minute in range(31):
        await park.http.post(
            "/api/v1/meters/hall", json={"a": 5, "b": 55 if minute == 20 else 10, "c": 5}
        )
        await park.settle(60)
    step = (await quarters(park))["09:15"]
    assert (step["peak_amps"], step["over_seconds"], step["cars_amps"]) == (55, 60, 0)
    assert step["building_amps"] == pytest.approx((14 * 10 + 55) / 15, abs=0.01)
    assert (step["limit_amps"], step["temporary_limit_amps"]) == (40, 12)


@fast
async def test_a_charger_that_ignores_its_limit_shows_as_an_overload(park):
    await park.open(site={"limit_amps": 16})
    charger = await park.charger()
    await charger.start()
    await drive(park, [charger], 10, amps=30)
    total = (await park.get("history/load"))["total"]
    assert total["peak_amps"] == 30
    assert total["over_seconds"] > 420


@fast
async def test_cars_at_offline_chargers_are_not_counted_as_drawing_nothing(park):
    await park.open(site={"limit_amps": 20})
    first, second = await park.charger("A"), await park.charger("B")
    await first.start()
    await second.start(tag="OTHER")
    await drive(park, [first, second], 10)
    await first.disconnect()
    await drive(park, [second], 25)
    await second.disconnect()
    await park.settle(1800)
    steps = await quarters(park)
    assert (steps["09:15"]["partial_seconds"], steps["09:15"]["peak_amps"]) == (900, 10)
    assert (steps["09:45"]["source"], steps["09:45"]["cars_kw"]) == ("unknown", None)


@fast
async def test_offline_and_faulted_time_are_told_apart(park, each_database):
    await park.open(server=each_database)
    broken, _ = await park.charger("BAY-1"), await park.charger("BAY-2")
    await park.settle(1200)
    await status(broken, "Faulted", "GroundFailure")
    await park.settle(1800)
    await status(broken, "Available")
    await park.settle(2400)
    await broken.disconnect()
    await park.settle(600)
    worst, best = await park.items("history/uptime")
    assert (worst["charger"], worst["outages"], best["uptime_percent"]) == ("BAY-1", 2, 100)
    assert (worst["faulted_seconds"], worst["offline_seconds"]) == pytest.approx(
        (1800, 600), abs=31
    )
    assert worst["uptime_percent"] == pytest.approx(60, abs=1)
    outages = await park.items("history/outages", charger="bay-1")
    assert [(o["kind"], o["error"], o["ongoing"]) for o in outages] == [
        ("offline", "", True),
        ("faulted", "GroundFailure", False),
    ]
    first = await park.get("history/outages", limit=1)
    assert await park.items("history/outages", cursor=first["next"]) == outages[1:]


@fast
async def test_an_outage_over_the_end_of_a_stored_week_is_one_outage(park):
    cut = (START // SPELL_SECONDS + 1) * SPELL_SECONDS
    await park.settle(cut - START - 1200)
    await park.open(site={"limit_amps": 40, "timezone": "Asia/Tokyo"})
    await status(await park.charger(), "Faulted", "OtherError")
    await park.settle(2400)
    (uptime,) = await park.items("history/uptime")
    assert (uptime["outages"], uptime["faulted_seconds"]) == (1, pytest.approx(2400, abs=31))
    assert sql(
        {"database": park.config.server.database, "database_schema": None},
        "SELECT count(*) FROM spells",
    ) == [(2,)]


@fast
async def test_days_before_the_record_are_worked_out_and_say_so(park, each_database):
    await park.open(server=each_database)
    charger, noon = await park.charger(), START - 1 - 21 * 3600
    readings = [(noon + 900 * n, min(n, 2) * 2500) for n in range(1, 8)]
    await past_session(charger, "READ", noon, noon + 7200, 5000, readings)
    await past_session(charger, "BARE", noon + 4 * 3600, noon + 6 * 3600, 8000)
    steps = await quarters(park, period="2026-03-01")
    told = {
        at: (s["source"], s["cars_kw"], s["peak_kw"], s["limit_amps"]) for at, s in steps.items()
    }
    assert told["12:15"] == ("readings", 10, 10, None)
    assert told["13:00"] == ("readings", 0, 0, None)
    assert told["15:00"] == ("unknown", None, None, None)
    assert told["17:00"] == ("sessions", 4, None, None)
    first, _ = (await park.get("history/load", period="2026-03"))["steps"]
    assert (first["source"], first["cars_kwh"]) == ("sessions", 13)


@fast
async def test_days_on_which_the_clocks_change_have_23_and_25_hours(park):
    await park.open(site={"limit_amps": 40, "timezone": "Europe/Berlin"})
    midnight = int(datetime(2025, 10, 25, 22, tzinfo=UTC).timestamp())
    quarter = Load(seconds=900, measured_seconds=900, cars_ws=3.6e6)
    loads = {(midnight + 900 * n, "main"): quarter for n in range(-8, 108)}
    await park.server.context.database.run(lambda db: store.record(db, loads, {}, []))
    month = await park.get("history/load", period="2025-10")
    assert [day["cars_kwh"] for day in month["steps"][24:27]] == [8, 100, 8]
    assert len((await park.get("history/load", period="2025-03-30"))["steps"]) == 92
    answer = await park.http.get("/api/v1/history/load.csv", params={"period": "2025-10-26"})
    starts = [
        row["start"] for row in csv.DictReader(answer.content.decode("utf-8-sig").splitlines())
    ]
    assert (len(starts), starts[8], starts[12]) == (
        *(100, "2025-10-26 02:00:00+02:00", "2025-10-26 02:00:00+01:00"),
    )


@fast
async def test_load_waits_in_memory_while_the_database_refuses_it(park):
    await park.open(site={"limit_amps": 20})
    settings = {"database": park.config.server.database, "database_schema": None}
    charger = await park.charger()
    await charger.start()
    sql(settings, "ALTER TABLE loads RENAME TO away")
    await drive(park, [charger], 35)
    sql(settings, "ALTER TABLE away RENAME TO loads")
    step = (await quarters(park))["09:15"]
    assert (step["unknown_seconds"], step["cars_kw"]) == (0, pytest.approx(13.8, abs=0.1))


@fast
async def test_a_wrong_period_or_circuit_is_refused_with_its_cure(park):
    await park.open()
    for period in ("2026-02-30", "2026-13", "2026", "03/2026", "", "1999-01", "٢٠٢٦-٠٣"):
        answer = await park.http.get("/api/v1/history/uptime", params={"period": period})
        assert (answer.status_code, "as 2027-01" in answer.text) == (422, True), period
    answer = await park.http.get("/api/v1/history/load", params={"circuit": "roof"})
    assert (answer.status_code, "there is main" in answer.text) == (404, True)
    assert (await park.get("history/load", period="2999-12"))["steps"] == []


def test_a_mean_shows_no_overload_that_no_reading_did():
    def shown(mean, peak):
        load = Load(900, 900, cars_l2_as=mean * 900, peak_amps=peak, limit_amps=32)
        (step,) = steps_of([0, 900], {0: load}, {}, since=0, now=900)
        return step.cars_amps, step.peak_amps

    assert [shown(33, 32), shown(31, 30), shown(40, 45)] == [(32, 32), (31, 31), (40, 45)]


def test_uptime_is_never_rounded_up_to_all_of_the_time():
    month = period_of("2026-01", "UTC", START)
    spells = [
        Spell(month.start, "A", month.end - 30, "up", ""),
        Spell(month.end - 30, "A", month.end, "offline", ""),
    ]
    assert uptime_of(spells, month, START).uptime_percent == 99.99
