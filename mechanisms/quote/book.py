"""The promises that stand, with a schedule that proves that they can all be kept."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Car, Floats
from mechanisms.protocol import Parked, View
from mechanisms.quote.memory import Booking
from mechanisms.quote.menu import Ints

LIVE_DERATING = 0.96
"""Live, this share of each limit is promised: real limits are whole amps, and come a little late."""
SLACK_KWH = 1e-7
_LAST_SLOTS = 2
_BY_CAR = ("deadline", "kw", "usable_now", "wanted_kwh", "promised_kwh", "owed_kwh", "hurried")
_BY_CAR_AND_SLOT = {"upper": 0.0, "plan": 0.0, "max_cumulative_kwh": np.inf}
"""A book's arrays, and what these hold after a car's departure."""


def usable_hours(view: View, car: Car, slots: int) -> Floats:
    """Whatever its departure."""
    hours = view.hours(slots)
    hours[[away - view.slot for away in car.away if 0 <= away - view.slot < slots]] = 0
    return hours


def _lasting_kw(parked: Parked) -> float:
    """A full car that is only being tried again must not crowd out promises that can be kept."""
    if not parked.slowed:
        return parked.car.max_kw
    last_kw = parked.slowed_to_kw
    return parked.usable_kw if last_kw is None else min(parked.usable_kw, last_kw)


class Book:
    """Cars in rows, and slots from now in columns. Energy is in kWh."""

    def __init__(
        self, view: View, entries: Sequence[tuple[Parked, Booking]], derating: float
    ) -> None:
        """It counts on the share `derating` of each limit, and of each car's power."""
        self.view = view
        self.derating = derating
        self.bookings = list(entries)
        self.entries = [
            (parked, booking)
            for parked, booking in entries
            if "loan" not in booking and booking["booked_kwh"] > parked.received_kwh + SLACK_KWH
        ]
        """Those that still lack some of what they booked. They are the rows."""
        self.lenders = [entry for entry in entries if "loan" in entry[1]]
        """Their schedules are firm, so they are load like any other."""
        cars = [parked.car for parked, _ in self.entries]
        self.slots = slots = max((car.departure - view.slot for car in cars), default=1)
        self.deadline: Ints = np.array([car.departure - view.slot for car in cars], np.int64)
        self.kw: Floats = (
            np.array([_lasting_kw(parked) for parked, _ in self.entries], float) * self.derating
        )
        self.upper: Floats = (
            (np.arange(slots) < self.deadline[:, None]) * view.hours(slots) * self.kw[:, None]
        )
        self.plan: Floats = np.zeros((len(cars), slots))
        self.max_cumulative_kwh: Floats = np.full((len(cars), slots), np.inf)
        """What each car may have had by the end of each slot, counted from now."""
        for row, (parked, booking) in enumerate(self.entries):
            plan = booking["plan"][view.slot - booking["planned_from"] :]
            self.plan[row, : len(plan)] = plan
            if most := booking["max_cumulative_kwh"][view.slot - booking["booked_in"] :]:
                self.max_cumulative_kwh[row, : len(most)] = most
            if parked.car.away:
                self.upper[row] *= usable_hours(view, parked.car, slots) > 0
        received = np.array([parked.received_kwh for parked, _ in self.entries], float)
        promised = np.array([booking["promised_kwh"] for _, booking in self.entries], float)
        self.max_cumulative_kwh = np.maximum(0.0, self.max_cumulative_kwh - received[:, None])
        self.usable_now: Floats = np.array(
            [p.usable_kw for p, _ in self.entries], float
        ) * view.hours(1)
        self.upper[:, 0] = np.minimum(self.upper[:, 0], self.usable_now)
        booked = np.array([booking["booked_kwh"] for _, booking in self.entries], float)
        self.wanted_kwh: Floats = np.maximum(0.0, booked - received)
        self.promised_kwh: Floats = np.maximum(0.0, promised - received)
        self.owed_kwh: Floats = np.minimum(self.promised_kwh, self.upper.sum(axis=1))
        """What a car could not take even alone is no claim against the others."""

        self.hurried = np.zeros(len(cars), bool)
        """These cannot afford to wait for a better price."""

        self._shares: dict[str | None, Floats] = {None: np.ones(len(cars))}
        named = {name for car in cars for name in car.shares} & view.supply.circuits.keys()
        self._set_circuits(named)

    def add(self, parked: Parked, booking: Booking) -> None:
        """As if this entry had been the last of those given, without reading all others again."""
        new = Book(self.view, [(parked, booking)], self.derating)
        self.bookings += new.bookings
        self.entries += new.entries
        self.lenders += new.lenders
        self.slots = max(self.slots, new.slots)
        for name in _BY_CAR:
            setattr(self, name, np.append(getattr(self, name), getattr(new, name)))
        for name, beyond in _BY_CAR_AND_SLOT.items():
            old, row = getattr(self, name), getattr(new, name)
            both = np.full((len(self.entries), self.slots), beyond)
            both[: len(old), : old.shape[1]], both[len(old) :, : row.shape[1]] = old, row
            setattr(self, name, both)
        self._shares = {n: np.append(old, new.share_of(n)) for n, old in self._shares.items()}
        self._set_circuits({name for name in self.circuits + new.circuits if name is not None})

    def _set_circuits(self, named: set[str]) -> None:
        self.circuits: list[str | None] = [None, *sorted(named)]
        self.shares: Floats = np.array([self.share_of(name) for name in self.circuits])
        self.capacity: Floats = np.array([self.capacity_of(n, self.slots) for n in self.circuits])

    @property
    def pressed(self) -> NDArray[np.bool_]:
        """The cars that would need more than their power, although they take all that they get."""
        willing = np.array([not parked.slowed for parked, _ in self.entries], bool)
        pressed: NDArray[np.bool_] = willing & (self.owed_kwh < self.promised_kwh - SLACK_KWH)
        return pressed

    def use_all_of_the_present(self) -> None:
        """Keep nothing spare in this slot."""
        self.upper[:, 0] = np.minimum(self.upper[:, 0] / self.derating, self.usable_now)
        self.capacity[:, 0] = [self.capacity_of(name, 1, 1.0)[0] for name in self.circuits]
        self.owed_kwh = np.minimum(self.promised_kwh, self.upper.sum(axis=1))

    @property
    def urgent(self) -> NDArray[np.bool_]:
        """The cars whose promise has no time to spare: real chargers follow a plan only roughly."""
        spare_kwh = self.upper.sum(axis=1) - self.promised_kwh
        ending = (self.deadline <= _LAST_SLOTS) | (spare_kwh < self.kw * self.view.slot_hours)
        ending &= self.promised_kwh > SLACK_KWH
        urgent: NDArray[np.bool_] = self.hurried | ending
        return urgent

    def finish_early(self) -> None:
        """Leave each car's last slot for making up what its meter shows to be missing.

        A car keeps that slot if its pace holds some of its promise back until then.
        """
        allowed_kwh = self.max_cumulative_kwh[np.arange(len(self.entries)), self.deadline - 2]
        late = (self.deadline > 1) & (allowed_kwh >= self.owed_kwh - SLACK_KWH)
        self.upper = self.upper.copy()  # A shallow copy of the book may share it.
        self.upper[late, self.deadline[late] - 1] = 0
        self.owed_kwh = np.minimum(self.owed_kwh, self.upper.sum(axis=1))

    def made_up_kwh(self) -> Floats:
        """What each car lacks in the schedule, and can have in a last slot that it keeps spare."""
        lacks_kwh, kwh = self.promised_kwh - self.plan.sum(axis=1), np.zeros(len(self.entries))
        rows = np.flatnonzero((lacks_kwh > 10 * SLACK_KWH) & (self.deadline > 1)).tolist()
        free = self.capacity - self.shares @ self.plan if rows else self.capacity
        for row in rows:
            last, shares = self.deadline[row] - 1, self.shares[:, row]
            if not self.upper[row, last]:
                hours = usable_hours(self.view, self.entries[row][0].car, self.slots)[last]
                fits_kwh = (free[shares > 0, last] / shares[shares > 0]).min()
                kwh[row] = max(0.0, min(lacks_kwh[row], self.kw[row] * hours, fits_kwh))
                free[:, last] -= shares * kwh[row]
        return kwh

    def share_of(self, circuit: str | None) -> Floats:
        if circuit is not None and circuit not in self._shares:
            shares = [parked.car.shares.get(circuit, 0.0) for parked, _ in self.entries]
            self._shares[circuit] = np.array(shares, float)
        return self._shares[circuit]

    def capacity_of(self, circuit: str | None, slots: int, derating: float | None = None) -> Floats:
        """What promises may count on. With a `derating`, that share of all that there is."""
        supply = self.view.supply
        kw = (supply.limit_kw if circuit is None else supply.circuits[circuit])[:slots]
        if circuit is None and derating is None and supply.firm_kw is not None:
            kw = np.minimum(kw, supply.firm_kw[:slots])
        kwh = np.minimum(kw, 1e9) * self.view.hours(slots) * (derating or self.derating)
        free: Floats = np.maximum(
            0.0, kwh - self.lent_kwh(circuit, slots, 1) if self.lenders else kwh
        )
        return free

    def lent_kwh(self, circuit: str | None, slots: int, sign: int) -> Floats:
        """What lenders take (1) or give (-1) in each slot. Neither is set against the other."""
        total = np.zeros(slots)
        for parked, booking in self.lenders:
            flow = np.array(
                booking["loan"]["kwh"][self.view.slot - booking["loan"]["first_slot"] :][:slots]
            )
            part = (
                booking["loan"]["first_slot_share"]
                if self.view.slot == booking["loan"]["first_slot"]
                else 1
            )
            flow[:1] *= (1 - self.view.elapsed) / part
            share = 1.0 if circuit is None else parked.car.shares.get(circuit, 0.0)
            total[: len(flow)] += np.maximum(0.0, flow * sign) * share
        return total

    def holds(self, plan: Floats, capacity: Floats) -> bool:
        return self.delivers(plan, capacity) and self.keeps_pace(plan)

    def keeps_pace(self, plan: Floats) -> bool:
        """Whether a schedule gives no car its energy earlier than it may have it."""
        return bool((plan.cumsum(axis=1) <= self.max_cumulative_kwh + SLACK_KWH).all())

    def delivers(self, plan: Floats, capacity: Floats) -> bool:
        """Whether a schedule gives every car what it is owed, within every limit."""
        return bool(
            (plan.sum(axis=1) >= self.owed_kwh - SLACK_KWH).all()
            and (plan <= self.upper + SLACK_KWH).all()
            and (self.shares @ plan <= capacity + SLACK_KWH).all()
        )

    def begin_with(self, kwh: Floats) -> None:
        """Remember the schedule with these amounts in this slot, and so much less after it."""
        plan = self.plan.copy()
        plan[:, 0] = kwh
        plan[:, 1:] = without_earliest(plan[:, 1:], np.maximum(0.0, self.owed_kwh - kwh))
        self.keep(plan)

    def keep(self, plan: Floats) -> None:
        """Make this the schedule that is remembered."""
        self.plan = plan
        for (_, booking), row, deadline in zip(
            self.entries, plan.tolist(), self.deadline.tolist(), strict=True
        ):
            booking["plan"], booking["planned_from"] = row[:deadline], self.view.slot


def without_earliest(plan: Floats, keep_kwh: Floats) -> Floats:
    """Each row cut down to a total, by dropping its earliest energy."""
    from_the_end: Floats = np.minimum(plan[:, ::-1].cumsum(axis=1), keep_kwh[:, None])
    from_the_end[:, 1:] = from_the_end[:, 1:] - from_the_end[:, :-1]
    return from_the_end[:, ::-1]
