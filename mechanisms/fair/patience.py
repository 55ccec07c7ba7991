"""Whether a car without a guarantee can let others go first, or wait for a cheaper hour."""

from dataclasses import dataclass

import numpy as np

from mechanisms.fair.habits import Habit, Spread, plugged_in_hours, stated_stay
from mechanisms.market import Floats
from mechanisms.protocol import Parked, View
from mechanisms.quote.cuts import Mask

MOST_RISK = 0.1
"""The chance of leaving short that waiting for a cheaper hour may bring."""
YIELD_RISK = 0.2
"""A car that is less likely than this to leave short lets the others go first."""
_LOOK_AHEAD_HOURS = 24
_LEAST_SAVING = 0.05
"""An hour counts as cheaper if it saves this share of the price."""
_SURPRISE = 0.1
"""Stays' worth of evidence that this one will be like none before it."""
_SPARE_HOURS = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class Outlook:
    """The hours for which a car will stay from now, and the kWh that it will still take."""

    hours: Spread
    kwh: Spread


def by_habit(view: View, parked: Parked, habit: Habit | None) -> Outlook | None:
    if habit is None:
        return None
    had_kwh = parked.earlier_kwh + parked.received_kwh
    return _known(habit.hours.beyond(plugged_in_hours(view, parked)), habit.kwh.beyond(had_kwh))


def by_all_evidence(view: View, parked: Parked, habit: Habit | None) -> Outlook | None:
    """What the driver has stated outranks habit."""
    car, had_kwh = parked.car, parked.earlier_kwh + parked.received_kwh
    hours = habit.hours if habit else None
    if not car.departure_is_guess:
        hours = stated_stay(view, parked)
    kwh = Spread(np.array([parked.remaining_kwh]), np.ones(1))
    if car.amount_is_guess and habit is not None:
        kwh = habit.kwh.beyond(had_kwh)
    return None if hours is None else _known(hours.beyond(plugged_in_hours(view, parked)), kwh)


def _known(hours: Spread, kwh: Spread) -> Outlook | None:
    return Outlook(hours, kwh) if hours.evidence and kwh.evidence else None


class Queue:
    """How long a car takes to charge once it begins, if all share equally from then on."""

    def __init__(self, view: View, others_kwh: Floats) -> None:
        """`others_kwh` is what each car that is here, or is likely to come soon, will still take."""
        slots = min(len(view.supply), round(_LOOK_AHEAD_HOURS / view.slot_hours) + 1)
        self._hours = view.hours(slots)
        self._ends = np.append(0.0, self._hours.cumsum())
        self._supply_kwh = np.clip(view.supply.limit_kw[:slots], 0, 1e6) * self._hours
        self._supply, self._others_kwh = view.supply, others_kwh
        price = view.supply.price[:slots]
        self.cheaper = price < price[0] - max(1e-6, _LEAST_SAVING * abs(price[0]))
        self.later = np.arange(slots) > 0
        self._totals: dict[bytes, tuple[Floats, Floats]] = {}

    def risk(self, parked: Parked, outlook: Outlook, usable: Mask) -> float:
        """The chance that it leaves short if it charges in the `usable` slots alone."""
        hours, kwh = outlook.hours, outlook.kwh
        leaves = hours.values - _SPARE_HOURS
        time, room = (np.interp(leaves, self._ends, total) for total in self._totals_of(usable))
        ahead_kwh = np.minimum(self._others_kwh, kwh.values[:, None]).sum(axis=1)
        short = (kwh.values > parked.usable_kw * time[:, None]) | (ahead_kwh > room[:, None])
        weight = float(hours.weights @ short @ kwh.weights) / kwh.evidence
        return (weight + _SURPRISE) / (hours.evidence + _SURPRISE)

    def _totals_of(self, usable: Mask) -> tuple[Floats, Floats]:
        """The hours and the kWh in these slots, up to each slot's end. All cars ask for the same."""
        if (key := usable.tobytes()) not in self._totals:
            self._totals[key] = (
                np.append(0.0, (self._hours * usable).cumsum()),
                np.append(0.0, (self._supply_kwh * usable).cumsum()),
            )
        return self._totals[key]

    def outlook_kw(self, parked: Parked, outlook: Outlook) -> list[float]:
        """What a car that waits would take in each slot, if it were alone."""
        slots = parked.car.departure - parked.car.arrival
        supply, count = self._supply, len(self._hours)
        most_kw = np.minimum(parked.usable_kw, supply.limit_kw[:count])
        for name, share in parked.car.shares.items():
            if share > 0 and name in supply.circuits:
                most_kw = np.minimum(most_kw, supply.circuits[name][:count] / share)
        most_kwh = np.maximum(0.0, most_kw) * self._hours * self.cheaper
        kwh = np.diff(np.minimum(most_kwh.cumsum(), outlook.kwh.mean), prepend=0.0)
        kw: list[float] = (kwh / np.maximum(self._hours, 1e-9))[:slots].tolist()
        return kw
