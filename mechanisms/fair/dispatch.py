"""Who charges now: first what the guarantees need, then everyone in equal shares."""

from dataclasses import dataclass, field

import numpy as np

from mechanisms.fair.sharing import Room
from mechanisms.market import Floats, Supply
from mechanisms.protocol import Parked
from mechanisms.quote import lending
from mechanisms.quote.book import SLACK_KWH, Book
from mechanisms.quote.cuts import Mask
from mechanisms.quote.dispatch import cannot_wait, is_on_trial
from mechanisms.quote.tiers import Tiers

HOME_KWH = 3.0
"""Enough to get home, or to another charger. A car that has had less goes before the others."""


@dataclass(slots=True)
class Wants:
    """The cars without a guarantee."""

    cars: list[Parked]
    yielding: set[str] = field(default_factory=set)
    """These will very likely be full in time anyway, so the others go first."""
    waiting: dict[str, list[float]] = field(default_factory=dict)
    """These wait for cheaper hours, in which they would take this much."""


def share_out(
    book: Book, wants: Wants, supply: Supply, tiers: Tiers, expected: Floats, posted: float
) -> dict[str, float]:
    """Each car's kW in this slot. `book.plan` must hold, and is changed to begin with that."""
    view, hours = book.view, float(book.view.hours(1)[0])
    rows = {parked.car.id for parked, _ in book.entries + book.lenders}
    served = [parked for parked in view.cars if parked.car.id not in rows]
    booked, lenders = ([parked for parked, _ in each] for each in (book.entries, book.lenders))
    cars = [*booked, *served, *wants.cars, *lenders]
    groups = np.repeat(range(4), [len(booked), len(served), len(wants.cars), len(lenders)])
    has_booking, has_bought, shares, lends = (groups == group for group in range(4))

    def of_bookings(kwh: Floats) -> Floats:
        return np.pad(kwh / hours, (0, len(cars) - len(booked)))

    def among_bookings(mask: Mask) -> Mask:
        return np.pad(mask, (0, len(cars) - len(booked)))

    laxity = (book.upper.sum(axis=1) - book.wanted_kwh) / np.maximum(book.kw, 1e-9)
    charging = np.array([booking.get("charging", False) for _, booking in book.entries], bool)
    by_laxity, urgent = np.argsort(laxity - charging, kind="stable").tolist(), book.urgent
    room = Room([parked.car for parked in cars], supply)
    room.kw[lends] = [max(0.0, lending.follow(view, p, b["loan"])[0]) for p, b in book.lenders]
    usable_kw = np.array([parked.usable_kw for parked in cars])
    min_kw = np.array([parked.car.min_kw for parked in cars])
    due_kw = of_bookings(book.plan[:, 0])
    room.share(due_kw)
    if view.live:  # A real car takes nothing, or at least its minimum.
        room.share(np.minimum(usable_kw, min_kw) * (due_kw > SLACK_KWH))

        room.grant_in_turn(by_laxity, usable_kw * (among_bookings(book.hurried)))

    worth_kwh = np.array([_worth_kwh(parked, posted) for parked in cars])
    unbooked_kw = _rate_kw(view.live, usable_kw, worth_kwh / hours) * ~(lends | has_booking)
    unbooked_kw[[parked.car.id in wants.waiting for parked in cars]] = 0
    early_kwh = cannot_wait(book, tiers, expected, float(tiers.top[0]), book.plan[:, 0])
    finishing = among_bookings(early_kwh >= book.wanted_kwh - SLACK_KWH)
    on_trial = has_booking & [view.live and is_on_trial(parked) for parked in cars]
    booked_kw = np.minimum(usable_kw, of_bookings(early_kwh))
    booked_kw = np.where((finishing & view.live) | on_trial, usable_kw, booked_kw)
    wanted_kw = unbooked_kw + booked_kw

    yields = np.array([parked.car.id in wants.yielding for parked in cars])
    had_kwh = np.array([parked.earlier_kwh + parked.received_kwh for parked in cars])
    first_kw = wanted_kw * (on_trial | ((had_kwh < HOME_KWH) & ~yields & ~has_booking))
    if view.live:  # Too little for all of them must still start some.
        room.grant_in_turn(
            np.argsort(had_kwh // 1, kind="stable").tolist(), np.minimum(first_kw, min_kw)
        )
    room.share(first_kw)
    if view.live:
        room.grant_in_turn(by_laxity, wanted_kw * (among_bookings(urgent)))
    before_kw = room.kw
    room.share(wanted_kw * ~yields)
    # Among those who named a price, the equal shares go first to what was worth a guarantee.
    room.kw = np.where(shares, room.kw, before_kw)
    room.grant_in_turn(by_laxity, wanted_kw)
    room.share(wanted_kw * has_bought)
    room.share(wanted_kw)

    for price, kwh in zip(tiers.prices[:, 0], tiers.kwh[:, 0], strict=True):  # Such as spare solar.
        if kwh > 0:
            cheap_kwh = cannot_wait(book, tiers, expected, float(price), book.plan[:, 0])
            room.share(np.minimum(usable_kw, of_bookings(cheap_kwh)), kwh / hours)
    for parked, booking in book.bookings if view.live else ():
        if parked.car.id not in rows:
            row = cars.index(parked)
            booking["charging"], booking["cheaper_later"] = bool(room.kw[row] > 0), False
            booking["above_limit"] = not worth_kwh[row]
    book.begin_with(np.minimum(room.kw[has_booking] * hours, book.wanted_kwh))
    return {parked.car.id: kw for parked, kw in zip(cars, room.kw.tolist(), strict=True)}


def _worth_kwh(parked: Parked, posted: float) -> float:
    """What the car still wants at the posted price."""
    car = parked.car
    if car.at_posted_price or not car.values:
        return parked.remaining_kwh
    worth_kwh = sum(block.kwh for block in car.values if block.price >= posted - 1e-9)
    return max(0.0, min(parked.remaining_kwh, worth_kwh - parked.kept_kwh))


def _rate_kw(live: bool, usable_kw: Floats, enough_kw: Floats) -> Floats:
    """A real car is stopped in mid-slot once it has enough, so it need not slow down for that."""
    rate_kw: Floats = usable_kw * (enough_kw > 1e-3) if live else np.minimum(usable_kw, enough_kw)
    return rate_kw
