"""Fit the cars' own wishes to limits, which the paper does not have. Required energy comes first.

The wishes stand if they fit now, and if every car can then finish in its cheapest slots. Otherwise
a linear programme over the cars that are here cuts them, or brings charging forward.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mechanisms.linear import Program
from mechanisms.market import Floats
from mechanisms.protocol import Memory, View
from mechanisms.v2g.position import Position
from mechanisms.v2g.store import NOTHING_KWH

ARRIVAL_HOURS = 3.0
"""The time over which the demand of newcomers is averaged."""
RESERVE_FACTOR = 2.0
"""Times that average is kept free: it lags behind a rush, and cars come in bunches."""
CROWDED_HOURS = 7 * 24.0
"""For so long after its cars could last have filled the limit, a site keeps room for newcomers."""
_SINGLE_SLOTS = 48
_PERIODS = 24
"""A horizon of more than `_SINGLE_SLOTS` is cut into this many, each longer than the last."""
_SLACK_KW = 1e-9
_ROUNDING_KWH = 1e-7

# What a kWh costs in the programme, in order of priority. Prices are scaled to run from 0 to 1.
_SHORT, _RESERVED, _LEFT_OVER, _REQUIRED_WISH, _TRADING_WISH = 100.0, 10.0, 5.0, 3.0, 2.0


@dataclass(frozen=True, slots=True)
class _Limit:
    sign: int
    """1 for import, -1 for export."""
    kw: Floats
    shares: Floats
    """By car."""
    reserve_kw: Floats
    """Kept free in later slots if that can be done."""


def reserve_for_newcomers(view: View, memory: Memory, arrived_kwh: float) -> float:
    """The power that cars yet to come are likely to need, judged by those that came of late."""
    slot, kw, crowded_at = memory.get("arrivals", (view.slot, 0.0, None))
    kw *= math.exp(-max(0, view.slot - slot) * view.slot_hours / ARRIVAL_HOURS)
    kw = max(0.0, kw + arrived_kwh / ARRIVAL_HOURS)
    if sum(parked.car.max_kw for parked in view.cars) > view.supply.limit_kw[0] + _SLACK_KW:
        crowded_at = view.slot
    memory["arrivals"] = [view.slot, kw, crowded_at]
    crowded = crowded_at is not None and (view.slot - crowded_at) * view.slot_hours < CROWDED_HOURS
    return RESERVE_FACTOR * float(kw) if crowded else 0.0


def within_limits(
    view: View,
    positions: Sequence[Position],
    wishes_kwh: list[float],
    reserve_kw: float,
    expected: Callable[[int], tuple[Floats, Floats]],
) -> list[float]:
    """Each car's metered kWh now. `expected` gives buying and selling prices for so many slots."""
    slots = max(position.parked.car.departure for position in positions) - view.slot
    limits = _limits_in_reach(view, positions, slots, reserve_kw)
    if not limits:
        return wishes_kwh
    usable = np.zeros((len(positions), slots))
    for row, position in zip(usable, positions, strict=True):
        later = position.store.usable[position.index + 1 :]
        row[1 : len(later) + 1] = later
    buy, sell = expected(slots)
    if _wishes_fit(view, positions, wishes_kwh, limits, usable, {1: buy, -1: -sell}):
        return wishes_kwh
    return _Squeeze(view, limits, usable, buy).solve(positions, wishes_kwh)


def _limits_in_reach(
    view: View, positions: Sequence[Position], slots: int, reserve_kw: float
) -> list[_Limit]:
    supply = view.supply
    everyone, nothing = np.ones(len(positions)), np.zeros(slots)
    limits = [
        _Limit(
            1, supply.limit_kw[:slots], everyone, np.minimum(reserve_kw, _free_bays_kw(view, slots))
        ),
        _Limit(-1, supply.export_kw[:slots], everyone, nothing),
    ]
    for name, kw in supply.circuits.items():
        shares = np.array([position.parked.car.shares.get(name, 0.0) for position in positions])
        limits += [_Limit(sign, kw[:slots], shares, nothing) for sign in (1, -1)]
    full_kw = {
        1: np.array([position.parked.car.max_kw for position in positions]),
        -1: _step_kwh(positions, -1) / view.slot_hours,
    }
    return [
        limit
        for limit in limits
        if limit.shares @ full_kw[limit.sign] + limit.reserve_kw.max() > limit.kw.min() + _SLACK_KW
    ]


