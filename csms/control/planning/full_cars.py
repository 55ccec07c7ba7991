"""Note on each account when its car stands full, for the blocking fee.

Any doubt counts for the driver: a time is noted only while the site can see that the car wants nothing.
"""

from collections.abc import Callable, Mapping

from csms.control.planning.progress import DONE_KWH
from csms.control.profiles.sender import Target
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.changes import ChargerChanged, ChargerDisconnected, LiveReading
from csms.site.chargers import Bay, Charger
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.wishes import Wishes

_OUT_OF_ORDER = ("faulted", "unavailable")


class FullCars:
    def __init__(
        self,
        steerable: Callable[[Bay], bool],
        *,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        wishes: Wishes,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._steerable = steerable
        self._chargers = chargers
        self._sessions = sessions
        self._wishes = wishes
        self._journal = journal
        self._clock = clock
        self._targets: Mapping[Bay, Target] = {}
        for session in sessions.by_id.values():  # Nothing was seen while the server was down.
            self._note(session, False, session.heard_at)
        events.subscribe(ChargerChanged, lambda event: self._follow_charger(event.charger))
        events.subscribe(ChargerDisconnected, lambda event: self._follow_charger(event.charger))
        events.subscribe(LiveReading, self._on_reading)

    def follow(self, targets: Mapping[Bay, Target]) -> None:
        """Call it with each new aim, so that a pause counts from before its charger is told."""
        self._targets = targets
        for bay, session in self._sessions.by_bay.items():
            self._follow(bay, session)

    def _on_reading(self, event: LiveReading) -> None:
        session = event.session
        if (session and session.account.group) or len(event.charger.connectors) > 1:
            self._follow_charger(event.charger)

    def _follow_charger(self, charger: Charger) -> None:
        for number in charger.connectors:
            if session := self._sessions.by_bay.get((charger.id, number)):
                self._follow((charger.id, number), session)

    def _follow(self, bay: Bay, session: Session) -> None:
        group = session.account.group
        if group is None or not group.blocking_fee:
            return
        charger = self._chargers.get(bay[0])
        if charger is None or charger.id not in self._chargers.online:
            # A dead connection is noticed late.
            self._note(session, False, session.heard_at)
            return
        connector = charger.connectors.get(bay[1])
        works = not {charger.status, connector and connector.status} & {*_OUT_OF_ORDER}
        self._note(session, works and self._is_full(bay, session), self._clock())

    def _is_full(self, bay: Bay, session: Session) -> bool:
        draw, car = session.draw, session.car
        if not session.authorised or session.doubt or (car and car.battery):
            return False
        if not self._steerable(bay):
            paused = draw.switched_at is not None and draw.limit_amps <= 0
            return draw.declines_since is not None and not paused
        target = self._targets.get(bay)
        offered = draw.limit_amps > 0 and target is not None and target.schedule.amps > 0
        if offered and draw.ceiling_amps == 0 and not draw.may_need_more:
            return True
        if draw.expected_w > 0:
            return False
        if session.soc is not None and session.soc >= 100:
            return True
        wish = self._wishes.of(session)
        lacks_kwh = wish.energy_kwh - draw.unmetered_kwh(self._clock())
        # An amount on the card may be the operator's ration, and not the driver's wish.
        return wish.source in ("request", "car") and lacks_kwh <= DONE_KWH

    def _note(self, session: Session, full: bool, at: float) -> None:
        if session.account.note_full(full, at):
            self._journal.save(session)
