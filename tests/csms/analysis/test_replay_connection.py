"""The connection that leaves nobody short, against brute force and a linear programme."""

import math
import random
from dataclasses import replace

import highspy
import pytest

from csms.analysis.replay import batch, connection, days
from csms.analysis.replay.compare import compare
from csms.analysis.replay.connection import needed
from csms.analysis.replay.glossary import LINES
from csms.analysis.replay.run import run
from csms.formats.session_file import Drivers
from mechanisms import Mechanism, registry
from mechanisms.market import Block
from tests.csms.analysis.test_replay import case_of, hourly, visit


def random_case(seed, days=4, **given):
    rng = random.Random(seed)
    starts = [24 * day + rng.uniform(7, 12) for day in range(days) for _ in range(4)]
    return case_of(
        *(visit(at, at + rng.uniform(1, 7), rng.uniform(3, 22)) for at in starts),
        **{"charger_kw": 7.4, "min_amps": 6, "slot_seconds": 3600} | given,
        prices=hourly(*(rng.uniform(0.05, 0.4) for _ in range(24 * days))),
        load_kw=hourly(*(rng.uniform(2, 9) for _ in range(24 * days))),
    )


def least_possible_kw(case):
    """With hindsight and any power, the limit behind which every car gets 95% of its need."""
    model = highspy.Highs()
    model.silent()
    limit, slots = model.addVariable(lb=case.building_kw), {}
    for car in case.cars:
        kw = {slot: model.addVariable(ub=car.max_kw) for slot in range(car.arrival, car.departure)}
        model.addConstr(sum(kw.values()) * case.timeline.slot_hours >= 0.95 * car.need_kwh)
        for slot, power in kw.items():
            slots.setdefault(slot, []).append(power)
    for slot, powers in slots.items():
        model.addConstr(sum(powers) - limit <= -float(case.other_kw[slot]))
    model.minimize(limit)
    return model.val(limit)


@pytest.mark.parametrize("drivers", [Drivers.EXACT, Drivers.SILENT])
@pytest.mark.parametrize(("name", "seed"), [("equal-share", 1), ("llf", 2), ("fair", 3)])
def test_search_agrees_with_trying_every_size_and_beats_no_bound(name, seed, drivers):
    case = random_case(seed, drivers=drivers)
    found = needed(case, name)
    failing = [kw for kw in range(9, 42) if run(case, name, kw).short]
    assert (found.limit_kw, found.short_anyway) == (max(failing) + 1, 0)
    assert found.limit_kw >= least_possible_kw(case)


@pytest.mark.parametrize(("name", "seed"), [("equal-share", 4), ("llf", 5), ("fair", 6)])
def test_search_by_days_finds_what_whole_replays_do(monkeypatch, name, seed):
    case = random_case(seed, days=8, drivers=Drivers.SILENT)
    whole = needed(case, name)
    monkeypatch.setattr(days, "_WHOLE_CAR_SLOTS", 0)
    assert needed(case, name) == whole
    assert (run(case, name, whole.limit_kw).short, whole.confirmed) == (0, True)


def test_whole_replay_corrects_a_search_that_began_on_the_wrong_day(monkeypatch):
    case = case_of(visit(0, 4, 10), *[visit(48, 52, 10)] * 8)
    monkeypatch.setattr(days, "_WHOLE_CAR_SLOTS", 0)
    monkeypatch.setattr(connection, "hard_days", lambda c: days.HardDays([days.day_of(c, 0)], 0))
    assert needed(case, "equal-share").limit_kw == math.ceil(0.95 * 80 / 4)


def test_failure_that_no_day_shows_alone_still_raises_the_answer(monkeypatch):
    class Grudging(Mechanism):
        def plan(self, view, memory):
            memory["first"] = memory.get("first") or any(p.car.id == "0" for p in view.cars)
            late = memory["first"] and view.supply.limit_kw[0] < 8
            return {p.car.id: (10,) for p in view.cars if p.car.id == "0" or not late}

    monkeypatch.setattr(registry, "create", lambda name, options: Grudging())
    monkeypatch.setattr(days, "_WHOLE_CAR_SLOTS", 0)
    found = needed(case_of(visit(0, 4, 10), visit(48, 52, 10), *[visit(96, 97, 0)] * 4), "llf")
    assert (found.limit_kw, found.short_anyway) == (8, 0)