def _free_bays_kw(view: View, slots: int) -> Floats:
    """The most that newcomers could draw in each slot, in the bays that are free by then."""
    if view.bays is None:
        return np.full(slots, math.inf)
    ends = np.array([parked.car.departure - view.slot for parked in view.cars])
    free = np.maximum(0, view.bays - (ends[:, None] > np.arange(slots)).sum(axis=0))
    kw: Floats = free * max(parked.car.max_kw for parked in view.cars)
    return kw


def _step_kwh(positions: Sequence[Position], sign: int) -> Floats:
    """What each car's meter can see in a whole slot, in one direction."""
    stores = [position.store for position in positions]
    return np.array([s.charge_kwh if sign > 0 else s.drain_kwh * s.efficiency for s in stores])


def _wishes_fit(
    view: View,
    positions: Sequence[Position],
    wishes_kwh: list[float],
    limits: list[_Limit],
    usable: Floats,
    costs: dict[int, Floats],
) -> bool:
    pairs = zip(positions, wishes_kwh, strict=True)
    lacks_kwh = np.array([p.store.goal_kwh - p.held_after(kwh) for p, kwh in pairs])
    late = lacks_kwh > usable.sum(axis=1) * _step_kwh(positions, 1) + _ROUNDING_KWH
    held_back = np.array([p.most_in_kwh for p in positions]) - wishes_kwh > _ROUNDING_KWH
    if (late & held_back).any():
        return False
    to_go_kwh = {1: lacks_kwh, -1: -lacks_kwh * [p.store.efficiency for p in positions]}
    kwh = {}
    for sign in {limit.sign for limit in limits}:
        order = np.argsort(costs[sign], kind="stable")
        room_kwh = usable[:, order] * _step_kwh(positions, sign)[:, None]
        before_kwh = room_kwh.cumsum(axis=1) - room_kwh
        kwh[sign] = np.empty_like(usable)
        kwh[sign][:, order] = np.clip(to_go_kwh[sign][:, None] - before_kwh, 0.0, room_kwh)
        # Live, no car is counted on to offset another.
        kwh[sign][:, 0] = np.maximum(sign * np.array(wishes_kwh), 0.0 if view.live else -np.inf)
    hours = view.hours(usable.shape[1])
    for limit in limits:
        room_kw = np.maximum(limit.kw - limit.reserve_kw, 0.0)
        room_kw[0] = max(0.0, limit.kw[0])
        if (limit.shares @ kwh[limit.sign] > (room_kw + _SLACK_KW) * hours).any():
            return False
    return True


