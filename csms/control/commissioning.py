"""Change the settings while the site runs, one change at a time, and stop the chargers that go."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from pydantic import SecretStr, ValidationError

from csms.config import ChargerConfig, Config, ConfigError
from csms.config.overrides import Overrides
from csms.control import entries
from csms.control.profiles.dispatch import Dispatcher
from csms.control.profiles.guard import Guard
from csms.ocpp.gate import AWAITED
from csms.ocpp.handshake import is_usable_id
from csms.ocpp.listener import Listener
from csms.ocpp.operations.operations import Operations
from csms.ocpp.operations.requests import SetConfig
from csms.ocpp.operations.results import OperationError
from csms.site.active_sessions import ActiveSessions
from csms.site.chargers import Charger
from csms.site.records import Journal, StoreError
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.settings import LiveSettings
from csms.site.transactions import Transactions

STOP_SECONDS = 10
"""How long a connected charger has to acknowledge 0 A before its removal."""
LAST_READING_SECONDS = 2
_LOOK_SECONDS = 0.05
_NEXT_TIME = (
    "Its password or security profile has changed. It stays connected, but will be refused next time"
    " unless its own settings match. Enter them in the charger, and restart it."
)
_QUEUED = (
    "The change is made, and is stored once the database works again. Until then no car is raised,"
    " and a restart would lose it"
)


class UnknownCharger(LookupError):
    pass


class AlreadyListed(Exception):
    """The message says what to do."""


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
        self._gate = listener.gate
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
        await self.stored()

    def check(self, config: Config) -> None:
        """Raises `ConfigError` if these settings would lock a charger out."""
        for entry in config.chargers:
            if not self._chargers.is_listed(entry.id) and not is_usable_id(entry.id):
                raise ConfigError("id: use printable characters, with no space at either end")
        self._gate.check_change(config)

    async def put(self, given: ChargerConfig, author: str) -> None:
        """List a charger, or replace its entry. Raises `ConfigError`, and then changes nothing.

        A password that is left out stays as it is, since nobody can read it back to send it again.
        """
        async with self._one_change:
            await self._apply(self._with_entry(self._settings.overrides, given), author)
            if given.password:
                self._gate.passwords.require(given.id)
        await self.stored()

    async def approve(self, name: str, keys: Mapping[str, Any], author: str) -> None:
        """With any keys, it gets an entry. Raises `UnknownCharger` or `ConfigError`."""
        async with self._one_change:
            if (charger := self._chargers.get(name)) is None:
                raise UnknownCharger(name)
            if not keys:
                self._chargers.approve(charger)
                await self.stored()
                return
            given = entries.amended(self._chargers.settings(name), keys)
            overrides = self._with_entry(self._settings.overrides, given)
            await self._apply(overrides, author, introduced=given)
        await self._introduce(given)

    async def replace(
        self, name: str, by: str, keys: Mapping[str, Any], author: str, *, switched_off: bool
    ) -> None:
        """Remove a charger, and list another, or new hardware under the same id, in its place.

        Raises `UnknownCharger`, `ConfigError`, `AlreadyListed` or `StillCharging`.
        """
        async with self._one_change:
            self._check_removal(name, switched_off=switched_off)
            chargers, same_id = self._chargers, by.casefold() == name.casefold()
            if chargers.is_listed(by) and not same_id:
                raise AlreadyListed(
                    f"{by!r} has settings of its own already. Choose a charger that has none, or"
                    f" remove {name!r} and edit {by!r}"
                )
            old, new = chargers.get(name), chargers.get(by)
            same_model = not same_id and entries.same_model(old, new)
            by = (new or chargers.settings(by)).id
            given = entries.inherited(chargers.settings(name), by, keys, same_model=same_model)
            overrides = self._settings.overrides
            overrides = overrides if same_id else overrides.set("chargers", name, None)
            overrides = self._with_entry(overrides, given)
            self._gate.check(overrides.config(), forgetting=name)
            await self._apply(overrides, author, dismissed=name, introduced=given)
        await self._introduce(given)

    async def remove(self, name: str, author: str, *, switched_off: bool) -> None:
        """Raises `UnknownCharger` or `StillCharging`.

        One that is connected is first taken to 0 A. One that is not cannot be, so that takes the
        operator's word that it is switched off. Its sessions are billed to their last readings.
        """
        async with self._one_change:
            self._check_removal(name, switched_off=switched_off)
            overrides = self._settings.overrides.set("chargers", name, None)
            await self._apply(overrides, author, dismissed=name)
        await self.stored()

    def may_charge_unseen(self, name: str) -> bool:
        """Whether it is offline, and holds a limit under which a car could be charging."""
        charger = self._chargers.get(name)
        if charger is None or charger.id in self._listener.connections:
            return False
        return any(self._may_draw(charger, number) for number in charger.connectors)

    def _check_removal(self, name: str, *, switched_off: bool) -> None:
        if self._chargers.get(name) is None and not self._chargers.is_listed(name):
            raise UnknownCharger(name)
        if not switched_off and self.may_charge_unseen(name):
            raise StillCharging(
                f"{name!r} is offline, and may still be charging a car. Switch it off, and then"
                " remove or replace it under Chargers"
            )

    async def _apply(
        self,
        overrides: Overrides,
        author: str,
        *,
        dismissed: str = "",
        introduced: ChargerConfig | None = None,
    ) -> None:
        """`dismissed` is removed, whatever else would admit it.

        `introduced` keeps its connection, and is given time to learn its first password.
        """
        config = overrides.config()
        self.check(config)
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

        newcomer = self._chargers.get(introduced.id) if introduced else None
        was_open = newcomer is not None and not self._gate.needs_proof(newcomer.id)
        waiting = [c for c in self._chargers if c.registration == "pending" and c is not newcomer]
        staying = self._listener.connections.keys() - {charger.id for charger in waiting}
        logins = {name: self._login(name) for name in staying}
        self._settings.adopt(overrides, author)
        for name in names:
            self._gate.forget(name)
        if newcomer and was_open and introduced and introduced.password:
            self._gate.passwords.await_first_use(newcomer.id)
        self._follow_admission(waiting, logins)

    async def stored(self) -> None:
        """Wait until all changes are durable."""
        try:
            await self._journal.durable()
        except StoreError as error:
            raise StoreError(f"{error}. {_QUEUED}") from error

    async def _introduce(self, given: ChargerConfig) -> None:
        """A password is handed over only once it is durable."""
        try:
            await self.stored()
        except StoreError:
            self._remind_of_password(given)
            raise
        await self._hand_over_password(given)

    def _login(self, name: str) -> tuple[SecretStr | None, int]:
        return self._chargers.settings(name).password, self._chargers.security_profile(name)

    def _follow_admission(
        self, waiting: Sequence[Charger], before: Mapping[str, tuple[SecretStr | None, int]]
    ) -> None:
        """Those that waited are held to the new rules at once. The rest are when they reconnect."""
        for charger in waiting:
            self._listener.drop_unproven(charger)
            connection = self._listener.connections.get(charger.id)
            if connection is not None and not self._chargers.admits(charger.id):
                connection.drop()
        for name, (old_password, old_profile) in before.items():
            password, profile = self._login(name)
            if not self._gate.passwords.is_set(name) and not profile:
                self._chargers.login_trouble(name, None)
            stricter = password not in (None, old_password) or profile > max(1, old_profile)
            if stricter and self._gate.needs_proof(name):
                self._chargers.login_trouble(name, _NEXT_TIME)

    async def _hand_over_password(self, given: ChargerConfig) -> None:
        """To a charger that has never had one. Any other must be given it by its installer."""
        if given.password is None or not self._gate.passwords.is_awaited(given.id):
            return
        charger, taken = self._chargers.get(given.id), False
        if connection := self._listener.connections.get(charger.id if charger else ""):
            old = connection.version.subprotocol == "ocpp1.6"
            key = "AuthorizationKey" if old else "SecurityCtrlr.BasicAuthPassword"
            with suppress(OperationError, ValidationError, TimeoutError):
                async with asyncio.timeout(STOP_SECONDS):
                    request = SetConfig(key=key, value=given.password)
                    taken = (await Operations(connection).set_config(request)).accepted
        if not taken:
            self._remind_of_password(given)

    def _remind_of_password(self, given: ChargerConfig) -> None:
        waits = self._gate.passwords.is_awaited(given.id) and not self._gate.needs_proof(given.id)
        if given.password is not None and waits:
            self._chargers.login_trouble(given.id, AWAITED)

    def _with_entry(self, overrides: Overrides, given: ChargerConfig) -> Overrides:
        present = self._chargers.settings(given.id).password
        return overrides.set("chargers", given.id, entries.stored(given, present))

    def _struck_out(self, config: Config, dismissed: str) -> list[str]:
        """The ids of the chargers that this change removes."""
        kept = {entry.id.casefold() for entry in config.chargers} | {dismissed.casefold()}
        names = [dismissed] if dismissed else []
        for entry in (e for e in self._chargers.listed if e.id.casefold() not in kept):
            charger = self._chargers.get(entry.id)
            if charger is not None:
                in_use = charger.id in self._listener.connections or self.may_charge_unseen(
                    entry.id
                )
                welcome = config.access.unknown_chargers == "accept" and in_use
                if welcome or charger.admitted_by == "operator":
                    continue
                self._check_removal(entry.id, switched_off=False)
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
