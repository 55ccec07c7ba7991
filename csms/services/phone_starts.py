"""Start a bay for a phone, and stop what may not go on: an unused start, or a guest past their code."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from typing import Any, Literal

from csms.ocpp.connection import OcppConnection
from csms.ocpp.operations import requests
from csms.ocpp.operations.operations import Operations
from csms.ocpp.operations.results import OperationError
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.changes import ChargerChanged
from csms.site.chargers import Bay
from csms.site.passes import Outcome, Passes, PhoneStart
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session

_LOOK_SECONDS = 1
_OWN_START_SECONDS = 5
"""A charger that has agreed to start gets this long after the car comes, before it is asked again."""
_STOP_AGAIN_SECONDS = 60
_SHOWN_SECONDS = 600

Obstacle = Literal["offline", "out of order", "in use", "being started"]
Progress = Literal["plug in", "starting", "refused", "no car", "no start"]


class NotStarted(Exception):
    def __init__(self, obstacle: Obstacle) -> None:
        self.obstacle = obstacle


class PhoneStarts:
    def __init__(
        self,
        connections: Mapping[str, OcppConnection],
        *,
        passes: Passes,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._connections = connections
        self._passes = passes
        self._chargers = chargers
        self._sessions = sessions
        self._journal = journal
        self._clock = clock
        self._wake = asyncio.Event()
        self._without_car: dict[PhoneStart, float] = {}
        """Those last sent to an empty bay, and when that was last seen empty."""
        self._with_car: set[PhoneStart] = set()
        self._stopping: dict[int, float] = {}
        """When each session's charger is next told to stop it."""
        events.subscribe(ChargerChanged, lambda _: self._wake.set())

    def obstacle(self, bay: Bay, tag: str | None) -> Obstacle | None:
        charger, start = self._chargers.get(bay[0]), self._passes.start_at(bay)
        if self._is_taken(bay):
            return "in use"
        if charger is None or charger.id not in self._connections:
            return "offline"
        if {charger.status, self._status(bay)} & {"faulted", "unavailable"}:
            return "out of order"
        if start and start.tag != tag and start.is_open(self._clock()):
            return "being started"
        return None

    def progress(self, bay: Bay, tag: str) -> Progress | None:
        """Of this tag's recent start there, unless it has begun or was cancelled."""
        start, now = self._passes.start_at(bay), self._clock()
        if start is None or start.tag != tag:
            return None
        if start.outcome in ("used", "cancelled"):
            waits = start.session in self._sessions.by_id and now < start.until
            return "plug in" if waits and self._is_empty(bay) else None
        if start.is_open(now):
            return "plug in" if self._is_empty(bay) else "starting"
        if now > start.until + _SHOWN_SECONDS:
            return None
        if start.outcome == "refused" or start.outcome == "no car":
            return start.outcome
        return "no car" if self._is_empty(bay) else "no start"

    async def start(self, bay: Bay, tag: str, driver: str | None) -> None:
        """Returns once the charger has answered; `progress` says how. Raises `NotStarted`."""
        if obstacle := self.obstacle(bay, tag):
            raise NotStarted(obstacle)
        if self.progress(bay, tag) in ("plug in", "starting"):
            return
        start = self._passes.ask(bay, tag, driver)
        self._wake.set()
        await self._journal.durable()
        await self._send(start)

    async def cancel(self, bay: Bay, tag: str) -> None:
        start = self._passes.start_at(bay)
        if start is None or self.progress(bay, tag) not in ("plug in", "starting"):
            return
        if session := self._sessions.by_id.get(start.session or 0):
            self._take_back(session)
        start.session = None
        self._passes.settle(start, "cancelled")
        await self._journal.durable()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as calls:
            while True:
                self._wake.clear()
                watching = self._follow_starts(calls.create_task)
                watching |= self._follow_sessions(calls.create_task)
                await asyncio.sleep(_LOOK_SECONDS)
                if not watching:
                    await self._wake.wait()

    async def _send(self, start: PhoneStart) -> None:
        empty, outcome = self._is_empty(start.bay), await self._ask_charger(start)
        if not start.is_open(self._clock()):
            return
        if empty:
            self._without_car[start] = self._clock()
        # Many chargers refuse a start without a car, or a second one while they hold the first.
        if outcome != "refused" or not (empty or start.outcome == "accepted"):
            self._passes.settle(start, outcome)

    async def _ask_charger(self, start: PhoneStart) -> Outcome:
        if (connection := self._connections.get(start.charger)) is None:
            return "unanswered"
        try:
            request = requests.Start(tag=start.tag, connector=start.connector)
            return (
                "accepted" if (await Operations(connection).start(request)).accepted else "refused"
            )
        except OperationError as error:
            return "unanswered" if error.code in ("timeout", "offline") else "refused"

    def _follow_starts(self, spawn: Callable[[Coroutine[Any, Any, None]], object]) -> bool:
        now = self._clock()
        starts = [start for start in self._passes.starts() if start.is_open(now)]
        self._without_car = {s: at for s, at in self._without_car.items() if s in starts}
        self._with_car.intersection_update(starts)
        for start in starts:
            empty = self._is_empty(start.bay)
            if self._is_taken(start.bay):
                self._passes.settle(start, "cancelled")
            elif empty and start in self._with_car:
                self._passes.settle(start, "no car")  # The next one there is somebody else's.
            elif empty:
                self._without_car[start] = now
            else:
                self._with_car.add(start)
                patience = _OWN_START_SECONDS if start.outcome == "accepted" else 0
                if start in self._without_car and now >= self._without_car[start] + patience:
                    del self._without_car[start]
                    spawn(self._send(start))
        return bool(starts)

    def _follow_sessions(self, spawn: Callable[[Coroutine[Any, Any, None]], object]) -> bool:
        now, running = self._clock(), self._sessions.by_id
        self._stopping = {n: at for n, at in self._stopping.items() if n in running}
        carless = [
            (start, session)
            for start in self._passes.starts()
            if (session := running.get(start.session or 0)) and self._lacks_car(start, session)
        ]
        for start, session in carless:
            if now >= start.until:
                self._take_back(session)
                self._passes.settle(start, "no car")
        guests = [session for session in running.values() if session.guest]
        for session in guests:
            if session.id not in self._stopping and self._passes.left_kwh(session) == 0:
                self._cut_off(session)
        for number, due in list(self._stopping.items()):
            session = running[number]
            if (
                session.authorised and not session.guest
            ):  # The next driver's card has taken it over.
                del self._stopping[number]
            elif now >= due and (connection := self._connections.get(session.charger)):
                self._stopping[number] = now + _STOP_AGAIN_SECONDS
                spawn(_stop(connection, session))
        return bool(carless or guests or self._stopping)

    def _take_back(self, session: Session) -> None:
        self._passes.disown(session)
        self._cut_off(session)

    def _cut_off(self, session: Session) -> None:
        """Its next plan gives it nothing, whether or not its charger agrees to stop."""
        self._stopping[session.id] = 0.0
        session.wish_changed = True
        self._journal.save(session)
        if charger := self._chargers.get(session.charger):
            self._chargers.changed(charger)

    def _lacks_car(self, start: PhoneStart, session: Session) -> bool:
        """An OCPP 2 charger may open a transaction at once, and keep it for whoever comes."""
        if start.outcome != "used" or session.imported.total_wh:
            return False
        if self._is_empty(start.bay):
            return True
        start.session = None
        self._passes.settle(start, "used")
        return False

    def _is_taken(self, bay: Bay) -> bool:
        """An OCPP 2 transaction that began with the cable, and names nobody yet, is still free."""
        session = self._sessions.by_bay.get(bay)
        if session is None:
            return False
        named = session.authorised and session.tag is not None
        return named or bool(session.imported.total_wh) or self._status(bay) == "charging"

    def _is_empty(self, bay: Bay) -> bool:
        return self._status(bay) in ("available", "reserved")

    def _status(self, bay: Bay) -> str | None:
        charger = self._chargers.get(bay[0])
        connector = charger.connectors.get(bay[1]) if charger else None
        return connector.status if connector else None


async def _stop(connection: OcppConnection, session: Session) -> None:
    with suppress(OperationError):
        await Operations(connection).stop_transaction(session.transaction)
