"""Who charges now: first what the guarantees need, then everyone in equal shares."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mechanisms.fair.sharing import Room
from mechanisms.market import Floats, Supply
from mechanisms.protocol import Parked
from mechanisms.quote import lending
from mechanisms.quote.book import SLACK_KWH, Book
from mechanisms.quote.dispatch import cannot_wait
from mechanisms.quote.steady import laxity_hours, queue_by
from mechanisms.quote.tiers import Tiers
from mechanisms.quote.trial import begin, can_give_way, is_on_trial, tried_first

T = TypeVar("T", bound=np.generic)

HOME_KWH = 3.0
"""Enough to get home, or to another charger. No guarantee keeps a car from that."""
_CRUMB_KW = 1e-7
"""A share this small is what rounding left of a full limit. Its car is not charging."""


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
    sharing = _Sharing(book, wants, supply, posted)
    wanted_kw = sharing.wanted_kw(tiers, expected)
    if book.entries:
        sharing.keep_guarantees()
    sharing.get_everyone_home(wanted_kw)
    sharing.share_equally(wanted_kw)
    if book.entries:
        sharing.fill_cheap_supply(tiers, expected)
    return sharing.finish()


class _Sharing:
    """One slot's power. The cars begin with the book's rows, in the same order."""

    def __init__(self, book: Book, wants: Wants, supply: Supply, posted: float) -> None:
        self._book, self._view, self._wants = book, book.view, wants
        self._hours = float(book.view.hours(1)[0])
        booked, lenders = ([parked for parked, _ in each] for each in (book.entries, book.lenders))
        scheduled = {parked.car.id for parked in booked + lenders}
        served = [parked for parked in book.view.cars if parked.car.id not in scheduled]
        self._cars = cars = [*booked, *served, *wants.cars, *lenders]
        groups = np.repeat(range(4), [len(booked), len(served), len(wants.cars), len(lenders)])
        self._booked, self._served, self._shares, lends = (groups == group for group in range(4))
        self._usable_kw = np.array([parked.usable_kw for parked in cars], float)
        self._min_kw = np.array([parked.car.min_kw for parked in cars], float)
        self._worth_kwh = np.array([_worth_kwh(parked, posted) for parked in cars]) * ~lends
        self._yields = np.array([parked.car.id in wants.yielding for parked in cars], bool)
        self._on_trial = self._rows(
            np.array([book.view.live and is_on_trial(p) for p in booked], bool)
        )

        self._by_laxity = queue_by(book, laxity_hours(book))
        self._room = Room([parked.car for parked in cars], supply)
        loans = (lending.follow(book.view, parked, b["loan"])[0] for parked, b in book.lenders)
        self._room.kw[lends] = [max(0.0, kw) for kw in loans]

    def wanted_kw(self, tiers: Tiers, expected: Floats) -> Floats:
        """What each car would take now, since no cheaper hour will do for it."""
        book, live, usable_kw = self._book, self._view.live, self._usable_kw
        unbooked_kw = _rate_kw(live, usable_kw, self._worth_kwh / self._hours)
        unbooked_kw[[parked.car.id in self._wants.waiting for parked in self._cars]] = 0
        if not book.entries:
            return unbooked_kw
        early_kwh = cannot_wait(book, tiers, expected, float(tiers.top[0]), book.plan[:, 0])
        finishing = self._rows(early_kwh >= book.wanted_kwh - SLACK_KWH) & live
        booked_kw = np.where(finishing | self._on_trial, usable_kw, self._kw(early_kwh))
        wanted_kw: Floats = np.where(self._booked, booked_kw, unbooked_kw)
        return wanted_kw

    def keep_guarantees(self) -> None:
        book, room = self._book, self._room
        due_kw = self._kw(book.plan[:, 0])
        if (tried := self._rows(tried_first(book))).any():
            firm_kw = due_kw * ~self._rows(can_give_way(book))
            room.share(
                np.maximum(firm_kw, np.minimum(self._usable_kw, self._min_kw) * (firm_kw > 0))
            )
            room.grant_in_turn(self._by_laxity, self._usable_kw * tried)
        room.share(due_kw)
        if not self._view.live:
            return
        # A real car takes nothing, or at least its minimum.
        room.share(np.minimum(self._usable_kw, self._min_kw) * (due_kw > SLACK_KWH))
        if book.derating == 1:  # Nothing is spare, so the guarantees take the reserve too.
            room.grant_in_turn(self._by_laxity, self._usable_kw * self._rows(book.hurried))

    def get_everyone_home(self, wanted_kw: Floats) -> None:
        """A car that has had next to nothing gets its equal share before any guarantee gets more.

        A new car with a guarantee runs now too, until its real power is known.
        """
        had_kwh = np.array([parked.earlier_kwh + parked.received_kwh for parked in self._cars])
        stranded = (had_kwh < HOME_KWH) & ~self._booked
        equal_kw = self._view.supply.limit_kw[0] / max(1, np.count_nonzero(wanted_kw))
        first_kw = np.minimum(wanted_kw, np.maximum(self._min_kw, equal_kw)) * stranded
        first_kw = np.where(self._on_trial, wanted_kw, first_kw)
        if self._view.live:  # Too little for all of them must still start some.
            emptiest_first = np.argsort(had_kwh // 0.5, kind="stable").tolist()
            self._room.grant_in_turn(((car, self._min_kw[car]) for car in emptiest_first), first_kw)
        self._room.share(first_kw)

    def share_equally(self, wanted_kw: Floats) -> None:
        book, room = self._book, self._room
        if self._view.live and book.entries:
            room.grant_in_turn(self._by_laxity, wanted_kw * self._rows(book.urgent))
        before_kw = room.kw
        room.share(wanted_kw * ~self._yields)
        # Those who named a price pool their shares, for what was worth a guarantee to them first.
        room.kw = np.where(self._shares, room.kw, before_kw)
        room.grant_in_turn(self._by_laxity, wanted_kw)
        beyond_kwh = np.maximum(0.0, self._worth_kwh - self._rows(book.wanted_kwh)) * self._booked
        wanted_kw = np.minimum(self._usable_kw, wanted_kw + beyond_kwh / self._hours)
        room.share(wanted_kw * ~self._shares)
        room.share(wanted_kw)

    def fill_cheap_supply(self, tiers: Tiers, expected: Floats) -> None:
        """A guarantee that waits for a cheaper hour still takes spare solar."""
        book = self._book
        for price, kwh in zip(tiers.prices[:, 0], tiers.kwh[:, 0], strict=True):
            if kwh > 0:
                cheap_kwh = cannot_wait(book, tiers, expected, float(price), book.plan[:, 0])
                self._room.share(self._kw(cheap_kwh), kwh / self._hours)

    def finish(self) -> dict[str, float]:
        book, kw = self._book, self._room.kw
        kw = np.where(kw > _CRUMB_KW, kw, 0.0)
        bookings = {parked.car.id: booking for parked, booking in book.bookings}
        for row in np.flatnonzero(self._served & self._view.live).tolist():
            booking = bookings[self._cars[row].car.id]
            booking["charging"], booking["cheaper_later"] = bool(kw[row] > 0), False
            booking["above_limit"] = not self._worth_kwh[row]
        if book.entries:
            begin(book, np.minimum(kw[self._booked] * self._hours, book.wanted_kwh))
        return {p.car.id: power for p, power in zip(self._cars, kw.tolist(), strict=True)}

    def _rows(self, values: NDArray[T]) -> NDArray[T]:
        """The book's values, for all cars."""
        rows = np.zeros(len(self._cars), values.dtype)
        rows[: len(values)] = values
        return rows

    def _kw(self, kwh: Floats) -> Floats:
        kw: Floats = np.minimum(self._usable_kw, self._rows(kwh) / self._hours)
        return kw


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
