"""When each car gets what it is due (Eqs. 7 to 9): the problem, and its fast solution.

`model.py` states the same problem in Pyomo, and is the one to read first.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mechanisms.linear import Flow, Program, add_supply
from mechanisms.market import Block, Floats, Supply
from mechanisms.protocol import Parked, Plan, View

_LATENESS = 1e-5
"""The cost of putting a kWh off for a whole stay, as a share of the usual price: a tie-break."""
_PAUSE = 2 * _LATENESS
"""The same for a kWh that a charging car does not get now. It outweighs any car's lateness."""
_SLACK_KWH = 1e-9

Schedule = list[list[float]]
"""For each task, kWh in each period of its stay."""


@dataclass(frozen=True, slots=True)
class Due:
    """What Eqs. 8 and 9 ask for one car."""

    parked: Parked
    blocks: Sequence[Block]
    """The energy still to deliver by departure, with its value."""
    now_kwh: float
    """The most that it may have in this slot."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Task:
    """One car's part of the problem. Lists have an entry for each period of its stay."""

    parked: Parked
    upper_kwh: list[float]
    lateness: list[float]
    """What waiting costs per kWh: a tie-break, and a surcharge on hours that tend to be crowded."""
    owed: list[Block]
    """The energy to deliver, priced at the penalty for not delivering it."""

    @property
    def owed_kwh(self) -> float:
        return sum(block.kwh for block in self.owed)


@dataclass(frozen=True, slots=True, kw_only=True)
class Problem:
    """Least cost of supply, lateness and shortfall. A period is a run of slots that are alike."""

    supply: Supply
    slots: list[int]
    """The first slot of each period, counted from now. The present slot is a period by itself."""
    hours: list[float]
    tasks: list[Task]
    weight: float
    """Scales the objective, so that the tie-break is well above the solver's tolerance."""

    def plan(self, schedule: Schedule, view: View) -> Plan:
        """Each car's power in each slot, even within a period."""
        plan = {}
        for task, kwh in zip(self.tasks, schedule, strict=True):
            ends = [*self.slots[1 : len(kwh)], task.parked.car.departure - view.slot]
            kw: list[float] = []
            for amount, hours, end in zip(kwh, self.hours, ends, strict=False):
                kw += [amount / hours if amount > _SLACK_KWH else 0.0] * (end - len(kw))
            plan[task.parked.car.id] = kw
        return plan

    def runs_short(self, schedule: Schedule) -> bool:
        """Whether the site is at its limit now, and limits cost some car energy that it is due."""
        if sum(kwh[0] for kwh in schedule) < self.supply.limit_kw[0] * self.hours[0] * (1 - 1e-6):
            return False
        return any(
            sum(kwh) < min(task.owed_kwh, sum(task.upper_kwh)) * (1 - 1e-6)
            for task, kwh in zip(self.tasks, schedule, strict=True)
        )


def power_kw(view: View, parked: Parked) -> float:
    """The power to plan with in the slots in which a car is not away."""
    return parked.car.max_kw if view.slot in parked.car.away else parked.usable_kw


