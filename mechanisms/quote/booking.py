"""Book a driver's best choice from a menu, for the first time or after a change of plans.

After a change, the session is still priced on its first menu, as if the driver had asked for the
final outcome at plug-in. What was not yet promised also bears any rise in price since. So no series
of changes costs less than the truth at once.
"""

from dataclasses import dataclass, replace

import numpy as np

from mechanisms.market import Block, Floats
from mechanisms.protocol import Parked, View
from mechanisms.quote import lending
from mechanisms.quote.book import Book
from mechanisms.quote.memory import Booking, Loan
from mechanisms.quote.menu import TINY_KWH, Ladder, Menu


@dataclass(frozen=True, slots=True)
class SlotOffer:
    menu: Menu
    slots: int
    """How far it reaches."""
    sale_prices: Floats
    paced: bool = True
    """The car is given no energy earlier than the menu offers it."""


def book_choice(book: Book, parked: Parked, offer: SlotOffer, before: Booking | None) -> Booking:
    """`before` is the same driver's last booking, if its menu has not run out."""
    view, car = book.view, parked.car
    slots = car.departure - view.slot
    # Live, the menu is for every last watt, but only the derated part of it is promised.
    offer = replace(offer, menu=offer.menu.scaled(1 / book.derating))
    kept_slots = offer.slots if view.live else slots  # Offline, nobody changes plans.
    fresh = offer if before is None else _no_better_than(offer, before, view.slot)
    if before is None or "loan" in before:
        booking = _new(view, parked, fresh, kept_slots)
        room = fresh.menu
        ladder = room.ladder(slots)
    else:
        booking, room, ladder = _changed(view, parked, offer, before)
    if car.battery is not None:
        ladder = ladder.until(max(0.0, car.battery.max_kwh - car.battery.kwh))
    kwh = ladder.best_kwh(car)

    if car.battery is not None:
        sale_kwh = lending.sale_room(book, car, car.battery, slots)
        trade = lending.best_trade(
            car,
            car.battery,
            fresh.menu.scaled(book.derating),
            sale_kwh,
            fresh.sale_prices[:slots],
            live=view.live,
        )
        if (
            trade is not None
            and trade.surplus > lending.plain_surplus(car, kwh, ladder.cost(kwh)) + 1e-9
        ):
            price = float(fresh.menu.prices.max(initial=0.0))
            loan = Loan(
                first_slot=view.slot,
                first_slot_share=1 - view.elapsed,
                kwh=trade.kwh,
                money=trade.money,
                top_price=price,
            )
            booking = _new(view, parked, fresh, kept_slots)
            kept = sum(
                min(kwh, kwh / car.battery.efficiency) if kwh < 0 else kwh for kwh in loan["kwh"]
            )
            booking.update(
                {"loan": loan, "promised_kwh": kept, "booked_kwh": kept, "departure": car.departure}
            )
            return booking

    plan = room.scaled(book.derating).basket(kwh, slots)
    booked: Booking = booking | {
        "booked_kwh": kwh,
        "promised_kwh": min(kwh, float(plan.sum())),
        "departure": car.departure,
        "plan": plan.tolist(),
        "planned_from": view.slot,
        "max_cumulative_kwh": _max_cumulative_kwh(view, parked, booking, kwh, plan)
        if offer.paced
        else [],
        "booked_in": view.slot,
        "sold_out": bool(kwh >= ladder.most_kwh - 1e-6 or plan.sum() < kwh - 1e-6),
    }
    return booked


def _new(view: View, parked: Parked, offer: SlotOffer, kept_slots: int) -> Booking:
    return {
        "menu": offer.menu.packed(kept_slots),
        "sale_prices": offer.sale_prices[:kept_slots].tolist()
        if view.live and offer.sale_prices.any()
        else [],
        "menu_starts": view.slot,
        "menu_ends": view.slot + kept_slots,
        "kwh_before": parked.earlier_kwh,
        "paid_before": parked.earlier_payment,
        "surcharges": [[], []],
        "had_kwh": 0.0,
    }


