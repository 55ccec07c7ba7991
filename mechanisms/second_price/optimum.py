"""A solved linear programme as plain arrays, and the ways to get one from HiGHS."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Floats

Indices = NDArray[np.intp]
Entries = tuple[Indices, Indices, Floats]
"""The row, the variable and the factor of each entry of a matrix."""

TOP_COST = 1e4
"""What the top price is scaled to, so that tie-breaks are well above the solver's tolerance."""


class Stalled(ArithmeticError):
    """A quick method went in circles, or failed its check. A more general one must be asked."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Optimum:
    """Of: minimise `costs @ x` such that `A @ x = 0`, within bounds. A row's slack is a variable.

    Costs are shares of the top price.
    """

    entries: Entries
    costs: Floats
    lower: Floats
    upper: Floats
    values: Floats
    duals: Floats
    basic: Indices

    def reduced_costs(self) -> Floats:
        rows, columns, factors = self.entries
        return self.costs - np.bincount(columns, factors * self.duals[rows], len(self.costs))


def optimum_of(solver: highspy.Highs) -> Optimum:
    """The solver's programme as it was last solved."""
    lp, solution, basis = solver.getLp(), solver.getSolution(), solver.getBasis()
    matrix, rows = lp.a_matrix_, np.arange(lp.num_row_)
    lengths = np.diff(matrix.start_)
    outer, inner = np.repeat(np.arange(len(lengths)), lengths), np.array(matrix.index_, np.intp)
    by_column = matrix.format_ == highspy.MatrixFormat.kColwise
    in_row, in_column = (inner, outer) if by_column else (outer, inner)
    states = [*basis.col_status, *basis.row_status]
    return Optimum(
        entries=(
            np.concatenate([in_row, rows]),
            np.concatenate([in_column, lp.num_col_ + rows]),
            np.concatenate([matrix.value_, np.full(len(rows), -1.0)]),
        ),
        costs=np.concatenate([lp.col_cost_, np.zeros(len(rows))]) / TOP_COST,
        lower=np.concatenate([lp.col_lower_, lp.row_lower_]),
        upper=np.concatenate([lp.col_upper_, lp.row_upper_]),
        values=np.concatenate([solution.col_value, solution.row_value]),
        duals=np.array(solution.row_dual) / TOP_COST,
        basic=np.flatnonzero([state == highspy.HighsBasisStatus.kBasic for state in states]),
    )


def solved(matrix: Floats, costs: Floats, lower: Floats, upper: Floats) -> Optimum:
    """Minimise `costs @ x` such that `matrix @ x = 0`. Raises `Stalled`."""
    solver = _quiet_solver()
    count, (rows, columns) = len(costs), matrix.nonzero()
    solver.addVars(count, lower, upper)
    solver.changeColsCost(count, np.arange(count, dtype=np.int32), costs * TOP_COST)
    zeros, starts = np.zeros(len(matrix)), np.searchsorted(rows, np.arange(len(matrix)))
    places = starts.astype(np.int32), columns.astype(np.int32)
    solver.addRows(len(matrix), zeros, zeros, len(rows), *places, matrix[rows, columns])
    _run(solver)
    return optimum_of(solver)


def centre_of(solver: highspy.Highs) -> Floats:
    """Values amid all of the programme's optima, as an interior-point method ends. Raises `Stalled`."""
    interior = _quiet_solver()
    interior.passModel(solver.getLp())
    interior.setOptionValue("solver", "ipm")
    interior.setOptionValue("run_crossover", "off")
    interior.setOptionValue("ipm_iteration_limit", 100)
    _run(interior)
    solution = interior.getSolution()
    return np.concatenate([solution.col_value, solution.row_value])


def _quiet_solver() -> highspy.Highs:
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    return solver


def _run(solver: highspy.Highs) -> None:
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise Stalled
