"""Note, while a car is there, what it is denied and why. Afterwards nothing else shows that."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from csms.control.planning.progress import max_amps
from csms.services.history.appetite import UNPLUGGING_SECONDS, falls_short, is_full, wanted
from csms.services.history.changes import Changed, Changes
from csms.site.active_sessions import ActiveSessions
from csms.site.chargers import Bay
from csms.site.headroom import Headroom
from csms.site.outlets import Outlet
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.store.history import Withheld


@dataclass(slots=True)
class _Room:
    """For how long there has been room for one more car at outlets of one kind, and none."""

    hungry: int = 0
    is_left: bool = True
    hours_with: float = 0
    hours_without: float = 0


@dataclass(slots=True)
class _Hunger:
    """A car that wants more, and its outlet's hours when that was last added up."""

    session: Session
    outlet: Outlet
    kw: float
    by_fault: bool
    hours_with: float
    hours_without: float


class StayWatch:
    def __init__(
        self,
        *,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        headroom: Headroom,
        changes: Changes,
        could_draw: Callable[[str, float], float],
    ) -> None:
        """`could_draw` gives how much of a limit is handed out or reserved at a moment."""
        self._chargers = chargers
        self._sessions = sessions
        self._headroom = headroom
        self._could_draw = could_draw
        self._changes = changes
        self._hungry: dict[Bay, _Hunger] = {}
        self._rooms: defaultdict[Outlet, _Room] = defaultdict(_Room)
        self._slowed: WeakKeyDictionary[Session, int] = WeakKeyDictionary()
        self._until: float | None = None
        self._unsaved: defaultdict[int, Withheld] = defaultdict(Withheld)

    def take(self) -> dict[int, Withheld]:
        """The sums up to the last look, by session. They start anew."""
        for hunger in self._hungry.values():
            self._add_up(hunger)
        taken, self._unsaved = self._unsaved, defaultdict(Withheld)
        return taken

    def add(self, session: int, more: Withheld) -> None:
        self._unsaved[session].add(more)

    def forget(self) -> None:
        """Time has passed unwatched since the last look."""
        self._until = None

    def look(self, now: float, changed: Changed) -> None:
        """All else has stayed as it was, apart from the room on the circuits."""
        hours = 0 if self._until is None else (now - self._until) / 3600
        self._until = now
        for room in self._rooms.values():
            if room.is_left:
                room.hours_with += hours
            else:
                room.hours_without += hours
        for bay in changed.bays:
            self._look_at(bay, now)
        left: dict[str, float] = {}
        for outlet, room in list(self._rooms.items()):
            if room.hungry:
                room.is_left = self._has_room(outlet, left, now)
            else:
                del self._rooms[outlet]

    def _has_room(self, outlet: Outlet, left: dict[str, float], now: float) -> bool:
        """`left` holds the limits that have been worked out for this moment."""
        for name, load in outlet.loads.items():
            if name not in left:
                left[name] = self._headroom.limits[name] - self._could_draw(name, now)
            if left[name] < outlet.min_amps * load:
                return False
        return True

    def _look_at(self, bay: Bay, now: float) -> None:
        if before := self._hungry.pop(bay, None):
            self._add_up(before)
            self._rooms[before.outlet].hungry -= 1
            # A charger may report its fault only after the stop that it caused.
            if not before.session.active and self._is_faulted(before.session):
                self._unsaved[before.session.id].fault_at = now
        if (session := self._sessions.by_bay.get(bay)) is None:
            return
        faulted = self._is_faulted(session)
        # A car at a faulted charger takes nothing, and so soon looks full.
        if not (faulted and before and before.session is session) and not _wants_more(session, now):
            return
        self._hungry[bay] = self._hunger(session, faulted)
        if faulted:
            self._unsaved[session.id].fault_at = now
            self._changes.expect(bay, now)
        elif (since := session.draw.declines_since) and now <= since + UNPLUGGING_SECONDS:
            self._changes.expect(bay, since + UNPLUGGING_SECONDS)

    def _add_up(self, hunger: _Hunger) -> None:
        room, withheld = self._rooms[hunger.outlet], self._unsaved[hunger.session.id]
        plan_kwh = hunger.kw * (room.hours_with - hunger.hours_with)
        limit_kwh = hunger.kw * (room.hours_without - hunger.hours_without)
        hunger.hours_with, hunger.hours_without = room.hours_with, room.hours_without
        if hunger.by_fault:
            withheld.fault_kwh += plan_kwh + limit_kwh
        else:
            withheld.plan_kwh += plan_kwh
            withheld.limit_kwh += limit_kwh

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

    def _hunger(self, session: Session, faulted: bool) -> _Hunger:
        outlet = self._chargers.outlet(session.charger, session.connector or 1, session)
        draw, most = session.draw, max_amps(self._chargers, session)
        most = min(
            most, draw.top_amps or most, self._slowed_to(session, outlet.watts_per_amp) or most
        )
        offered = 0 if faulted else max(0, draw.limit_amps)
        kw = max(0, most - offered) * outlet.watts_per_amp / 1000
        room = self._rooms[outlet]
        room.hungry += 1
        by_fault = faulted or session.charger not in self._chargers.online
        return _Hunger(session, outlet, kw, by_fault, room.hours_with, room.hours_without)


def _wants_more(session: Session, now: float) -> bool:
    if not session.authorised or is_full(session, now):
        return False
    amount = wanted(session)
    return amount is None or falls_short(session.kept_kwh, amount.kwh)
