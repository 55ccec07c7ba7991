"""Chargers that take a limit only in one form."""

import json

import pytest

from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import (
    all_versions,
    amps,
    announce,
    call_text,
    charging,
    described,
    draws,
    opened,
    plug_in,
    send_status,
)
from tests.csms.scripted import SILENCE, CallError, Held


async def steered(park, charger, limit_amps=20, settings=None):
    """Connect it, start a session, and leave time to find its form."""
    await park.open(site={"limit_amps": limit_amps}, chargers=[{"id": "BAY-1", **(settings or {})}])
    await park.connect(charger)
    await charger.start()
    await park.settle(30)
    return charger


def taking(park, version, accepts):
    charger = park.make(version=version)
    charger.accepts = accepts
    return charger


@pytest.mark.parametrize("units", ["Current", "Current,Power", "W, A", "Amps", None, "?"])
@both_versions
@fast
async def test_48_amps_are_used_wherever_they_may_be(park, version, units):
    charger = await steered(park, announce(park.make(version=version), units=units))
    assert {profile.unit for profile in charger.profiles} == {"A"}


@pytest.mark.parametrize("units", ["power", "W", " Watts ", "'Power'", ["Power"]])
@pytest.mark.parametrize(("version", "phases", "watts"), [("1.6", 3, 6900), ("2.0.1", 1, 2300)])
@fast
async def test_49_watts_in_any_spelling_are_converted_by_phases(
    park, version, phases, watts, units
):
    charger = announce(park.make(version=version), units=units)
    await steered(park, charger, 10, {"phases": phases})
    assert {profile.unit for profile in charger.profiles} == {"W"}
    assert charger.profiles[-1].limit(park.clock()) == watts


@both_versions
@fast
async def test_50_a_watt_limit_is_cut_when_the_car_turns_out_to_use_one_phase(park, version):
    charger = await steered(park, announce(park.make(version=version), units="W"), 16)
    assert charger.profiles[-1].limit(park.clock()) == 16 * 690
    await draws(charger, 32, ["L1"])
    assert ("ignoring limits", "BAY-1") in await park.alerts()
    await draws(charger, 32, ["L1"])
    period = charger.profiles[-1].period(park.clock())
    assert (period["limit"], period["numberPhases"]) == (16 * 230, 1)
    await draws(charger, 16, ["L1"])
    assert await park.alerts() == set()
    assert {profile.unit for profile in charger.held.values()} == {"W"}


@pytest.mark.parametrize(("least", "waiting"), [(6, 1), (8, 2)])
@fast
async def test_51_a_limit_is_zero_or_at_least_the_minimum(park, least, waiting):
    listed = [
        {"id": f"BAY-{n}", "phases": 1, "wiring": ["L1"], "min_amps": least} for n in range(1, 5)
    ]
    await park.open(site={"limit_amps": 20}, chargers=listed)
    chargers = await plug_in(await park.row(4))
    await park.settle(1000)
    assert amps(chargers).count(0) == waiting
    limits = {period["limit"] for c in chargers for p in c.profiles for period in p.periods}
    assert min(limits - {0}) >= least


@all_versions
@fast
async def test_56_limits_are_whole_numbers_and_rounded_down(park, version):
    charger = await charging(park, version, site={"limit_amps": 10.666})
    assert json.dumps(charger.profiles[-1].limit(park.clock())) == "10"


@pytest.mark.parametrize("taken", [0, 1])
@both_versions
@fast
async def test_58_stack_level_0_comes_first_whatever_is_advertised(park, version, taken):
    charger = taking(park, version, lambda profile: profile.body["stackLevel"] == taken)
    await steered(park, announce(charger, stack_level="3"))
    assert charger.profiles[0].body["stackLevel"] == 0
    assert charger.amps() == 20


@pytest.mark.parametrize("advertised", ["1", None])
@both_versions
@fast
async def test_59_schedules_are_short_and_ids_are_reused(park, version, advertised):
    await park.open()
    charger = taking(park, version, lambda profile: len(profile.periods) == 1)
    await park.connect(announce(charger, periods=advertised))
    await park.charger("IDLE")
    for wh in range(3):
        await charger.start(wh=wh)
        await park.settle(30)
        assert charger.amps() == 32
        await charger.stop(wh + 1)
    assert len({profile.id for profile in charger.profiles}) == 2
    assert max(len(profile.periods) for profile in charger.profiles) == (1 if advertised else 2)


@both_versions
@fast
async def test_60_an_error_counts_as_a_refusal_and_the_next_form_is_tried(park, version):
    charger = park.make(version=version)

    def station_only(payload):
        profile = Held(payload)
        if "Max" in profile.purpose and profile.kind == "Absolute" and profile.start:
            return charger.take(payload)
        return CallError("PropertyConstraintViolation", "not like this")

    charger.replies["SetChargingProfile"] = station_only
    await steered(park, charger)
    assert charger.amps() == 20
    assert (await described(charger))["form"]["purpose"] == "station"


@both_versions
@fast
async def test_61_a_charger_that_refuses_absolute_gets_one_endless_relative_period(park, version):
    charger = await steered(park, taking(park, version, lambda p: p.kind == "Relative"))
    assert charger.amps() == 20
    assert charger.profiles[-1].schedule.keys() - {"id"} == {
        "chargingRateUnit",
        "chargingSchedulePeriod",
    }


