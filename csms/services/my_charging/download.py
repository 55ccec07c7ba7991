"""All that is stored of one driver, as one JSON file."""

import base64
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import orjson
import sqlalchemy as sa
from pydantic_core import to_jsonable_python

from csms.config import Settings
from csms.people.directory import People
from csms.people.habits import Habits
from csms.people.records import Driver
from csms.people.tag_records import preferences_of
from csms.people.tags import Tags
from csms.services.fields import utc
from csms.services.my_charging.account import Accounts
from csms.services.records import Records
from csms.site.passes import phone_tag
from csms.site.sessions import Session
from csms.site.signed.evidence import drivers_own
from csms.store import personal, queries, signed_readings

_BATCH = 20
Json = dict[str, Any]


class Downloads:
    def __init__(
        self,
        accounts: Accounts,
        *,
        config: Settings,
        people: People,
        tags: Tags,
        habits: Habits,
        records: Records,
        clock: Callable[[], float],
    ) -> None:
        self._accounts = accounts
        self._config = config
        self._people = people
        self._tags = tags
        self._habits = habits
        self._records = records
        self._clock = clock

    async def of(self, driver: Driver, **more: object) -> bytes:
        """It is read and written a few sessions at a time, so that nothing else waits for long."""
        sessions: list[orjson.Fragment] = []
        before = None
        while found := await self._accounts.sessions(driver, before, _BATCH):
            sessions += map(_written, await self._records.read(partial(_described, found=found)))
            before = found[-1].id
        invoices: list[orjson.Fragment] = []
        before = None
        while issued := await self._accounts.invoices(driver, before, _BATCH):
            invoices += map(_written, issued)
            before = issued[-1].serial
        addresses = self._people.own_addresses(driver)
        mails = await self._records.read(lambda db: personal.mails_to(db, addresses))
        document = {
            **to_jsonable_python(self._details(driver) | more),
            "mails": [
                {"at": utc(at), "to": to, "subject": subject, "state": state}
                for at, to, subject, state in mails
            ],
            "invoices": invoices,
            "sessions": sessions,
        }
        return orjson.dumps(document, option=orjson.OPT_INDENT_2)

    def _details(self, driver: Driver) -> Json:
        group, phone = self._people.group(driver.group), self._tags.get(phone_tag(driver))
        return {
            "site": self._config.site.name,
            "made_at": utc(self._clock()),
            "driver": {
                "id": driver.id,
                "name": driver.name,
                "email": driver.email,
                "earlier_emails": [address for address in driver.earlier_emails if address],
                "address": driver.address,
                "group": group.name if group else None,
                "language": driver.language,
                "messages": driver.messages,
                "left_at": _time(driver.left_at),
            },
            "cards": [
                {
                    "id": card.id,
                    "blocked": card.blocked,
                    "ends": _time(self._tags.ends(card.id)),
                    "has_pin": self._tags.has_pin(card.id),
                    **preferences_of(card).model_dump(),
                }
                for card in self._people.cards_of(driver.id)
            ],
            "usual_without_a_card": phone and preferences_of(phone).model_dump(),
            "earlier_cards": [
                {"id": tenure.card, "until": _time(tenure.until)}
                for tenure in self._people.tenures(driver.id)
                if tenure.until is not None
            ],
            "habits": [
                {"arrived_at": utc(stay.started_at), "left_at": utc(stay.ended_at), "kwh": stay.kwh}
                for stay in self._habits.learned(driver.id)
            ],
        }


def _described(db: sa.Connection, found: Sequence[Session]) -> list[Json]:
    ids = [session.id for session in found]
    readings, entries = queries.readings_of(db, ids), defaultdict(list)
    for entry in personal.entries_of(db, ids):
        told = {name: getattr(entry, name) for name in ("kind", "amount", "currency", "reason")}
        entries[entry.session].append({"at": utc(entry.at), **told})
    return [
        {
            "id": session.id,
            "charger": session.charger,
            "connector": session.connector,
            "card": session.tag,
            "name": session.holder,
            "started_at": utc(session.started_at),
            "ended_at": _time(session.ended_at),
            "imported_wh": session.imported.total_wh,
            "exported_wh": session.exported.total_wh,
            "battery_percent": session.soc,
            "asked_by_driver": _wish(session.request),
            "asked_by_car": _wish(session.needs),
            "charges": entries[session.id],
            "readings": [
                {"at": utc(each.at), "import_wh": each.import_wh, "export_wh": each.export_wh}
                for each in readings.get(session.id, ())
            ],
            "signed_records_base64": [
                base64.b64encode(each.data).decode()
                for each in drivers_own(
                    signed_readings.records_of(db, session.id) if session.signed else ()
                )
            ],
        }
        for session in found
    ]


def _wish(wish: Any) -> Json | None:
    return wish and asdict(wish) | {"departure": _time(wish.departure)}


def _time(moment: float | None) -> object:
    return None if moment is None else utc(moment)


def _written(part: object) -> orjson.Fragment:
    return orjson.Fragment(orjson.dumps(to_jsonable_python(part)))