def pose(
    view: View,
    dues: Sequence[Due],
    crowded: NDArray[np.bool_],
    charging: Collection[str],
    *,
    firm: bool = True,
) -> Problem:
    """The problem of this moment, for one or more cars. None waits for a `crowded` slot.

    Of equally good schedules, it prefers one in which the cars that are `charging` go on.
    Unless the dues are `firm`, energy is delivered only where it is worth its cost.
    """
    supply = view.supply
    stays = [due.parked.car.departure - view.slot for due in dues]
    horizon = max(stays)
    spread = float(np.ptp(supply.price[:horizon])) if supply.marginal_costs is None else 0.0
    surcharge = crowded[:horizon].astype(np.float64) * spread
    surcharge[0] = 0.0
    gaps = [{slot - view.slot for slot in due.parked.car.away} for due in dues]
    edges = {edge for gap in gaps for slot in gap for edge in (slot, slot + 1) if edge > 0}
    slots = _periods(supply, [*stays, *edges], surcharge)
    surcharges = surcharge[slots].tolist()
    hours = np.add.reduceat(view.hours(horizon), slots).tolist()

    if supply.marginal_costs is None:
        usual = dearest = float(np.abs(supply.price[:horizon]).max())
    else:
        table = supply.marginal_costs[:horizon]
        usual = max(abs(steps[0]) for steps in table)
        dearest = max(max(max(steps), -min(steps)) for steps in table)
    values = [abs(block.price) for due in dues for block in due.blocks]
    top = max([dearest, *(value for value in values if value < math.inf)]) or 1.0
    usual = max(usual, top * 1e-3)

    # A firm penalty is above every cost, so only a limit can cause a shortfall. Penalties rise with
    # value, so it falls on the least valued energy, and last on energy wanted at any price.
    penalty = 5 * top if firm else _PAUSE * usual
    going_on = set(charging)
    tasks = []
    for due, stay, gap in zip(dues, stays, gaps, strict=True):
        kw = power_kw(view, due.parked)
        upper_kwh = [
            0.0 if slot in gap else kw * length
            for slot, length in zip(slots, hours, strict=True)
            if slot < stay
        ]
        upper_kwh[0] = min(upper_kwh[0], due.now_kwh)
        lateness = [
            extra + _LATENESS * usual * slot / stay
            for slot, extra in zip(slots, surcharges, strict=True)
            if slot < stay
        ]
        if due.parked.car.id in going_on:
            lateness[0] -= _PAUSE * usual
        owed = [Block(block.kwh, min(block.price, 2 * top) + penalty) for block in due.blocks]
        tasks.append(Task(parked=due.parked, upper_kwh=upper_kwh, lateness=lateness, owed=owed))
    return Problem(supply=supply, slots=slots, hours=hours, tasks=tasks, weight=1e4 / usual)


def _periods(supply: Supply, edges: Sequence[int], surcharge: Floats) -> list[int]:
    horizon = max(edges)
    if supply.marginal_costs is not None:
        return list(range(horizon))
    starts = {0, 1, *edges}
    for series in (supply.price, surcharge, supply.limit_kw, *supply.circuits.values()):
        starts.update((np.flatnonzero(series[1:horizon] != series[: horizon - 1]) + 1).tolist())
    return sorted(slot for slot in starts if slot < horizon)


def solve(problem: Problem) -> Schedule:
    """The best schedule, from HiGHS directly, or with no solver if the cars do not compete."""
    if problem.supply.marginal_costs is None:
        prices = problem.supply.price[problem.slots].tolist()
        alone = [_cheapest(task, prices) for task in problem.tasks]
        if _within_limits(problem, alone):
            return alone

    program = Program()
    flows = []
    for task in problem.tasks:
        charge = program.variables(task.lateness, task.upper_kwh)
        short = program.variables([b.price for b in task.owed], [b.kwh for b in task.owed])
        program.constrain(task.owed_kwh, dict.fromkeys((*charge, *short), 1.0), task.owed_kwh)
        flows.append(Flow(0, charge, task.upper_kwh, task.parked.car.shares))
    add_supply(program, problem.supply, problem.slots, problem.hours, flows)
    kwh = program.solve(np.array(program.costs) * problem.weight, presolve=False).tolist()
    return [[kwh[variable] for variable in flow.variables] for flow in flows]


def _cheapest(task: Task, prices: Sequence[float]) -> list[float]:
    kwh = [0.0] * len(task.upper_kwh)
    had_kwh = 0.0
    for cost, period in sorted((prices[p] + task.lateness[p], p) for p in range(len(kwh))):
        left_kwh = sum(block.kwh for block in task.owed if block.price >= cost) - had_kwh
        if left_kwh <= 0:
            break
        kwh[period] = min(left_kwh, task.upper_kwh[period])
        had_kwh += kwh[period]
    return kwh


def _within_limits(problem: Problem, schedule: Schedule) -> bool:
    supply = problem.supply
    loads: dict[str | None, Floats] = defaultdict(lambda: np.zeros(len(problem.slots)))
    for task, kwh in zip(problem.tasks, schedule, strict=True):
        energy = np.array(kwh)
        loads[None][: len(kwh)] += energy
        for name, share in task.parked.car.shares.items():
            if name in supply.circuits:
                loads[name][: len(kwh)] += share * energy
    for circuit, load_kwh in loads.items():
        limit_kw = supply.limit_kw if circuit is None else supply.circuits[circuit]
        if (load_kwh > limit_kw[problem.slots] * problem.hours + _SLACK_KWH).any():
            return False
    return True
