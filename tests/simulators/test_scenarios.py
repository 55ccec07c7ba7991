from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from csms.demo.history import scenario_from
from csms.formats.session_file import PastStay, read_sessions
from simulators.carpark import CarPark
from simulators.depot import depot_night
from simulators.fastclock import run_fast
from simulators.scenario import Voice
from simulators.workplace import workplace_day
from tests.simulators.central import central_system


def past(station="A", arrival="06:00", departure="18:00", energy_kwh=13.312):
    times = (datetime.fromisoformat(f"2026-03-10T{time}-07:00") for time in (arrival, departure))
    return PastStay(
        line=2, station=station, arrival=next(times), departure=next(times), energy_kwh=energy_kwh
    )


def test_a_seed_gives_the_same_day_and_another_seed_another():
    assert workplace_day(3) == workplace_day(3) != workplace_day(4)


def test_the_default_day_mixes_versions_phases_voices_and_early_leavers():
    day = workplace_day()
    assert {spec.version for spec in day.chargers} == {"1.6", "2.0.1", "2.1"}
    assert {stay.car.phases for stay in day.stays} == {1, 3}
    assert {stay.voice for stay in day.stays} == set(Voice)
    assert {stay.leaves < stay.departure for stay in day.stays} == {True, False}


@pytest.mark.parametrize("seed", range(10))
def test_on_any_day_the_limit_binds_and_no_bay_holds_two_cars(seed):
    day = workplace_day(seed)
    assert max(load.kw for load in day.uncontrolled_loads()) > day.most_kw
    for first, second in pairwise(sorted(day.stays, key=lambda stay: stay.charger)):
        assert first.charger != second.charger or first.leaves < second.arrival


@pytest.mark.parametrize("seed", range(10))
def test_the_depots_limit_binds_but_its_cheap_hours_can_meet_every_need(seed):
    night = depot_night(seed)
    assert len({(spec.version, spec.dc) for spec in night.chargers}) == 6
    assert sum(stay.battery is not None for stay in night.stays) == 10
    assert sum(stay.leaves < stay.departure for stay in night.stays) == 1
    assert sum(spec.rating.kw(spec.volts) for spec in night.chargers) > night.most_kw
    assert night.demand_kwh < 7 * night.most_kw


@pytest.mark.parametrize("energy_kwh", [0.5, 13.312, 67])
def test_a_past_stays_car_takes_its_energy_at_full_power_and_then_stops(energy_kwh):
    scenario = scenario_from([past(energy_kwh=energy_kwh)], name="test")
    start, full, gone = scenario.uncontrolled_loads()
    assert (start.kw, full.kw, gone.kw) == pytest.approx((6.656, 0, 0))
    assert (full.time - start.time) / 3600 * 6.656 == pytest.approx(energy_kwh)


def test_the_tariff_runs_in_the_files_own_time_of_day():
    scenario = scenario_from([past()], name="test")
    assert datetime.fromtimestamp(scenario.stays[0].arrival, ZoneInfo(scenario.timezone)).hour == 6


def test_station_names_that_cannot_be_charger_ids_are_replaced():
    scenario = scenario_from([past("Deck 1/\x1b[2J"), past("B")], name="test")
    assert [stay.charger for stay in scenario.stays] == ["BAY-02", "BAY-01"]


def test_without_a_limit_the_site_gets_half_of_the_uncontrolled_peak():
    assert scenario_from([past(name) for name in "ABCDEF"], name="test").limit_kw == 20


def test_energy_is_costed_at_the_price_of_the_moment_and_a_bay_may_change_cars_at_once():
    first = past(departure="08:00")
    second = replace(past(arrival="08:00", departure="08:30"), energy_kwh=1)
    scenario = scenario_from([first, second], name="test")

    async def main(clock):
        park = CarPark(scenario, clock)
        async with central_system(clock) as central:
            await park.play(central.url)
        return park.cost, len(central.payloads("StopTransaction"))

    cost, stops = run_fast(main, start=scenario.start)
    assert (cost, stops) == (pytest.approx(6.656 * 0.18 + 7.656 * 0.32), 2)


def test_the_public_week_has_its_published_demand_and_uncontrolled_peak(public_data):
    scenario = scenario_from(read_sessions(public_data / "sessions" / "jpl_week.csv"), name="JPL")
    assert (len(scenario.stays), len(scenario.chargers)) == (344, 52)
    assert scenario.demand_kwh == pytest.approx(5374.508)
    # ACN-Sim's 284.8 kW is a five-minute mean, so it may differ by a station's power.
    peak_kw = max(load.kw for load in scenario.uncontrolled_loads())
    assert peak_kw == pytest.approx(284.8, abs=6.656)
