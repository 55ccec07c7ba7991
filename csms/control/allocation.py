"""Turn planned power into schedules that fit the wiring now, and for ever if no other follows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from csms.control.guard import CLOCK_ERROR_SECONDS
from csms.site.profiles import Schedule
from mechanisms.circuits import Loads
from mechanisms.fit import Claim, Turns


@dataclass(frozen=True, slots=True, kw_only=True)
class Demand:
    session: int
    claim: Claim
    wants_more: bool
    """It still lacks energy, so it should go on charging if the server goes away."""
    one_period: bool
    """Its charger takes no schedule with a step in it."""
    last: Schedule | None


class Allocator:
    """Every schedule steps to a fallback share at one common deadline, which is put off in time.

    So if the server goes away, paused cars start and fast cars slow down, and all get some charge.
    Those that slow down do so before those that speed up, by more than a clock may be wrong.
    """

    def __init__(self, fallback_after: float) -> None:
        self._lease = fallback_after
        self._deadline = 0.0
        self.turns = Turns()

    @property
    def renewal_at(self) -> float:
        return self._deadline - self._lease / 2

    def schedules(
        self,
        demands: Sequence[Demand],
        room: Mapping[str, int],
        even_amps: Mapping[str, int],
        now: float,
    ) -> dict[int, Schedule]:
        """A schedule for each session. `even_amps` is each limit shared among all its connectors."""
        if not self.renewal_at > now >= self._deadline - self._lease - 1:
            self._deadline = int(now + self._lease)
        amps = self.turns.fit([demand.claim for demand in demands], room)

        left = Counter(room)
        result = {}
        for demand in sorted(demands, key=lambda demand: (not demand.one_period, demand.session)):
            granted = amps[demand.claim.key]
            fallback = granted if demand.one_period else _fallback(demand, granted, left, even_amps)
            left.subtract({name: fallback * weight for name, weight in demand.claim.loads.items()})
            if fallback == granted:
                result[demand.session] = Schedule(granted)
            else:
                wait = 2 * CLOCK_ERROR_SECONDS if fallback > granted else 0
                result[demand.session] = Schedule(granted, self._deadline + wait, fallback)
        return result


def _fallback(
    demand: Demand, granted: int, left: Mapping[str, int], even_amps: Mapping[str, int]
) -> int:
    claim, last = demand.claim, demand.last
    if not demand.wants_more:
        return 0
    share = max(claim.min_amps, min([claim.max_amps, *(even_amps[name] for name in claim.loads)]))
    if last is not None and last.amps == granted and 0 < last.last_amps < share:
        share = last.last_amps  # A better fallback alone is not worth a message.
    return next((amps for amps in (share, claim.min_amps) if _fits(amps, claim.loads, left)), 0)


def _fits(amps: int, loads: Loads, left: Mapping[str, int]) -> bool:
    return all(amps * weight <= left[name] for name, weight in loads.items())
