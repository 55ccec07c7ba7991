"""The scheduler as a Pyomo model, solved by HiGHS: linear, or mixed-integer where costs fall."""

from typing import Any

import pyomo.environ as pyo

from mechanisms.linear import MIP_GAP, SolverError, cost_steps, falls
from mechanisms.marginal_cost.schedule import Problem, Schedule


def build(problem: Problem) -> Any:
    """The model. `charge[car, period]` is the schedule, in kWh."""
    supply, tasks, hours = problem.supply, problem.tasks, problem.hours
    cars, periods = range(len(tasks)), range(len(problem.slots))
    stay = [range(len(task.upper_kwh)) for task in tasks]
    present = [[car for car in cars if period in stay[car]] for period in periods]
    steps = [
        cost_steps(supply, slot, hours[p], sum(tasks[car].upper_kwh[p] for car in present[p]))
        for p, slot in enumerate(problem.slots)
    ]

    model = pyo.ConcreteModel()
    # The bound on the first period is Eq. 9; the steps on sale end at the site's limit.
    model.charge = _amounts(
        {(car, p): tasks[car].upper_kwh[p] for car in cars for p in stay[car]},
    )
    model.short = _amounts(
        {(car, k): block.kwh for car in cars for k, block in enumerate(tasks[car].owed)}
    )
    model.bought = _amounts({(p, k): step.kwh for p in periods for k, step in enumerate(steps[p])})
    model.reached = pyo.Var([(p, k) for p in periods for k in falls(steps[p])], domain=pyo.Binary)

    model.cost = pyo.Objective(
        expr=problem.weight
        * (
            sum(steps[p][k].price * kwh for (p, k), kwh in model.bought.items())
            + sum(tasks[car].owed[k].price * kwh for (car, k), kwh in model.short.items())
            + sum(tasks[car].lateness[p] * kwh for (car, p), kwh in model.charge.items())
        )
    )

    model.assigned = pyo.ConstraintList()  # Eq. 8, giving way only to a limit
    for car, task in enumerate(tasks):
        short = sum(model.short[car, k] for k in range(len(task.owed)))
        model.assigned.add(sum(model.charge[car, p] for p in stay[car]) + short == task.owed_kwh)

    model.balance = pyo.ConstraintList()
    model.circuits = pyo.ConstraintList()
    model.in_order = pyo.ConstraintList()  # a cheaper step opens once all before it are bought
    for p, slot in enumerate(problem.slots):
        bought = [model.bought[p, k] for k in range(len(steps[p]))]
        model.balance.add(sum(model.charge[car, p] for car in present[p]) == sum(bought))
        for name, limit_kw in supply.circuits.items():
            shares = {car: tasks[car].parked.car.shares.get(name, 0.0) for car in present[p]}
            if any(shares.values()) and limit_kw[slot] < float("inf"):
                load = sum(share * model.charge[car, p] for car, share in shares.items())
                model.circuits.add(load <= max(0.0, float(limit_kw[slot])) * hours[p])
        for k in falls(steps[p]):
            sizes = [step.kwh for step in steps[p]]
            model.in_order.add(sum(bought[:k]) >= sum(sizes[:k]) * model.reached[p, k])
            model.in_order.add(sum(bought[k:]) <= sum(sizes[k:]) * model.reached[p, k])
    return model


def solve(problem: Problem) -> Schedule:
    """The best schedule."""
    model = build(problem)
    results = pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": MIP_GAP})
    if not pyo.check_optimal_termination(results):
        raise SolverError(f"HiGHS found no optimum: {results.solver.termination_condition}")
    return [
        [model.charge[car, period].value for period in range(len(task.upper_kwh))]
        for car, task in enumerate(problem.tasks)
    ]


def _amounts(upper_kwh: dict[tuple[int, int], float]) -> Any:
    return pyo.Var(list(upper_kwh), bounds={key: (0.0, kwh) for key, kwh in upper_kwh.items()})
