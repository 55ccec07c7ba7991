"""Who charges now: first what the promises need, then whatever makes most room for later cars."""

import numpy as np

from mechanisms.market import Floats
from mechanisms.protocol import Parked
from mechanisms.quote.book import SLACK_KWH, Book, without_earliest
from mechanisms.quote.schedule import latest

_STICKY_HOURS = 1.0
"""Live, a car that is charging gives way only to one that is this much more pressed."""
_TRIAL_HOURS = 0.2
"""A new car runs first, for at most this long at full power, until its real power is known."""


def charge_now(book: Book, tariff_now: float, expected: Floats) -> Floats:
    """Each car's kW in this slot. `book.plan` must hold, and is changed to begin with that."""
    view, must = book.view, book.plan[:, 0]
    wanted = book.wanted_kwh
    cheaper = expected[: book.slots] < tariff_now - 1e-9
    cheaper[0] = False
    if cheaper.any():
        waits = latest(book, book.capacity * cheaper).sum(axis=1)
        wanted = np.maximum(0.0, wanted - waits * ~book.hurried)
    most = np.minimum(np.minimum(book.usable_now, book.most[:, 0]), book.wanted_kwh)
    wanted = np.maximum(must, np.minimum(wanted, most))
    room = np.array([book.capacity_of(name, 1, 1.0)[0] for name in book.circuits])
    laxity = (book.upper.sum(axis=1) - book.wanted_kwh) / np.maximum(book.kw, 1e-9)

    if view.live:
        granted = _live(book, wanted, most, laxity, room)
    elif (book.shares @ wanted <= room).all():
        granted = wanted
    else:
        granted = _raised(book, must, wanted, np.zeros_like(must), laxity, room)
    plan = book.plan.copy()
    plan[:, 0] = np.minimum(granted, most)
    plan[:, 1:] = without_earliest(plan[:, 1:], np.maximum(0.0, book.owed_kwh - plan[:, 0]))
    book.keep(plan)
    return granted / view.hours(1)


def _live(book: Book, wanted: Floats, most: Floats, laxity: Floats, room: Floats) -> Floats:
    """A real car takes nothing or at least its minimum, and stops in mid-slot when it is done.

    So what is granted here is a rate, and may come to more over the slot than the car will have.
    """
    least = np.array([p.car.min_kw for p, _ in book.entries], float) * book.view.hours(1)
    least = np.minimum(least, book.usable_now)
    must = _raised(book, np.zeros_like(most), book.plan[:, 0], least, laxity, room)
    on = np.array([booking.get("on", False) for _, booking in book.entries], bool)
    on_trial = np.array([_on_trial(parked) for parked, _ in book.entries], bool)
    order = np.where(on_trial, -1e6, laxity - _STICKY_HOURS * on)
    finishing = (wanted >= book.wanted_kwh - SLACK_KWH) | (on_trial & (most > SLACK_KWH))
    finishing |= wanted >= book.usable_now - SLACK_KWH
    return _raised(book, must, np.where(finishing, book.usable_now, wanted), least, order, room)


def _on_trial(parked: Parked) -> bool:
    unproven = parked.proven_kw is not None and parked.proven_kw < 0.85 * parked.car.max_kw
    return unproven and parked.earlier_kwh + parked.received_kwh < _TRIAL_HOURS * parked.car.max_kw


def _raised(
    book: Book, kwh: Floats, wanted: Floats, least: Floats, order: Floats, room: Floats
) -> Floats:
    """Raise each car in turn to what it wants, as far as there is room, if that gives its least."""
    kwh, room = kwh.copy(), room - book.shares @ kwh
    for car in np.argsort(order, kind="stable").tolist():
        if room[0] <= SLACK_KWH:
            break
        if wanted[car] <= kwh[car] + SLACK_KWH:
            continue
        shares = book.shares[:, car]
        fits = float((room[shares > 0] / shares[shares > 0]).min())
        extra = max(0.0, min(max(wanted[car], least[car]) - kwh[car], fits))
        if kwh[car] + extra >= least[car] - SLACK_KWH:
            kwh[car] += extra
            room -= shares * extra
    return kwh
