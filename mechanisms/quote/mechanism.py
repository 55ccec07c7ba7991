"""Quote each new car in turn, then keep every promise."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mechanisms.fields import number
from mechanisms.market import Block, Floats
from mechanisms.protocol import Explanation, Mechanism, Memory, Parked, Plan, Terms, View
from mechanisms.quote import booking as bookings
from mechanisms.quote import lending
from mechanisms.quote.book import Book, Booking
from mechanisms.quote.dispatch import charge_now
from mechanisms.quote.explanation import explain, explain_loan
from mechanisms.quote.history import History
from mechanisms.quote.offer import Policy, circuits_of, make_menu, room_for
from mechanisms.quote.prices import PriceList
from mechanisms.quote.scarcity import Scarcity, tariff_levels
from mechanisms.quote.schedule import latest, mend
from mechanisms.quote.tiers import Tiers, sold_kwh

_LEAST_MENU_SLOTS = 288


class Quote(Mechanism):
    disclaims: ClassVar[tuple[str, ...]] = ("arrival",)

    def __init__(
        self, *, margin: float = 0.0, price_cap: float | None = None, allowance_kwh: float = 0.0
    ) -> None:
        self._policy = Policy(
            margin=number(margin, "options.margin", least=0),
            price_cap=math.inf
            if price_cap is None
            else number(price_cap, "options.price_cap", least=0),
            allowance_kwh=number(allowance_kwh, "options.allowance_kwh", least=0),
        )
        self._days: dict[Any, Floats] = {}
        self._price_lists: dict[str, PriceList] = {}

    def plan(self, view: View, memory: Memory) -> Plan:
        if view.live:
            heads = memory.get("heads", {})
            memory["heads"] = {p.car.id: heads.get(p.car.id, p.received_kwh) for p in view.cars}
            view = replace(view, cars=[_from_its_quote(parked, memory) for parked in view.cars])
        for car in self._price_lists.keys() - {parked.car.id for parked in view.cars}:
            del self._price_lists[car]
        history = History(memory, view, self._days)
        drivers: dict[str, Booking] = memory.setdefault("drivers", {})
        present = {_driver(parked) for parked in view.cars}
        for gone in [driver for driver in drivers if driver not in present]:
            self._retire(view, drivers, gone, history)
        if not view.cars:
            return {}

        entries = [
            (p, b) for p in view.cars if (b := drivers.get(_driver(p))) and b["car"] == p.car.id
        ]
        tiers = Tiers.of(
            view, max(_LEAST_MENU_SLOTS, *(p.car.departure - view.slot for p in view.cars))
        )
        tariff = tiers.top
        book = Book(view, entries)
        new_cars = len(entries) < len(view.cars)
        if new_cars or not view.live:
            book.plan = mend(book)
        if new_cars:
            self._quote_new_cars(book, entries, tiers, history, memory)
        expected = _expected(tariff[: book.slots], memory, view.slot)
        if view.live:
            book.finish_early()
        could_wait = book.plan[:, 0].any() and (expected.min() < tariff[0] or tiers.kwh.any())
        if new_cars or could_wait or view.live:
            mended, late = book.plan, latest(book, book.capacity)
            if fits := book.holds(late, book.capacity):
                book.plan = late
            if view.live and (not fits or book.pressed.any()):  # What was kept spare is needed now.
                hurried = book.pressed | (not fits)
                book.keep(mended)
                book = Book(view, entries, spare=False)
                book.plan, book.hurried = mend(book, late=True), hurried
        now_kw = charge_now(book, tiers, expected)

        cheaper = (expected < tariff[0] - 1e-9) | (tiers.under(tariff[0], book.slots) > 0)
        kw = (book.plan / view.hours(book.slots)).tolist()
        plan = {
            parked.car.id: lending.follow(view, parked, b["lent"]) for parked, b in book.lenders
        }
        for (parked, booking), row, now in zip(book.entries, kw, now_kw.tolist(), strict=True):
            slots = parked.car.departure - view.slot
            plan[parked.car.id] = [now, *row[1:slots]]
            if view.live:
                booking["on"] = now > 0
            booking["cheaper_later"] = bool(now <= 0 and cheaper[:slots].any())
        return plan

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        booking = memory["drivers"][_driver(parked)]
        if "lent" in booking:
            return lending.terms(view, booking["lent"])
        return self._price_list(parked, booking).terms(
            view.slot, _head_kwh(parked, memory), parked.earlier_payment
        )

    def explain(self, view: View, memory: Memory, parked: Parked) -> Explanation:
        booking = memory["drivers"][_driver(parked)]
        if "lent" in booking:
            return explain_loan(view, booking)
        prices = self._price_list(parked, booking)
        return explain(view, _from_its_quote(parked, memory), booking, prices)

    def _price_list(self, parked: Parked, booking: Booking) -> PriceList:
        known = self._price_lists.get(parked.car.id)
        if known is None or not known.is_for(booking):
            known = self._price_lists[parked.car.id] = PriceList(booking)
        return known

    def _quote_new_cars(
        self,
        book: Book,
        entries: list[tuple[Parked, Booking]],
        tiers: Tiers,
        history: History,
        memory: Memory,
    ) -> None:
        """Adds to `book` and `entries`."""
        view, drivers, tariff = book.view, memory["drivers"], tiers.top
        scarcity = Scarcity(view, tariff, history)
        quoted = {parked.car.id for parked, _ in entries}
        # Drivers who change plans go first, so that no newcomer takes the room that they free.
        for parked in sorted(view.cars, key=lambda parked: _driver(parked) not in drivers):
            car = parked.car
            if car.id in quoted:
                continue
            before = drivers.get(_driver(parked))
            scarce = scarcity.prices(book, circuits_of(car, view.supply))
            levels = tariff_levels(tariff[: book.slots])
            # Its departure only says how much of the menu is worth writing out.
            reach = len(tariff) if view.live else max(book.slots, car.departure - view.slot)
            menu = make_menu(
                *room_for(book, car, reach, tariff), levels, tariff, scarce, self._policy
            )
            if tiers.kwh.any():
                sold = sold_kwh(memory, view.slot, len(tariff), _driver(parked))
                menu = tiers.offered(menu, sold, scarce <= tariff, self._policy.margin)
            sale_prices = (
                np.minimum(view.supply.sell_price[:reach], tariff[:reach]) - self._policy.margin
            )
            offer = bookings.SlotOffer(
                menu, reach, np.clip(sale_prices, 0.0, self._policy.price_cap)
            )
            runs_on = before is not None and before["until"] >= car.departure
            booking = bookings.book_choice(book, parked, offer, before if runs_on else None)

            slots = car.departure - view.slot
            hour = history.hour + view.elapsed * view.slot_hours
            booking["place"] = history.record(
                car, hour, slots * view.slot_hours, before and before["place"]
            )
            booking["car"] = car.id
            if tiers.kwh.any():
                basket = booking["lent"]["kwh"] if "lent" in booking else booking["plan"]
                booking["basket"] = [view.slot, [max(0.0, kwh) for kwh in basket]]
            booking["sold_out"] = bool(booking["promised_kwh"] >= menu.room_kwh(slots).sum() - 1e-6)
            booking.pop("away_since", None)
            drivers[_driver(parked)] = booking
            memory["expected"] = [view.slot, scarce[: max(slots, book.slots)].tolist()]
            entries.append((parked, booking))
            book.add(parked, booking)

    def _retire(
        self, view: View, drivers: dict[str, Booking], driver: str, history: History
    ) -> None:
        """Live, a driver who asks for nothing for a while must still meet the same menu later."""
        booking = drivers[driver]
        if "away_since" not in booking:
            history.left_early(booking["place"])
            booking.pop("basket", None)
            booking |= {
                "away_since": view.slot,
                "car": None,
                "promised_kwh": 0.0,
                "booked_kwh": 0.0,
                "plan": [],
                "most": [],
            }
        if not view.live or booking["until"] <= view.slot or driver not in view.drivers:
            del drivers[driver]


def _driver(parked: Parked) -> str:
    return parked.car.driver or parked.car.id


def _head_kwh(parked: Parked, memory: Memory) -> float:
    """What the car took before its quote, but was metered only after it."""
    return float(memory.get("heads", {}).get(parked.car.id, 0.0))


def _from_its_quote(parked: Parked, memory: Memory) -> Parked:
    if not (head_kwh := _head_kwh(parked, memory)):
        return parked
    car, values, skip_kwh = parked.car, [], max(0.0, head_kwh)
    for block in car.values:
        values.append(Block(max(0.0, block.kwh - skip_kwh), block.price))
        skip_kwh = max(0.0, skip_kwh - block.kwh)
    battery = car.battery and replace(
        car.battery, kwh=min(car.battery.max_kwh, car.battery.kwh + head_kwh)
    )
    car = replace(car, values=tuple(values), energy_kwh=car.need_kwh - head_kwh, battery=battery)
    return replace(
        parked,
        car=car,
        received_kwh=parked.received_kwh - head_kwh,
        earlier_kwh=parked.earlier_kwh + head_kwh,
    )


def _expected(tariff: Floats, memory: Memory, slot: int) -> Floats:
    """Each slot's price with its scarcity, as of the last quote."""
    first, prices = memory.get("expected", (slot, []))
    expected, prices = tariff.copy(), prices[slot - first :][: len(tariff)]
    expected[: len(prices)] = np.maximum(tariff[: len(prices)], prices)
    return expected
