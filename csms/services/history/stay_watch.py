"""Note, while a car is there, what it is denied and why. Afterwards nothing else shows that."""

from collections.abc import Callable
from functools import cache
from weakref import WeakKeyDictionary

from csms.control.planning.progress import max_amps
from csms.services.history.appetite import falls_short, is_full, wanted
from csms.site.active_sessions import ActiveSessions
from csms.site.headroom import Headroom
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.store.history import Withheld


class StayWatch:
    def __init__(
        self,
        *,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        headroom: Headroom,
        could_draw: Callable[[str, float], float],
    ) -> None:
        """`could_draw` gives how much of a limit is handed out or reserved at a moment."""
        self._chargers = chargers
        self._sessions = sessions
        self._headroom = headroom
        self._could_draw = could_draw
        self._hungry: dict[Session, Withheld] = {}
        """One hour of each car that wanted more at the last look."""
        self._slowed: WeakKeyDictionary[Session, int] = WeakKeyDictionary()
        self.unsaved: dict[int, Withheld] = {}

    def pass_time(self, start: float, end: float) -> None:
        hours = (end - start) / 3600
        for session, hour in self._hungry.items():
            kwh = hour.limit_kwh * hours, hour.plan_kwh * hours, hour.fault_kwh * hours
            self.add(session.id, Withheld(*kwh))

    def add(self, session: int, more: Withheld) -> None:
        self.unsaved.setdefault(session, Withheld()).add(more)

    def look(self, now: float) -> None:
        room = cache(lambda name: self._headroom.limits[name] - self._could_draw(name, now))
        before, self._hungry = self._hungry, {}
        for session in before:
            # A charger may report its fault only after the stop that it caused.
            if not session.active and self._is_faulted(session):
                self.add(session.id, Withheld(fault_at=now))
        for session in self._sessions.by_bay.values():
            faulted = self._is_faulted(session)
            # A car at a faulted charger takes nothing, and so soon looks full.
            if not (faulted and session in before) and not _wants_more(session, now):
                continue
            self._hungry[session] = self._hour(session, faulted, room)
            if faulted:
                self.add(session.id, Withheld(fault_at=now))

    def _is_faulted(self, session: Session) -> bool:
        if (charger := self._chargers.get(session.charger)) is None:
            return False
        connector = charger.connectors.get(session.connector or 0)
        return "faulted" in (charger.status, connector and connector.status)

    def _slowed_to(self, session: Session, watts_per_amp: int) -> int | None:
        """The current that the car itself keeps to, until it is seen to take more.

        The allocator forgets that at each probe, and takes some minutes to find it again.
        """
        draw = session.draw
        if draw.low_readings and draw.power_w:
            self._slowed[session] = min(draw.limit_amps, draw.ceiling_amps or draw.limit_amps)
        elif draw.ceiling_amps:
            self._slowed[session] = draw.ceiling_amps
        elif (draw.power_w or 0) > (self._slowed.get(session, 0) + 0.5) * watts_per_amp:
            self._slowed.pop(session, None)
        return self._slowed.get(session)

    def _hour(self, session: Session, faulted: bool, room: Callable[[str], float]) -> Withheld:
        outlet = self._chargers.outlet(session.charger, session.connector or 1, session)
        draw, most = session.draw, max_amps(self._chargers, session)
        most = min(
            most, draw.top_amps or most, self._slowed_to(session, outlet.watts_per_amp) or most
        )
        offered = 0 if faulted else max(0, draw.limit_amps)
        kw = max(0, most - offered) * outlet.watts_per_amp / 1000
        if faulted or session.charger not in self._chargers.online:
            return Withheld(fault_kwh=kw)
        if kw and any(room(name) < outlet.min_amps * load for name, load in outlet.loads.items()):
            return Withheld(limit_kwh=kw)
        return Withheld(plan_kwh=kw)


def _wants_more(session: Session, now: float) -> bool:
    if not session.authorised or is_full(session, now):
        return False
    amount = wanted(session)
    return amount is None or falls_short(session.kept_kwh, amount.kwh)
