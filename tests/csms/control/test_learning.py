"""What is learned of cars, what site.toml overrules, and how cars and flash are spared."""

from itertools import groupby

import pytest

from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import amps, announce, draws, plug_in

HUNGRY = {"energy_kwh": 900, "stay": "2d"}


async def takes_at_most(charger, most_amps, minutes):
    """The limit that it had in each minute."""
    limits = []
    for _ in range(minutes):
        await draws(charger, min(most_amps, charger.amps()))
        limits.append(charger.amps())
    return limits


@pytest.mark.parametrize(("appetite", "left"), [(0, 32), (8, 24)], ids=["full", "slow"])
@fast
async def test_unused_power_goes_to_others_and_comes_back_when_it_is_wanted(park, appetite, left):
    await park.open(site={"limit_amps": 32}, drivers=HUNGRY)
    car, other = await plug_in(await park.row(2))
    await takes_at_most(car, appetite, 8)
    assert amps([car, other]) == [appetite, left]
    assert max(await takes_at_most(car, appetite, 20)) > appetite
    await takes_at_most(car, 32, 60)
    assert car.amps() >= 15


@fast
async def test_a_full_car_keeps_its_limit_while_nobody_needs_the_room(park):
    await park.open(drivers=HUNGRY)
    [car] = await plug_in(await park.row(1))
    assert set(await takes_at_most(car, 0, 15)) == {32}


@fast
async def test_a_small_rise_waits_and_a_fall_does_not(park):
    await park.open(site={"limit_amps": 36}, drivers=HUNGRY)
    first, *_, last = await plug_in(await park.row(4))  # One more would be a crowd.
    assert first.amps() == 9
    await last.stop(0)
    assert first.amps() == 9
    await park.settle(61)
    assert first.amps() == 12


async def stretches(park, charger, minutes):
    """Whether it was on, and for how many minutes, leaving out the last stretch."""
    on = []
    for _ in range(minutes):
        await park.settle(60)
        on.append(charger.amps() > 0)
    return [(state, len(list(run))) for state, run in groupby(on)][:-1]


@fast
async def test_a_car_stays_on_and_off_for_the_least_times(park):
    site = {"limit_amps": 12, "slot": "1m", "least_on": "6m", "least_off": "4m"}
    await park.open(site=site, drivers=HUNGRY)
    chargers = await plug_in(await park.row(3))
    found = (await stretches(park, chargers[0], 90))[1:]
    assert min(minutes for on, minutes in found if on) >= 6
    assert min(minutes for on, minutes in found if not on) >= 4


@pytest.mark.parametrize("max_pauses", [1, 3])
@fast
async def test_a_car_is_paused_no_more_often_than_the_cap(park, max_pauses):
    await park.open(site={"limit_amps": 6, "max_pauses": max_pauses}, drivers=HUNGRY)
    chargers = await plug_in(await park.row(2))
    await park.settle(8 * 3600)
    pauses = []
    for charger in chargers:
        on = [state for state, _ in groupby(p.periods[0]["limit"] > 0 for p in charger.profiles)]
        pauses.append(on[1:].count(False))
    assert max(pauses) == max_pauses


@both_versions
@fast
async def test_site_toml_overrules_what_a_charger_says_of_itself(park, version):
    overrides = {"purpose": "default", "unit": "W", "kind": "relative", "stack_level": 4}
    await park.open(chargers=[{"id": "BAY-1", **overrides}])
    charger = announce(park.make(version=version), units="A", stack_level="1")
    await plug_in([await park.connect(charger)])
    assert {(p.purpose, p.unit, p.kind, p.body["stackLevel"]) for p in charger.profiles} == {
        ("TxDefaultProfile", "W", "Relative", 4)
    }
    assert charger.amps() == 32


@fast
async def test_a_new_override_outranks_the_form_that_was_learned(park):
    await park.open()
    charger, _ = await park.row(2)
    await charger.start()
    assert len(charger.profiles[-1].periods) == 2
    await park.restart(chargers=[{"id": "BAY-1", "max_periods": 1}])
    await park.connect(charger, boot=False)
    await park.settle(5)
    assert len(charger.profiles[-1].periods) == 1
