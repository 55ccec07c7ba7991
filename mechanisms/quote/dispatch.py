"""Who charges now: first what the promises need, then whatever makes most room for later cars."""

import numpy as np

from mechanisms.market import Floats
from mechanisms.quote.book import SLACK_KWH, Book, without_earliest
from mechanisms.quote.schedule import latest

_STICKY_HOURS = 1.0
"""Live, a car that is charging gives way only to one that is this much more pressed."""


def charge_now(book: Book, tariff_now: float, expected: Floats) -> Floats:
    """Each car's kWh in this slot. `book.plan` must hold, and is changed to begin with them."""
    view, must = book.view, book.plan[:, 0]
    wanted = book.wanted_kwh
    cheaper = expected[: book.slots] < tariff_now - 1e-9
    cheaper[0] = False
    if cheaper.any():
        waits = latest(book, book.capacity * cheaper).sum(axis=1)
        wanted = np.maximum(0.0, wanted - waits)
    most = np.minimum(np.minimum(book.usable_now, book.most[:, 0]), book.wanted_kwh)
    wanted = np.maximum(must, np.minimum(wanted, most))

    capacity = np.array([book.capacity_of(name, 1, 1.0)[0] for name in book.circuits])
    if (book.shares @ wanted <= capacity).all() and not view.live:
        kwh = wanted
    else:
        kwh = _most_pressed_first(book, must, wanted, most, capacity - book.shares @ must)
    plan = book.plan.copy()
    plan[:, 0] = kwh
    plan[:, 1:] = without_earliest(plan[:, 1:], np.maximum(0.0, book.owed_kwh - kwh))
    book.keep(plan)
    return kwh


def _most_pressed_first(
    book: Book, must: Floats, wanted: Floats, most: Floats, room: Floats
) -> Floats:
    view, kwh = book.view, must.copy()
    laxity = (book.upper.sum(axis=1) - book.wanted_kwh) / np.maximum(book.kw, 1e-9)
    if view.live:
        laxity -= _STICKY_HOURS * np.array(
            [booking.get("on", False) for _, booking in book.entries]
        )
    hours = float(view.hours(1)[0])
    for car in np.argsort(laxity, kind="stable").tolist():
        if wanted[car] <= SLACK_KWH:
            continue
        least = min(book.entries[car][0].car.min_kw * hours, most[car])
        shares = book.shares[:, car]
        fits = float((room[shares > 0] / shares[shares > 0]).min())
        extra = max(0.0, min(max(wanted[car], least) - kwh[car], fits))
        if kwh[car] + extra >= least - SLACK_KWH:
            kwh[car] += extra
            room = room - shares * extra
        if room[0] <= SLACK_KWH:
            break
    return kwh