@pytest.mark.parametrize("settings", [{"kind": "relative"}, {}], ids=["set", "learned"])
@fast
async def test_61_a_charger_that_does_not_answer_absolute_is_steered_by_relative(park, settings):
    charger = park.make()
    charger.replies["SetChargingProfile"] = lambda payload: (
        charger.take(payload) if Held(payload).kind == "Relative" else SILENCE
    )
    await steered(park, charger, settings=settings)
    await park.settle(0 if settings else 1800)
    assert charger.amps() == 20


@both_versions
@fast
async def test_62_an_absolute_schedule_starts_a_minute_ago_and_ends_on_a_safe_value(park, version):
    charger = await opened(park, version)
    await park.charger("IDLE")
    await charger.start()
    profile = charger.profiles[-1]
    assert 60 <= park.clock() - profile.start <= 62
    assert [period["limit"] for period in profile.periods] == [32, 20]


@pytest.mark.parametrize(
    ("word", "purpose"), [("Tx", "session"), ("Default", "default"), ("Max", "station")]
)
@all_versions
@fast
async def test_63_the_purpose_that_works_is_found_and_remembered(park, version, word, purpose):
    charger = await steered(park, taking(park, version, lambda p: word in p.purpose))
    assert charger.amps() == 20
    await charger.stop(1)
    assert charger.amps() == 0
    await park.restart()
    charger.calls.clear()
    await park.connect(charger)
    await charger.start(wh=1)
    assert charger.amps() == 20
    assert all(word in profile.purpose for profile in charger.profiles)
    assert (await described(charger))["form"]["purpose"] == purpose


@fast
async def test_63_a_charger_that_takes_no_lasting_profile_counts_at_its_rating(park):
    await steered(park, taking(park, "1.6", lambda p: p.purpose == "TxProfile"), 40)
    [other] = await plug_in([await park.charger("OTHER")])
    assert other.amps() == 8
    assert ("uncontrollable", "BAY-1") in await park.alerts()


@fast
async def test_64_a_session_gets_its_own_profile_only_after_its_start_is_answered(park):
    charger = await opened(park)
    charger.reader.cancel()
    await park.settle()
    start = {"connectorId": 1, "idTag": "T", "meterStart": 0, "timestamp": charger.now()}
    await charger.socket.send(call_text("StartTransaction", start))
    answer, call = [json.loads(await charger.socket.recv()) for _ in range(2)]
    profile = Held(call[3])
    assert profile.purpose == "TxProfile"
    assert profile.body["transactionId"] == answer[2]["transactionId"]


@fast
async def test_68_a_steady_working_day_costs_two_writes_an_hour(park):
    await park.open(site={"slot": "5m"}, drivers={"energy_kwh": 500, "stay": "12h"})
    chargers = await plug_in(await park.row(3))
    await park.settle(8 * 3600)
    for charger in chargers:
        purposes = [profile.purpose for profile in charger.profiles]
        assert purposes.count("TxDefaultProfile") == 1
        assert purposes.count("TxProfile") <= 2 * 8 + 4


@pytest.mark.parametrize("reply", [{"status": "Unknown"}, CallError("InternalError", ""), SILENCE])
@both_versions
@fast
async def test_69_left_overs_are_cleared_once_and_failing_at_it_is_harmless(park, version, reply):
    charger = park.make(version=version)
    charger.replies["ClearChargingProfile"] = reply
    await steered(park, charger)
    assert charger.amps() == 20
    await charger.stop(1)
    await charger.boot()
    await park.settle(30)
    assert len(charger.sent("ClearChargingProfile")) == 1


@fast
async def test_69_nothing_is_cleared_under_a_car_that_charges(park):
    await park.open()
    charger = await park.connect(park.make(), boot=False)
    await send_status(charger, "Charging")
    await park.settle(10)
    assert charger.profiles
    assert charger.sent("ClearChargingProfile") == []


@pytest.mark.parametrize("settings", [{}, {"phases": 1}, {"dc_kw": 20}])
@both_versions
@fast
async def test_70_phases_are_never_switched(park, version, settings):
    charger = await charging(park, version, settings=settings)
    await draws(charger, 6, ["L1"], readings=3)
    assert len(charger.profiles) >= 2
    periods = [period for profile in charger.profiles for period in profile.periods]
    assert {key for period in periods for key in period} <= {"startPeriod", "limit", "numberPhases"}
    assert {period.get("numberPhases") for period in periods} == {settings.get("phases")}


@both_versions
@fast
async def test_71_a_charger_that_rejects_all_is_left_alone_and_tried_again_later(park, version):
    charger = await steered(park, taking(park, version, lambda profile: False), 40)
    [other] = await plug_in([await park.charger("OTHER")])
    sent = len(charger.profiles)
    await park.settle(3000)
    assert (len(charger.profiles), other.amps()) == (sent, 8)
    assert await park.alerts() - {("silent session", "OTHER/1")} == {("uncontrollable", "BAY-1")}
    charger.accepts = lambda profile: True
    await park.settle(700)
    assert min(amps([charger, other])) > 8
    assert await park.alerts() - {("silent session", "OTHER/1")} == set()


@fast
async def test_72_a_composite_schedule_has_no_say_in_what_is_reserved(park):
    charger = park.make()
    empty = {"chargingRateUnit": "A", "chargingSchedulePeriod": []}
    charger.replies["GetCompositeSchedule"] = {"status": "Accepted", "chargingSchedule": empty}
    await steered(park, charger)
    await park.settle(1000)
    assert charger.sent("GetCompositeSchedule") == []
    assert (await described(charger))["connectors"][0]["reserved_amps"] == 20
