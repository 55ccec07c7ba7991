"""From what a driver states to the paper's bid: an amount, a price for it, and a delay cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Floats
from mechanisms.mva.room import SLACK_KW, shares_of
from mechanisms.protocol import Parked, View

Objective = Literal["delay", "revenue"]
DONE_KWH = 1e-9
_DIGITS = 12
"""Ratios are rounded, so that equal bids tie although a division has come between."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Bids:
    """One epoch's queue, best first. Each array has an entry for each bid."""

    ids: Sequence[str]
    kwh: Floats
    """The paper's omega."""
    price: Floats
    """The paper's b / omega."""
    usable_kw: Floats
    hours_left: Floats
    shares: Floats


def energy_cost(view: View) -> float:
    """What a kWh costs the site now. Of marginal costs, the dearest that the cars could reach."""
    supply = view.supply
    if supply.marginal_costs is None or supply.unit_kw is None:
        return float(supply.price[0])
    wanting = (parked.usable_kw for parked in view.cars if parked.remaining_kwh > DONE_KWH)
    units = min(sum(wanting), float(supply.limit_kw[0])) / supply.unit_kw
    return float(max(supply.marginal_costs[0][: max(1, int(np.ceil(units - SLACK_KW)))]))


def queue(view: View, cars: Sequence[Parked], cost: float, objective: Objective) -> Bids:
    """The bids that cover the cost, in the order of Eq. 4 (delay) or Eq. 10 (revenue).

    Each order breaks its ties by the other, and then by arrival.
    """
    stated = [
        (*_request(parked, cost), parked.car.delay_cost or 0.0, parked.usable_kw) for parked in cars
    ]
    kwh, worth, delay_cost, usable_kw = np.array(stated, dtype=float).reshape(-1, 4).T
    asks = (kwh > DONE_KWH) & (usable_kw > SLACK_KW)
    per_kwh = np.where(asks, kwh, 1.0)
    urgency = np.round(delay_cost / per_kwh, _DIGITS)
    price = np.round(np.where(np.isnan(worth), cost + urgency, worth / per_kwh), _DIGITS)
    order = np.lexsort((-price, -urgency) if objective == "delay" else (-urgency, -price))
    order = order[(asks & covers(price, cost))[order]]
    reports = [parked.car for parked in cars]
    departure = np.array([car.departure for car in reports], dtype=float)
    return Bids(
        ids=[reports[index].id for index in order.tolist()],
        kwh=kwh[order],
        price=price[order],
        usable_kw=usable_kw[order],
        hours_left=(departure[order] - view.slot - view.elapsed) * view.slot_hours,
        shares=shares_of(reports, view.supply)[order],
    )


def covers(price: Floats | float, cost: float) -> NDArray[np.bool_] | bool:
    """Whether a bid, which has been rounded, is worth the energy's cost."""
    return price >= cost - 10.0**-_DIGITS


def _request(parked: Parked, cost: float) -> tuple[float, float]:
    """The kWh still asked for, and what they are worth in all: NaN if the driver has not said."""
    car, had_kwh = parked.car, parked.received_kwh
    kwh = car.energy_kwh
    if kwh is None:
        kwh = sum([block.kwh for block in car.values if block.price >= cost])
    if not car.values:
        return kwh - had_kwh, np.nan
    return kwh - had_kwh, car.value_of(kwh) - (car.value_of(had_kwh) if had_kwh else 0.0)
