"""Ways to share power without prices. Each decides the present slot only."""

import heapq
import math
from collections.abc import Callable
from typing import ClassVar

from mechanisms.market import Car
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, View

Order = Callable[[View, Parked], float]
"""A car's place in the queue: lowest first, and equals in order of arrival."""

_SITE = None
"""The key of the whole site's limit among those of its named circuits."""


def by_arrival(view: View, parked: Parked) -> float:
    return parked.car.arrival


def by_departure(view: View, parked: Parked) -> float:
    return parked.car.departure


def by_laxity(view: View, parked: Parked) -> float:
    """The hours that a car can still wait and yet get all that it needs."""
    if parked.usable_kw <= 0:
        return math.inf
    hours_left = (parked.car.departure - view.slot - view.elapsed) * view.slot_hours
    return hours_left - parked.remaining_kwh / parked.usable_kw


def wanted_kw(view: View, parked: Parked) -> float:
    """The most that a car can put to use in what is left of this slot."""
    hours = view.slot_hours * (1 - view.elapsed)
    if hours <= 0:
        return 0.0
    return max(0.0, min(parked.usable_kw, parked.remaining_kwh / hours))


def serve_in_order(view: View, order: Order) -> Plan:
    """Give each car in turn all that it wants of what the cars before it have left."""
    room_kw = _room_kw(view)
    plan = {}
    for parked in sorted(view.cars, key=lambda parked: order(view, parked)):
        if room_kw[_SITE] <= 0:
            break
        if (kw := wanted_kw(view, parked)) <= 0:
            continue
        shares = _shares(parked.car, room_kw)
        for circuit, share in shares:
            kw = min(kw, room_kw[circuit] / share)
        if kw > 0:
            plan[parked.car.id] = (kw,)
            for circuit, share in shares:
                room_kw[circuit] -= kw * share
    return plan


class Uncontrolled(Mechanism):
    """Every car charges at full power from the moment it arrives, whatever the limit."""

    obeys_limit: ClassVar[bool] = False

    def plan(self, view: View, memory: Memory) -> Plan:
        return {parked.car.id: (wanted_kw(view, parked),) for parked in view.cars}


class EqualShare(Mechanism):
    """Max-min fair power: all cars rise together, each until it or one of its circuits is full."""

    def plan(self, view: View, memory: Memory) -> Plan:
        room_kw = _room_kw(view)
        kw = [wanted_kw(view, parked) for parked in view.cars]
        shares = [_shares(parked.car, room_kw) for parked in view.cars]
        rising = {car for car, wanted in enumerate(kw) if wanted > 0}
        members: dict[str | None, list[tuple[int, float]]] = {name: [] for name in room_kw}
        for car in sorted(rising, key=kw.__getitem__):
            for circuit, share in shares[car]:
                members[circuit].append((car, share))

        # Stopping cars can only raise the level at which another circuit fills, so a level in
        # the queue is a lower bound, and is worked out afresh when it comes to the front.
        queue = [(0.0, rank, circuit) for rank, circuit in enumerate(room_kw)]
        while queue:
            _, rank, circuit = heapq.heappop(queue)
            cars = [(car, share) for car, share in members[circuit] if car in rising]
            level_kw = _level_kw(room_kw[circuit], [(kw[car], share) for car, share in cars])
            if level_kw == math.inf:
                continue
            if queue and level_kw > queue[0][0]:
                heapq.heappush(queue, (level_kw, rank, circuit))
                continue
            for car, _ in cars:
                rising.remove(car)
                kw[car] = min(kw[car], level_kw)
                for other, share in shares[car]:
                    room_kw[other] -= kw[car] * share
        return {parked.car.id: (power,) for parked, power in zip(view.cars, kw, strict=True)}


class FirstCome(Mechanism):
    """Full power in order of arrival."""

    def plan(self, view: View, memory: Memory) -> Plan:
        return serve_in_order(view, by_arrival)


class EarliestDeadline(Mechanism):
    """Full power in order of stated departure."""

    def plan(self, view: View, memory: Memory) -> Plan:
        return serve_in_order(view, by_departure)


class LeastLaxity(Mechanism):
    """Full power first to the cars that can least afford to wait."""

    def plan(self, view: View, memory: Memory) -> Plan:
        return serve_in_order(view, by_laxity)


def _room_kw(view: View) -> dict[str | None, float]:
    room_kw: dict[str | None, float] = {_SITE: float(view.supply.limit_kw[0])}
    for name, limit_kw in view.supply.circuits.items():
        room_kw[name] = float(limit_kw[0])
    return room_kw


def _shares(car: Car, room_kw: dict[str | None, float]) -> list[tuple[str | None, float]]:
    named = [(name, share) for name, share in car.shares.items() if share > 0 and name in room_kw]
    return [(_SITE, 1.0), *named]


def _level_kw(room_kw: float, cars: list[tuple[float, float]]) -> float:
    """The power at which a circuit fills, given (wanted kW, share) in rising order of want."""
    weight = sum(share for _, share in cars)
    for wanted, share in cars:
        if wanted * weight > room_kw:
            return max(0.0, room_kw / max(weight, share))
        room_kw -= wanted * share
        weight -= share
    return math.inf
