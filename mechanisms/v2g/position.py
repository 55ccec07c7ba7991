"""Where one car stands in the present slot, and what it can do in the rest of it."""

from dataclasses import dataclass

from mechanisms.protocol import Parked, View
from mechanisms.v2g.store import NOTHING_KWH, Store
from mechanisms.v2g.transfers import metered_kwh

_LEAST_LIVE_DISCHARGE = 0.1
"""As a share of full power. Less is rounding on the charger, and not worth turning it round."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Position:
    parked: Parked
    store: Store
    index: int
    """Of the present slot in its stay."""
    held_kwh: float
    most_in_kwh: float
    most_out_kwh: float
    """At the meter, like every flow here."""
    least_out_kwh: float

    @property
    def lacks_kwh(self) -> float:
        """Negative if it holds more than it should leave with."""
        return self.store.goal_kwh - self.held_kwh

    def flow_kwh(self, low_kwh: float, high_kwh: float) -> float:
        """The flow that takes it as near as it can get to between two levels."""
        move_kwh = max(low_kwh, min(self.held_kwh, high_kwh)) - self.held_kwh
        return self.possible_kwh(metered_kwh(self.store, move_kwh))

    def possible_kwh(self, kwh: float) -> float:
        kwh = max(-self.most_out_kwh, min(kwh, self.most_in_kwh))
        return 0.0 if -self.least_out_kwh < kwh < NOTHING_KWH else kwh

    def held_after(self, flow_kwh: float) -> float:
        return self.held_kwh + (flow_kwh if flow_kwh > 0 else flow_kwh / self.store.efficiency)


def position_of(view: View, parked: Parked, store: Store) -> Position:
    index = view.slot - parked.car.arrival
    held_kwh = store.start_kwh + parked.kept_kwh
    room_kwh = max(0.0, store.ceiling_kwh - held_kwh)
    left = max(0.0, 1 - view.elapsed)
    most_in_kwh = min(room_kwh, max(0.0, parked.usable_kw) * view.slot_hours * left)
    if view.slot in parked.car.away:
        most_in_kwh = 0.0
    # A car that can take nothing although it has room is out of reach.
    reachable = parked.usable_kw > 0 or room_kwh <= NOTHING_KWH
    full_out_kwh = store.drain_kwh * store.efficiency * left
    spare_kwh = max(0.0, held_kwh - store.floor_kwh) * store.efficiency
    return Position(
        parked=parked,
        store=store,
        index=index,
        held_kwh=held_kwh,
        most_in_kwh=most_in_kwh,
        most_out_kwh=min(full_out_kwh, spare_kwh) if reachable and store.usable[index] else 0.0,
        least_out_kwh=max(NOTHING_KWH, _LEAST_LIVE_DISCHARGE * full_out_kwh * view.live),
    )
