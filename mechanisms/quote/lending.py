"""The menu for a driver who lends the battery: the same slots can also be sold back.

Such a booking is a firm schedule, settled slot by slot at the menu's prices.
"""

import math
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from mechanisms.linear import Program
from mechanisms.market import Battery, Car, Floats
from mechanisms.protocol import Parked, PriceList, Terms, View
from mechanisms.quote.book import Book, usable_hours
from mechanisms.quote.memory import Loan
from mechanisms.quote.menu import Menu
from mechanisms.quote.offer import circuits_of, share_on

_PREFER_TO_KEEP = 1e-7
_PREFER_EARLY = 1e-6
"""For each slot. Live, a refill that ends before the stay does leaves time to make up a shortfall."""
_NEEDED = 1e4
"""The value of a required kWh, above any price."""


class Trade(NamedTuple):
    """A driver's surplus, and the kWh and money of each slot. Both are negative for a sale."""

    surplus: float
    kwh: list[float]
    money: list[float]


def sale_room(book: Book, car: Car, battery: Battery, slots: int) -> Floats:
    """What the car may give back in each slot, after what other lenders will."""
    view = book.view
    room = usable_hours(view, car, slots) * battery.discharge_kw * book.derating
    for name in circuits_of(car, view.supply):
        kw = view.supply.export_kw if name is None else view.supply.circuits[name]
        free = np.clip(kw[:slots], 0, 1e9) * view.hours(slots) * book.derating - book.lent_kwh(
            name, slots, -1
        )
        room = np.minimum(room, np.maximum(0.0, free) / share_on(car, name))
    return room


def best_trade(
    car: Car, battery: Battery, menu: Menu, sale_kwh: Floats, sale_prices: Floats, *, live: bool
) -> Trade | None:
    """The driver's best schedule and its surplus, if that has any discharge in it."""
    slots = len(sale_kwh)
    steps = np.flatnonzero(menu.slots < slots)
    step_slots, prices = menu.slots[steps], menu.prices[steps]
    worth = min([*prices.tolist(), *(block.price for block in car.values), math.inf])
    if car.need_kwh > -1e-9 and not (sale_prices[sale_kwh > 0] - battery.wear_cost > worth).any():
        return None
    program = Program()
    bought = program.variables(
        (prices + live * _PREFER_EARLY * step_slots).tolist(), menu.kwh[steps].tolist()
    )
    sold = program.variables(
        (battery.wear_cost + _PREFER_TO_KEEP - sale_prices).tolist(), sale_kwh.tolist()
    )
    # A battery that arrives below its floor is not discharged at all.
    if battery.kwh < battery.min_kwh:
        return None
    held = program.variables([0.0] * slots, [battery.max_kwh - battery.min_kwh] * slots)
    spare_kwh = battery.kwh - battery.min_kwh
    for slot in range(slots):
        terms = {held[slot]: 1.0, sold[slot]: 1 / battery.efficiency}
        terms |= {bought[step]: -1.0 for step in np.flatnonzero(step_slots == slot).tolist()}
        terms |= {held[slot - 1]: -1.0} if slot else {}
        program.constrain(0 if slot else spare_kwh, terms, 0 if slot else spare_kwh)
    # It ends at or above what is required; values count from what it came with.
    floor_kwh = max(-spare_kwh, min(0.0, car.need_kwh))
    blocks = [(b.kwh, b.price) for b in car.values] or [(max(0.0, car.need_kwh), _NEEDED)]
    gained = program.variables([-price for _, price in blocks], [kwh for kwh, _ in blocks])
    program.constrain(
        spare_kwh + floor_kwh, {held[-1]: 1.0} | dict.fromkeys(gained, -1.0), math.inf
    )
    solution = program.solve()

    out_kwh = solution[sold.start : sold.stop]
    if out_kwh.sum() < 1e-6:
        return None
    in_kwh = solution[bought.start : bought.stop]
    return Trade(
        -float(np.dot(program.costs, solution)),
        (np.bincount(step_slots, in_kwh, slots) - out_kwh).tolist(),
        (np.bincount(step_slots, in_kwh * prices, slots) - out_kwh * sale_prices).tolist(),
    )


def plain_surplus(car: Car, kwh: float, cost: float) -> float:
    """On the same scale as that of `best_trade`."""
    return (car.value_of(kwh) if car.values else kwh * _NEEDED) - cost


def follow(view: View, parked: Parked, loan: Loan) -> list[float]:
    """The booked schedule in kW, with what a real charger has missed made up in this slot."""
    kwh, now = loan["kwh"], view.slot - loan["first_slot"]
    rest = np.array(kwh[now:])
    if view.live:
        behind = sum(kwh[: now + 1]) - parked.received_kwh
        # Discharge is never more than was booked for the slot, and never begun to correct a charge.
        rest[0] = max(behind, min(0.0, kwh[now]))
    kw: list[float] = (rest / view.hours(len(rest))).tolist()
    kw[0] = min(kw[0], parked.usable_kw)
    return kw


def price_list(loan: Loan) -> PriceList:
    slots = range(loan["first_slot"], loan["first_slot"] + len(loan["kwh"]))
    runs = groupby(slots, lambda slot: terms(slot, loan))
    return PriceList(terms=tuple((next(run), owed) for owed, run in runs))


def terms(slot: int, loan: Loan) -> Terms:
    """The mean prices of the slots so far. On the booked amounts they give the booked sums."""
    kwh, money = np.array(loan["kwh"]), np.array(loan["money"])
    so_far = np.arange(len(kwh)) <= slot - loan["first_slot"]

    def mean_price(flows: np.ndarray[Any, Any], otherwise: float) -> float:
        flows = flows & so_far if (flows & so_far).any() else flows
        return float(money[flows].sum() / kwh[flows].sum()) if flows.any() else otherwise

    buy = mean_price(kwh > 1e-9, loan["top_price"])
    return Terms(rest_price=buy, export_reward=mean_price(kwh < -1e-9, buy) - buy)
