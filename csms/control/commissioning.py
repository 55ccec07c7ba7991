"""Add, change and remove chargers while the site runs."""

import asyncio
from collections.abc import Callable
from typing import Any

from csms.config import ChargerConfig, ConfigError
from csms.config.hashed import HashedSecret, matches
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

    async def put(self, given: ChargerConfig) -> None:
        """List a charger, or replace its entry. Raises `ConfigError`, and then changes nothing.

        A password that is left out stays as it is, since nobody can read it back to send it again.
        """
        if not is_usable_id(given.id):
            raise ConfigError("id: use printable characters, with no space at either end")
        async with self._one_change:
            known = self._chargers.get(given.id)
            waited = known is not None and known.registration == "pending"
            keys = self._keys(given)
            overrides = self._settings.overrides.set("chargers", given.id, keys)
            self._listener.gate.check(overrides.config(), given.id)
            self._chargers.reconfigure(self._settings.adopt(overrides))
            if known is not None and waited:
                self._listener.drop_unproven(known)
            await self._journal.durable()

    async def remove(self, name: str) -> None:
        """Raises `UnknownCharger` or `StillCharging`.

        One that is connected is first taken to 0 A. One that is not cannot be, so removing it is
        the operator's word that it is switched off. Its sessions are billed to their last readings.
        """
        async with self._one_change:
            charger = self._chargers.get(name)
            if charger is None and not self._chargers.is_listed(name):
                raise UnknownCharger(name)
            overrides = self._settings.overrides.set("chargers", name, None)
            if charger is not None:
                with self._chargers.retiring(charger):
                    await self._wind_down(charger)
                    await self._listener.disconnect(charger)
                self._chargers.remove(charger)
                for session in self._sessions_at(charger):
                    self._transactions.presume_ended(charger, session)
            self._chargers.reconfigure(self._settings.adopt(overrides))
            self._listener.gate.passwords.forget(name)
            await self._journal.durable()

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

        def may_draw(number: int) -> bool:
            bay = charger.id, number
            return bool(
                self._guard.peak_amps(bay) or self._guard.exports.peak_amps(bay, self._clock())
            )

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
