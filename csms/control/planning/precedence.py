"""Serve the cars that do not bid, and leave the mechanisms what remains.

Promises that stand come first, then each priority from the highest. A car at a fixed price then has
an equal share with those that bid. To a mechanism, all of this is load like any other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from csms.control.planning.claims import Claim, claims_of, without
from mechanisms.fair.sharing import Room
from mechanisms.market import Floats
from mechanisms.protocol import Parked, View
from mechanisms.quote.book import SLACK_KWH, Book
from mechanisms.quote.memory import Booking
from mechanisms.quote.schedule import latest
from mechanisms.quote.trial import tried_first

_DERATING = 0.9
"""No mechanism counts on less of a limit than this, so each can keep its promises in what is left."""
KEPT_SHARE = 0.5
"""Guarantees may be sold in all but this much of a fixed-price car's later share."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Standing:
    """What a view does not say of its cars. Each is by the car's id."""

    priorities: Mapping[str, int]
    """Of the cars that do not bid. One at a fixed price may have 0."""
    owed_kwh: Mapping[str, float]
    """What a promise has yet to deliver."""
    firm: Mapping[str, Claim]
    """Room that a promise needs just as it is."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Precedence:
    whole: View
    standing: Standing
    market: View
    """The cars that bid, and the room that is left for them."""
    kw: dict[str, list[float]]
    """The plan of each other car."""

    def with_plans(self, planned: Mapping[str, list[float]]) -> dict[str, list[float]]:
        """Every car's plan. The market's keeps to its room, and what it leaves is handed on."""
        plans, standing, cars = {**planned, **self.kw}, self.standing, self.whole.cars
        if not self.kw:
            return plans
        ids = [parked.car.id for parked in cars]
        now_kw = np.array([max(0.0, plans.get(car, [0.0])[0]) for car in ids])
        kept = {*standing.priorities, *standing.owed_kwh, *standing.firm}
        room = Room([parked.car for parked in cars], self.whole.supply)
        room.kw = now_kw * [car in kept for car in ids]
        room.share(now_kw)
        for priority in sorted(set(standing.priorities.values()), reverse=True):
            room.share(_wanted_kw(cars) * [standing.priorities.get(car) == priority for car in ids])
        for car, kw in zip(ids, room.kw.tolist(), strict=True):
            if car in plans and plans[car][0] >= 0:
                plans[car] = [kw, *plans[car][1:]]
        return plans


def precedence(view: View, standing: Standing) -> Precedence:
    priorities = standing.priorities
    if not priorities:
        return Precedence(whole=view, standing=standing, market=view, kw={})
    free = without(view, standing.firm.values())
    free = without(free, _room_for_promises(free, standing.owed_kwh))
    left, kw = view, dict[str, list[float]]()
    for priority in sorted(set(priorities.values()), reverse=True):
        cars = [parked for parked in view.cars if priorities.get(parked.car.id) == priority]
        wanted_kw = _wanted_kw(cars)
        if not priority:
            rivals = [p for p in view.cars if p.car.id not in priorities]
            wanted_kw = _shares_kw(left, cars + rivals, _wanted_kw(cars + rivals))[: len(cars)]
            later = (KEPT_SHARE * wanted_kw).tolist()
            cars = [replace(p, usable_kw=most) for p, most in zip(cars, later, strict=True)]
        now_kw = _shares_kw(free, cars, wanted_kw).tolist()
        plans = {parked.car.id: [power] for parked, power in zip(cars, now_kw, strict=True)}
        claims = claims_of(replace(free, cars=cars), plans, {})
        for parked, claim in zip(cars, claims, strict=True) if priority else ():
            plans[parked.car.id] = claim.kw[: parked.car.departure - view.slot].tolist()
        free, left, kw = without(free, claims), without(left, claims), kw | plans
    bidders = [parked for parked in view.cars if parked.car.id not in priorities]
    return Precedence(whole=view, standing=standing, market=replace(left, cars=bidders), kw=kw)


def _wanted_kw(cars: Sequence[Parked]) -> Floats:
    """A real car is stopped in mid-slot once it has enough, so it need not slow down for that."""
    return np.array([parked.usable_kw * (parked.remaining_kwh > 1e-3) for parked in cars], float)


def _shares_kw(view: View, cars: Sequence[Parked], wanted_kw: Floats) -> Floats:
    room = Room([parked.car for parked in cars], view.supply)
    room.share(wanted_kw)
    return room.kw


def _room_for_promises(view: View, owed_kwh: Mapping[str, float]) -> list[Claim]:
    """As late as they can be kept with a slot to spare. One that does not fit gets all it can take.

    So does a new one for now, since how late it can be rests on its car's real power.
    """
    entries = [
        (_from_now(parked), _booking(view, owed_kwh[parked.car.id]))
        for parked in view.cars
        if parked.car.id in owed_kwh
    ]
    book = Book(view, entries, _DERATING)
    if not book.entries:
        return []
    book.finish_early()
    plan = latest(book, book.capacity)
    short = plan.sum(axis=1) < book.promised_kwh - 10 * SLACK_KWH
    claims = []
    rows = zip(book.entries, plan, short, tried_first(book), strict=True)
    for (parked, _), kwh, is_short, on_trial in rows:
        car = parked.car
        kw = kwh / view.hours(book.slots) / _DERATING
        if is_short:
            kw[: car.departure - view.slot] = parked.usable_kw if parked.slowed else car.max_kw
        if on_trial:
            kw[0] = parked.usable_kw
        if kw[0] > SLACK_KWH:  # A real car takes nothing, or at least its minimum.
            kw[0] = min(parked.usable_kw, max(kw[0], car.min_kw))
        claims.append(
            Claim(driver=car.driver, slot=view.slot, kw=kw, shares=car.shares, promised=True)
        )
    return claims


def _from_now(parked: Parked) -> Parked:
    return replace(parked, received_kwh=0.0, earlier_kwh=parked.earlier_kwh + parked.received_kwh)


def _booking(view: View, kwh: float) -> Booking:
    """All that a book reads of one."""
    amounts = {"booked_kwh": kwh, "promised_kwh": kwh, "plan": [], "max_cumulative_kwh": []}
    return cast(Booking, {**amounts, "planned_from": view.slot, "booked_in": view.slot})
