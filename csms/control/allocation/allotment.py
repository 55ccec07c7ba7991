"""The last schedules and the room that they leave, so that one car can join without a new plan."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field

from csms.control.allocation.demand import Demand, fits, take
from csms.site.profiles import Schedule

_Rooms = tuple[dict[str, int], dict[str, int]]
"""What is left of each limit now, and once the fallbacks have begun."""


@dataclass(slots=True, kw_only=True)
class Allotment:
    demands: dict[int, Demand] = field(default_factory=dict)
    schedules: dict[int, Schedule] = field(default_factory=dict)
    """Both by session."""
    room: Mapping[str, int] = field(default_factory=dict)
    lasting_room: Mapping[str, int] = field(default_factory=dict)
    deadline: float = 0.0
    """When the schedules that step down do so."""
    _left: _Rooms | None = None

    def admit(
        self, new: Demand, present: Container[int], may_give: Callable[[int], bool]
    ) -> dict[int, Schedule]:
        """Give a car its minimum, from free room or else from as few cars as can spare it.

        Returns the schedules that change, which is none if a car would have to pause.
        """
        kept = self._rooms_without([s for s in self.demands if s not in present] + [new.session])
        now, lasting = rooms = kept[0].copy(), kept[1].copy()
        amps, changed = new.claim.min_amps, {}
        needed = rooms if new.one_period else (now,)

        def lacking() -> set[str]:
            extra, loads = amps - new.floor_amps, new.claim.loads.items()
            return {name for left in needed for name, w in loads if extra * w > left[name]}

        short = lacking()
        for giver in self._by_spare_amps() if short else ():
            if short.isdisjoint(giver.claim.loads) or not may_give(giver.session):
                continue
            schedule = self.schedules[giver.session]
            while schedule.amps > _least(giver) and not short.isdisjoint(giver.claim.loads):
                _count(giver, schedule, rooms, sign=-1)
                schedule = changed[giver.session] = _capped(schedule, schedule.amps - 1)
                _count(giver, schedule, rooms)
                short = lacking()
            if not short:
                break
        if short:
            return {}
        lasts = fits(new, amps, lasting)
        changed[new.session] = Schedule(amps) if lasts else Schedule(amps, self.deadline, 0)
        _count(new, changed[new.session], rooms)
        self.demands[new.session], self._left = new, rooms
        self.schedules.update(changed)
        return changed

    def _rooms_without(self, sessions: Iterable[int]) -> _Rooms:
        if self._left is None:
            self._left = defaultdict(int, self.room), defaultdict(int, self.lasting_room)
            for session, demand in self.demands.items():
                _count(demand, self.schedules[session], self._left)
        for session in sessions:
            if gone := self.demands.pop(session, None):
                _count(gone, self.schedules.pop(session), self._left, sign=-1)
        return self._left

    def _by_spare_amps(self) -> list[Demand]:
        """The most first. A limit without a `fall_band` is exact."""
        free = (d for d in self.demands.values() if d.fall_band and not d.urgent)
        return sorted(free, key=lambda d: _least(d) - self.schedules[d.session].amps)


def _least(demand: Demand) -> int:
    return max(1, demand.claim.min_amps, demand.floor_amps)


def _capped(schedule: Schedule, amps: int) -> Schedule:
    """No higher than before at any moment, so the guard always admits it."""
    if schedule.last_amps >= amps:
        return Schedule(amps)
    return Schedule(amps, schedule.until, schedule.then_amps)


def _count(demand: Demand, schedule: Schedule, rooms: _Rooms, sign: int = 1) -> None:
    take(demand, schedule.amps, rooms[0], sign)
    take(demand, schedule.last_amps, rooms[1], sign)
