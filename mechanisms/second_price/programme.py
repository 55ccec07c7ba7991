"""The auction as a programme for HiGHS, where it is no flow: sub-circuits bind, or costs fall."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import highspy
import numpy as np

from mechanisms.linear import Flow, Program, SolverError, add_supply
from mechanisms.marginal_cost.assignment import between
from mechanisms.market import Block, Floats
from mechanisms.second_price.lot import NOTHING_KWH, Bid, Lot, Schedule, total_kwh, worth
from mechanisms.second_price.optimum import TOP_COST, Stalled, centre_of, optimum_of
from mechanisms.second_price.parametric import MOST_ROWS, Parametric, Stretch
from mechanisms.second_price.pooled import MOST_LIMITS, Pooled

_LATENESS = 1e-6
"""The cost of putting a kWh off for a whole stay, as a share of the top price: a tie-break."""
_MANY_BIDDERS = 100
"""For fewer, a smaller programme is not worth making."""
_SPLITS = 5
"""Probing gives a car's prices in at most 2 ** this many blocks. Their sum is always exact."""


class _Model(Program):
    @property
    def has_binaries(self) -> bool:
        return bool(self._binary)

    def solver(self, weight: float) -> highspy.Highs:
        """A solver that is kept, so that each solve starts from the basis of the last."""
        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("mip_rel_gap", 0.0)
        solver.setOptionValue("presolve", "on" if self._binary else "off")
        count = len(self.costs)
        solver.addVars(count, np.zeros(count), np.array(self._upper))
        solver.changeColsCost(count, _indices(range(count)), np.array(self.costs) * weight)
        solver.addRows(
            len(self._row_lower),
            np.array(self._row_lower, dtype=float),
            np.array(self._row_upper, dtype=float),
            len(self._columns),
            _indices(self._starts[:-1]),
            _indices(self._columns),
            np.array(self._factors, dtype=float),
        )
        for variable in self._binary:
            solver.changeColIntegrality(variable, highspy.HighsVarType.kInteger)
        return solver


class _Curves:
    """What the others and the site gain as one bid gives up all that it has won."""

    def __init__(self, solver: highspy.Highs, bidding: Sequence[bool]) -> None:
        self._optimum = optimum_of(solver)
        self._pooled: Pooled | None = None
        if sum(bidding) >= _MANY_BIDDERS and solver.getNumRow() - len(bidding) <= MOST_LIMITS:
            with suppress(Stalled):
                self._pooled = Pooled(self._optimum, centre_of(solver), len(bidding))

    def lowered(self, bid: int, blocks: list[int]) -> list[Stretch]:
        """Raises `Stalled`."""
        if self._pooled is not None:
            with suppress(Stalled):
                return self._pooled.lowered(bid, blocks)
        return self._whole.lowered(bid, float(self._optimum.values[blocks].sum()), blocks)

    @cached_property
    def _whole(self) -> Parametric:
        return Parametric(self._optimum)


