"""Who charges now: first what the promises need, then whatever makes most room for later cars."""

import numpy as np

from mechanisms.market import Floats
from mechanisms.quote import lending
from mechanisms.quote.book import SLACK_KWH, Book
from mechanisms.quote.schedule import latest
from mechanisms.quote.steady import laxity_hours, queue_by, raised
from mechanisms.quote.tiers import Tiers
from mechanisms.quote.trial import begin, can_give_way, is_on_trial, tried_first

_CRUMB_HOURS = 1 / 60
"""What a car takes in this long at full power is too little to schedule."""


def charge_now(book: Book, tiers: Tiers, expected: Floats) -> Floats:
    """Each car's kW in this slot. `book.plan` must hold, and is changed to begin with that."""
    view, granted = book.view, book.plan[:, 0]
    most = np.minimum(np.minimum(book.usable_now, book.max_cumulative_kwh[:, 0]), book.wanted_kwh)
    room = np.array([book.capacity_of(name, 1, 1.0)[0] for name in book.circuits])
    laxity = laxity_hours(book)
    least = np.zeros_like(most)
    if view.live:
        # A real car takes nothing or at least its minimum, and stops in mid-slot when it is done. So
        # what is granted is a rate, and may come to more over the slot than the car will have.
        least = np.array([p.car.min_kw for p, _ in book.entries], float) * view.hours(1)
        least = np.minimum(least, book.usable_now)
        # The last bit of a promise may never fit beside the others, so near the end it goes first.
        crumb = book.urgent & (book.promised_kwh < _CRUMB_HOURS * book.kw)
        granted = np.where(crumb, np.maximum(granted, np.minimum(most, book.promised_kwh)), granted)
        order = [
            (row, np.inf) for row in np.where(crumb, -1e6, laxity).argsort(kind="stable").tolist()
        ]
        if (tried := tried_first(book) & (most > SLACK_KWH)).any():
            first = raised(book, 0 * most, granted * ~can_give_way(book), least, order, room)
            first = raised(book, first, book.usable_now * tried, least, order, room)
        else:
            first = 0 * most
        granted = raised(book, first, granted, least, order, room)
        on_trial = np.array([is_on_trial(parked) for parked, _ in book.entries], bool)
        laxity = np.where(on_trial, -1e6, laxity)

    queue = queue_by(book, laxity)
    steps = [*zip(tiers.prices[:, 0], tiers.kwh[:, 0], strict=True), (tiers.top[0], room[0])]
    for price, kwh in steps:
        if kwh <= 0:
            continue
        wanted = np.minimum(most, cannot_wait(book, tiers, expected, float(price), granted))
        if view.live:
            finishing = (wanted >= book.wanted_kwh - SLACK_KWH) | (on_trial & (most > SLACK_KWH))
            wanted = np.where(finishing, book.usable_now, wanted)
        granted = raised(
            book, granted, wanted, least, queue, np.append(min(kwh, room[0]), room[1:])
        )
    begin(book, np.minimum(granted, most))
    return granted / view.hours(1)


def plan_of(book: Book, now_kw: Floats, tiers: Tiers, expected: Floats) -> dict[str, list[float]]:
    """Each car's power now and in its schedule. Notes in each booking whether it waits, and why."""
    view, price = book.view, tiers.top[0]
    plan = {p.car.id: lending.follow(view, p, booking["loan"]) for p, booking in book.lenders}
    if not book.entries:
        return plan
    cheaper = (expected < price - 1e-9) | (tiers.under(price, book.slots) > 0)
    kw = (book.plan / view.hours(book.slots)).tolist()
    laxity = laxity_hours(book)
    least_laxity = laxity[now_kw > 0].min(initial=np.inf)
    otherwise = "others_first" if (now_kw > 0).any() else ""
    behind = np.where(laxity > least_laxity, "pressed_first", otherwise)
    rows = zip(
        book.entries, kw, now_kw.tolist(), book.urgent.tolist(), behind.tolist(), strict=True
    )
    for (parked, booking), row, now, urgent, others in rows:
        slots = parked.car.departure - view.slot
        plan[parked.car.id] = [now, *row[1:slots]]
        if view.live:
            booking["charging"], booking["urgent"] = now > 0, urgent
            booking["charging_kw"] = now
            booking["behind"] = "" if now > 0 else others
        booking["cheaper_later"] = bool(now <= 0 and not urgent and cheaper[1:slots].any())
    for (_, booking), kwh in zip(book.entries, book.made_up_kwh().tolist(), strict=True):
        booking.pop("made_up_kwh", None)
        if kwh and view.live:
            booking["made_up_kwh"] = kwh
    return plan


def cannot_wait(
    book: Book, tiers: Tiers, expected: Floats, price: float, granted: Floats
) -> Floats:
    """What each car wants beyond what later slots can give it for less than this price."""
    uncrowded = expected <= tiers.top[: book.slots]
    cheaper = np.where(expected < price - 1e-9, np.inf, tiers.under(price, book.slots) * uncrowded)
    cheaper[0] = 0
    if not cheaper.any():
        return book.wanted_kwh
    capacity = book.capacity * (cheaper > 0)
    capacity[0] = np.minimum(capacity[0], cheaper)
    waits = latest(book, capacity, np.maximum(0.0, book.owed_kwh - granted)).sum(axis=1)
    kwh: Floats = np.maximum(0.0, book.wanted_kwh - waits * ~book.hurried)
    return kwh
