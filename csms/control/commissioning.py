"""Change the settings while the site runs, one change at a time, and stop the chargers that go."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from csms.config import ChargerConfig, Config, ConfigError
from csms.config.hashed import HashedSecret, matches
from csms.config.overrides import Overrides
from csms.control.profiles.dispatch import Dispatcher
from csms.control.profiles.guard import Guard
from csms.ocpp.handshake import is_usable_id
from csms.ocpp.listener import Listener
from csms.site.active_sessions import ActiveSessions
from csms.site.chargers import Charger
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.settings import LiveSettings
from csms.site.transactions import Transactions

STOP_SECONDS = 10
"""How long a connected charger has to acknowledge 0 A before its removal."""
LAST_READING_SECONDS = 2
_LOOK_SECONDS = 0.05


class UnknownCharger(LookupError):
    pass


class StillCharging(Exception):
    """The message says what to do."""


class Commissioning:
    """Each change returns once it is durable. On `StoreError` it is in force, and still queued."""

    def __init__(
        self,
        settings: LiveSettings,
        *,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        transactions: Transactions,
        guard: Guard,
        dispatcher: Dispatcher,
        listener: Listener,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._settings = settings
        self._chargers = chargers
        self._sessions = sessions
        self._transactions = transactions
        self._guard = guard
        self._dispatcher = dispatcher
        self._listener = listener
        self._journal = journal
        self._clock = clock
        self._one_change = asyncio.Lock()

    async def change(self, make: Callable[[Overrides], Overrides], author: str) -> None:
        """Put in force what `make` gives for the present overrides. It is called once, in turn.

        A charger that loses its entry is removed, unless it is accepted without one. Raises
        `ConfigError` or `StillCharging`, or whatever `make` raises, and then changes nothing.
        """
        async with self._one_change:
            await self._apply(make(self._settings.overrides), author)

    async def put(self, given: ChargerConfig, author: str = "") -> None:
        """List a charger, or replace its entry. Raises `ConfigError`, and then changes nothing.

        A password that is left out stays as it is, since nobody can read it back to send it again.
        """
        await self.change(lambda now: now.set("chargers", given.id, self._keys(given)), author)

    async def remove(self, name: str, author: str = "") -> None:
        """Raises `UnknownCharger` or `StillCharging`.

        One that is connected is first taken to 0 A. One that is not cannot be, so removing it is
        the operator's word that it is switched off. Its sessions are billed to their last readings.
        """
        async with self._one_change:
            if self._chargers.get(name) is None and not self._chargers.is_listed(name):
                raise UnknownCharger(name)
            overrides = self._settings.overrides.set("chargers", name, None)
            await self._apply(overrides, author, dismissed=name)

    async def _apply(self, overrides: Overrides, author: str, *, dismissed: str = "") -> None:
        """`dismissed` is removed whatever else would admit it, and is off if it is offline."""
        config = overrides.config()
        self._check(config)
        names = self._struck_out(config, dismissed)
        leaving = [charger for name in names if (charger := self._chargers.get(name))]
        with ExitStack() as stack:
            for charger in leaving:
                stack.enter_context(self._chargers.retiring(charger))
            await self._stop(leaving)
        for charger in leaving:
            self._chargers.remove(charger)
            for session in self._sessions_at(charger):
                self._transactions.presume_ended(charger, session)
        waiting = [charger for charger in self._chargers if charger.registration == "pending"]
        self._settings.adopt(overrides, author)
        for name in names:
            self._listener.gate.passwords.forget(name)
        for charger in waiting:
            self._listener.drop_unproven(charger)
        await self._journal.durable()

    def _check(self, config: Config) -> None:
        for entry in config.chargers:
            if not self._chargers.is_listed(entry.id) and not is_usable_id(entry.id):
                raise ConfigError("id: use printable characters, with no space at either end")
        self._listener.gate.check(config)

    def _struck_out(self, config: Config, dismissed: str) -> list[str]:
        """The ids of the chargers that this change removes."""
        kept = {entry.id.casefold() for entry in config.chargers} | {dismissed.casefold()}
        names = [dismissed] if dismissed else []
        for entry in (e for e in self._chargers.listed if e.id.casefold() not in kept):
            charger = self._chargers.get(entry.id)
            if charger is not None:
                online = charger.id in self._listener.connections
                may_draw = any(self._may_draw(charger, number) for number in charger.connectors)
                welcome = config.access.unknown_chargers == "accept" and (online or may_draw)
                if welcome or charger.admitted_by == "operator":
                    continue
                if may_draw and not online:
                    raise StillCharging(
                        f"{charger.id!r} is offline, and may still be charging a car. Switch it"
                        " off, and then remove it under Chargers"
                    )
            names.append(entry.id)
        return names

    async def _stop(self, chargers: Sequence[Charger]) -> None:
        """None is disconnected unless all have stopped."""
        results = await asyncio.gather(*map(self._wind_down, chargers), return_exceptions=True)
        for result in results:
            if result is not None:
                raise result
        await asyncio.gather(*map(self._listener.disconnect, chargers))

    def _may_draw(self, charger: Charger, connector: int) -> bool:
        bay = charger.id, connector
        return bool(self._guard.peak_amps(bay) or self._guard.exports.peak_amps(bay, self._clock()))

    def _keys(self, given: ChargerConfig) -> dict[str, Any]:
        keys = given.model_dump(exclude_unset=True, exclude_none=True)
        present, new = self._chargers.settings(given.id).password, given.password
        # The same password again must not undo a rotation, as a new one does.
        same = present and new and matches(present, new.get_secret_value().encode())
        if present and (same or "password" not in given.model_fields_set):
            keys["password"] = present
        elif new:
            keys["password"] = HashedSecret.of(new.get_secret_value())
        return keys

    async def _wind_down(self, charger: Charger) -> None:
        sender = self._dispatcher.sender(charger.id)
        if sender is None:
            return

        may_draw = partial(self._may_draw, charger)

        def stopped() -> bool:
            return sender.variant is None or not any(map(may_draw, charger.connectors))

        await self._until(stopped, STOP_SECONDS)
        for number, connector in charger.connectors.items():
            has_car = (charger.id, number) in self._sessions.by_bay
            if (has_car or connector.status == "charging") and may_draw(number):
                raise StillCharging(
                    f"{charger.id!r} has a car at connector {number}, and did not take a limit of"
                    " 0 A. Stop the session or switch the charger off, and remove it then"
                )
        heard = {session: session.heard_at for session in self._sessions_at(charger)}
        asked = [s for s in heard if await sender.commands.ask_for_reading(s.connector)]
        await self._until(lambda: all(s.heard_at > heard[s] for s in asked), LAST_READING_SECONDS)

    def _sessions_at(self, charger: Charger) -> list[Session]:
        return [s for s in self._sessions.by_id.values() if s.charger == charger.id]

    async def _until(self, done: Callable[[], bool], seconds: float) -> None:
        for _ in range(round(seconds / _LOOK_SECONDS)):
            if done():
                return
            await asyncio.sleep(_LOOK_SECONDS)
