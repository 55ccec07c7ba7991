import asyncio
import math
import os

import pytest

from csms.control.planning.process import MechanismProcess, PlanningError, run_mechanism
from mechanisms.baselines import FirstCome
from mechanisms.market import Block
from mechanisms.protocol import Explanation, Mechanism, Terms
from tests.csms.park import InlineHost, fast


class Flaky(InlineHost):
    broken = False

    async def plan(self, view, memory, asked):
        if self.broken:
            raise PlanningError("it broke")
        return await super().plan(view, memory, asked)


@fast
async def test_equal_share_takes_over_from_a_failed_mechanism_and_the_operator_is_told(park):
    planner = Flaky(FirstCome())
    await park.open(planner, site={"mechanism": "fcfs"})
    one, two = await park.row(2)
    await one.start()
    planner.broken = True
    await two.start()
    assert [one.amps(), two.amps()] == [20, 20]
    assert await park.alerts() == {("mechanism", "fcfs")}
    planner.broken = False
    await park.settle(900)
    assert [one.amps(), two.amps()] == [32, 8]
    assert await park.alerts() == set()


@fast
async def test_chargers_are_answered_while_the_mechanism_thinks(park):
    class Stuck(InlineHost):
        async def plan(self, view, memory, asked):
            await asyncio.Event().wait()

    await park.open(Stuck(None))
    charger = await park.charger()
    assert (await charger.start())["idTagInfo"]["status"] == "Accepted"
    assert charger.amps() == 0


@pytest.mark.parametrize(("kw", "granted"), [(1e9, 20), (-50, 0)])
@fast
async def test_a_wild_plan_cannot_pass_the_fuse(park, kw, granted):
    class Wild(Mechanism):
        def plan(self, view, memory):
            return {"stranger": [kw]} | {parked.car.id: [kw] for parked in view.cars}

    await park.open(InlineHost(Wild()))
    chargers = await park.row(2)
    for charger in chargers:
        await charger.start()
    await park.settle(120)
    assert [charger.amps() for charger in chargers] == [granted, granted]


@pytest.mark.parametrize(
    ("kw", "price", "promised_kwh"),
    [(math.nan, 1, 1), (1, math.inf, 1), (1, 1e15, 1), (1, 1, math.nan)],
)
@fast
async def test_nonsense_from_a_mechanism_is_a_failure(park, kw, price, promised_kwh):
    class Nonsense(Mechanism):
        def plan(self, view, memory):
            return {parked.car.id: [kw] for parked in view.cars}

        def terms(self, view, memory, parked):
            return Terms(blocks=(Block(1, price),))

        def explain(self, view, memory, parked):
            return Explanation(promised_kwh=promised_kwh, price=1, why_price="", why_now="")

    await park.open()
    await (await park.charger()).start()
    with pytest.raises(ValueError, match=r"finite|absurd"):
        run_mechanism(Nonsense(), park.planner.views[-1], "{}", {"1.1": "price list"})


class Trap:
    """Runs a function in the process that unpickles it, in place of a view."""

    def __init__(self, function, *arguments):
        self.call = function, arguments

    def __reduce__(self):
        return self.call


def hang():
    asyncio.run(asyncio.Event().wait())


@pytest.mark.parametrize(
    ("trap", "cause"),
    [(Trap(hang), "no plan within 2 s"), (Trap(os._exit, 1), "died"), (None, "AttributeError")],
)
@fast
async def test_the_planning_process_is_replaced_after_it_hangs_or_dies(park, trap, cause):
    await park.open()
    await (await park.charger()).start()
    planner = MechanismProcess("equal-share", {}, timeout=2)
    try:
        with pytest.raises(PlanningError, match=cause):
            await planner.plan(trap, "{}", {})
        assert (await planner.plan(park.planner.views[-1], "{}", {})).kw == {"1.1": [22.08]}
    finally:
        await planner.close()
