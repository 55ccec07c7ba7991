"""A car as a store of energy: what it may hold, how fast that can change, and what it is worth."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from operator import neg

from mechanisms.market import Battery, Car

TIE = 1e-10
"""Prices this close are equal. On a tie a car charges now, and does not discharge."""
NUDGE = 1e-8
"""Added to every wear cost, so that of two equally good policies that with less work wins."""
NOTHING_KWH = 1e-9

_PROHIBITIVE_WEAR = 1e6

LIVE_POWER_SHARE = 0.9
"""Of its later power, what a car on a real charger counts on: limits are rounded to whole amps."""
LIVE_SLACK_SHARE = 0.1
LIVE_SLACK_HOURS = 0.25


@dataclass(frozen=True, slots=True, kw_only=True)
class Store:
    """Energy is counted inside the battery. A car that lends none starts at 0 and only charges."""

    start_kwh: float
    goal_kwh: float
    """Held at the end, exactly (Theorem 1, condition 3)."""
    floor_kwh: float
    ceiling_kwh: float
    charge_kwh: float
    """The most that goes in during a whole slot."""
    drain_kwh: float
    """The most that comes out during a whole slot, of which `efficiency` reaches the meter."""
    efficiency: float
    wear_cost: float
    max_wear_cost: float
    """Where the integral of Eq. 4 ends. A car that states more does no work beyond its request."""
    usable: tuple[float, ...]
    """For each slot of the stay, the share of those two that can be counted on."""

    @property
    def lends(self) -> bool:
        return self.drain_kwh > 0

    def bounds(self) -> tuple[list[float], list[float]]:
        """The least and most to hold after each slot, if the goal is to be met (section 6).

        The paper prints the lower bound with its sign reversed.
        """
        later = list(accumulate(reversed(self.usable), initial=0.0))[-2::-1]
        return (
            [max(self.floor_kwh, self.goal_kwh - self.charge_kwh * slots) for slots in later],
            [min(self.ceiling_kwh, self.goal_kwh + self.drain_kwh * slots) for slots in later],
        )

    def cut_short(self, slots: int, held_kwh: float) -> "Store":
        """The report that Eq. 4 prices: the real departure, and the real charge at that time."""
        return replace(
            self,
            usable=self.usable[:slots],
            goal_kwh=held_kwh,
            floor_kwh=min(self.floor_kwh, held_kwh),
            ceiling_kwh=max(self.ceiling_kwh, held_kwh),
        )

    def buying_price(self, buy: float, sell: float) -> float:
        """The price to plan with. Where a round trip inside one slot would pay, it is raised
        until that does not, which keeps the worth of energy falling as the battery fills.
        """
        return max(buy, sell * self.efficiency) if self.lends else buy

    def gain(self, sell: float, wear_cost: float) -> float:
        """What one kWh out of the battery earns, after losses and wear."""
        return (sell - wear_cost) * self.efficiency


def store_of(
    car: Car, slot_hours: float, *, charge_kw: float, lend: bool, live: bool, max_wear_cost: float
) -> Store:
    need_kwh = car.need_kwh
    battery = car.battery or Battery(kwh=0, min_kwh=0, max_kwh=max(0, need_kwh), discharge_kw=0)
    lend = lend and battery.discharge_kw > 0
    least_kwh = min(battery.kwh, battery.min_kwh) if lend else battery.kwh
    goal_kwh = max(least_kwh, min(battery.kwh + need_kwh, battery.max_kwh))
    lend = lend and goal_kwh >= battery.min_kwh
    return Store(
        start_kwh=battery.kwh,
        goal_kwh=goal_kwh,
        floor_kwh=min(battery.min_kwh, goal_kwh),
        ceiling_kwh=max(battery.max_kwh, goal_kwh),
        charge_kwh=charge_kw * slot_hours,
        drain_kwh=battery.discharge_kw * slot_hours / battery.efficiency if lend else 0.0,
        efficiency=battery.efficiency,
        wear_cost=battery.wear_cost if battery.wear_cost <= max_wear_cost else _PROHIBITIVE_WEAR,
        max_wear_cost=max_wear_cost,
        usable=_usable(car, slot_hours, live),
    )


def _usable(car: Car, slot_hours: float, live: bool) -> tuple[float, ...]:
    """Live, the end of a stay is not counted on, so that it can make up for what went wrong."""
    slots = car.departure - car.arrival
    slack = 0
    if live:
        least = min(LIVE_SLACK_HOURS / slot_hours, slots / 4)
        slack = math.ceil(max(least, slots * LIVE_SLACK_SHARE) - 1e-9)
    usable = [LIVE_POWER_SHARE if live else 1.0] * (slots - slack) + [0.0] * slack
    for slot in car.away:
        usable[slot - car.arrival] = 0.0
    return tuple(usable)


@dataclass(frozen=True, slots=True)
class Worth:
    """What each kWh held at the end of a slot saves later: the slope of the paper's EU*.

    It runs from `least_kwh` through `widths_kwh`, at falling `prices`. The goal cannot be met from
    outside that range.
    """

    least_kwh: float
    widths_kwh: Sequence[float]
    prices: Sequence[float]

    def level_kwh(self, price: float) -> float:
        """The charge up to which every kWh is worth at least this."""
        count = bisect_right(self.prices, TIE - price, key=neg)
        return self.least_kwh + sum(self.widths_kwh[:count])

    def band(self, store: Store, buy: float, sell: float, wear_cost: float) -> tuple[float, float]:
        """Algorithm 2: charge up to the first level, or discharge down to the second."""
        low_kwh = self.level_kwh(store.buying_price(buy, sell))
        return low_kwh, max(low_kwh, self.level_kwh(store.gain(sell, wear_cost + NUDGE)))
