"""Circuits, phases and supplies, as the chargers see them."""

import pytest

from tests.csms.park import fast
from tests.csms.quirks.wire import amps, announce, draws, plug_in

STRAIGHT = ["L1", "L2", "L3"]


async def charge_all(park, chargers, **site):
    await park.open(site={"limit_amps": 32, **site}, chargers=chargers)
    found = await plug_in([await park.charger(entry["id"]) for entry in chargers])
    await park.settle(70)
    return found


@fast
async def test_every_circuit_on_the_way_to_the_main_fuse_binds(park):
    await park.open(
        site={"limit_amps": 50},
        circuits=[
            {"id": "deck", "limit_amps": 30},
            {"id": "corner", "parent": "deck", "limit_amps": 12},
        ],
        chargers=[
            {"id": f"BAY-{n}", "circuit": circuit}
            for n, circuit in enumerate(["corner", "corner", "deck", "main"], start=1)
        ],
    )
    chargers = await plug_in(await park.row(4))
    await park.settle(70)
    assert amps(chargers) == [6, 6, 18, 20]


@pytest.mark.parametrize(
    ("wirings", "shares"),
    [
        ([["L1"], ["L2"], ["L3"]], [30, 30, 30]),
        ([["L1"], ["L1"], ["L3"]], [15, 15, 30]),
        ([["L1"], ["L2"], None], [15, 15, 15]),
    ],
    ids=["apart", "together", "not stated"],
)
@fast
async def test_one_phase_chargers_share_only_with_those_on_their_phase(park, wirings, shares):
    listed = [{"id": f"B{n}", "phases": 1, "wiring": lines} for n, lines in enumerate(wirings)]
    assert amps(await charge_all(park, listed, limit_amps=30)) == shares


@pytest.mark.parametrize(("trust", "share"), [(True, 32), (False, 16)])
@fast
async def test_one_phase_cars_on_rotated_chargers_free_each_others_phases(park, trust, share):
    listed = [{"id": "A", "wiring": STRAIGHT}, {"id": "B", "wiring": ["L2", "L3", "L1"]}]
    chargers = await charge_all(park, listed, trust_measured_phases=trust)
    for _ in range(3):
        for charger in chargers:
            await draws(charger, charger.amps(), ["L1"])
    assert amps(chargers) == [share, share]


@fast
async def test_a_car_that_takes_its_other_phases_back_is_counted_on_them_at_once(park):
    listed = [{"id": "A", "wiring": STRAIGHT}, {"id": "B", "phases": 1, "wiring": ["L2"]}]
    car, other = await charge_all(park, listed)
    for _ in range(3):
        await draws(car, car.amps(), ["L1"])
    assert amps([car, other]) == [32, 32]
    await draws(car, 32)
    assert car.amps() + other.amps() <= 32


@fast
async def test_the_next_car_does_not_inherit_the_phases_of_the_last(park):
    listed = [{"id": "A", "wiring": STRAIGHT}, {"id": "B", "phases": 1, "wiring": ["L2"]}]
    car, other = await charge_all(park, listed)
    for _ in range(3):
        await draws(car, car.amps(), ["L1"])
    await car.stop(0)
    await car.start(wh=1)
    assert car.amps() >= 6
    assert car.amps() + other.amps() <= 32


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({"phases": 1, "connector_wiring": [["L1"], ["L2"]]}, 32),
        ({"phases": 1, "wiring": ["L1"]}, 16),
        ({"station_amps": 20}, 10),
        ({"phases": 1, "connector_wiring": [["L1"], ["L2"]], "station_amps": 20}, 20),
    ],
)
@fast
async def test_two_connectors_share_their_phases_and_their_station(park, settings, share):
    [charger] = await charge_all(park, [{"id": "TWIN", "connectors": 2, **settings}])
    await charger.start(2)
    assert (charger.amps(1), charger.amps(2)) == (share, share)


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
@fast
async def test_a_dc_charger_is_limited_in_watts_less_its_losses(park, version):
    await park.open(chargers=[{"id": "BAY-1", "dc_kw": 50}])
    [charger] = await plug_in([await park.charger(version=version)])
    profile = charger.profiles[-1]
    assert profile.unit == "W"
    assert 0.99 * 40 * 690 <= profile.limit(park.clock()) / 0.92 <= 40 * 690
    await park.settle(60)
    await charger.meter(400, Power_Active_Import=25_000, Current_Import=62)  # At the battery.
    assert await park.alerts() == set()
    await charger.meter(800, Power_Active_Import=45_000)
    assert ("ignoring limits", "BAY-1") in await park.alerts()


@fast
async def test_208_volt_chargers_count_in_full_on_both_of_their_lines(park):
    pairs = [["L1", "L2"], ["L2", "L3"], ["L3", "L1"]]
    listed = [{"id": f"B{n}", "phases": 1, "wiring": pair} for n, pair in enumerate(pairs)]
    assert amps(await charge_all(park, listed, voltage=208, limit_amps=40)) == [20, 20, 20]


@fast
async def test_a_240_volt_charger_has_its_watts_reckoned_at_its_own_voltage(park):
    listed = {"id": "BAY-1", "phases": 1, "voltage": 240, "wiring": ["L1", "L2"], "max_amps": 48}
    await park.open(site={"limit_amps": None, "limit_kw": 9.6, "voltage": 120}, chargers=[listed])
    [charger] = await plug_in([await park.connect(announce(park.make(), units="W"))])
    assert charger.profiles[-1].limit(park.clock()) == 40 * 240
