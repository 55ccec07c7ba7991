"""Control as chargers see it. `park.row` holds every profile to the fuse rule."""

from itertools import pairwise

import pytest

from tests.csms.park import both_versions, fast
from tests.csms.scripted import SILENCE, CallError


async def plug_in(chargers):
    for charger in chargers:
        await charger.start()
    return chargers


def amps(chargers, at=None):
    return [charger.amps(at=at) for charger in chargers]


@both_versions
@fast
async def test_a_car_waits_under_the_default_until_it_has_its_own_profile(park, version):
    await park.open()
    [charger] = await park.row(1, version)
    assert [(p.purpose, p.connector) for p in charger.profiles] == [("TxDefaultProfile", 0)]
    assert charger.amps() == 0
    await charger.start()
    assert charger.amps() == 32
    assert charger.profiles[-1].body["transactionId"] == charger.transactions[1]


@both_versions
@fast
async def test_arrivals_and_departures_are_met_at_once(park, version):
    await park.open()
    one, two, three = await park.row(3, version)
    await plug_in([one, two])
    assert amps([one, two]) == [20, 20]
    await three.start()
    assert amps([one, two, three]) == [14, 13, 13]
    await one.stop(0)
    assert amps([one, two, three]) == [0, 20, 20]


@fast
async def test_a_raise_waits_for_a_slow_charger_to_acknowledge_its_cut(park):
    await park.open()
    slow, new = await park.row(2)
    await slow.start()
    slow.delay = 20
    await new.start()
    await park.settle(15)
    assert slow.amps() == 32
    assert new.amps() <= 8
    await park.settle(10)
    assert amps([slow, new]) == [20, 20]


@fast
async def test_an_unchanged_profile_is_not_sent_again(park):
    await park.open(site={"slot": "1s"})
    chargers = await plug_in(await park.row(3))
    sent = [len(charger.profiles) for charger in chargers]
    await park.settle(120)
    assert len(park.planner.views) > 100
    assert [len(charger.profiles) for charger in chargers] == sent


@fast
async def test_cars_take_turns_when_the_minimum_does_not_fit(park):
    await park.open(site={"limit_amps": 20}, drivers={"energy_kwh": 500, "stay": "2d"})
    chargers = await plug_in(await park.row(4))
    await park.settle(450)
    history = []
    for _ in range(24):
        history.append(amps(chargers))
        await park.settle(900)
    assert all(sorted(slot)[:2] == [0, 6] for slot in history)  # One waits; none gets 5 A.
    assert {sum(slot) for slot in history[2:]} == {20}
    assert [sum(column) / 24 for column in zip(*history, strict=True)] == pytest.approx(
        [5] * 4, abs=0.3
    )
    limits = {period["limit"] for c in chargers for p in c.profiles for period in p.periods}
    assert all(limit == 0 or limit >= 6 for limit in limits)


@fast
async def test_offline_charger_keeps_its_share_reserved_until_its_schedule_steps_down(park):
    await park.open(drivers={"energy_kwh": 500})
    gone, other, _ = await park.row(3)
    await gone.start()
    await gone.disconnect()
    await other.start()
    assert amps([gone, other]) == [32, 8]
    await park.settle(2 * 3600)
    assert amps([gone, other]) == [13, 27]


@fast
async def test_an_unanswered_raise_counts_as_applied(park):
    await park.open()
    mute, other = await park.row(2)
    mute.replies["SetChargingProfile"] = lambda payload: mute.take(payload) and SILENCE
    await mute.start()
    await other.start()
    await park.settle(600)
    assert mute.amps() > 0
    assert other.amps() == 8
    assert ("unresponsive", "BAY-1") in await park.alerts()
    del mute.replies["SetChargingProfile"]
    await park.settle(600)
    assert amps([mute, other]) == [20, 20]
    assert await park.alerts() == set()


@pytest.mark.parametrize("refusal", [{"status": "Rejected"}, CallError("NotSupported", "")])
@both_versions
@fast
async def test_a_charger_that_refuses_profiles_counts_at_its_rating(park, version, refusal):
    await park.open()
    [good] = await park.row(1, version)
    await good.start()
    park.fuse_amps = None
    deaf = park.make("DEAF", version)
    deaf.replies["SetChargingProfile"] = refusal
    await park.connect(deaf)
    assert good.amps() == 8
    assert ("uncontrollable", "DEAF") in await park.alerts()
    tried = len(deaf.profiles)
    await park.settle(3000)
    assert len(deaf.profiles) == tried < 15


