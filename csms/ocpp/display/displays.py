"""Keep a `Screen` for each charger, and tell it what happens."""

import asyncio
from collections.abc import Callable, Mapping

import structlog

from csms.ocpp.connection import OcppConnection
from csms.ocpp.display.content import Content
from csms.ocpp.display.screen import Screen
from csms.site import changes
from csms.site.bus import EventBus
from csms.site.chargers import Charger

log = structlog.get_logger()


class Displays:
    def __init__(
        self,
        content: Content,
        *,
        connections: Mapping[str, OcppConnection],
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._content = content
        self._connections = connections
        self._clock = clock
        self._screens: dict[str, Screen] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._closed = False
        events.subscribe(changes.ChargerConnected, lambda event: self._begin(event.charger))
        events.subscribe(changes.ChargerDisconnected, lambda event: self._end(event.charger))
        events.subscribe(changes.ChargerBooted, self._booted)
        events.subscribe(changes.ChargerRemoved, self._removed)
        events.subscribe(changes.ChargerChanged, self._wake)
        events.subscribe(changes.LiveReading, self._wake)
        events.subscribe(changes.SessionSettled, self._settled)
        events.subscribe(changes.SettingsChanged, self._settings_changed)
        for connection in connections.values():
            self._begin(connection.charger)

    async def close(self) -> None:
        self._closed = True
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    def _begin(self, charger: Charger) -> None:
        self._end(charger)
        connection = self._connections.get(charger.id)
        if connection is None or charger.registration != "accepted" or self._closed:
            return
        if (screen := self._screens.get(charger.id)) is None:
            screen = self._screens[charger.id] = Screen(connection, self._content, self._clock)
        screen.connect(connection)
        connection.context.display = screen
        self._tasks[charger.id] = asyncio.create_task(_run(screen, charger))

    def _end(self, charger: Charger) -> None:
        if not self._closed and (task := self._tasks.pop(charger.id, None)):
            self._screens[charger.id].interrupted()
            task.cancel()

    def _booted(self, event: changes.ChargerBooted) -> None:
        if screen := self._screens.get(event.charger.id):
            screen.booted()

    def _removed(self, event: changes.ChargerRemoved) -> None:
        self._end(event.charger)
        self._screens.pop(event.charger.id, None)

    def _wake(self, event: changes.ChargerChanged | changes.LiveReading) -> None:
        if screen := self._screens.get(event.charger.id):
            screen.wake()

    def _settled(self, event: changes.SessionSettled) -> None:
        if screen := self._screens.get(event.session.charger):
            screen.settled(event.session)

    def _settings_changed(self, event: changes.SettingsChanged) -> None:
        for screen in self._screens.values():
            screen.wake()


async def _run(screen: Screen, charger: Charger) -> None:
    try:
        await screen.run()
    except Exception:
        log.exception("the display failed", charger=charger.id)
