"""Close a session that its charger does not end.

Closing it in our books does not stop the car. So a connected charger is first taken to 0 A and
asked to stop, and whatever a charger may still hold for the session goes on being counted.
"""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress

import orjson

from csms.control.loop import Controller
from csms.ocpp.connection import OcppConnection
from csms.ocpp.operations import requests
from csms.ocpp.operations.operations import Operations
from csms.ocpp.operations.results import OperationError
from csms.services.refusals import Conflict
from csms.services.session_models import CloseIn, SessionOut
from csms.services.sessions import SessionService
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import SessionEnded, SessionReopened
from csms.site.installed import InstalledProfiles
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.transactions import Transactions

ANSWER_SECONDS = 10
"""How long a charger has to acknowledge 0 A, to answer the call to stop, and to send its stop."""
LAST_READING_SECONDS = 2
_LOOK_SECONDS = 0.05
_NOTE = "closed sessions"
_STILL_RUNS = "closed session runs"


class ClosingService:
    def __init__(
        self,
        notes: Mapping[str, str],
        *,
        events: EventBus,
        session_service: SessionService,
        chargers: ChargerRegistry,
        connections: Mapping[str, OcppConnection],
        installed: InstalledProfiles,
        sessions: ActiveSessions,
        transactions: Transactions,
        controller: Controller,
        alerts: Alerts,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._session_service = session_service
        self._chargers = chargers
        self._connections = connections
        self._installed = installed
        self._transactions = transactions
        self._controller = controller
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._closing: set[int] = set()
        self._closed: dict[str, int] = orjson.loads(notes.get(_NOTE, "{}"))
        """The last session that was closed at each bay. It gets no power if it turns out to run."""
        self._reopened: asyncio.Queue[Session] = asyncio.Queue()
        for session in sessions.by_id.values():
            self._hold_if_closed(session)
        events.subscribe(SessionReopened, lambda event: self._hold_if_closed(event.session))
        events.subscribe(SessionEnded, lambda event: self._ended(event.session))

    async def close(self, session_id: int, body: CloseIn) -> SessionOut:
        """Returns once the bill is durable. Raises `NotFound` or `Conflict`."""
        session = await self._session_service.running(session_id)
        if session.id in self._closing:
            raise Conflict(f"session {session_id} is being closed")
        self._closing.add(session.id)
        try:
            await self._wind_down(session)
            if session.active:
                self._close_in_books(session, body.reason)
        finally:
            self._closing.remove(session.id)
            if session.active and not self._was_closed(session):
                self._force(session, None)
        await self._journal.durable()
        return self._session_service.describe(session)

    async def run(self) -> None:
        """Ask chargers to stop the closed sessions that they turn out to be running."""
        async with asyncio.TaskGroup() as tasks:
            while True:
                tasks.create_task(self._stop_reopened(await self._reopened.get()))

    async def _wind_down(self, session: Session) -> None:
        if session.charger not in self._connections:
            return
        self._force(session, 0)
        await self._until(session, lambda: not self._may_draw(session), ANSWER_SECONDS)
        await self._stop(session)
        sender, heard_at = self._controller.dispatcher.sender(session.charger), session.heard_at
        if session.active and sender and await sender.commands.ask_for_reading(session.connector):
            await self._until(session, lambda: session.heard_at > heard_at, LAST_READING_SECONDS)

    async def _stop(self, session: Session) -> None:
        connection = self._connections.get(session.charger)
        if connection is None or not session.active:
            return
        with suppress(OperationError):
            result = await Operations(connection).stop(requests.Stop(connector=session.connector))
            if result.accepted:
                await self._until(session, lambda: False, ANSWER_SECONDS)

    def _close_in_books(self, session: Session, reason: str) -> None:
        charger = self._chargers.get(session.charger)
        assert charger is not None  # Removing a charger ends its sessions.
        if charger.registration != "accepted":  # It is counted only for as long as a session runs.
            raise Conflict(
                f"{charger.id!r} is neither listed nor approved, and its car may still be charging."
                " Approve it first, or switch it off and remove it, which also bills the session"
            )
        self._closed[_subject(session)] = session.id
        self._journal.note(_NOTE, orjson.dumps(self._closed).decode())
        left_over = self._installed.keep_counting(charger, session)
        self._transactions.close(charger, session, reason)
        dispatcher = self._controller.dispatcher
        if left_over and (sender := dispatcher.sender(charger.id)):
            dispatcher.start_over(sender.commands)  # As on a new connection, which clears them.

    def _was_closed(self, session: Session) -> bool:
        return self._closed.get(_subject(session)) == session.id

    def _hold_if_closed(self, session: Session) -> None:
        if self._was_closed(session):
            self._force(session, 0)
            self._reopened.put_nowait(session)

    async def _stop_reopened(self, session: Session) -> None:
        await self._stop(session)
        if session.active:
            message = (
                f"Session {session.id} was closed, but the charger still runs it, so it is open"
                " again with a limit of 0 A. Unplug the car, or reset the charger."
            )
            self._alerts.begin(_STILL_RUNS, _subject(session), message)

    def _ended(self, session: Session) -> None:
        if session.id in self._closing or self._was_closed(session):
            self._force(session, None)
            self._alerts.end(_STILL_RUNS, _subject(session))

    def _force(self, session: Session, amps: int | None) -> None:
        if session.connector is not None:
            self._controller.force((session.charger, session.connector), amps)

    def _may_draw(self, session: Session) -> bool:
        if session.connector is None:
            return False
        guard, bay = self._controller.guard, (session.charger, session.connector)
        return bool(guard.peak_amps(bay) or guard.exports.peak_amps(bay, self._clock()))

    async def _until(self, session: Session, done: Callable[[], bool], seconds: float) -> None:
        """Or until the session has ended, or its charger has gone."""
        for _ in range(round(seconds / _LOOK_SECONDS)):
            if not session.active or session.charger not in self._connections or done():
                return
            await asyncio.sleep(_LOOK_SECONDS)


def _subject(session: Session) -> str:
    return f"{session.charger}/{session.connector or 0}"
