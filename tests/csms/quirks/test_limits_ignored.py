"""Chargers and cars that do something else than their limit says."""

import pytest

from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import amps, charging, described, draws, opened, plug_in


async def paused_and_resumed(park):
    """A charger whose car has just been resumed after another had all the power, and an idle one."""
    await park.open(site={"limit_amps": 32, "mechanism": "edf"})
    first, second, idle = await park.row(3)
    await plug_in([first, second])
    await park.settle(120)
    await park.request(second, hours=1, energy_kwh=20)
    await park.settle(120)
    assert first.amps() == 0
    await second.stop(0)
    await park.settle(2)
    assert first.amps() >= 6
    return first, idle


@both_versions
@fast
async def test_47_an_ignored_limit_shrinks_the_others_until_another_form_works(park, version):
    await park.open()
    deaf, other = await plug_in(await park.row(2, version))
    await park.settle(1)
    await deaf.meter(0, Current_Import={"L1": 32})
    assert other.amps() == 20  # It gets time to settle.
    for _ in range(30):
        await draws(deaf, 32)
        assert other.amps() == 8
        if deaf.profiles[-1].purpose != "TxProfile" and deaf.profiles[-1].connector == 1:
            break
    assert ("ignoring limits", "BAY-1") in await park.alerts()
    await draws(deaf, deaf.amps())
    await park.settle(60)
    assert amps([deaf, other]) == [20, 20]
    assert await park.alerts() == set()
    assert (await described(deaf))["form"]["purpose"] == "default"


@fast
async def test_47_a_charger_that_ignores_every_form_is_left_alone_at_its_rating(park):
    await park.open()
    deaf, other = await plug_in(await park.row(2))
    park.fuse_amps = None
    await draws(deaf, 32, readings=45)
    sent = len(deaf.profiles)
    await draws(deaf, 32, readings=10)
    assert len(deaf.profiles) == sent
    assert ("uncontrollable", "BAY-1") in await park.alerts()
    assert other.amps() == 8


@fast
async def test_52_sessions_that_end_under_a_zero_default_get_the_minimum_instead(park):
    charger = await opened(park)
    for wh in (10, 20):
        await charger.start(wh=wh)
        await charger.stop(wh)
    await park.settle(70)
    assert charger.amps() == 6
    assert ("zero default", "BAY-1") in await park.alerts()
    [other] = await plug_in([await park.charger("OTHER")])
    await other.start(2)
    assert other.amps(1) + other.amps(2) == 34


@both_versions
@fast
async def test_52_with_default_amps_a_zero_is_only_ever_in_a_session_profile(park, version):
    charger = await charging(park, version, settings={"default_amps": 6})
    await park.request(charger, energy_kwh=1)
    await charger.meter(1000)
    await park.settle(900)
    assert {p.purpose for p in charger.profiles if p.limit(park.clock()) == 0} == {"TxProfile"}


@fast
async def test_53_a_limit_that_is_ignored_after_a_pause_is_sent_once_more(park):
    charger, _ = await paused_and_resumed(park)
    await park.request(charger, energy_kwh=2)
    limit, sent = charger.amps(), len(charger.profiles)
    assert limit < 20
    await draws(charger, 32)
    again = charger.profiles[sent:]
    assert [(p.purpose, p.unit, p.limit(park.clock())) for p in again] == [
        ("TxProfile", "A", limit)
    ]
    await draws(charger, limit)
    assert not (await described(charger))["distrusted"]


@fast
async def test_53_paused_cars_resume_one_after_another(park):
    listed = [{"id": name, "max_amps": 16} for name in "AB"]
    site = {"limit_amps": 32, "mechanism": "edf"}
    await park.open(site=site, drivers={"energy_kwh": 500}, chargers=listed)
    *small, big = [await park.charger(name) for name in "ABC"]
    await plug_in([*small, big])
    await park.request(big, hours=1, energy_kwh=50)
    await park.settle(600)
    assert amps(small) == [0, 0]
    await big.stop(0)
    assert sorted(amps(small)) == [0, 16]
    await park.settle(1)
    assert amps(small) == [16, 16]


@fast
async def test_54_a_car_that_is_slow_to_resume_keeps_its_current(park):
    charger, waiting = await paused_and_resumed(park)
    granted = charger.amps()
    await waiting.start()
    await draws(charger, 0, readings=4)
    assert amps([charger, waiting]) == [granted, 0]


@fast
async def test_55_a_car_that_takes_nothing_after_a_pause_raises_an_alert(park):
    charger, _ = await paused_and_resumed(park)
    await draws(charger, 0, readings=7)
    assert await park.alerts() == {("not drawing", "BAY-1/1")}
    await draws(charger, charger.amps())
    assert await park.alerts() == set()


@fast
async def test_55_a_car_charges_for_a_minute_before_its_first_pause(park):
    await park.open(site={"limit_amps": 32, "mechanism": "fcfs"})
    chargers = await plug_in(await park.row(2))
    await park.settle(55)
    assert amps(chargers) == [26, 6]
    await park.settle(10)
    assert amps(chargers) == [32, 0]


@fast
async def test_57_rounding_down_is_no_fault_and_the_slack_moves_slowly(park):
    await park.open(site={"limit_amps": 32}, drivers={"energy_kwh": 500})
    stepped, other = await plug_in(await park.row(2))
    await draws(stepped, 13)
    assert amps([stepped, other]) == [16, 16]
    await draws(stepped, 13, readings=4)
    assert 13 <= stepped.amps() <= 14
    assert other.amps() == 32 - stepped.amps()
    assert await park.alerts() == set()


@pytest.mark.parametrize(("forgets", "left"), [(False, 20), (True, 8)])
@fast
async def test_65_profiles_are_sent_on_every_connection(park, forgets, left):
    await park.open(chargers=[{"id": "BAY-1", "forgets_offline": forgets}])
    charger, other = await plug_in([await park.charger(), await park.charger("OTHER")])
    await charger.disconnect()
    charger.held.clear()
    assert other.amps() == left
    await park.connect(charger, boot=False)
    await park.settle(70)
    assert amps([charger, other]) == [20, 20]
    assert {p.purpose for p in charger.held.values()} == {"TxProfile", "TxDefaultProfile"}


@both_versions
@fast
async def test_66_profiles_and_settings_are_installed_again_after_a_reboot(park, version):
    charger = await charging(park, version, site={"limit_amps": 20})
    await park.settle(60)
    charger.held.clear()
    charger.calls.clear()
    await charger.boot()
    assert charger.amps() == 20
    assert charger.sent("ChangeConfiguration" if version == "1.6" else "SetVariables")
    assert charger.sent("ClearChargingProfile") == []
    await charger.stop(0)
    assert charger.amps() == 0


@both_versions
@fast
async def test_67_a_high_limit_steps_down_by_itself_on_an_offline_charger(park, version):
    await park.open(drivers={"energy_kwh": 500})
    gone, other = await park.row(2, version)
    await gone.start()
    await gone.disconnect()
    await other.start()
    assert amps([gone, other]) == [32, 8]
    await park.settle(2 * 3600)
    assert amps([gone, other]) == [20, 20]
