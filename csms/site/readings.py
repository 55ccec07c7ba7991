"""Store a charger's readings, and book them on their session.

Most readings are stored without their session, which `resume` brings up to date after a crash.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.changes import LiveReading
from csms.site.chargers import Charger
from csms.site.doubts import Circumstances, is_beyond_doubt
from csms.site.events import Reading
from csms.site.held_bills import HeldBills
from csms.site.metering import AFTER_STOP_SECONDS, Role, Sample
from csms.site.records import Journal, MeterRecord, StoredReading
from csms.site.registers import Register
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.unsaved import follow_again

_STORED_PLACES = Decimal("0.001")


class SessionReadings:
    def __init__(
        self,
        *,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        held_bills: HeldBills,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._chargers = chargers
        self._sessions = sessions
        self._held_bills = held_bills
        self._journal = journal
        self._events = events
        self._clock = clock

    def resume(self, session: Session, stored: Sequence[StoredReading]) -> None:
        """Load a running one, and book the readings that came after it was last stored."""
        read_at = math.inf if session.read_at is None else session.read_at
        self.load(session, [r for r in stored if r.at <= read_at])
        for r in stored:
            if r.at > read_at:
                reading = Reading(
                    at=r.at,
                    live=True,
                    import_wh=r.import_wh,
                    export_wh=r.export_wh,
                    power_w=r.power_w,
                    soc=r.soc,
                )
                self._take(session, reading, r.role, max(r.at, session.heard_at))
                follow_again(session.draw, reading)
                session.heard_at, session.seq_no = max(r.at, session.heard_at), None
                self._journal.save_later(session)

    def load(self, session: Session, stored: Sequence[StoredReading]) -> None:
        """Make it ready for further readings."""
        session.rating_w = rating_w = (
            session.rating_w or self._chargers.outlet(session.charger, 1).rating_w
        )
        imported = (Sample(r.at, r.import_wh, r.role) for r in stored if r.import_wh is not None)
        exported = (Sample(r.at, r.export_wh, r.role) for r in stored if r.export_wh is not None)
        session.imported.load(imported, rating_w, session.started_at)
        session.exported.load(exported, rating_w, session.started_at)
        session.imported.power[:] = [(r.at, r.power_w) for r in stored if r.power_w is not None]
        session.read_at = max((r.at for r in stored), default=session.read_at)
        if session.active and session.doubt:
            self.judge(session)

    def judge(self, session: Session) -> None:
        """Hold its bill or release it, by all its readings so far."""
        imported, exported, ended = session.imported, session.exported, not session.active
        known = Circumstances(
            started_at=session.started_at,
            unpowered_until=session.unpowered_until,
            ended=ended,
            stopped_at=session.ended_at if session.stop_received else None,
            power=imported.power,
        )
        imported.judge(known)
        if exported.is_loaded and exported.metering.ordered:
            exported.judge(Circumstances(ended=ended))
        if session.signed:
            session.signed.judge(imported, exported, ended=ended, stopped=session.stop_received)
        self._held_bills.follow(session)

    async def load_for(self, session: Session, readings: Iterable[Reading] | None = None) -> None:
        """The same for one that may have ended, unless these readings cannot concern it."""
        concerned = readings is None or any(_concerns(session, reading) for reading in readings)
        if concerned and not session.active and not session.imported.is_loaded:
            self.load(session, await self._journal.readings_of(session.id))

    def book(
        self,
        charger: Charger,
        session: Session,
        readings: Sequence[Reading],
        *,
        final: bool = False,
    ) -> None:
        session.heard_at = now = self._clock()
        runs, connector = session.ended_at is None and not final, session.connector
        # A blocking fee ends when its charger was last heard, which no reading tells.
        can_wait = runs and bool(readings) and not (session.account.is_full or session.doubt)
        for reading in readings:
            role = "stop" if final else _role(session, reading)
            owner = session.id if runs or _concerns(session, reading) else None
            self._journal.append(MeterRecord(charger.id, connector, owner, reading, role))
            if owner is None:
                continue
            is_latest = session.read_at is not None and reading.at > session.read_at
            if not (sane := self._take(session, reading, role, now)):
                charger.record_violation("register")
            can_wait = can_wait and sane and is_latest and reading.live and not session.doubt
            if runs and reading.live and connector is not None:
                self._events.publish(LiveReading(charger, connector, reading, session))
        if can_wait and session.ended_at is None:
            self._journal.save_later(session)
        else:
            self._journal.save(session)

    def _take(self, session: Session, reading: Reading, role: Role, now: float) -> bool:
        """False if it contradicts the other readings."""
        at, wh, imported, exported = (
            reading.at,
            reading.import_wh,
            session.imported,
            session.exported,
        )
        if session.read_at is None or at > session.read_at:
            session.read_at = at
        if not session.stop_received:  # The operator's figure was for less than all of it.
            imported.by_operator = exported.by_operator = False
        if reading.power_w is not None:
            imported.power.append((at, reading.power_w))
        sane = wh is None or _read(imported, at, wh, role)
        if reading.export_wh is not None:
            sane &= _read(exported, at, reading.export_wh, role)
        if reading.soc is not None and at >= (session.soc_at or 0) - 1:
            session.soc, session.soc_at = reading.soc, at
        if session.ended_at is not None or role == "stop":
            return sane
        session.account.still_there(at - AFTER_STOP_SECONDS)
        doubt, metering = session.doubt, imported.metering
        if reading.recap:  # Those are judged together with their stop.
            pass
        elif doubt or exported.metering.ordered or not is_beyond_doubt(metering):
            self.judge(session)
            doubt = session.doubt
        else:
            imported.undoubted_wh = imported.total_wh = metering.total_wh
        has_energy = sane and wh is not None and not doubt
        session.draw.metered(reading, session.net_kwh * 1000 if has_energy else None, now)
        return sane

    def show_after_end(
        self, charger: Charger, session: Session, readings: Iterable[Reading]
    ) -> None:
        """Current that is measured counts, though its session has ended."""
        for reading in readings:
            if reading.live and session.connector and reading.at > (session.ended_at or 0):
                self._show(charger, session.connector, reading)

    def keep(self, charger: Charger, connector: int | None, readings: Iterable[Reading]) -> None:
        """Those that belong to no session."""
        for reading in readings:
            self._journal.append(MeterRecord(charger.id, connector, None, reading))
            if reading.live and connector and self._chargers.connector(charger, connector):
                self._show(charger, connector, reading)

    def _show(self, charger: Charger, connector: int, reading: Reading) -> None:
        there = self._sessions.by_bay.get((charger.id, connector))
        self._events.publish(LiveReading(charger, connector, reading, there))


def _role(session: Session, reading: Reading) -> Role:
    if reading.begins and reading.import_wh is not None and not session.imported.metering.has_begin:
        return "begin"
    return "recap" if reading.recap else "sample"


def _concerns(session: Session, reading: Reading) -> bool:
    return not session.stop_received or reading.at <= (session.ended_at or 0) + AFTER_STOP_SECONDS


def _read(register: Register, at: float, wh: Decimal, role: Role) -> bool:
    """The value is taken as it will be stored, so that a restart finds the same."""
    return register.read(
        Sample(at, wh if wh == (stored := wh.quantize(_STORED_PLACES)) else stored, role)
    )
