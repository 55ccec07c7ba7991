"""The best schedule in hindsight: the yardstick for every other mechanism."""

import math
from typing import ClassVar

import numpy as np

from mechanisms.linear import Flow, Program, add_steps, add_supply
from mechanisms.market import Battery, Block, Car, Market, MarketError
from mechanisms.protocol import Mechanism, Memory, Plan, View


class Optimal(Mechanism):
    """Knows every arrival and real departure. Nobody pays.

    It first delivers as much as it can of the energy that is required (`energy_kwh` of a car that
    has a battery or no values), and then maximises welfare.
    """

    hindsight: ClassVar[bool] = True

    def plan(self, view: View, memory: Memory) -> Plan:
        if view.market is None:
            raise MarketError("optimal needs the whole future, so it cannot run live")
        if "kw" not in memory:
            memory["kw"] = best_schedule(view.market)
        return {
            parked.car.id: (memory["kw"][parked.car.id][view.slot - parked.car.arrival],)
            for parked in view.cars
        }


def best_schedule(market: Market) -> dict[str, list[float]]:
    """Each car's kW in each slot in which it may charge."""
    program = Program()
    hours = market.slot_hours
    flows: dict[str, list[Flow]] = {}
    shortfalls: list[int] = []
    supply = market.supply
    prices = [supply.price, supply.sell_price, *(supply.marginal_costs or ())]
    burning_may_pay = any(min(row) < 0 for row in prices)
    for car in market.cars:
        slots = min(car.departure, car.goes) - car.arrival
        if slots > 0:
            flows[car.id] = _add_flows(program, car, slots, hours)
            if car.battery and car.battery.efficiency < 1 and burning_may_pay:
                _forbid_both_ways(program, *flows[car.id])
            shortfalls += _add_wants(program, car, flows[car.id])
    every_flow = [flow for own in flows.values() for flow in own]
    add_supply(program, supply, range(market.slots), [hours] * market.slots, every_flow)

    if shortfalls:
        costs = np.zeros(len(program.costs))
        costs[shortfalls] = 1.0
        least_kwh = float(program.solve(costs) @ costs)
        # The margin keeps the solver's own rounding from making the second stage infeasible.
        program.constrain(0, dict.fromkeys(shortfalls, 1.0), least_kwh * (1 + 1e-12))
    kwh = program.solve()
    return {
        car_id: (np.sum([f.sign * kwh[list(f.variables)] for f in own], axis=0) / hours).tolist()
        for car_id, own in flows.items()
    }


def _add_flows(program: Program, car: Car, slots: int, hours: float) -> list[Flow]:
    away = set(car.away)
    open_hours = [0.0 if car.arrival + slot in away else hours for slot in range(slots)]
    upper_kwh = [car.max_kw * length for length in open_hours]
    charge = Flow(car.arrival, program.variables([0.0] * slots, upper_kwh), upper_kwh, car.shares)
    if car.battery is None:
        return [charge]
    upper_kwh = [car.battery.discharge_kw * length for length in open_hours]
    variables = program.variables([car.battery.wear_cost] * slots, upper_kwh)
    discharge = Flow(car.arrival, variables, upper_kwh, car.shares, sign=-1)
    _add_battery(program, car.battery, charge, discharge)
    return [charge, discharge]


def _add_battery(program: Program, battery: Battery, charge: Flow, discharge: Flow) -> None:
    """Follow the energy held above the least that the battery ever holds."""
    floor_kwh = min(battery.min_kwh, battery.kwh)
    slots = len(charge.variables)
    held = program.variables([0.0] * slots, [battery.max_kwh - floor_kwh] * slots)
    for slot, (into, out) in enumerate(zip(charge.variables, discharge.variables, strict=True)):
        change = {held[slot]: 1.0, into: -1.0, out: 1 / battery.efficiency}
        if slot:
            program.constrain(0, {**change, held[slot - 1]: -1.0}, 0)
        else:
            program.constrain(battery.kwh - floor_kwh, change, battery.kwh - floor_kwh)
        if floor_kwh < battery.min_kwh:
            # It came in below its minimum, and may discharge only in a slot that ends above it.
            allowed = program.binary()
            program.constrain(-math.inf, {out: 1.0, allowed: -discharge.upper_kwh[slot]}, 0)
            program.constrain(0, {held[slot]: 1.0, allowed: floor_kwh - battery.min_kwh}, math.inf)


def _forbid_both_ways(program: Program, charge: Flow, discharge: Flow) -> None:
    """A lossy battery that charged and discharged at once would be paid to burn energy."""
    for slot, (into, out) in enumerate(zip(charge.variables, discharge.variables, strict=True)):
        charging, most_out_kwh = program.binary(), discharge.upper_kwh[slot]
        program.constrain(-math.inf, {into: 1.0, charging: -charge.upper_kwh[slot]}, 0)
        program.constrain(-math.inf, {out: 1.0, charging: most_out_kwh}, most_out_kwh)


def _add_wants(program: Program, car: Car, flows: list[Flow]) -> list[int]:
    """Tie a car's net energy to its values and its requirement. Returns its shortfall, if any."""
    drain = 1 / car.battery.efficiency if car.battery else 1.0
    net = {v: 1.0 if flow.sign > 0 else -drain for flow in flows for v in flow.variables}
    required_kwh = (car.energy_kwh or 0.0) if car.battery or not car.values else 0.0
    if car.values:
        _add_values(program, car, net, may_lose_kwh=max(0.0, -required_kwh))
        if required_kwh <= 0:
            return []
    short = program.variables([0.0], [max(0.0, required_kwh)])
    most_kwh = math.inf if car.battery else max(0.0, required_kwh)
    program.constrain(required_kwh, {**net, short[0]: 1.0}, most_kwh)
    return list(short)


def _add_values(program: Program, car: Car, net: dict[int, float], may_lose_kwh: float) -> None:
    """Net energy runs through what may be lost, the valued blocks, and a battery's spare room."""
    steps = [Block(may_lose_kwh, 0.0)] if may_lose_kwh else []
    steps += [Block(block.kwh, -block.price) for block in car.values]
    if car.battery:
        steps.append(Block(car.battery.max_kwh, 0.0))
    taken = dict.fromkeys(add_steps(program, steps), -1.0)
    program.constrain(-may_lose_kwh, {**net, **taken}, -may_lose_kwh)
