"""The doctor at simulated chargers, behind a meter that sees how they are really wired."""

import asyncio
import json
import random
from contextlib import asynccontextmanager

from csms.feeds.meters import take
from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.chargers.tally import Tally
from simulators.meter import SiteMeter
from tests.csms.control import test_doctor as scripted
from tests.csms.control.test_doctor import examine
from tests.csms.park import fast

GRID = {"id": "mains", "measures": "grid", "fallback_amps": 10}
IN_ORDER = ["L1", "L2", "L3"]


def send_readings(park, watts, seconds=5):
    async def run():
        while True:
            payload = json.dumps(watts()).encode()
            assert take(park.server.context.site.headroom, "mains", payload) == ""
            await asyncio.sleep(seconds)

    park.tasks.append(asyncio.create_task(run()))


@asynccontextmanager
async def building(park, *wirings, car_phases=1, version="1.6", sign=1, seconds=5):
    """A charger with a car for each true wiring, in a building that draws about 8 A."""
    meter, rng = SiteMeter(limit_amps=park.config.site.limit_amps - 8), random.Random(1)
    specs = [
        ChargerSpec(id=f"BAY-{n}", wiring=wiring, version=version)
        for n, wiring in enumerate(wirings, 1)
    ]
    chargers = [Charger(spec, clock=park.clock, meter=meter, tally=Tally()) for spec in specs]
    send_readings(
        park,
        lambda: [sign * 230 * (a + 8 + rng.random()) for a in meter.load(park.clock()).amps],
        seconds,
    )
    async with connected(chargers, f"ws://127.0.0.1:{park.server.ocpp_port}/ocpp", patience_s=0):
        await park.settle(10)
        for charger in chargers:
            car = Car(capacity_kwh=80, arrival_kwh=5, target_kwh=80, phases=car_phases)
            charger.plug(1, car, f"TAG-{charger.spec.id}", None)
        await park.settle(90)
        yield
    assert meter.overloads == []


@fast
async def test_a_miswired_charger_is_found_and_passes_with_the_advised_setting(park):
    listed = {"id": "BAY-1", "phases": 1, "wiring": ["L1"]}
    await park.open(site={"mechanism": "fair"}, meters=[GRID], chargers=[listed])
    async with building(park, (2,)):
        began = park.clock()
        checkup = await examine(park)
        assert park.clock() - began < 7 * 60
        assert checkup["verdicts"]["site_meter"] == "works", checkup["details"]
        assert checkup["verdicts"]["wiring"] == "fails"
        assert 'Set wiring = ["L3"]' in checkup["details"]["wiring"]
        assert checkup["settings"]["wiring"] == checkup["wiring_settings"]["wiring"] == ["L3"]

        mended = checkup["charger"]["settings"] | checkup["wiring_settings"]
        (await park.http.put("/api/v1/chargers/BAY-1", json=mended)).raise_for_status()
        assert (await park.get("checkups/1"))["wiring_settings"] is None
        checkup = await examine(park)
        assert set(checkup["verdicts"].values()) == {"works"}, checkup["details"]
        assert checkup["wiring_settings"] is None


@fast
async def test_a_rotation_is_found_beside_a_steady_car_by_a_meter_that_is_slow(park):
    listed = [{"id": f"BAY-{n}", "wiring": IN_ORDER, "max_amps": 32} for n in (1, 2)]
    slow = GRID | {"stale_after": "90s"}
    await park.open(site={"limit_amps": 125}, meters=[slow], chargers=listed)
    async with building(park, (1, 2, 0), (0, 1, 2), version="2.0.1", seconds=30):
        checkup = await examine(park)
    assert checkup["wiring_settings"] == {"wiring": ["L2", "L3", "L1"]}, checkup["details"]


@fast
async def test_a_car_that_takes_up_the_freed_room_leaves_the_wiring_untold(park):
    listed = [{"id": f"BAY-{n}", "wiring": IN_ORDER} for n in (1, 2)]
    await park.open(site={"limit_amps": 63}, meters=[GRID], chargers=listed)
    controller = park.server.context.controller
    force = controller.force

    def force_the_other_against_it(bay, amps):
        """So the meter stands still, as one that leaves out the chargers would."""
        force(bay, amps)
        force(("BAY-2", 1), None if amps is None else min(16, 22 - amps))

    controller.force = force_the_other_against_it
    async with building(park, (0, 1, 2), (0, 1, 2), car_phases=3):
        checkup = await examine(park)
    assert checkup["verdicts"]["site_meter"] == checkup["verdicts"]["wiring"] == "unknown"
    assert "Other cars changed" in checkup["details"]["site_meter"]


@fast
async def test_a_building_meter_that_is_reversed_and_counts_the_cars_is_told_both(park):
    await park.open(meters=[GRID | {"measures": "building"}])
    async with building(park, (0, 1, 2), car_phases=3, sign=-1):
        checkup = await examine(park)
    assert checkup["verdicts"]["site_meter"] == "fails"
    assert "set sign = -1" in checkup["details"]["site_meter"]
    assert 'Set measures = "grid"' in checkup["details"]["site_meter"]


@fast
async def test_a_charger_that_reports_only_power_is_compared_with_a_meter_s_total(park):
    await park.open(meters=[GRID])
    car = scripted.Car((await park.row(1))[0], reports=("watts",))
    await car.plug_in()
    send_readings(park, lambda: 3000 + 690 * car.draws())
    checkup = await examine(park)
    assert checkup["verdicts"]["site_meter"] == "works", checkup["details"]["site_meter"]
    assert "only a total" in checkup["details"]["wiring"]


@fast
async def test_a_silent_meter_is_named_and_the_car_is_not_stepped(park):
    await park.open(meters=[GRID])
    car = await scripted.Car((await park.row(1))[0]).plug_in()
    checkup = await examine(park)
    assert "mains gives no readings" in checkup["details"]["site_meter"]
    assert car.limits.count(6) == 1


@fast
async def test_power_alone_shows_the_first_phase_and_says_nothing_of_how_phases_are_named(park):
    listed = {"id": "BAY-1", "wiring": ["L2", "L3", "L1"], "reports_site_phases": True}
    await park.open(meters=[GRID], chargers=[listed])
    (charger,) = await park.row(1)
    car = scripted.Car(charger, draws=lambda: min(16, charger.amps()) / 3, reports=("watts",))
    await car.plug_in()
    send_readings(park, lambda: [900, 900 + 690 * car.draws(), 900])
    checkup = await examine(park)
    assert checkup["details"]["wiring"].startswith("Partly confirmed: its first phase is on L2")
