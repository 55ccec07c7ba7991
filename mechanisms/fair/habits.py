"""When a car will leave and what it will take, as a spread of outcomes with their chances."""

from dataclasses import dataclass, field

import numpy as np

from mechanisms.market import Floats
from mechanisms.protocol import Parked, View

LEAST_STAYS = 4
"""With fewer past stays, nothing is known of a card's habits."""
_ALIKE_HOURS = 3.0
"""A past stay counts for less the further its time of day lay from this one's."""
_OTHER_KIND_OF_DAY = 0.5
_STATED_STAY_SHARES = (0.5, 0.7, 0.85, 0.95, 1.0, 1.05, 1.1, 1.2, 1.3, 1.5)
"""Real stays as shares of the stated one. Drivers are often hours out, more often on the safe side."""


@dataclass(frozen=True, slots=True, eq=False)
class Spread:
    values: Floats
    weights: Floats
    """In stays' worth of evidence."""
    evidence: float = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "evidence", float(self.weights.sum()))

    def beyond(self, reached: float) -> "Spread":
        """What is left of the outcomes that are still possible, once so much has passed."""
        possible = self.values > reached
        return Spread(self.values[possible] - reached, self.weights[possible])

    @property
    def mean(self) -> float:
        return float(self.values @ self.weights) / self.evidence


@dataclass(frozen=True, slots=True, eq=False)
class Habit:
    """The hours and kWh of a whole stay."""

    hours: Spread
    kwh: Spread


def plugged_in_hours(view: View, parked: Parked) -> float:
    return parked.parked_hours + (view.slot + view.elapsed - parked.car.arrival) * view.slot_hours


def habit_of(view: View, parked: Parked) -> Habit | None:
    """From the card's past stays alone: nothing that the driver states enters it."""
    if len(parked.past_stays) < LEAST_STAYS:
        return None
    now = view.week_hour + view.elapsed * view.slot_hours
    arrival = (now - plugged_in_hours(view, parked)) % 168
    arrivals, hours, kwh = np.array(parked.past_stays, float).T
    later = (arrivals - arrival + 12) % 24 - 12
    alike = np.exp(-((later / _ALIKE_HOURS) ** 2) / 2)
    alike *= np.where(
        _before_a_day_off(arrivals) == _before_a_day_off(arrival), 1, _OTHER_KIND_OF_DAY
    )
    # A long stay ends by the clock, whenever it began. A short one is an errand of its own length.
    hours = np.where(hours > 6, np.maximum(hours + later, hours / 2), hours)
    return Habit(Spread(hours, alike), Spread(kwh, np.ones(len(kwh))))


def stated_stay(view: View, parked: Parked) -> Spread:
    """The hours of the whole stay, if the stated departure is as reliable as most."""
    hours = (parked.car.departure - parked.car.arrival) * view.slot_hours
    shares = np.array(_STATED_STAY_SHARES)
    return Spread(parked.parked_hours + hours * shares, np.ones(len(shares)))


def _before_a_day_off(week_hour: Floats | float) -> Floats:
    """From noon on Friday to noon on Sunday."""
    off: Floats = np.asarray((week_hour >= 4 * 24 + 12) & (week_hour < 6 * 24 + 12), float)
    return off