@pytest.mark.parametrize("name", ["fair", "quote"])
def test_made_up_bids_do_not_move_the_connection(name):
    case = random_case(7, days=2)
    mean = [replace(car, values=(Block(car.need_kwh, 0.01),)) for car in case.cars]
    usual, low = (
        compare(each, [name], [], connection=True) for each in (case, replace(case, cars=mean))
    )
    assert low.results[0].short > usual.results[0].short
    assert low.as_json()["connection"] == usual.as_json()["connection"]


def test_least_laxity_needs_just_the_bound_where_it_can_be_worked_out_by_hand():
    case = case_of(*[visit(0, 8, 20)] * 4, visit(1, 2, 10), load_kw=hourly(*[5] * 8))
    assert least_possible_kw(case) == pytest.approx(5 + 0.95 * 90 / 8)
    assert needed(case, "llf").limit_kw == 16


def scripted(monkeypatch, gives):
    class Scripted(Mechanism):
        def plan(self, view, memory):
            return {p.car.id: (10,) for p in view.cars if gives(view.supply.limit_kw[0], p.car)}

    monkeypatch.setattr(registry, "create", lambda name, options: Scripted())


def test_size_that_fails_just_above_one_that_does_raises_the_answer(monkeypatch):
    scripted(monkeypatch, lambda kw, car: kw != 12)
    assert needed(case_of(*[visit(0, 4, 10)] * 4), "llf").limit_kw == 13


def test_answer_is_never_below_a_limit_whose_table_shows_a_car_short(monkeypatch):
    scripted(monkeypatch, lambda kw, car: kw != 30)
    comparison = compare(case_of(*[visit(0, 4, 10)] * 4), ["llf"], [30], connection=True)
    assert (comparison.results[0].short, comparison.advice.limit_kw) == (4, 31)


def test_car_that_the_mechanism_fails_at_any_size_is_counted_apart(monkeypatch):
    scripted(monkeypatch, lambda kw, car: car.id != "0")
    found = needed(case_of(*[visit(0, 4, 10)] * 4), "llf")
    assert (found.limit_kw, found.short_anyway) == (math.ceil(0.95 * 30 / 4), 1)


def test_car_that_no_connection_could_fill_must_get_what_its_charger_can_give():
    case = case_of(visit(0, 1, 50))
    done = run(case, "fair", needed(case, "fair").limit_kw)
    assert (done.limit_kw, done.short, done.unserved) == (10, 0, 1)


def test_connection_carries_the_building_even_while_no_car_is_there():
    case = case_of(visit(0, 1, 2), visit(3, 4, 2), load_kw=hourly(1, 40.2, 1, 1, 1, 70))
    assert needed(case, "fair").limit_kw == 41
    assert "reaches 70.0 kW" in case.warnings[0]


def test_demand_charge_is_on_what_cars_add_to_each_months_highest_quarter_hour():
    april = 24 * 30
    case = case_of(
        visit(0, 1, 10 / 12),  # Five minutes at 10 kW are a quarter of an hour at 3.33 kW.
        visit(april + 24 * 14, april + 24 * 14 + 1, 10),
        load_kw=hourly(4, 6, *[0] * 24 * 46),
        slot_seconds=300,
        demand_charge=12,
        prices=0.3,
    )
    done = run(case, "uncontrolled", math.inf)
    assert done.demand_cost == pytest.approx(12 * ((4 + 10 / 3 - 6) * 30 / 31 + 10 * 15 / 30))
    assert done.cost_per_kwh == pytest.approx(0.3 + done.demand_cost / (10 + 10 / 12))
    assert run(replace(case, demand_charge=0), "uncontrolled", math.inf).demand_cost == 0


def test_several_processes_give_the_figures_of_one(monkeypatch):
    case = random_case(5, days=1)
    alone = compare(case, ["fair", "quote"], [15], connection=True).as_json()
    monkeypatch.setattr(batch, "_LEAST_CAR_SLOTS", 0)
    assert compare(case, ["fair", "quote"], [15], connection=True).as_json() == alone


def test_every_mechanism_of_ours_is_explained_in_a_line():
    ours = {n for n in registry.names() if registry.lookup(n).__module__.startswith("mechanisms.")}
    assert LINES.keys() == ours
