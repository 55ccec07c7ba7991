"""Linear and mixed-integer programmes put to HiGHS directly, and the site's supply in one."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mechanisms.market import Block, Floats, Supply

MIP_GAP = 1e-6


class Program:
    """A minimisation over variables that are at least zero, known by their index."""

    def __init__(self) -> None:
        self.costs: list[float] = []
        self._upper: list[float] = []
        self._binary: list[int] = []
        self._row_lower: list[float] = []
        self._row_upper: list[float] = []
        self._starts = [0]
        self._columns: list[int] = []
        self._factors: list[float] = []

    def variables(self, costs: Sequence[float], upper: Sequence[float]) -> range:
        first = len(self.costs)
        self.costs.extend(costs)
        self._upper.extend(upper)
        return range(first, len(self.costs))

    def binary(self) -> int:
        (variable,) = self.variables([0.0], [1.0])
        self._binary.append(variable)
        return variable

    def constrain(self, lower: float, terms: Mapping[int, float], upper: float) -> None:
        """Hold the sum of factor times variable between two bounds."""
        self._row_lower.append(lower)
        self._row_upper.append(upper)
        self._columns.extend(terms)
        self._factors.extend(terms.values())
        self._starts.append(len(self._columns))

    def solve(self, costs: Floats | None = None, *, presolve: bool = True) -> Floats:
        """The best values of all variables, under their own costs unless others are given."""
        if not self.costs:
            return np.zeros(0)
        import highspy  # Most plans solve no program.

        lp = highspy.HighsLp()
        lp.num_col_ = len(self.costs)
        lp.num_row_ = len(self._row_lower)
        lp.col_cost_ = np.array(self.costs) if costs is None else costs
        lp.col_lower_ = [0.0] * len(self.costs)
        lp.col_upper_ = self._upper
        lp.row_lower_ = self._row_lower
        lp.row_upper_ = self._row_upper
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = self._starts
        lp.a_matrix_.index_ = self._columns
        lp.a_matrix_.value_ = self._factors
        if self._binary:
            kinds = [highspy.HighsVarType.kContinuous] * len(self.costs)
            for variable in self._binary:
                kinds[variable] = highspy.HighsVarType.kInteger
            lp.integrality_ = kinds

        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("mip_rel_gap", MIP_GAP)
        solver.setOptionValue("presolve", "on" if presolve or self._binary else "off")
        solver.passModel(lp)
        solver.run()
        if solver.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            # The simplex method can stall on a badly scaled programme that this one solves.
            solver.clearSolver()
            solver.setOptionValue("presolve", "on")
            solver.setOptionValue("solver", "choose" if self._binary else "ipm")
            solver.run()
        status = solver.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS found no optimum: {solver.modelStatusToString(status)}")
        return np.clip(solver.getSolution().col_value, 0.0, self._upper)


class SolverError(RuntimeError):
    """A programme that has a solution was not solved, as when its numbers are wildly scaled."""


@dataclass(frozen=True, slots=True)
class Flow:
    """One car's energy in one direction, in consecutive periods from `first`."""

    first: int
    variables: Sequence[int]
    upper_kwh: Sequence[float]
    shares: Mapping[str, float]
    sign: int = 1


def cost_steps(supply: Supply, slot: int, hours: float, most_kwh: float) -> list[Block]:
    """What the site can buy in a period, up to `most_kwh`, in the order that it must buy it."""
    left_kwh = min(most_kwh, max(0.0, float(supply.limit_kw[slot])) * hours)
    if supply.marginal_costs is None or supply.unit_kw is None:
        return [Block(left_kwh, float(supply.price[slot]))]
    prices = supply.marginal_costs[slot]
    steps = []
    for count, price in enumerate(prices, 1):
        kwh = left_kwh if count == len(prices) else min(left_kwh, supply.unit_kw * hours)
        steps.append(Block(kwh, price))
        left_kwh -= kwh
        if left_kwh <= 0:
            break
    return steps


def falls(steps: Sequence[Block]) -> list[int]:
    """The steps that are cheaper than the one before, which a linear programme would take first."""
    return [index for index, (a, b) in enumerate(pairwise(steps), 1) if b.price < a.price]


def add_supply(
    program: Program,
    supply: Supply,
    slots: Sequence[int],
    hours: Sequence[float],
    flows: Iterable[Flow],
) -> None:
    """Charge for the net flow of each period, and hold it within every limit, either way.

    Period `p` lasts `hours[p]`, on the terms of the supply's slot `slots[p]`.
    """
    by_period = defaultdict(list)
    for flow in flows:
        for offset, (variable, kwh) in enumerate(zip(flow.variables, flow.upper_kwh, strict=True)):
            by_period[flow.first + offset].append((variable, kwh, flow))

    for period, entries in by_period.items():
        slot, length = slots[period], hours[period]
        import_kwh = sum(kwh for _, kwh, flow in entries if flow.sign > 0)
        export_kwh = sum(kwh for _, kwh, flow in entries if flow.sign < 0)
        export_kwh = min(export_kwh, max(0.0, float(supply.export_kw[slot])) * length)
        steps = cost_steps(supply, slot, length, import_kwh)
        if export_kwh > 0:
            # Counted up from the greatest export, the first step is that of selling less.
            steps.insert(0, Block(export_kwh, float(supply.sell_price[slot])))
        balance = dict.fromkeys(add_steps(program, steps), -1.0)
        balance.update((variable, flow.sign) for variable, _, flow in entries)
        program.constrain(-export_kwh, balance, -export_kwh)

        if supply.circuits:
            loads: dict[str, dict[int, float]] = defaultdict(dict)
            for variable, _, flow in entries:
                for name, share in flow.shares.items():
                    if share > 0 and name in supply.circuits:
                        loads[name][variable] = flow.sign * share
            for name, terms in loads.items():
                limit_kwh = max(0.0, float(supply.circuits[name][slot])) * length
                program.constrain(-limit_kwh, terms, limit_kwh)


def add_steps(program: Program, steps: Sequence[Block]) -> range:
    """Variables for amounts that cost these prices, and can be had only in this order."""
    bought = program.variables([step.price for step in steps], [step.kwh for step in steps])
    for fall in falls(steps):
        reached = program.binary()
        before_kwh = sum(step.kwh for step in steps[:fall])
        after_kwh = sum(step.kwh for step in steps[fall:])
        program.constrain(0, {**dict.fromkeys(bought[:fall], 1.0), reached: -before_kwh}, math.inf)
        program.constrain(-math.inf, {**dict.fromkeys(bought[fall:], 1.0), reached: -after_kwh}, 0)
    return bought
