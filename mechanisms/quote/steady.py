"""Live, keep the promises with few changes of power. Chargers write each new limit to flash."""

import math
from copy import copy

import numpy as np

from mechanisms.fit import CROWD
from mechanisms.market import Floats
from mechanisms.quote.book import SLACK_KWH, Book
from mechanisms.quote.schedule import latest_that_holds

Queue = list[tuple[int, float]]
"""Rows in the order in which they are raised, each to at most this many kW. A row may come twice."""

_KEEPS_HOURS = 1.0
"""A car gives up power only to one that is this much more pressed."""
_RAISED_HOURS = 0.5
"""Free power goes to a car that is charging, unless a paused one is this much more pressed."""


def laxity_hours(book: Book) -> Floats:
    """The time that each car has to spare."""
    hours: Floats = (book.upper.sum(axis=1) - book.wanted_kwh) / np.maximum(book.kw, 1e-9)
    return hours


def queue_by(book: Book, laxity: Floats) -> Queue:
    """The most pressed first, but what a car has had since the last plan counts for more."""
    places = []
    for row, ((_, booking), hours) in enumerate(zip(book.entries, laxity.tolist(), strict=True)):
        if book.view.live and booking.get("charging"):
            places.append((hours - _KEEPS_HOURS, row, booking.get("charging_kw", math.inf)))
            hours -= _RAISED_HOURS
        places.append((hours, row, math.inf))
    return [(row, kw) for _, row, kw in sorted(places)]


def raised(
    book: Book, kwh: Floats, wanted: Floats, least: Floats, queue: Queue, room: Floats
) -> Floats:
    """Raise each car in turn to what it wants, as far as there is room, if that gives its least."""
    kwh, room, hours = kwh.copy(), room - book.shares @ kwh, float(book.view.hours(1)[0])
    for car, most_kw in queue:
        if room[0] <= SLACK_KWH:
            break
        if (most := min(wanted[car], most_kw * hours)) <= kwh[car] + SLACK_KWH:
            continue
        shares = book.shares[:, car]
        fits = float((room[shares > 0] / shares[shares > 0]).min())
        extra = max(0.0, min(max(most, least[car]) - kwh[car], fits))
        if kwh[car] + extra >= least[car] - SLACK_KWH:
            kwh[car] += extra
            room -= shares * extra
    return kwh


def gather(book: Book) -> None:
    """Give what cannot wait to the cars at the head of the queue, if the rest then still fits.

    The latest schedule spreads it over every car that it could be for. All of them would start at
    each new slot, and stop again soon after. A few cars are left so, since on a small site the
    whole amps of cars at full power can waste more than is kept spare.
    """
    due = book.plan[:, 0]
    if np.count_nonzero(due > SLACK_KWH) < CROWD:
        return
    queue, none = queue_by(book, laxity_hours(book)), np.zeros_like(due)
    most = np.minimum(np.minimum(book.upper[:, 0], book.max_cumulative_kwh[:, 0]), book.owed_kwh)
    now = np.minimum(due, np.maximum(0.0, book.owed_kwh - book.upper[:, 1:].sum(axis=1)))
    now = raised(book, now, most * (due > SLACK_KWH), none, queue, book.shares @ due)
    rest = copy(book)
    rest.owed_kwh = np.maximum(0.0, book.owed_kwh - now)
    rest.max_cumulative_kwh = book.max_cumulative_kwh - now[:, None]
    plan = latest_that_holds(rest, book.capacity)
    if plan is not None and plan[:, 0].max() <= SLACK_KWH:
        plan[:, 0] += now
        if book.holds(plan, book.capacity):
            book.plan = plan
