"""Sites share planning processes, and one site's trouble stays its own."""

import asyncio
import os
import time
from dataclasses import replace

import numpy as np
import pytest

from csms.control.planning import process
from csms.control.planning.process import MechanismProcess, PlanningError
from csms.control.planning.workers import WorkerPool
from mechanisms.market import Car, Supply
from mechanisms.protocol import Parked, View


class Trap:
    """Calls a function in the process that unpickles it."""

    def __init__(self, *call):
        self.call = call

    def __reduce__(self):
        return self.call[0], self.call[1:]


def view(limit_kw):
    cars = [
        Parked(car=Car(id=name, arrival=0, departure=4, max_kw=11, energy_kwh=40), usable_kw=11)
        for name in "ab"
    ]
    supply = Supply(limit_kw=np.full(4, float(limit_kw)), price=np.ones(4), sell_price=np.ones(4))
    return View(slot=0, slot_hours=1, cars=cars, supply=supply)


@pytest.fixture
async def sites(monkeypatch):
    """Makes sites' planners, on a pool of one that notes each process that it hands out."""
    pool, made = WorkerPool(process._work, 1), []
    take = pool.take

    def noted(**how):
        make.workers.add(worker := take(**how))
        return worker

    def make(name="equal-share", timeout=600):
        made.append(MechanismProcess(name, {}, timeout))
        return made[-1]

    make.workers = set()
    monkeypatch.setattr(pool, "take", noted)
    monkeypatch.setattr(process, "_SHARED", pool)
    yield make
    for planner in made:
        if not planner._closed:
            await planner.close()
    pool.close()


async def test_many_sites_plan_in_one_process_each_by_its_own_mechanism(sites, monkeypatch):
    monkeypatch.setattr("csms.control.planning.workers.PATIENCE_SECONDS", 600)
    names = ["equal-share", "fcfs"] * 5
    jobs = [sites(name).plan(view(limit), "{}", {}) for limit, name in enumerate(names, 1)]
    firsts = [planned.kw["a"][0] for planned in await asyncio.gather(*jobs)]
    assert firsts == pytest.approx([0.5, 2, 1.5, 4, 2.5, 6, 3.5, 8, 4.5, 10])
    assert len(sites.workers) == 1


async def test_a_site_plans_while_another_hangs_and_after_it_is_closed(sites):
    stuck, healthy = sites(), sites()
    hang = replace(view(1), bays=Trap(time.sleep, 600))
    hanging = asyncio.create_task(stuck.plan(hang, "{}", {}))
    while not sites.workers:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    assert (await healthy.plan(view(8), "{}", {})).kw["a"][0] == 4
    assert not hanging.done()
    await stuck.close()
    with pytest.raises(PlanningError, match="died"):
        await hanging
    assert (await healthy.plan(view(6), "{}", {})).kw["a"][0] == 3


@pytest.mark.parametrize("trap", [Trap(os._exit, 1), Trap(time.sleep, 0.3)], ids=["dies", "late"])
async def test_one_sites_crash_or_late_answer_never_reaches_the_next(sites, trap):
    with pytest.raises(PlanningError):
        await sites(timeout=0.05).plan(replace(view(20), bays=trap), "{}", {})
    assert (await sites().plan(view(6), "{}", {})).kw["a"][0] == 3


def two_tapping_drivers(first_has_habit):
    """By its habit, the first car stays all day and needs little."""
    stays = [(24.0 * day, 12.0, 5.0) for day in range(4)] * 5
    car = Car(id="", arrival=0, departure=16, max_kw=11, energy_kwh=40, at_posted_price=True)
    cars = [
        Parked(car=replace(car, id=name), usable_kw=11, received_kwh=4, past_stays=past)
        for name, past in (("1.1", stays * first_has_habit), ("2.1", ()))
    ]
    supply = Supply(limit_kw=np.full(16, 10.0), price=np.ones(16), sell_price=np.ones(16))
    return View(slot=0, slot_hours=1, cars=cars, supply=supply)


async def test_a_car_is_not_held_back_by_the_habit_of_another_sites_car_with_its_id(sites):
    here, there = sites("fair"), sites("fair")
    for _ in range(2):
        assert (await there.plan(two_tapping_drivers(True), "{}", {})).kw["1.1"] == [0]
        assert (await here.plan(two_tapping_drivers(False), "{}", {})).kw["1.1"] == [5]
    assert len(sites.workers) == 1


async def test_a_process_lets_go_of_the_mechanism_of_a_site_that_has_closed(sites):
    staying, leaving = sites(), sites()
    for planner in (staying, leaving):
        await planner.plan(view(6), "{}", {})
    await leaving.close()
    for planner in (sites(), staying):
        assert (await planner.plan(view(6), "{}", {})).kw["a"][0] == 3
    assert [len(process._LOADED[worker]) for worker in sites.workers] == [2]
