"""The hours of the day at which the site has lately run short.

The paper's scheduler waits for cheap slots, since its supply never runs out. Behind a limit, cars
that have yet to arrive will want those slots too, and power left unused before them is lost. This
record steers the schedule only, so no price depends on it.
"""

import numpy as np
from numpy.typing import NDArray

from mechanisms.protocol import Memory, View

_REMEMBERED_HOURS = 7 * 24


def crowded_slots(view: View, memory: Memory) -> NDArray[np.bool_]:
    """For each slot to the last departure, whether the site ran short at its hour this week."""
    crowded = np.zeros(24, dtype=bool)
    for hour, when in memory.get("crowded", {}).items():
        crowded[int(hour)] = 0 <= view.slot * view.slot_hours - when <= _REMEMBERED_HOURS
    slots = max(parked.car.departure for parked in view.cars) - view.slot
    hours = view.week_hour + np.arange(slots) * view.slot_hours
    return np.take(crowded, (hours + 1e-9).astype(np.intp) % 24)


def note_crowded(view: View, memory: Memory) -> None:
    """Record that the site is running short now."""
    hour = int(view.week_hour + 1e-9) % 24
    memory.setdefault("crowded", {})[str(hour)] = view.slot * view.slot_hours
