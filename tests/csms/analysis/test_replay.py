import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from csms.analysis.replay.case import prepare
from csms.analysis.replay.compare import compare
from csms.analysis.replay.inputs import Inputs, ReplayError, Steps, Visit
from csms.analysis.replay.run import run
from csms.formats.session_file import read_sessions
from mechanisms import Mechanism, registry

MONDAY = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
ACN_SIM_PERCENT = {
    "llf": (100, 90.01, 68.12, 48.53),
    "edf": (99.97, 89.40, 68.05, 48.34),
    "fcfs": (99.72, 85.69, 67.01, 47.85),
}


def visit(start_hour, end_hour, kwh, station=""):
    arrival, departure = MONDAY + 3600 * start_hour, MONDAY + 3600 * end_hour
    return Visit(station=station, arrival=arrival, departure=departure, energy_kwh=kwh)


def hourly(*values, first_hour=0):
    starts = MONDAY + 3600.0 * (first_hour + np.arange(len(values)))
    return Steps(source="f.csv", starts=starts, ends=starts + 3600, values=np.array(values, float))


def case_of(*visits, **given):
    usual = {"charger_kw": 10, "min_amps": 0, "slot_seconds": 900}
    return prepare(Inputs(visits=visits, **usual | given))


def watched(case, monkeypatch):
    views = []

    class Watcher(Mechanism):
        def plan(self, view, memory):
            views.append(view)
            return {}

    monkeypatch.setattr(registry, "create", lambda name, options: Watcher())
    run(case, "watcher", 50)
    return views


@pytest.mark.parametrize("min_amps", [0, 6])
@pytest.mark.parametrize("name", ACN_SIM_PERCENT)
def test_real_week_is_within_one_point_of_acn_sim(public_data, name, min_amps):
    visits = [
        Visit(
            station=stay.station,
            arrival=stay.arrival.timestamp(),
            departure=stay.departure.timestamp(),
            energy_kwh=stay.energy_kwh,
        )
        for stay in read_sessions(public_data / "sessions" / "jpl_week.csv")
    ]
    case = case_of(*visits, charger_kw=6.656, slot_seconds=300, min_amps=min_amps)
    ours = [run(case, name, kw).delivered_percent for kw in (150, 75, 50, 30)]
    assert ours == pytest.approx(ACN_SIM_PERCENT[name], abs=1)


@pytest.mark.parametrize("min_amps", [0, 6])
@pytest.mark.parametrize("name", registry.names())
def test_every_mechanism_keeps_the_limit_and_overfills_no_car(name, min_amps):
    rng = random.Random(1)
    starts = [rng.uniform(6, 14) for _ in range(12)]
    visits = [visit(at, at + rng.uniform(1, 6), rng.uniform(0.2, 20)) for at in starts]
    case = case_of(
        *visits,
        visit(9.01, 9.1, 0.4),
        visit(10, 12, 0),
        visit(900, 903, 5),
        charger_kw=None,
        min_amps=min_amps,
        prices=hourly(*(rng.uniform(-0.05, 0.4) for _ in range(24))),
        load_kw=hourly(*(rng.uniform(2, 9) for _ in range(24))),
        solar_kw=hourly(*[0] * 10, 12, 15, 15, 12, *[0] * 10),
    )
    result = run(case, name, 17)
    assert result.delivered_percent > 40
    assert (result.got_kwh <= case.demand_kwh + 1e-9).all()
    assert (result.peak_kw <= 17 + 1e-6) == (name != "uncontrolled")
    assert result.revenue > 0


def test_cars_take_turns_where_the_limit_has_room_for_only_one_minimum():
    case = case_of(*[visit(0, 6, 30)] * 3, charger_kw=7.36, min_amps=6)
    result = run(case, "equal-share", 2.3)
    assert result.delivered_kwh == pytest.approx(2.3 * 6)
    assert result.got_kwh == pytest.approx([4.6] * 3, abs=0.6)


def test_limit_below_the_minimum_current_delivers_nothing_and_says_why():
    comparison = compare(case_of(visit(0, 6, 5), charger_kw=7.36, min_amps=6), ["llf"], [1])
    assert comparison.results[0].delivered_kwh == 0
    assert "minimum current" in comparison.warnings[0]


def test_unserved_drivers_are_told_from_those_with_next_to_nothing():
    result = run(case_of(*[visit(0, 2, 20)] * 3, visit(0, 2, 0)), "fcfs", 15)
    assert result.got_kwh == pytest.approx([20, 10, 0, 0])
    assert (result.unserved, result.next_to_nothing) == (2, 1)


