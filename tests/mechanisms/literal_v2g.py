"""Gerding et al., 2016, as plainly as it can be written: whole steps, tables and loops.

It shares no code with the mechanisms. Slots are an hour long.
"""

import math
from functools import cache


def chain_of(market):
    """Known prices are a chain with one state for each slot."""
    if model := market.price_model:
        moves = [[(to, p) for to, p in enumerate(row) if p] for row in model.transition]
        return model.buy, model.sell, moves, model.states
    slots = range(market.slots)
    moves = [[(min(slot + 1, market.slots - 1), 1.0)] for slot in slots]
    return market.supply.price.tolist(), market.supply.sell_price.tolist(), moves, slots


class Alone:
    """One car whose energies are all whole numbers of `step_kwh`, inside the battery."""

    def __init__(self, market, car, step_kwh, *, departure=None, goal_kwh=None):
        def steps(kwh):
            assert abs(kwh / step_kwh - round(kwh / step_kwh)) < 1e-6
            return round(kwh / step_kwh)

        battery = car.battery
        self.car, self.step_kwh, self.efficiency = car, step_kwh, battery.efficiency
        self.buy, self.sell, self.next_states, self.states = chain_of(market)
        self.departure = departure or car.departure
        self.start, self.least, self.most = map(
            steps, (battery.kwh, battery.min_kwh, battery.max_kwh)
        )
        self.goal = steps(battery.kwh + car.energy_kwh if goal_kwh is None else goal_kwh)
        self.up, self.down = steps(car.max_kw), steps(battery.discharge_kw / battery.efficiency)

    def metered(self, move):
        return move * self.step_kwh * (1 if move > 0 else self.efficiency)

    def moves(self, slot, held):
        moves = [0] if slot in self.car.away else range(self.up, -self.down - 1, -1)
        return [move for move in moves if self.least <= held + move <= self.most]

    def slot_cost(self, state, move, wear):
        return self.metered(move) * (self.buy[state] if move > 0 else self.sell[state] - wear)

    def cost_after(self, wear):
        """The expected cost of the rest of the stay, from the end of a slot."""

        @cache
        def after(slot, state, held):
            if slot + 1 == self.departure:
                return 0.0 if held == self.goal else math.inf
            return sum(
                chance
                * min(
                    self.slot_cost(then, move, wear) + after(slot + 1, then, held + move)
                    for move in self.moves(slot + 1, held)
                )
                for then, chance in self.next_states[state]
            )

        return after

    def policy(self, wear):
        """Algorithm 2. Of equally good moves: least work, then soonest charge."""
        wear += 1e-8
        after, held, kwh = self.cost_after(wear), self.start, []
        for slot in range(self.car.arrival, self.departure):
            state = self.states[slot]
            costs = {
                move: self.slot_cost(state, move, wear) + after(slot, state, held + move)
                for move in self.moves(slot, held)
            }
            least = min(costs.values())
            move = max(move for move, cost in costs.items() if cost <= least + 1e-10)
            held += move
            kwh.append(self.metered(move))
        return kwh

    def threshold(self, wear, low, high):
        """Algorithm 1, within the bounds of section 6."""
        held, kwh = self.start, []
        for slot in range(self.car.arrival, self.departure):
            state, left = self.states[slot], self.departure - slot - 1
            wanted = held
            if self.buy[state] <= low and held < self.goal:
                wanted = self.goal
            elif (self.sell[state] - wear) * self.efficiency >= high:
                wanted = self.least
            wanted = max(wanted, self.least, self.goal - self.up * left)
            wanted = min(wanted, self.most, self.goal + self.down * left)
            move = max(-self.down, min(wanted - held, self.up))
            held += move
            kwh.append(self.metered(move))
        return kwh


def work(kwh):
    return -sum(amount for amount in kwh if amount < 0)


def transfer(schedule, wear, top):
    """Eq. 4, with each step of the work found by bisection. `top` is too high for any trade."""

    def area(low, at_low, high, at_high):
        if abs(at_low - at_high) < 1e-9 or high - low < 1e-7:
            return (high - low) * ((at_low + at_high) / 2 - least)
        middle = (low + high) / 2
        at_middle = work(schedule(middle))
        return area(low, at_low, middle, at_middle) + area(middle, at_middle, high, at_high)

    stated, least = work(schedule(wear)), work(schedule(top))
    return wear * (stated - least) + area(wear, stated, top, least)


def clear_policy(market, step_kwh):
    """Each car's energy and payment under Algorithm 2, if all stay as stated."""
    outcomes = {}
    for car in market.cars:
        alone, wear = Alone(market, car, step_kwh), car.battery.wear_cost
        top = wear + max(alone.sell) - min(0, *alone.buy) / alone.efficiency + 0.01
        outcomes[car.id] = alone.policy(wear), -transfer(alone.policy, wear, top)
    return outcomes
