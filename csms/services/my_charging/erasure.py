"""Erase a driver. Their sessions pass to a stand-in, so the ledger and the invoices stay as they are.

What is left to do is stored together with the first step, so a restart finishes it.
"""

import asyncio
import secrets
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from pydantic import TypeAdapter

from csms.billing.statements import day_start
from csms.config import Settings
from csms.notify.outbox import Outbox
from csms.people.card_numbers import card_number
from csms.people.directory import People
from csms.people.habits import Habits
from csms.people.records import Driver, DriverErased, Tenure
from csms.people.tags import Tags
from csms.services.records import Records
from csms.site.access import Access
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.held_bills import HeldBills
from csms.site.passes import phone_tag
from csms.site.records import Journal, StoreError
from csms.site.registry import ChargerRegistry
from csms.store import personal

NOTE = "erasures"
_BATCH = 100
_RETRY_SECONDS = 60
_LATE_SECONDS = 30 * 86400
"""For so long after a card was given up, an offline charger may still hold one of its sessions."""

Obstacle = Literal["running", "held", "uninvoiced", "offline"]
"""A session runs; a bill is held; a charge is on no invoice; a charger may have one to report."""
WAIVABLE: frozenset[Obstacle] = frozenset(("uninvoiced", "offline"))


class NotErased(Exception):
    def __init__(self, obstacle: Obstacle) -> None:
        super().__init__(obstacle)
        self.obstacle = obstacle


@dataclass(frozen=True, slots=True, kw_only=True)
class _Job:
    driver: str
    stand_in: str
    invoiced: bool
    tenures: list[Tenure]
    addresses: list[str]
    histories: tuple[str, ...] = ()

    @property
    def card_numbers(self) -> frozenset[str]:
        return frozenset(card_number(tenure.card) for tenure in self.tenures)


_JOBS = TypeAdapter(dict[str, _Job])


class Erasure:
    def __init__(
        self,
        notes: Mapping[str, str],
        *,
        config: Settings,
        people: People,
        tags: Tags,
        habits: Habits,
        access: Access,
        sessions: ActiveSessions,
        held_bills: HeldBills,
        chargers: ChargerRegistry,
        connected: Container[str],
        outbox: Outbox,
        records: Records,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._people = people
        self._tags = tags
        self._habits = habits
        self._access = access
        self._sessions = sessions
        self._held_bills = held_bills
        self._chargers = chargers
        self._connected = connected
        self._outbox = outbox
        self._records = records
        self._journal = journal
        self._events = events
        self._clock = clock
        self._turn = asyncio.Lock()
        self._interrupted = asyncio.Event()
        self._jobs = _JOBS.validate_json(notes.get(NOTE, "{}"))
        for job in list(self._jobs.values()):
            self._forget(job)
            self._interrupted.set()

    async def obstacle(self, driver: Driver, waived: Container[Obstacle] = ()) -> Obstacle | None:
        if self._is_charging(driver):
            return "running"
        tenures, first_day = self._people.tenures(driver.id), self._config.invoices.first_day
        since = day_start(first_day, self._config.site.timezone) if first_day else 0
        held = list(self._held_bills.chargers)
        is_held = partial(personal.any_among, driver=driver.id, tenures=tenures, session_ids=held)
        if len(held) > 0 and await self._records.read(is_held):
            return "held"
        if "uninvoiced" not in waived and await self._records.read(
            lambda db: personal.has_uninvoiced(db, driver.id, tenures, since)
        ):
            return "uninvoiced"
        recent = any(t.until is None or t.until > self._clock() - _LATE_SECONDS for t in tenures)
        accepted = (c.id for c in self._chargers if c.registration == "accepted")
        if "offline" not in waived and recent and any(c not in self._connected for c in accepted):
            return "offline"
        return "running" if self._is_charging(driver) else None  # One may have begun meanwhile.

    def cards_in_file(self, driver: Driver) -> list[str]:
        """Theirs that site.toml lists. Only its author can take them out of it."""
        cards = (tenure.card for tenure in self._people.tenures(driver.id))
        return [card for card in cards if self._tags.source(card) == "site.toml"]

    async def invoices_kept(self, driver: Driver) -> int:
        return await self._records.read(lambda db: personal.invoice_count(db, driver.id))

    async def erase(self, driver: Driver, waived: Container[Obstacle] = ()) -> None:
        """Raises `NotErased`."""
        async with self._turn:
            invoiced = await self.invoices_kept(driver) > 0
            if obstacle := await self.obstacle(driver, waived):
                raise NotErased(obstacle)
            present = self._people.driver(driver.id)
            if present is None or present.erased:
                return
            job = _Job(
                driver=driver.id,
                stand_in=f"erased-{secrets.token_hex(6)}",
                invoiced=invoiced,
                tenures=self._people.tenures(driver.id),
                addresses=self._people.own_addresses(present),
            )
            self._tags.delete(phone_tag(present))  # It may hold their usual wishes.
            # Whoever is given one of these cards next must keep their sessions.
            ended = [replace(t, until=t.until or self._clock()) for t in job.tenures]
            self._forget(replace(job, tenures=ended))
            try:
                await self._finish()
            finally:
                self._interrupted.set()

    async def run(self) -> None:
        """Finish what a restart or a failing database has cut short."""
        while True:
            await self._interrupted.wait()
            self._interrupted.clear()
            while self._jobs:
                with suppress(StoreError):
                    async with self._turn:
                        await self._finish()
                    break
                await asyncio.sleep(_RETRY_SECONDS)

    def _is_charging(self, driver: Driver) -> bool:
        return any(
            session.host == driver.id
            or self._people.owns(driver.id, session.tag, session.driver, session.started_at)
            for session in self._sessions.by_id.values()
        )

    def _forget(self, job: _Job) -> None:
        """All that is in memory, at one moment, so that no session can begin in between."""
        dropped = self._people.erase(job.driver, job.stand_in, reserve_id=job.invoiced)
        self._habits.forget(job.driver, job.tenures)
        for number in job.card_numbers:
            self._access.taps.forget(number)
            self._tags.refused.pop(number, None)
        self._access.report_lookalikes()
        self._events.publish(DriverErased(job.driver, job.stand_in, job.card_numbers))
        self._jobs[job.stand_in] = replace(job, histories=(*job.histories, *dropped))
        self._store()

    async def _finish(self) -> None:
        for job in list(self._jobs.values()):
            some = partial(
                personal.erase_sessions,
                driver=job.driver,
                stand_in=job.stand_in,
                tenures=job.tenures,
                limit=_BATCH,
            )
            while await self._records.read(some):
                pass
            await self._records.read(
                partial(
                    personal.erase_the_rest,
                    driver=job.driver,
                    stand_in=job.stand_in,
                    histories=job.histories,
                    card_numbers=job.card_numbers,
                )
            )
            for address in job.addresses:
                await self._outbox.forget(address)
            del self._jobs[job.stand_in]
            self._people.release_id(job.driver)
            self._store()
            await self._journal.durable()

    def _store(self) -> None:
        self._journal.note(NOTE, _JOBS.dump_json(self._jobs).decode())