def test_stay_within_one_slot_gets_what_its_real_length_allows():
    case = case_of(visit(1.05, 1.15, 0.5), visit(2.05, 2.15, 2))
    assert run(case, "llf", 50).got_kwh == pytest.approx([0.5, 1])
    assert case.assumed["short_stays"].startswith("2 ")
    assert case.warnings[0].startswith("1.0 kWh in 1 ")


def test_charger_power_is_judged_for_each_station():
    usual = [visit(24 * day, 24 * day + 1, 10, "a") for day in range(10)]
    case = case_of(
        *usual, visit(300, 310, 5, "a"), visit(320, 321, 40, "a"), visit(330, 335, 5, "b"),
        charger_kw=None,
    )  # fmt: skip
    assert [car.max_kw for car in case.cars] == [11] * 11 + [50, 7.4]
    assert "11 kW for 11" in case.assumed["charger_kw"]


def test_cost_follows_prices_and_unpriced_drivers_pay_the_tariff():
    case = case_of(visit(0, 2, 10), prices=hourly(0.4, 0.1))
    eager, patient = run(case, "fcfs", 50), run(case, "quote", 50)
    assert (eager.cost, eager.revenue, patient.cost) == pytest.approx((4, 4, 1))
    assert patient.welfare - eager.welfare == pytest.approx(3)


def test_building_takes_room_and_spare_solar_is_free():
    case = case_of(visit(0, 2, 20), prices=0.5, load_kw=hourly(6, 2), solar_kw=hourly(0, 5))
    result = run(case, "fcfs", 8)
    assert result.delivered_kwh == pytest.approx(2 + 10)
    assert (result.peak_kw, result.solar_kwh, result.cost) == pytest.approx((8, 3, 9 * 0.5))


def test_quote_waits_for_spare_solar():
    case = case_of(visit(8, 14, 8), solar_kw=hourly(*[0] * 12, 12, 0))
    assert run(case, "quote", 20).cost == pytest.approx(0, abs=1e-6)
    assert run(case, "fcfs", 20).cost == pytest.approx(2)


def test_file_that_covers_part_of_the_stays_is_filled_by_hour_and_said_so():
    case = case_of(visit(0, 2, 5), visit(25, 27, 5), prices=hourly(0.1, 0.2, 0.6))
    assert case.coverage == {"prices": 0.5}
    assert "covers only 50%" in case.warnings[0]
    assert case.price[[100, 104]] == pytest.approx([0.2, 0.6])


def test_file_that_covers_none_of_the_stays_is_refused():
    with pytest.raises(ReplayError, match=r"f\.csv: it runs from 2026-03-04 02:00"):
        case_of(visit(0, 2, 5), load_kw=hourly(1, 2, first_hour=50))


def test_weekdays_and_hours_hold_across_clock_changes_and_empty_years(monkeypatch):
    zone = ZoneInfo("Europe/Berlin")
    days = [(2020, 3, 28), (2020, 3, 29), (2020, 10, 26), (2023, 7, 6), (2031, 1, 5)]
    moments = [datetime(*day, 8, 30, tzinfo=zone) for day in days]
    hours = [(moment.timestamp() - MONDAY) / 3600 for moment in moments]
    case = case_of(*(visit(at, at + 2, 5) for at in hours), zone=zone)
    views = watched(case, monkeypatch)
    seen = [v.week_hour for v in views if any(p.car.arrival == v.slot for p in v.cars)]
    assert seen == [24 * moment.weekday() + 8.5 for moment in moments]
    assert len(case.timeline.starts) < 20 * 96
    assert len(views) < 20 * 30


def test_prices_stay_with_their_dates_where_empty_days_are_cut():
    prices = hourly(*np.repeat(np.arange(40) / 100, 24))
    case = case_of(visit(1, 2, 1), visit(24 * 33, 24 * 33 + 1, 10), prices=prices)
    assert run(case, "llf", 50).cost == pytest.approx(3.3)


def test_mechanism_is_shown_two_days_or_the_last_departure_and_no_more(monkeypatch):
    views = watched(case_of(visit(0, 100, 5), visit(130, 131, 5)), monkeypatch)
    assert len(views[0].supply) == 400
    assert len(views[399].supply) == timedelta(days=2) / timedelta(minutes=15)


def test_sweep_finds_the_smallest_limit_for_each_mechanism():
    case = case_of(*[visit(0, 8, 20)] * 4, visit(1, 2, 10), load_kw=hourly(*[5] * 8))
    comparison = compare(case, ["llf", "fcfs", "uncontrolled"], [], sweep=True)
    assert comparison.smallest.keys() == {"llf", "fcfs"}
    assert comparison.limit_kw == comparison.smallest["llf"].limit_kw == 17  # 5 + 90 / 8
    for name, found in comparison.smallest.items():
        assert found.delivered_percent >= 99 > run(case, name, found.limit_kw - 1).delivered_percent