def _changed(
    view: View, parked: Parked, offer: SlotOffer, before: Booking
) -> tuple[Booking, Menu, Ladder]:
    """The booking's terms, the room that it may use, and the price of each further kWh."""
    car, first = parked.car, Menu.unpacked(before["menu"])
    passed, slots = view.slot - before["menu_starts"], car.departure - view.slot
    had_kwh = max(0.0, parked.earlier_kwh - before["kwh_before"])

    # By no slot may it have more than the first menu offered by then.
    offered = first.room_kwh(passed + slots).cumsum()[passed:] - had_kwh
    room = offer.menu.room_kwh(slots)
    total = room.cumsum()
    total += np.minimum.accumulate(np.minimum(0.0, np.maximum(0.0, offered) - total))
    share = np.diff(total, prepend=0.0) / np.maximum(room, TINY_KWH)
    menu = offer.menu
    share = np.append(np.clip(share, 0, 1), np.zeros(max(0, offer.slots - slots)))
    menu = replace(
        menu, kwh=menu.kwh * share[menu.slots], allowance_kwh=max(0.0, menu.allowance_kwh - had_kwh)
    )

    promised = (
        before["had_kwh"] + before["booked_kwh"] if car.departure >= before["departure"] else 0.0
    )
    safe_kwh = max(had_kwh, promised)
    old, now = first.ladder(passed + slots), menu.ladder(slots)
    surcharges = Ladder(*(np.array(part, float) for part in before["surcharges"])).until(safe_kwh)
    edges = np.unique(
        np.concatenate([old.edges, now.edges + had_kwh, surcharges.edges, [safe_kwh]])
    )
    edges = edges[(edges > TINY_KWH) & (edges <= had_kwh + now.most_kwh + TINY_KWH)]
    old_prices = old.at(edges, float(old.prices.max(initial=0.0)))
    rise = np.maximum(0.0, now.at(edges - had_kwh, 0.0) - old_prices)
    rise = np.where(edges <= safe_kwh + TINY_KWH, surcharges.at(edges, 0.0), rise)
    further = Ladder(edges, old_prices + rise).after(had_kwh)
    # A longer stay opens cheaper slots, which energy that has flowed already did not use.
    longer = car.departure > before["departure"]
    booking: Booking = before | {
        "surcharges": [edges.tolist(), rise.tolist()],
        "had_kwh": had_kwh,
        "changed": not longer,
        "listed_from_kwh": had_kwh if longer else before.get("listed_from_kwh", 0.0),
    }
    return booking, menu, Ladder(further.edges, np.maximum.accumulate(further.prices))


def _no_better_than(offer: SlotOffer, before: Booking, slot: int) -> SlotOffer:
    """Slot by slot, the worse of two offers. A firm schedule can be changed only on such terms."""
    first, passed = Menu.unpacked(before["menu"]), slot - before["menu_starts"]
    count = passed + offer.slots
    dearest = np.zeros(max(count, int(first.slots.max(initial=0)) + 1))
    np.maximum.at(dearest, first.slots, first.prices)
    menu = offer.menu
    share = np.minimum(
        1.0, first.room_kwh(count)[passed:] / np.maximum(menu.room_kwh(offer.slots), TINY_KWH)
    )
    prices = np.maximum(menu.prices, dearest[passed:][menu.slots])
    sale_prices = np.zeros(offer.slots)
    known = before["sale_prices"][passed:count]
    sale_prices[: len(known)] = known
    worse = Menu(
        menu.slots, menu.kwh * share[menu.slots], prices, np.minimum(menu.base_prices, prices)
    )
    return SlotOffer(worse, offer.slots, np.minimum(offer.sale_prices, sale_prices))


def _max_cumulative_kwh(
    view: View, parked: Parked, booking: Booking, kwh: float, plan: Floats
) -> list[float]:
    """What the car may have had by the end of each slot, so that it can leave at any.

    More than its menu offered by then would reward an overstated stay. More than is worth its
    price in all would punish a driver who has to leave early. The list ends with its limits.
    """
    menu, passed = Menu.unpacked(booking["menu"]), view.slot - booking["menu_starts"]
    slots, values = len(plan), parked.car.values
    most = menu.room_kwh(passed + slots).cumsum()
    dearest = float(menu.prices[menu.slots < passed + slots].max(initial=0.0))
    if values and kwh > 0 and dearest * kwh > parked.car.value_of(kwh) and not booking["had_kwh"]:
        most = np.minimum(most, menu.worth_kwh(values, passed + slots))
    if view.live and kwh > 0 and not booking["had_kwh"]:
        # The confirmed price is a ceiling. It must not come to less than the shorter stay's price.
        ceiling = menu.ladder(passed + slots).cost(kwh)
        if dearest * kwh > ceiling + 1e-9:
            most = np.minimum(most, menu.worth_kwh([Block(1e-6, ceiling * 1e6)], passed + slots))
    most = np.maximum(most[passed:] - booking["had_kwh"], plan.cumsum())
    limited: list[float] = most[: int(np.searchsorted(most, kwh - TINY_KWH))].tolist()
    return limited
