"""What can be offered to a new car without breaking any promise, and at what price.

Nothing here reads what the driver states: only the car's power, wiring and gaps.
"""

from dataclasses import dataclass

import numpy as np

from mechanisms.lender_prices import SITE_SHARE
from mechanisms.market import Car, Floats, Supply
from mechanisms.quote import cuts
from mechanisms.quote.book import Book, usable_hours
from mechanisms.quote.menu import TINY_KWH, Menu
from mechanisms.quote.scarcity import tariff_levels
from mechanisms.quote.schedule import latest_that_holds


@dataclass(frozen=True, slots=True, kw_only=True)
class Policy:
    """The operator's part in a price."""

    margin: float
    price_cap: float
    allowance_kwh: float
    site_share: float = SITE_SHARE
    """Live: the site's part of what lending earns."""
    shares_the_rest: bool = False
    """A car may also get power that it has not booked, and get its booked energy at any time."""


def circuits_of(car: Car, supply: Supply) -> list[str | None]:
    return [
        None,
        *(name for name, share in car.shares.items() if share > 0 and name in supply.circuits),
    ]


def share_on(car: Car, circuit: str | None) -> float:
    return 1.0 if circuit is None else car.shares[circuit]


def room_for(book: Book, car: Car, slots: int, tariff: Floats) -> tuple[Floats, Floats]:
    """What the car may take in each slot, and what part of that costs no more than each level.

    The car may take all of it at once: `book.plan` is changed to a schedule that leaves it free.
    A gap takes away its own slots and changes no other, since an early departure would hide it.
    """
    room, by_level = _room_without_gaps(book, car, slots, tariff)
    present = usable_hours(book.view, car, slots) > 0
    return room * present, by_level * present


def _room_without_gaps(book: Book, car: Car, slots: int, tariff: Floats) -> tuple[Floats, Floats]:
    own = book.view.hours(slots) * car.max_kw * book.derating
    circuits = circuits_of(car, book.view.supply)
    capacities = [book.capacity_of(name, slots) / share_on(car, name) for name in circuits]
    own = np.minimum.reduce([own, *capacities])
    if car.min_kw:
        own[
            np.minimum.reduce(capacities)
            < car.min_kw * book.derating * book.view.hours(slots) - 1e-9
        ] = 0
    near = book.slots  # Beyond the last promise, nobody is in the way.
    levels = tariff_levels(tariff[:near])
    usable = tariff[:near] <= levels[:, None]
    by_level = np.tile(own, (len(levels), 1))
    if not (owed := book.owed_kwh > 0).any():
        return own, by_level

    time = cuts.usable_time(usable, book.view.hours(near))
    own_by = cuts.usable_time(usable, own[:near])
    hours_left = time[:, book.deadline[owed], None] - time[:, None, :]
    forced = np.maximum(
        0.0, book.owed_kwh[owed, None] - book.kw[owed, None] * np.maximum(0.0, hours_left)
    )
    free = own.copy()
    for name, capacity in zip(circuits, capacities, strict=True):
        share = book.share_of(name) / share_on(car, name)
        slack = cuts.usable_time(usable, np.minimum(capacity[:near], 1e6)) - share[owed] @ forced
        by_level[:, :near] = np.minimum(by_level[:, :near], cuts.earliest_room(slack, own_by))
        free[:near] = np.minimum(free[:near], np.maximum(0.0, capacity[:near] - share @ book.plan))

    # Those sums are exact behind one steady limit. Elsewhere the schedule has the last word.
    room = by_level[-1].round(10)
    loads = np.array([1.0, *(car.shares.get(name, 0.0) for name in book.circuits[1:] if name)])
    for part in (1.0, 0.75, 0.4):
        tried = part * room + (1 - part) * free
        capacity = np.maximum(0.0, book.capacity - loads[:, None] * tried[:near])
        if (plan := latest_that_holds(book, capacity)) is not None:
            book.plan = plan
            return tried, by_level
    return free, by_level


def make_menu(
    room: Floats, by_level: Floats, levels: Floats, tariff: Floats, scarce: Floats, policy: Policy
) -> Menu:
    """Price the room. A kWh that moves another car into a dearer slot costs that slot's tariff."""
    slots = len(room)
    tariff, scarce = tariff[:slots], scarce[:slots]
    within = np.minimum(np.minimum.accumulate(by_level[::-1])[::-1], room)
    within[-1] = room
    within = np.where(tariff > levels[:, None], 0.0, within)
    within[-1] = room
    own_level = np.minimum(np.searchsorted(levels, tariff), len(levels) - 1)
    cost = np.where(np.arange(len(levels))[:, None] <= own_level, tariff, levels[:, None])
    kwh = np.diff(np.maximum.accumulate(within), axis=0, prepend=0.0)
    level, slot = np.nonzero(kwh > TINY_KWH)
    # A price below zero would pay drivers for energy that they do not want.
    base = np.clip(cost[level, slot] + policy.margin, 0.0, policy.price_cap)
    prices = np.clip(scarce[slot] + policy.margin, base, policy.price_cap)
    return Menu(
        slot.astype(np.int64),
        kwh[level, slot],
        prices.round(10),
        base.round(10),
        policy.allowance_kwh,
    )