@fast
async def test_an_idle_charger_that_joins_disturbs_nobody(park):
    await park.open(chargers=[{"id": "BAY-1", "max_amps": 16}])
    first = await park.charger("BAY-1")
    await first.start()
    await park.charger("BAY-2")
    await park.settle(60)
    assert [p.limit(park.clock()) for p in first.profiles] == [0, 16]


@fast
async def test_every_car_charges_at_a_safe_share_once_the_server_is_gone(park):
    await park.open(site={"mechanism": "fcfs"})
    chargers = await plug_in(await park.row(4))
    await park.settle(1800)
    assert amps(chargers) == [32, 8, 0, 0]
    await park.close()
    assert amps(chargers, at=park.clock() + 2 * 3600) == [10] * 4
    assert amps(chargers, at=park.clock() + 365 * 86400) == [10] * 4
    assert park.worst_amps() == 40


@fast
async def test_the_fallback_is_put_off_for_as_long_as_the_server_runs(park):
    await park.open(site={"mechanism": "fcfs"}, drivers={"energy_kwh": 500})
    chargers = await plug_in(await park.row(4))
    await park.settle(1800)
    sent = len(chargers[0].profiles)
    for _ in range(60):
        await park.settle(300)
        assert amps(chargers) == [32, 8, 0, 0]
    starts = [profile.start for profile in chargers[0].profiles[sent:]]
    assert min(b - a for a, b in pairwise(starts)) >= 1799


@fast
async def test_a_restarted_server_remembers_what_offline_chargers_hold(park):
    await park.open()
    gone, other = await park.row(2)
    await gone.start()
    await park.restart()
    await park.connect(other, boot=False)
    await other.start()
    await park.settle(5)
    assert amps([gone, other]) == [32, 8]
    await park.connect(gone, boot=False)
    await park.settle(5)
    assert amps([gone, other]) == [20, 20]


@fast
async def test_a_new_request_takes_effect_at_once(park):
    await park.open(site={"mechanism": "edf", "limit_amps": 32})
    first, second = await plug_in(await park.row(2))
    await park.settle(120)
    assert amps([first, second]) == [32, 0]
    await park.request(second, hours=1, energy_kwh=20)
    assert amps([first, second]) == [0, 32]


@fast
async def test_charging_stops_in_mid_slot_when_the_request_is_met(park):
    await park.open(site={"slot": "1h"})
    [charger] = await park.row(1)
    await charger.start()
    await park.request(charger, energy_kwh=1)
    assert charger.amps() == 6
    await park.settle(1000 / (6 * 690) * 3600 - 10)
    assert charger.amps() == 6
    await park.settle(20)
    assert charger.amps() == charger.amps(at=park.clock() + 86400) == 0


@fast
async def test_a_driver_who_says_nothing_charges_past_the_default_amount_and_stay(park):
    await park.open(drivers={"energy_kwh": 5, "stay": "30m"})
    [charger] = await park.row(1)
    await charger.start()
    for hour in range(1, 4):
        await park.settle(3600)
        await charger.meter(hour * 20_000)
        assert charger.amps() >= 6


@fast
async def test_a_power_limit_counts_each_charger_at_its_own_phases(park):
    chargers = [{"id": "ONE", "phases": 1}, {"id": "THREE"}]
    await park.open(site={"limit_amps": None, "limit_kw": 11}, chargers=chargers)
    one, three = await plug_in([await park.charger("ONE"), await park.charger("THREE")])
    assert 11_000 - 690 < one.amps() * 230 + three.amps() * 690 <= 11_000
    assert one.amps() == pytest.approx(3 * three.amps(), abs=3)


@fast
async def test_a_sub_circuit_binds_only_its_own_chargers(park):
    await park.open(
        circuits=[{"id": "cellar", "limit_amps": 16}],
        chargers=[{"id": "BAY-1", "circuit": "cellar"}, {"id": "BAY-2", "circuit": "cellar"}],
    )
    assert amps(await plug_in(await park.row(3))) == [8, 8, 24]


@fast
async def test_uncontrolled_is_still_held_to_the_fuse(park):
    await park.open(site={"mechanism": "uncontrolled"})
    assert amps(await plug_in(await park.row(4))) == [10] * 4
