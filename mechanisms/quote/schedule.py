"""Schedules that keep the promises: as late as possible, or with the fairest cuts if none can."""

import math
from copy import copy

import numpy as np

from mechanisms.linear import Program
from mechanisms.market import Floats
from mechanisms.quote.book import SLACK_KWH, Book, without_earliest

_FAIRNESS_STEPS = 10


def latest(book: Book, capacity: Floats, owed_kwh: Floats | None = None) -> Floats:
    """Fill the slots from the last back, always for the cars with the most hours still to place.

    Behind one limit this finds a schedule if there is one. With circuits it may not, so whatever
    is built on it is checked with `Book.holds`.
    """
    plan = np.zeros_like(book.upper)
    owed_kwh = book.owed_kwh if owed_kwh is None else owed_kwh
    cars = np.flatnonzero(owed_kwh > SLACK_KWH)
    if not len(cars):
        return plan
    upper, kw, left = book.upper[cars], np.maximum(book.kw[cars], 1e-9), owed_kwh[cars]
    can_bind = (book.shares[:, cars] @ upper > capacity).any(axis=1)
    shares, capacity = book.shares[can_bind][:, cars], capacity[can_bind]
    # Slots that are alike are filled together.
    changes = (upper[:, 1:] != upper[:, :-1]).any(axis=0)
    changes |= (np.abs(np.diff(capacity, axis=1)) > 1e-10).any(axis=0)
    changes[:1] = True  # But the present slot gets only what cannot wait.
    starts = np.append(0, np.flatnonzero(changes) + 1)
    counts = np.append(starts[1:], book.slots) - starts
    most, room = (upper[:, starts] * counts).T, (capacity[:, starts] * counts).T
    placed = np.zeros(most.shape)
    for period in reversed(range(len(starts))):
        kwh = placed[period] = _level(
            left, np.minimum(left, most[period]), kw, shares, room[period]
        )
        left = left - kwh
        if not np.count_nonzero(left):
            break
    plan[cars] = np.repeat(placed.T / counts, counts, axis=1)
    return plan


def latest_that_holds(book: Book, capacity: Floats) -> Floats | None:
    """A late schedule that keeps every promise within this capacity, if one is found."""
    plan = latest(book, capacity)
    if book.delivers(plan, capacity) and not book.keeps_pace(plan):
        plan = _latest_at_pace(book, capacity)
    return plan if book.holds(plan, capacity) else None


def _latest_at_pace(book: Book, capacity: Floats) -> Floats:
    """As `latest`, but slot by slot, and a car that may not charge early has that much less time."""
    left, kw, cars = book.owed_kwh, np.maximum(book.kw, 1e-9), np.arange(len(book.kw))
    upper, room, plan = book.upper.T.copy(), capacity.T, np.zeros(book.upper.T.shape)
    allowed = book.max_cumulative_kwh.T.copy() + SLACK_KWH
    # The most that a car's pace keeps from it within the first so many slots.
    withheld = np.vstack([0 * kw, upper.cumsum(axis=0) - book.max_cumulative_kwh.T])
    withheld = np.maximum.accumulate(withheld)
    for slot in reversed(range(book.slots)):
        kwh = np.minimum(left, upper[slot])
        if np.count_nonzero(book.shares @ kwh > room[slot]):
            paced_slots = (allowed[:slot] < left).sum(axis=0)
            kwh = _level(left + withheld[paced_slots, cars], kwh, kw, book.shares, room[slot])
        plan[slot], left = kwh, left - kwh
        if not np.count_nonzero(left):
            break
    return plan.T.copy()


def _level(left: Floats, most: Floats, kw: Floats, shares: Floats, room: Floats) -> Floats:
    """Take from each car down to one level of hours left, higher behind a circuit that is full."""
    kwh = most
    while len(shares) and (over := (shares @ kwh > room + 1e-10).nonzero()[0].tolist()):
        bends = np.concatenate((-left / kw, (kwh - left) / kw))
        order = bends.argsort()
        bends = bends[order]
        widths, loads, levels = bends[1:] - bends[:-1], np.zeros(len(bends)), []
        for circuit in over:
            weights = shares[circuit] * kw
            slopes = np.concatenate((weights, -weights))[order[:-1]].cumsum()
            (slopes * widths).cumsum(out=loads[1:])
            levels.append((float(np.interp(room[circuit], loads, bends)), circuit))
        level, tightest = min(levels)
        levelled = np.minimum(np.maximum(left + level * kw, 0), kwh)
        behind = shares[tightest] > 0
        if len(shares) == 1 or np.count_nonzero(behind) == len(behind):
            return levelled
        kwh = np.where(behind, levelled, kwh)
        room = np.maximum(0.0, room - shares[:, behind] @ kwh[behind])
        shares = shares * ~behind
    return kwh


