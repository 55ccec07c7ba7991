"""A signed-in driver's own sessions, invoices, cards, habits and choices."""

from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import time
from typing import get_args

from csms.billing.invoices.document import Invoice
from csms.config import TagConfig
from csms.config.tags import Preferences
from csms.people.directory import People
from csms.people.habits import STAYS_KEPT
from csms.people.records import Driver, Message
from csms.people.tag_records import preferences_of
from csms.people.tags import Tags
from csms.services.records import Records
from csms.site.passes import phone_tag
from csms.site.records import Journal
from csms.site.sessions import Session
from csms.store import invoices, personal
from csms.store.access import AuditEntry


class Accounts:
    """A change returns once it is durable."""

    def __init__(
        self,
        *,
        people: People,
        tags: Tags,
        records: Records,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._people = people
        self._tags = tags
        self._records = records
        self._journal = journal
        self._clock = clock

    async def sessions(self, driver: Driver, before: int | None, limit: int) -> list[Session]:
        """Newest first."""
        tenures = self._people.tenures(driver.id)
        return await self._records.read(
            lambda db: personal.sessions_of(db, driver.id, tenures, before, limit)
        )

    async def invoices(self, driver: Driver, before: int | None, limit: int) -> list[Invoice]:
        """Newest first, with credit notes."""
        return await self._records.read(
            lambda db: invoices.listed(db, driver=driver.id, before=before, limit=limit)
        )

    async def invoice(self, driver: Driver, serial: int) -> Invoice | None:
        found = await self._records.read(lambda db: invoices.get(db, serial))
        return found if found and found.driver == driver.id else None

    def card(self, driver: Driver, tag: str) -> TagConfig | None:
        return self._tags.get(tag) if self._tags.driver(tag) == driver.id else None

    def usual_cards(self, driver: Driver) -> list[TagConfig]:
        """What holds their usual wishes: their cards, or else their phone's tag."""
        tag = phone_tag(driver)
        return self._people.cards_of(driver.id) or [self._tags.get(tag) or TagConfig(id=tag)]

    async def block(self, card: TagConfig) -> None:
        """Only the manager can unblock it."""
        if card.blocked:
            return
        self._tags.report_lost(card.id)
        await self._journal.durable()
        await self.tell_manager("block their own card", f"ending in {card.id[-3:]}")

    async def tell_manager(self, action: str, detail: str = "") -> None:
        """In the audit log, and with no name, since nothing can be erased from it."""
        entry = AuditEntry(
            at=self._clock(), actor="a driver", address="", action=action, detail=detail, status=200
        )
        await self._records.audit(entry)

    async def set_usual(
        self, driver: Driver, departure: time | None, energy_kwh: float | None
    ) -> None:
        """For all of their cards. What was learned is forgotten, or it would go on counting too."""
        for card in self.usual_cards(driver):
            usual = {"departure": departure, "stay": None, "energy_kwh": energy_kwh}
            self._tags.save_preferences(card.id, preferences_of(card).model_copy(update=usual))
        await self._learn_afresh(driver)

    async def reset_habits(self, driver: Driver) -> None:
        """Both what was learned and what they have saved."""
        for card in filter(None, (self._tags.get(each.id) for each in self.usual_cards(driver))):
            kept = Preferences.model_construct(values=card.values, delay_cost=card.delay_cost)
            self._tags.save_preferences(card.id, kept)
        await self._learn_afresh(driver)

    async def leave_out(self, driver: Driver, started_at: float) -> None:
        """Nothing is learned from that stay."""
        unusual = sorted({*driver.unusual_stays, started_at})[-2 * STAYS_KEPT :]
        await self._keep(replace(driver, unusual_stays=tuple(unusual)))

    async def choose(
        self, driver: Driver, language: str | None, messages: Collection[Message]
    ) -> None:
        wanted = tuple(message for message in get_args(Message) if message in messages)
        await self._keep(replace(driver, language=language, messages=wanted))

    async def sign_out_everywhere(self, driver: Driver) -> None:
        self._people.sign_out(driver.id)
        await self._journal.durable()

    async def _learn_afresh(self, driver: Driver) -> None:
        await self._keep(replace(driver, habits_since=self._clock(), unusual_stays=()))

    async def _keep(self, driver: Driver) -> None:
        self._people.keep_choices(driver)
        await self._journal.durable()