class Programme:
    """A `Book`. With `hurry`, ties go to early periods, and first to the cars that go soon."""

    def __init__(self, lot: Lot, bids: Sequence[Bid], top_price: float, *, hurry: bool) -> None:
        model = _Model()
        self._blocks = [bid.blocks for bid in bids]
        self._held_kwh = [sum(bid.held_kwh) for bid in bids]
        self._flows: list[Flow] = []
        self._columns: list[list[int]] = []
        """The variables of each bid's blocks. Its row has the bid's own index."""
        for bid, held_kwh in zip(bids, self._held_kwh, strict=True):
            slots = lot.edges[bid.first : bid.first + len(bid.upper_kwh) + 1]
            rate = hurry * _LATENESS * top_price / slots[-1]
            charge = model.variables([rate * slot for slot in slots[:-1]], bid.upper_kwh)
            won = model.variables([-b.price for b in bid.blocks], [b.kwh for b in bid.blocks])
            terms = {**dict.fromkeys(charge, 1.0), **dict.fromkeys(won, -1.0)}
            model.constrain(held_kwh, terms, held_kwh)
            self._flows.append(Flow(bid.first, charge, bid.upper_kwh, bid.shares))
            self._columns.append(list(won))
        add_supply(model, lot.supply, lot.edges[:-1], lot.hours.tolist(), self._flows)
        self._top_price = top_price
        self._weight = TOP_COST / top_price
        self._solver = model.solver(self._weight)
        self._linear = not model.has_binaries
        self._curves: _Curves | None = None
        self._kwh, self._welfare = self._solve()

    def won_kwh(self, bid: int) -> float:
        return self._won_in(self._kwh, bid)

    def schedule(self) -> Schedule:
        return [self._kwh[flow.variables].tolist() for flow in self._flows]

    def adopt(self, schedule: Schedule) -> None:
        for flow, kwh in zip(self._flows, schedule, strict=True):
            self._kwh[flow.variables] = kwh

    def rebid(self, bid: int, blocks: Sequence[Block]) -> None:
        self._blocks[bid] = blocks
        self._offer(bid, blocks)
        self._kwh, self._welfare = self._solve()
        self._curves = None

    def probe(self, bid: int, blocks: Sequence[Block]) -> tuple[float, float]:
        self._offer(bid, blocks)
        kwh, welfare = self._solve()
        self._offer(bid, self._blocks[bid])
        won_kwh = self._won_in(kwh, bid)
        others = self._welfare - worth(self._blocks[bid], self.won_kwh(bid))
        return won_kwh, others - (welfare - worth(blocks, won_kwh))

    def prices(self, bid: int) -> list[Block]:
        won_kwh = self.won_kwh(bid)
        if won_kwh <= NOTHING_KWH:
            return []
        if self._linear and self._solver.getNumRow() <= MOST_ROWS:
            with suppress(Stalled):
                return self._prices_in_one_pass(bid, won_kwh)
        return self._prices_by_probing(bid, won_kwh)

    def _prices_in_one_pass(self, bid: int, won_kwh: float) -> list[Block]:
        if self._curves is None:
            self._solve()  # A probe may have left another basis.
            self._curves = _Curves(self._solver, [bool(blocks) for blocks in self._blocks])
        blocks: list[Block] = []
        for kwh, share, _ in self._curves.lowered(bid, self._columns[bid]):
            price = share * self._top_price
            if blocks and abs(blocks[-1].price - price) < 1e-9 * self._top_price:
                last = blocks.pop()
                kwh, price = last.kwh + kwh, last.price
            blocks.append(Block(kwh, price))
        # In a tie, the curve may start from another amount. Between the two, a kWh costs its bid.
        from_kwh = total_kwh(blocks)
        if won_kwh > from_kwh + NOTHING_KWH:
            return between(self._blocks[bid], from_kwh, won_kwh) + blocks
        return between(blocks, from_kwh - won_kwh, from_kwh)

    def _prices_by_probing(self, bid: int, won_kwh: float) -> list[Block]:
        """By the method of Eisner and Severance: a bid at a chord's slope finds a corner."""

        def split(low: tuple[float, float], high: tuple[float, float], times: int) -> list[Block]:
            chord = Block(high[0] - low[0], (high[1] - low[1]) / (high[0] - low[0]))
            if times:
                kwh, paid = corner = self.probe(bid, [Block(won_kwh, chord.price)])
                sag = low[1] + (kwh - low[0]) * chord.price - paid
                if low[0] < kwh < high[0] and sag > 1e-8 * self._top_price * won_kwh:
                    return split(corner, high, times - 1) + split(low, corner, times - 1)
            return [chord]

        return split((0.0, self.probe(bid, ())[1]), (won_kwh, 0.0), _SPLITS)

    def _won_in(self, kwh: Floats, bid: int) -> float:
        return max(0.0, float(kwh[self._flows[bid].variables].sum()) - self._held_kwh[bid])

    def _offer(self, bid: int, blocks: Sequence[Block]) -> None:
        solver, columns = self._solver, self._columns[bid]
        while len(columns) < len(blocks):
            columns.append(solver.getNumCol())
            solver.addCol(0.0, 0.0, 0.0, 1, _indices([bid]), np.array([-1.0]))
        count = len(columns)
        costs, upper = np.zeros(count), np.zeros(count)
        costs[: len(blocks)] = [-block.price * self._weight for block in blocks]
        upper[: len(blocks)] = [block.kwh for block in blocks]
        solver.changeColsCost(count, _indices(columns), costs)
        solver.changeColsBounds(count, _indices(columns), np.zeros(count), upper)

    def _solve(self) -> tuple[Floats, float]:
        solver = self._solver
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            solver.clearSolver()  # A basis that has gone stale can stall it.
            solver.run()
        if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS found no optimum: {solver.modelStatusToString(status)}")
        kwh = np.maximum(solver.getSolution().col_value, 0.0)
        return kwh, -solver.getObjectiveValue() / self._weight


def _indices(values: Sequence[int]) -> np.typing.NDArray[np.int32]:
    return np.array(values, dtype=np.int32)