class _Squeeze:
    """The programme. Its variables are kW for one period, of which the first is the present slot."""

    def __init__(self, view: View, limits: list[_Limit], usable: Floats, buy: Floats) -> None:
        self._view, self._limits = view, limits
        self._program = Program()
        slots = len(buy)
        cuts = np.arange(slots + 1)
        if slots > _SINGLE_SLOTS:
            cuts = np.unique([0, *np.geomspace(1, slots, _PERIODS).round().astype(int)])
        self._periods = list(pairwise(cuts.tolist()))
        self._usable = np.add.reduceat(usable, cuts[:-1], axis=1)
        self._usable[:, 0] = 1 - view.elapsed
        scaled = (buy - buy.min()) / (np.ptp(buy) or 1.0) + 1e-5 * np.arange(slots) / slots
        self._prices = (np.add.reduceat(scaled, cuts[:-1]) / np.diff(cuts)).tolist()
        self._flows: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        """By period: variable, car and sign."""

    def solve(self, positions: Sequence[Position], wishes_kwh: list[float]) -> list[float]:
        for car, (position, wish_kwh) in enumerate(zip(positions, wishes_kwh, strict=True)):
            self._add_car(car, position, wish_kwh)
        for limit in self._limits:
            self._add_limit(limit)
        kw = self._program.solve(presolve=False)
        hours = self._view.slot_hours * (1 - self._view.elapsed)
        flows_kwh = [0.0] * len(positions)
        for variable, car, sign in self._flows[0]:
            flows_kwh[car] += sign * float(kw[variable]) * hours
        return [
            wish_kwh if abs(kwh - wish_kwh) < NOTHING_KWH else position.possible_kwh(kwh)
            for position, wish_kwh, kwh in zip(positions, wishes_kwh, flows_kwh, strict=True)
        ]

    def _add_car(self, car: int, position: Position, wish_kwh: float) -> None:
        store, slot_hours = position.store, self._view.slot_hours
        usable = self._usable[car].tolist()
        hours = usable[0] * slot_hours

        def add(period: int, sign: int, kw: float, cost: float) -> dict[int, float]:
            """A flow, as what one kW of it adds to the battery, in kW for one slot."""
            if kw <= 0 or not usable[period]:
                return {}
            (variable,) = self._program.variables([cost * usable[period]], [kw])
            self._flows[period].append((variable, car, sign))
            return {variable: usable[period] * (1 if sign > 0 else -1 / store.efficiency)}

        lacks_kwh = position.lacks_kwh
        required_kwh = min(max(0.0, lacks_kwh), position.most_in_kwh)
        surplus_kwh = min(max(0.0, -lacks_kwh) * store.efficiency, position.most_out_kwh)
        wish_in_kwh, wish_out_kwh = max(0.0, wish_kwh), max(0.0, -wish_kwh)
        spare_slots = sum(usable) - lacks_kwh / store.charge_kwh
        urgency = 0.01 / (1 + max(0.0, spare_slots) * slot_hours)
        early = self._prices[0] - urgency / 100 + (_TRADING_WISH if wish_out_kwh else 0.0)
        now = {
            **add(0, 1, min(wish_in_kwh, required_kwh) / hours, -_REQUIRED_WISH - urgency),
            **add(0, 1, (wish_in_kwh - required_kwh) / hours, -_TRADING_WISH),
            **add(0, 1, (required_kwh - wish_in_kwh) / hours, early),
            **add(0, -1, wish_out_kwh / hours, -_TRADING_WISH),
            **add(0, -1, (surplus_kwh - wish_out_kwh) / hours, _REQUIRED_WISH),
        }
        later = range(1, len(usable))
        if position.held_after(-wish_out_kwh) < store.goal_kwh - NOTHING_KWH:
            terms = dict(now)
            for period in later:
                terms |= add(period, 1, store.charge_kwh / slot_hours, self._prices[period])
            slots_left = position.parked.car.departure - self._view.slot
            # Not giving back what was borrowed is worse than not giving what was asked for.
            asked_kw = max(0.0, store.goal_kwh - store.start_kwh) / slot_hours
            cost = _SHORT + 1 / slots_left
            short = self._program.variables([cost, 2 * cost], [asked_kw, math.inf])
            terms |= dict.fromkeys(short, 1.0)
            self._program.constrain(lacks_kwh / slot_hours, terms, math.inf)
        if store.lends and position.held_after(wish_in_kwh) > store.goal_kwh + NOTHING_KWH:
            terms = dict(now)
            for period in later:
                terms |= add(period, -1, store.drain_kwh * store.efficiency / slot_hours, 0.0)
            (over,) = self._program.variables([_LEFT_OVER], [math.inf])
            self._program.constrain(-math.inf, {**terms, over: -1.0}, lacks_kwh / slot_hours)

    def _add_limit(self, limit: _Limit) -> None:
        shares = limit.shares.tolist()
        for period, flows in self._flows.items():
            start, end = self._periods[period]
            kw = max(0.0, float(limit.kw[start:end].min()))
            offsets = period == 0 and not self._view.live
            terms = {
                variable: shares[car] * sign * limit.sign
                for variable, car, sign in flows
                if shares[car] and (offsets or sign == limit.sign)
            }
            if not terms or kw == math.inf:
                continue
            if period and (reserve_kw := min(kw, float(limit.reserve_kw[start:end].max()))):
                (taken,) = self._program.variables([_RESERVED * (end - start)], [reserve_kw])
                terms[taken] = -1.0
                kw -= reserve_kw
            self._program.constrain(-math.inf, terms, kw)