def repair_schedule(book: Book, *, late: bool = False) -> Floats:
    """A schedule for what is owed now, whatever has happened since the last.

    It is the last one if that still holds, unless one as `late` as possible is asked for.
    """
    for make in (_anew, _trimmed) if late else (_trimmed, _anew):
        if (plan := make(book)) is not None:
            return plan
    return fairest(book)


def as_late_as_possible(book: Book) -> Book:
    """The book with a schedule that leaves the present as free as it can."""
    if not book.entries:
        return book
    if not book.view.live:
        _fits_late(book)
        return book
    # Each car finishes a slot early if that fits, and else just in time.
    early = copy(book)
    early.finish_early()
    for relaxed in (early, book):
        if not relaxed.pressed.any() and _fits_late(relaxed):
            return relaxed
    # What was kept spare is needed. The present gives all that it has, so that later keeps some.
    book.keep(book.plan)
    for derating in (book.derating, (1 + book.derating) / 2, 1.0):
        tight = Book(book.view, book.bookings, derating)
        tight.use_all_of_the_present()
        if derating == 1:
            tight.plan = repair_schedule(tight, late=True)
        elif tight.pressed.any() or not _fits_late(tight):
            continue
        break
    tight.hurried = book.pressed | (tight.plan[:, 0] > SLACK_KWH)
    return tight


def _fits_late(book: Book) -> bool:
    """Give the book the latest schedule, if that keeps every promise."""
    if (late := _anew(book)) is not None:
        book.plan = late
    return late is not None


def _trimmed(book: Book) -> Floats | None:
    plan = without_earliest(np.minimum(book.plan, book.upper), book.owed_kwh)
    return plan if book.holds(plan, book.capacity) else None


def _anew(book: Book) -> Floats | None:
    return latest_that_holds(book, book.capacity)


def fairest(book: Book) -> Floats:
    """As much as can be delivered, with shortfalls as equal in proportion as the limits allow."""
    plan, program = np.zeros_like(book.upper), Program()
    cars = np.flatnonzero(book.owed_kwh > SLACK_KWH).tolist()
    limited = (
        np.isfinite(book.max_cumulative_kwh)
        & (book.max_cumulative_kwh < book.owed_kwh[:, None])
        & (book.max_cumulative_kwh < book.upper.cumsum(axis=1))
    )
    changes = (book.upper[:, 1:] != book.upper[:, :-1]).any(axis=0) | limited[:, :-1].any(axis=0)
    changes |= (book.capacity[:, 1:] != book.capacity[:, :-1]).any(axis=0)
    starts = np.append(0, np.flatnonzero(changes) + 1)
    counts = np.diff(starts, append=book.slots)
    periods = {}
    for car in cars:
        upper = book.upper[car, starts] * counts
        periods[car] = taken = program.variables([0.0] * len(starts), upper.tolist())
        # Each further tenth of a promise counts for a little less, so the worst-off come first.
        promised = book.entries[car][1]["promised_kwh"]
        tenths = np.arange(1, _FAIRNESS_STEPS + 1) / _FAIRNESS_STEPS
        sizes = np.diff(
            np.maximum(0.0, tenths * promised - (promised - book.promised_kwh[car])), prepend=0.0
        )
        shares = program.variables((tenths - 2).tolist(), sizes.tolist())
        program.constrain(0, dict.fromkeys(taken, 1.0) | dict.fromkeys(shares, -1.0), 0)
        for period in np.flatnonzero(limited[car, starts + counts - 1]).tolist():
            most = book.max_cumulative_kwh[car, starts[period] + counts[period] - 1]
            program.constrain(-math.inf, dict.fromkeys(taken[: period + 1], 1.0), most)
    for shares_on, capacity in zip(book.shares, book.capacity[:, starts] * counts, strict=True):
        behind = [car for car in cars if shares_on[car] > 0]
        for period, kwh in enumerate(capacity.tolist()):
            program.constrain(
                -math.inf, {periods[car][period]: shares_on[car] for car in behind}, kwh
            )
    solution = program.solve()
    for car in cars:
        plan[car] = np.repeat(solution[periods[car].start : periods[car].stop] / counts, counts)
    return plan
