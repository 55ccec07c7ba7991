"""Start, meter and stop sessions, each exactly once, however often a charger says so."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from decimal import Decimal

import structlog

from csms.billing.service import Billing
from csms.config import Settings
from csms.site.access import Access
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import (
    ConnectorAvailable,
    SessionEnded,
    SessionReopened,
    SessionSettled,
    StatusReported,
)
from csms.site.chargers import Charger
from csms.site.draw import ChargingState
from csms.site.events import MeterUpdate, Needs, Reading, SignedValue, Start, StatusChange, Stop
from csms.site.installed import ProfileReader
from csms.site.readings import SessionReadings
from csms.site.records import Journal, Orphan
from csms.site.registers import Register
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Request, Session
from csms.site.signed.keeper import RecordKeeper
from csms.site.wishes import Wishes, for_guest

log = structlog.get_logger()

ABORTED_START_SECONDS = 5
_LIVE_START_SECONDS, _SAME_MOMENT_SECONDS = 90, 5
_STOP_IN_KWH, _UNBILLED = "meter unit", "unbilled energy"


class Transactions:
    """A start or a stop returns only once it is durable."""

    def __init__(
        self,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        installed: ProfileReader,
        sessions: ActiveSessions,
        access: Access,
        wishes: Wishes,
        readings: SessionReadings,
        billing: Billing,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._access = access
        self._wishes = wishes
        self._readings = readings
        self._billing = billing
        self._alerts = alerts
        self._journal = journal
        self._events = events
        self._clock = clock
        self._signed = RecordKeeper(chargers, journal, clock)
        self._running = {(s.charger, s.transaction): s for s in sessions.by_id.values()}
        self._last_ended: dict[str, dict[int | None, Session]] = defaultdict(dict)
        """By charger and connector."""
        # An old and a new connection of one charger can overlap.
        self._locks: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def start(self, charger: Charger, start: Start) -> Session:
        async with self._locks[charger.id]:
            session = await self._find(charger, start.transaction, start.key)
            if session is None:
                session = self._open(charger, start)
            else:
                charger.record_violation("repeated start")
            await self._take_signed(session, await self._own(charger, session, start.signed))
            await self._journal.durable()
        return session

    def progress_at_once(self, charger: Charger, progress: MeterUpdate) -> Session | None:
        """As `progress`, if that need not wait for the database. If it must, nothing is done."""
        session = self._running.get((charger.id, progress.transaction or ""))
        if session is None or progress.signed:
            return None
        return self._advance(charger, session, progress)

    async def progress(self, charger: Charger, progress: MeterUpdate) -> Session | None:
        """Book readings on their session. `None` if they belong to none."""
        if session := self._running.get((charger.id, progress.transaction or "")):
            self._advance(charger, session, progress)
        else:
            session = await self._book(charger, progress)
        if progress.signed:
            async with self._locks[charger.id]:
                for owner, values in await self._signed.owners(charger.id, session, progress):
                    await self._give_signed(charger, owner, values)
                await self._journal.durable()
        return session

    async def _book(self, charger: Charger, progress: MeterUpdate) -> Session | None:
        """Those that name no running transaction."""
        session = None
        async with self._locks[charger.id]:
            if progress.transaction is not None:
                session = await self._find(charger, progress.transaction)
            # A transaction that we never knew may be an older one, whose readings are not this car's.
            foreign = progress.transaction is not None and not all(
                r.live for r in progress.readings
            )
            if session is None and progress.connector is not None and not foreign:
                session = self._sessions.by_bay.get((charger.id, progress.connector))
                if session and self._succeeded(session, progress.transaction):
                    self.presume_ended(charger, session)
                    session = None
            if session is None:
                self._readings.keep(charger, progress.connector, progress.readings)
                return None
            await self._readings.load_for(session, progress.readings)
            return self._advance(charger, session, progress)

    async def knows(self, charger: Charger, transaction: str) -> bool:
        return await self._find(charger, transaction) is not None

    async def stop(self, charger: Charger, stop: Stop) -> Session | None:
        async with self._locks[charger.id]:
            session = await self._find(charger, stop.transaction) if stop.transaction else None
            if session is None and (session := await self._fitting(charger, stop)):
                charger.record_violation("transaction id")
            if session is None:
                self._orphan(charger, stop)
            elif session.stop_received:
                charger.record_violation("repeated stop")
                await self._take_signed(session, stop.signed)
            else:
                await self._signed.keep(session, await self._own(charger, session, stop.signed))
                await self._signed.check(session)
                await self._readings.load_for(session)
                self._meter(charger, session, stop.readings)
                if stop.final is not None:
                    self._meter(charger, session, [stop.final], final=True)
                session.stop_received = True
                self._notice_aborted_start(charger, session, stop)
                self._close(charger, session, stop.at, stop.reason)
                self._notice_stop_in_kwh(charger, session)
                self._notice_open_ends(charger, session)
            await self._journal.durable()
        return session

    async def settle_held(
        self, found: Session, imported_wh: Decimal | None, exported_wh: Decimal | None
    ) -> Session | None:
        """Bill these totals, or the likely ones. `None` if it is not ended and held any more."""
        async with self._locks[found.charger]:
            session = await self._journal.find_session(found.charger, key=found.key)
            if session is None or session.ended_at is None or not session.doubt:
                return None
            for register, wh in ((session.imported, imported_wh), (session.exported, exported_wh)):
                wh = register.total_wh if wh is None else wh
                register.overrule(wh, session.started_at, session.ended_at)
            if session.signed:
                session.signed.overruled = session.signed.finding
            self._settle(session)
            await self._journal.durable()
        return session

    async def check_signed(self, found: Session) -> None:
        """Check an ended one's signed records again, with the keys that are pinned by now too."""
        async with self.editing(found) as session:
            await self._signed.pin_late(session)
            await self._take_signed(session, ())
            await self._journal.durable()

    @asynccontextmanager
    async def editing(self, found: Session) -> AsyncIterator[Session]:
        """The session as it is now. Its charger's late messages wait until the block is over."""
        async with self._locks[found.charger]:
            stored = await self._journal.find_session(found.charger, key=found.key)
            yield self._sessions.by_id.get(found.id, stored or found)

    def status(self, charger: Charger, change: StatusChange) -> None:
        self._chargers.set_status(charger, change)
        session = self._sessions.by_bay.get((charger.id, change.connector))
        if session is not None and change.status == "available" and change.conclusive:
            self.presume_ended(charger, session)
        if change.status == "available" and change.connector in charger.connectors:
            self._events.publish(ConnectorAvailable(charger, change.connector))
        self._events.publish(StatusReported(charger))

    def charging_state(self, charger: Charger, connector: int, state: ChargingState) -> None:
        session = self._sessions.by_bay.get((charger.id, connector))
        if session is not None:
            self._access.note_car(session)
        if session is not None and session.draw.note_state(state, self._clock()):
            self._journal.save(session)
            self._chargers.changed(charger)
        self._events.publish(StatusReported(charger))

    def presume_ended(self, charger: Charger, session: Session) -> None:
        """Close a session whose stop has not come. The stop may be queued, and can still correct it."""
        self._close(charger, session, self._clock(), "no stop received")

    def close(self, charger: Charger, session: Session, reason: str) -> None:
        """On the operator's word. A stop that comes later still corrects the bill."""
        self._close(charger, session, self._clock(), f"closed by the operator: {reason}")

    def car_needs(self, charger: Charger, connector: int, needs: Needs) -> Session | None:
        session = self._sessions.by_bay.get((charger.id, connector))
        if session is None:
            return None
        if needs.energy_wh is not None:
            needs = replace(needs, energy_wh=needs.energy_wh + session.net_kwh * 1000)
        if needs.floor_wh is not None:
            needs = replace(needs, floor_wh=needs.floor_wh + session.net_kwh * 1000)
        own_order = not self._chargers.settings(charger.id).reports_site_phases
        if needs.phases == 1 and session.draw.terminals is None and own_order:
            session.draw.terminals = (0,)
        if needs.soc is not None:
            session.soc, session.soc_at = needs.soc, self._clock()
        if needs != session.needs:
            # Without a request, it is the car that says when its driver leaves.
            before = session.needs.departure if session.needs else None
            session.plans_changed |= session.request is None and needs.departure != before
            session.needs = needs
            self._wish_changed(charger, session)
        return session

    async def request(self, session: Session, request: Request) -> None:
        charger = self._chargers.get(session.charger)
        request = for_guest(request) if session.guest else request
        if charger is not None and request != session.request:
            session.request, session.plans_changed = request, True
            self._wish_changed(charger, session)
        await self._journal.durable()

    async def _find(
        self, charger: Charger, transaction: str | None, key: str | None = None
    ) -> Session | None:
        if running := self._running.get((charger.id, transaction or "")):
            return running
        found = await self._journal.find_session(
            charger.id, key=key, transaction=None if key else transaction
        )
        return found and self._sessions.by_id.get(found.id, found)

    async def _own(
        self, charger: Charger, session: Session, values: Sequence[SignedValue]
    ) -> Sequence[SignedValue]:
        """What is left once the car before has been given its signed end."""
        if strays := await self._signed.strays(session, values):
            await self._give_signed(charger, *strays)
            return [value for value in values if value not in strays[1]]
        return values

    async def _give_signed(
        self, charger: Charger, owner: Session, values: Sequence[SignedValue]
    ) -> None:
        if found := await self._find(charger, owner.transaction, owner.key):
            await self._take_signed(found if found.id == owner.id else owner, values)

    async def _take_signed(self, session: Session, values: Sequence[SignedValue]) -> None:
        """Records that come after the end may release a bill, or hold it."""
        await self._signed.keep(session, values)
        if not session.active and await self._signed.check(session) and not session.active:
            self._settle(session)

    async def _fitting(self, charger: Charger, stop: Stop) -> Session | None:
        """Some 1.6 chargers use an id of their own. If the stop fits just one session, it is that."""
        if stop.final is None or (wh := stop.final.import_wh) is None:
            return None
        running = (s for s in self._running.values() if s.charger == charger.id)
        known = {s.id: s for s in (*self._last_ended[charger.id].values(), *running)}
        fitting = [s for s in known.values() if _could_stop(s, stop.at, wh)]
        fitting = [s for s in fitting if s.stop_received] or fitting
        if len(fitting) != 1 or self._succeeded(fitting[0], stop.transaction):
            return None
        return await self._find(charger, fitting[0].transaction, fitting[0].key)

    def _succeeded(self, session: Session, transaction: str | None) -> bool:
        """Whether we gave this id to a later car, and lost it by going back to a backup."""
        if not (transaction and transaction.isdecimal() and session.transaction == str(session.id)):
            return False
        return len(transaction) <= 10 and session.id < int(transaction) <= self._sessions.skipped_to

    def _open(self, charger: Charger, start: Start) -> Session:
        session_id = self._sessions.next_id()
        session = Session(
            id=session_id,
            charger=charger.id,
            connector=None,
            key=start.key,
            transaction=start.transaction or str(session_id),
            tag=start.tag,
            started_at=start.at,
            seen_at=self._clock(),
            rating_w=self._chargers.outlet(charger.id, 1).rating_w,
            imported=Register(at=start.at),
            exported=Register(at=start.at),
            account=self._billing.open_account(self._config.site.currency, start.at),
        )
        self._access.admit(charger, session, start.at, start.connector)
        self._readings.load(session, ())
        self._signed.pin(session)
        self._activate(session)
        self._journal.save(session)
        if start.connector is not None:
            self._place(charger, session, start.connector)
        self._meter(charger, session, start.readings)
        self._wish_changed(charger, session)
        log.info(
            "session started", session=session.id, charger=charger.id, connector=start.connector
        )
        return session

    def _activate(self, session: Session) -> None:
        self._sessions.add(session)
        self._running[session.charger, session.transaction] = session

    def _place(self, charger: Charger, session: Session, connector: int) -> None:
        if self._chargers.connector(charger, connector) is None:
            return
        if before := self._sessions.by_bay.get((charger.id, connector)):
            charger.record_violation("missing stop")
            self._close(charger, before, max(before.started_at, session.started_at), "replaced")
        self._sessions.place(session, connector)
        self._signed.pin(session)

    def _advance(self, charger: Charger, session: Session, progress: MeterUpdate) -> Session:
        if session.connector is None and progress.connector is not None and session.active:
            self._place(charger, session, progress.connector)
            self._wish_changed(charger, session)
        # One that we have closed still takes its first card, which may have waited in a queue.
        # An erased driver's has lost its card, but not its payer.
        nameless = not (session.tag or session.driver)
        if progress.tag and (nameless or (session.active and not session.authorised)):
            session.tag = progress.tag
            self._access.admit(
                charger, session, progress.tagged_at or self._clock(), session.connector
            )
            self._wish_changed(charger, session)
        if session.ended_at is not None and self._still_runs(charger, session, progress):
            self._reopen(charger, session)
        self._meter(charger, session, progress.readings)
        if session.ended_at is not None:
            self._readings.show_after_end(charger, session, progress.readings)
            self._settle(session)
        return session

    def _still_runs(self, charger: Charger, session: Session, progress: MeterUpdate) -> bool:
        """Whether a session that was presumed ended turns out to go on."""
        if session.stop_received or session.end_reason == "replaced":
            return False
        if session.connector is None or (charger.id, session.connector) in self._sessions.by_bay:
            return False
        connector = charger.connectors.get(session.connector)
        in_use = connector is not None and connector.status in ("occupied", "charging")
        ended_at = session.ended_at or 0
        later = [r for r in progress.readings if r.live and r.at > ended_at + 1]
        return any(in_use or reading.shows_charging for reading in later)

    def _reopen(self, charger: Charger, session: Session) -> None:
        session.ended_at, session.end_reason = None, ""
        self._activate(session)
        if session.signed:
            self._readings.judge(session)
        self._events.publish(SessionReopened(charger, session))
        self._chargers.changed(charger)

    def _notice_aborted_start(self, charger: Charger, session: Session, stop: Stop) -> None:
        brief = (
            stop.at - session.started_at <= ABORTED_START_SECONDS and not session.imported.total_wh
        )
        explained = stop.reason.lower() in ("evdisconnected", "remote", "deauthorized")
        held = self._installed.of(charger)
        under_zero = held.default is not None and held.default_amps == 0 and session.authorised
        charger.aborted_starts = (
            charger.aborted_starts + 1 if brief and under_zero and not explained else 0
        )

    def _notice_stop_in_kwh(self, charger: Charger, session: Session) -> None:
        if not any(step.oddity == "stop in kWh" for step in session.imported.metering.steps()):
            self._alerts.end(_STOP_IN_KWH, charger.id)
        elif not session.doubt:
            message = (
                f"The stop of session {session.id} counted kWh but said Wh. The samples before it"
                " showed that, so the bill is right. A session without samples would be held or"
                " free: have its firmware put right."
            )
            self._alerts.begin(_STOP_IN_KWH, charger.id, message)

    def _notice_open_ends(self, charger: Charger, session: Session) -> None:
        """Too little is missing to hold the bill, but it will be missing from every session."""
        metering = session.imported.metering
        if session.doubt or not metering.total_wh:
            return
        first, last = metering.ordered[0], metering.ordered[-1]
        since = max(session.started_at, session.unpowered_until or 0)
        no_start = first.role not in ("begin", None) and first.at > since + _SAME_MOMENT_SECONDS
        no_stop = (
            metering.stop_at is None and last.at < (session.ended_at or 0) - _SAME_MOMENT_SECONDS
        )
        if not (no_start or no_stop):
            self._alerts.end(_UNBILLED, charger.id)
            return
        message = (
            f"Session {session.id} had no register at its {'start' if no_start else 'stop'}, so a"
            " little of its energy was not billed. Run the doctor on this charger."
        )
        self._alerts.begin(_UNBILLED, charger.id, message)

    def _note_unpowered(self, charger: Charger, session: Session) -> None:
        """Only for a session seen from its start, at a charger that is trusted to obey 0 A."""
        draw, held = session.draw, self._installed.of(charger)
        seen = session.seen_at - session.started_at <= _LIVE_START_SECONDS
        obeys = held.default is not None and held.default_amps == 0 and not held.ignores_limits
        if not (seen and obeys) or session.imported.doubt:
            return
        if draw.switched_at is None:
            session.unpowered_until = self._clock()
        elif not draw.pauses:
            session.unpowered_until = draw.switched_at

    def _meter(
        self,
        charger: Charger,
        session: Session,
        readings: Sequence[Reading],
        *,
        final: bool = False,
    ) -> None:
        had_soc, had_wh = session.soc is not None, session.imported.trusted_wh
        if not had_wh and session.active:
            self._note_unpowered(charger, session)
        self._readings.book(charger, session, readings, final=final)
        if session.ended_at is not None or final:
            return
        if session.imported.trusted_wh < had_wh:  # Its report may rest on a spike.
            self._wish_changed(charger, session)
        elif not had_soc and session.soc is not None:
            wish = self._wishes.of(session)
            if wish.source == "soc" or wish.battery is not None:
                self._wish_changed(charger, session)

    def _wish_changed(self, charger: Charger, session: Session) -> None:
        session.wish_changed = True
        self._journal.save(session)
        self._chargers.changed(charger)

    def _close(self, charger: Charger, session: Session, at: float, reason: str) -> None:
        was_active = session.active
        session.ended_at, session.end_reason = max(at, session.started_at), reason
        session.draw.power_w = None
        self._settle(session)
        if was_active:
            self._last_ended[charger.id][session.connector] = session
            self._sessions.remove(session)
            del self._running[charger.id, session.transaction]
            self._events.publish(SessionEnded(charger, session))
            if session.connector is not None:
                for kind in ("not drawing", "promise at risk"):
                    self._alerts.end(kind, f"{charger.id}/{session.connector}")
            self._chargers.changed(charger)
            payment = "held" if session.doubt else str(session.account.booked)
            log.info("session ended", session=session.id, payment=payment)

    def _settle(self, session: Session) -> None:
        self._readings.judge(session)
        self._access.note_use(session)
        if session.doubt:
            self._billing.hold(session)
        else:
            self._billing.settle(session)
        self._journal.save(session)
        self._events.publish(SessionSettled(session))

    def _orphan(self, charger: Charger, stop: Stop) -> None:
        charger.record_violation("stop of no session")
        register_wh = None if stop.final is None else stop.final.import_wh
        self._journal.append(
            Orphan(
                at=stop.at,
                charger=charger.id,
                transaction_id=stop.transaction,
                register_wh=register_wh,
            )
        )
        log.warning("stop of no session", charger=charger.id, transaction=stop.transaction)
        if register_wh:
            message = (
                f"It stopped a session whose start never came, at a register of {register_wh:.0f} Wh."
                " That energy cannot be billed. Compare its own log with Sessions, and check that it"
                " keeps its messages while it is offline."
            )
            self._alerts.begin(_UNBILLED, charger.id, message)


def _could_stop(session: Session, at: float, wh: Decimal) -> bool:
    """Whether this is the stop of a session that we named, or that stop again."""
    register = session.imported
    if session.transaction != str(session.id) or not register.is_loaded:
        return False
    more_wh = wh - register.zero_wh - register.total_wh
    if session.stop_received:
        return not more_wh and abs(at - (session.ended_at or 0)) <= 1
    in_time = at >= register.at - 1
    return in_time and 0 <= more_wh <= register.metering.possible_wh(register.at, at)
