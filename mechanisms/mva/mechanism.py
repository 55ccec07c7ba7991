"""The auction, epoch after epoch: winners keep their speed, and losers bid again."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from mechanisms.fields import items, number, shown
from mechanisms.market import MarketError
from mechanisms.mva.account import Bill, Seat, advance, open_bill, terms_of
from mechanisms.mva.auction import Award, PowerForSale, auction, best_classes
from mechanisms.mva.bids import DONE_KWH, Bids, Objective, covers, energy_cost, queue
from mechanisms.mva.room import SLACK_KW, hand_out, limits_kw, shares_of
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, Terms, View

MOST_CLASSES = 100
LIVE_SPEED_KW = 11.04
"""The one class of a live site that names none: 16 A on three phases. Few cars take more from an
AC charger, so a seat at the charger's rating would hold power that nobody draws."""


class MultipleVickrey(Mechanism):
    """Speed classes, each sold at the first bid that it turns down. Every plan is an epoch.

    `speeds_kw` has a speed for each class. Without it, the `objective` chooses: "delay" has one
    class, as fast as the cars can go (Propositions 2 and 3), and "revenue" searches for the best
    number in each epoch. Several speeds imply "revenue", which is all that they are good for.
    """

    bid: ClassVar[str] = "delay_cost"

    def __init__(
        self, speeds_kw: Sequence[float] | None = None, objective: Objective | None = None
    ) -> None:
        self._speeds_kw = None if speeds_kw is None else _checked(speeds_kw)
        if objective not in (None, "delay", "revenue"):
            raise MarketError(
                f'options.objective: {shown(objective)} is unknown. Write "delay" or "revenue".'
            )
        several = len(self._speeds_kw or ()) > 1
        self._objective: Objective = objective or ("revenue" if several else "delay")

    def plan(self, view: View, memory: Memory) -> Plan:
        cars = {parked.car.id: parked for parked in view.cars}
        if not cars:
            memory.clear()
            return {}
        cost = energy_cost(view)
        seats: list[Seat] = [
            seat for seat in memory.get("seats", ()) if _keeps(seat, cars.get(seat["id"]), cost)
        ]
        bills: dict[str, Bill] = {
            car_id: bill for car_id, bill in memory.get("bills", {}).items() if car_id in cars
        }
        offer = self._offer(view, seats, cars, cost)
        kw = dict(zip((seat["id"] for seat in seats), offer.held_kw.tolist(), strict=True))

        unseated = [p for p in view.cars if p.car.id not in kw and p.remaining_kwh > DONE_KWH]
        if unseated and offer.room_kw[0] > SLACK_KW:
            bids = queue(view, unseated, cost, self._objective)
            award = self._award(view, bids, offer)
            won = np.flatnonzero(award.kw)
            columns = (award.kw, award.speed_kw, award.price, bids.kwh, bids.price)
            for index, power, speed_kw, price, kwh, bid in zip(
                won.tolist(), *(column[won].tolist() for column in columns), strict=True
            ):
                car_id = bids.ids[index]
                had_kwh = float(cars[car_id].received_kwh)
                kw[car_id] = power
                seats.append(
                    {"id": car_id, "speed_kw": speed_kw, "until_kwh": had_kwh + kwh, "bid": bid}
                )
                bill = bills.setdefault(car_id, open_bill(had_kwh, cost))
                bill["won_at"] = price if math.isfinite(price) else None

        tariff = float(view.supply.price[0])
        for car_id, bill in bills.items():
            advance(bill, float(cars[car_id].received_kwh), cost, tariff)
        memory.update(seats=seats, bills=bills)
        if view.live and self._speeds_kw is None and self._objective == "delay":
            kw = _topped_up(view, cars, kw)
        return _powers(view, seats, cars, kw)

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms | None:
        bill = memory.get("bills", {}).get(parked.car.id)
        return Terms() if bill is None else terms_of(bill)

    def _offer(
        self, view: View, seats: Sequence[Seat], cars: Mapping[str, Parked], cost: float
    ) -> PowerForSale:
        """Serve the earlier winners, oldest first: a limit that falls cuts the newest."""
        room_kw = limits_kw(view.supply)
        limit_kw = float(room_kw[0])
        seated = [cars[seat["id"]] for seat in seats]
        speeds_kw = np.array([seat["speed_kw"] for seat in seats], dtype=float)
        held_kw = hand_out(
            np.minimum(speeds_kw, [parked.usable_kw for parked in seated]),
            shares_of([parked.car for parked in seated], view.supply),
            room_kw,
            partly=True,
        )
        return PowerForSale(
            limit_kw=limit_kw,
            room_kw=room_kw,
            held_kw=held_kw,
            held_speeds_kw=speeds_kw,
            cost=cost,
            partly=view.live or self._speeds_kw is None,
        )

    def _award(self, view: View, bids: Bids, offer: PowerForSale) -> Award:
        if self._speeds_kw is not None:
            return auction(bids, self._speeds_kw, offer)
        fastest_kw = float(max(parked.car.max_kw for parked in view.cars))
        if self._objective == "delay":
            return auction(bids, [LIVE_SPEED_KW if view.live else fastest_kw], offer)
        return best_classes(bids, fastest_kw, offer)[1]


def _keeps(seat: Seat, parked: Parked | None, cost: float) -> bool:
    """A seat lapses when its car is done, gone or cannot charge, or energy costs more than it bid."""
    return (
        parked is not None
        and seat["until_kwh"] - parked.received_kwh > DONE_KWH
        and parked.usable_kw > SLACK_KW
        and (not parked.car.values or bool(covers(seat["bid"], cost)))
    )


def _topped_up(view: View, cars: Mapping[str, Parked], kw: Mapping[str, float]) -> dict[str, float]:
    """Lend the winners, oldest first, the power that no bid wants."""
    shares = shares_of([cars[car_id].car for car_id in kw], view.supply)
    won_kw = np.array(list(kw.values()))
    usable_kw = np.array([cars[car_id].usable_kw for car_id in kw])
    room_kw = np.maximum(limits_kw(view.supply) - won_kw @ shares, 0.0)
    lent_kw = hand_out(usable_kw - won_kw, shares, room_kw, partly=True)
    return dict(zip(kw, np.minimum(won_kw + lent_kw, usable_kw).tolist(), strict=True))


def _powers(
    view: View, seats: Sequence[Seat], cars: Mapping[str, Parked], kw: Mapping[str, float]
) -> Plan:
    """A live car is stopped when it is done. Offline, its last slot has its mean power."""
    if view.live:
        return {car_id: (power,) for car_id, power in kw.items()}
    plan = {}
    for seat in seats:
        left_kwh = seat["until_kwh"] - cars[seat["id"]].received_kwh
        plan[seat["id"]] = (min(kw[seat["id"]], left_kwh / view.slot_hours),)
    return plan


def _checked(speeds_kw: object) -> list[float]:
    """Fastest first."""
    place = "options.speeds_kw"
    entries = items(speeds_kw, place)
    if not 1 <= len(entries) <= MOST_CLASSES:
        raise MarketError(
            f"{place}: has {len(entries)} entries. "
            f"Write 1 to {MOST_CLASSES} speeds, one for each class, such as [11, 3.7]."
        )
    speeds = (number(entry, f"{place}[{index}]", above=0) for index, entry in enumerate(entries))
    return sorted(speeds, reverse=True)
