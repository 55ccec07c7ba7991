"""VCG as the textbook has it: one sparse LP for all cars, and one more without each car.

It shares no code with the product. Costs must not fall within a slot.
"""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array


class PlainAuction:
    """The matrix is built once. A car is taken out by fixing its variables at zero."""

    def __init__(self, market):
        supply, hours, count = market.supply, market.slot_hours, len(market.cars)
        self.cars = market.cars
        self.costs, self.upper, self.charge, self.blocks = [], [], {}, {}
        balance, loads = [], []
        for row, car in enumerate(market.cars):
            self.charge[car.id], self.blocks[car.id] = [], []
            for slot in range(car.arrival, min(car.departure, car.goes)):
                if slot not in car.away:
                    column = self._column(0, car.max_kw * hours)
                    self.charge[car.id].append(column)
                    balance += [(row, column, 1), (count + slot, column, 1)]
                    for number, name in enumerate(supply.circuits):
                        loads.append(
                            (number * market.slots + slot, column, car.shares.get(name, 0))
                        )
            for block in car.values:
                self.blocks[car.id].append(self._column(-block.price, block.kwh))
                balance.append((row, self.blocks[car.id][-1], -1))
        for slot in range(market.slots):
            prices = supply.marginal_costs[slot] if supply.marginal_costs else [supply.price[slot]]
            left_kw = supply.limit_kw[slot]
            for step, price in enumerate(prices, 1):
                kw = left_kw if step == len(prices) else min(left_kw, supply.unit_kw)
                balance.append((count + slot, self._column(price, kw * hours), -1))
                left_kw -= kw if step < len(prices) else 0
        self.rows = {"A_eq": self._matrix(balance, count + market.slots)}
        self.rows["b_eq"] = np.zeros(count + market.slots)
        if loads:
            self.rows["b_ub"] = np.concatenate(list(supply.circuits.values())) * hours
            self.rows["A_ub"] = self._matrix(loads, len(self.rows["b_ub"]))
        self.costs, self.upper = np.array(self.costs), np.array(self.upper)

    def _column(self, cost, upper):
        self.costs.append(cost)
        self.upper.append(upper)
        return len(self.costs) - 1

    def _matrix(self, entries, rows):
        row, column, factor = zip(*entries, strict=True)
        return coo_array((factor, (row, column)), shape=(rows, len(self.costs))).tocsc()

    def solve(self, without=None):
        """The greatest welfare, and each car's kWh."""
        upper = self.upper.copy()
        if without is not None:
            upper[self.charge[without] + self.blocks[without]] = 0
        bounds = np.column_stack([np.zeros(len(upper)), upper])
        best = linprog(self.costs, bounds=bounds, method="highs", **self.rows)
        assert best.success, best.message
        return -best.fun, {car: best.x[own].sum() for car, own in self.charge.items()}

    def clear(self):
        """The welfare, and each car's kWh, payment and utility. Only utility is unique in a tie."""
        welfare, kwh = self.solve()
        utility = {car.id: welfare - self.solve(without=car.id)[0] for car in self.cars}
        payment = {car.id: car.value_of(kwh[car.id]) - utility[car.id] for car in self.cars}
        return welfare, kwh, payment, utility
