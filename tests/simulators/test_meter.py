"""The site meter, alone and as the judge of a careless server."""

import asyncio
import math

import pytest

from simulators.car import Flow
from simulators.carpark import CarPark, connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.fastclock import run_fast
from simulators.meter import SiteMeter
from simulators.workplace import workplace_day
from tests.simulators.central import CAR, START, central_system


def draw(time, amps, phases=1, **fields):
    return Flow(start=time, start_kwh=0, start_kw=amps * phases * 0.23, phases=phases, **fields)


def test_one_phase_can_be_overloaded_while_the_total_is_low():
    meter = SiteMeter(limit_amps=20)
    meter.record("a", draw(0, 16), (1, 2, 0))
    meter.record("b", draw(0, 16), (2,))
    assert meter.overloads == []
    meter.record("c", draw(5, 6, phases=3), (0, 1, 2))
    [overload] = meter.overloads
    assert (overload.time, overload.amps) == (5, pytest.approx((6, 22, 22)))


def test_the_total_may_reach_its_limit_and_each_spell_above_it_counts_once():
    meter = SiteMeter(limit_kw=6.9)
    for time, amps in enumerate([10, 11, 12, 10, 10.1, 0]):
        meter.record("a", draw(time, amps, phases=3), (0, 1, 2))
    assert [overload.time for overload in meter.overloads] == [1, 4]
    assert meter.peak_kw == pytest.approx(8.28)


def test_room_that_a_tapering_car_has_given_up_is_free_for_another():
    meter = SiteMeter(limit_amps=16)
    meter.record("a", draw(0, 16, decay_per_hour=math.log(2)), (0,))
    meter.record("b", draw(3600, 8), (0,))
    assert meter.overloads == []
    assert meter.energy_kwh(3600) == pytest.approx(1.84 / math.log(2))


@pytest.mark.parametrize(("raise_first", "overloads"), [(True, 1), (False, 0)])
def test_a_raise_before_a_lowering_is_caught_though_no_time_passes(raise_first, overloads):
    async def main(clock):
        meter = SiteMeter(limit_amps=16)
        specs = ChargerSpec(id="A"), ChargerSpec(id="B", version="2.0.1")
        chargers = [Charger(spec, clock=clock, meter=meter) for spec in specs]
        async with central_system(clock) as central, connected(chargers, central.url, patience_s=1):
            for charger in chargers:
                await central.limit(0, charger.spec.id, purpose="TxDefaultProfile")
                charger.plug(1, CAR, "TAG")
            await asyncio.sleep(1)
            await central.limit(16, "A")
            before = clock()
            for amps, id in sorted([(0, "A"), (16, "B")], reverse=raise_first):
                assert await central.limit(amps, id) == "Accepted"
            assert clock() == before
        return meter

    assert len(run_fast(main, start=START).overloads) == overloads


def test_a_server_that_sends_no_profiles_overloads_the_workplace_as_computed_offline():
    scenario = workplace_day()

    async def main(clock):
        park = CarPark(scenario, clock)
        for charger in park.chargers.values():
            charger.settings.sample_interval_s = 3600
        async with central_system(clock) as central:
            await park.play(central.url)
        return park, central

    park, central = run_fast(main, start=scenario.start)
    assert park.meter.overloads and park.meter.peak_kw > 1.5 * scenario.most_kw
    assert park.meter.peak_kw == pytest.approx(max(x.kw for x in scenario.uncontrolled_loads()))
    assert park.energy_kwh == pytest.approx(sum(park.delivered_kwh.values()))
    assert park.tally.transactions.total() == len(scenario.stays)
    assert central.payloads("NotifyEVChargingNeeds")
