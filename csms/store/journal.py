"""The write path: queue changes, and commit all that are waiting in one transaction."""

import asyncio
import math
from collections.abc import Mapping
from itertools import takewhile

import structlog

from csms.billing.ledger import LedgerEntry
from csms.billing.prices import PriceStep
from csms.people.guests import GuestCode
from csms.people.records import PeopleRecord
from csms.people.tag_records import StoredTag
from csms.site.chargers import Charger
from csms.site.records import MeterRecord, Orphan, Record, StoredReading, StoreError
from csms.site.sessions import Session
from csms.site.signed.evidence import SignedRecord
from csms.site.unsaved import beyond_readings
from csms.store import queries, schema, signed_readings
from csms.store.batch import Batch
from csms.store.database import Database
from csms.store.guests import guest_code_row, guest_codes
from csms.store.people import people_row
from csms.store.rows import (
    charger_row,
    price_row,
    reading_values,
    record_row,
    session_row,
    session_state,
    tag_row,
)

log = structlog.get_logger()

LAZY_SECONDS = 1.0
"""What nobody waits for, such as a meter reading, is stored within this time."""
LATER_SECONDS = 600.0
"""A session whose readings tell all that has changed is stored whole within this time."""
MAX_BACKLOG = 200_000
"""While the database is down, older history than this is dropped. Money never is."""
_RECENT_SESSIONS = 64


class SqlJournal:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._chargers: dict[str, Charger] = {}
        self._sessions: dict[int, Session] = {}
        self._later: dict[int, tuple[float, Session]] = {}
        """Each after the loop's time at which it is due, and in that order."""
        self._stored_as: dict[int, object] = {}
        """For each running session, `beyond_readings` as of the last batch that held it."""
        self._reminder: asyncio.TimerHandle | None = None
        self._notes: dict[str, str] = {}
        self._tags: dict[str, StoredTag | None] = {}
        self._people: dict[tuple[type, str], PeopleRecord] = {}
        self._guest_codes: dict[str, GuestCode] = {}
        self._prices: dict[float, PriceStep | None] = {}
        self._records: list[Record] = []
        self._writing: dict[int, Session] = {}
        self._columns: dict[int, tuple[object, ...]] = {}
        """For each running session, what is stored in those of its columns that can change."""
        self._turn = asyncio.Lock()
        self._batches = self._committed = 0
        """How many batches have been made, and the number of the last one that was stored."""
        self._due: asyncio.TimerHandle | None = None
        """From the first change that is queued until a batch takes it."""
        self._lazy: asyncio.Task[str | None] | None = None
        self.failure: str | None = None
        """Why the last write failed, until one succeeds."""

    def save(self, changed: Charger | Session) -> None:
        if isinstance(changed, Session):
            self._sessions[changed.id] = changed
            self._later.pop(changed.id, None)
        else:
            self._chargers[changed.id] = changed
        self._write_soon()

    def save_later(self, session: Session) -> None:
        if session.id in self._sessions:
            return
        if beyond_readings(session) != self._stored_as.get(session.id):
            self.save(session)
        elif session.id not in self._later:
            loop = asyncio.get_running_loop()
            self._later[session.id] = loop.time() + LATER_SECONDS, session
            self._reminder = self._reminder or loop.call_later(LATER_SECONDS, self._remind)

    def append(self, record: Record) -> None:
        self._records.append(record)
        self._write_soon()

    def save_tag(self, key: str, tag: StoredTag | None) -> None:
        self._tags[key] = tag
        self._write_soon()

    def save_people(self, record: PeopleRecord) -> None:
        self._people[type(record), record.id] = record
        self._write_soon()

    def save_guest_code(self, code: GuestCode) -> None:
        self._guest_codes[code.tag] = code
        self._write_soon()

    def save_price(self, starts: float, step: PriceStep | None) -> None:
        self._prices[starts] = step
        self._write_soon()

    def note(self, key: str, json_text: str) -> None:
        self._notes[key] = json_text
        self._write_soon()

    async def durable(self) -> None:
        if (waiting := self._waiting) or self._turn.locked():
            # Shielded, so that a caller who gives up cannot leave a commit's fate unknown.
            failure = await asyncio.shield(self._write(self._batches + waiting))
            if failure is not None:
                raise StoreError(failure)

    async def up_to_date(self) -> None:
        self._save_due(math.inf)
        await self.durable()

    async def readings_of(self, session: int) -> list[StoredReading]:
        await self.durable()
        found = await self._database.run(lambda db: queries.readings_of(db, [session]))
        return found.get(session, [])

    async def signed_records(self, session: int) -> list[SignedRecord]:
        await self.durable()
        return await self._database.run(lambda db: signed_readings.records_of(db, session))

    async def last_ended(self, charger: str, connector: int) -> Session | None:
        await self.durable()
        ended = await self._database.run(
            lambda db: queries.list_sessions(
                db, charger=charger, active=False, before=None, limit=_RECENT_SESSIONS
            )
        )
        return next((session for session in ended if session.connector == connector), None)

    async def find_session(
        self, charger: str, *, key: str | None = None, transaction: str | None = None
    ) -> Session | None:
        for session in (*self._sessions.values(), *self._writing.values()):
            if session.charger == charger and (
                session.key == key or session.transaction == transaction
            ):
                return session
        return await self._database.run(
            lambda db: queries.find_session(db, charger, key, transaction)
        )

    async def close(self) -> None:
        self._save_due(math.inf)
        if self._reminder:
            self._reminder.cancel()
        await self._write()
        if self._due:  # It has failed, and is not tried again.
            self._due.cancel()

    @property
    def _waiting(self) -> bool:
        often = self._records or self._sessions or self._notes or self._chargers
        return bool(often or self._tags or self._prices or self._people or self._guest_codes)

    def _save_due(self, by: float) -> None:
        for _, session in list(takewhile(lambda later: later[0] <= by, self._later.values())):
            self.save(session)

    def _remind(self) -> None:
        loop, self._reminder = asyncio.get_running_loop(), None
        self._save_due(loop.time() + LATER_SECONDS / 60)
        if later := next(iter(self._later.values()), None):
            self._reminder = loop.call_at(later[0], self._remind)

    def _write_soon(self) -> None:
        if self._due is None:
            self._due = asyncio.get_running_loop().call_later(LAZY_SECONDS, self._write_lazily)

    def _write_lazily(self) -> None:
        self._lazy = asyncio.create_task(self._write())

    async def _write(self, wanted: float = math.inf) -> str | None:
        """`wanted` is the first batch that holds all that the caller has queued."""
        async with self._turn:
            if not self._waiting or self._committed >= wanted:
                return None
            if self._due:
                self._due.cancel()
            self._batches, self._due = self._batches + 1, None
            chargers, sessions, notes = self._chargers, self._sessions, self._notes
            tags, prices, records = self._tags, self._prices, self._records
            columns = {
                n: (s.connector, s.tag, s.driver, s.holder, s.guest, s.host, s.ended_at)
                for n, s in sessions.items()
            }
            batch = self._batch(columns)
            for number, session in sessions.items():
                if session.active:
                    self._stored_as[number] = beyond_readings(session)
                else:
                    self._stored_as.pop(number, None)
            self._chargers, self._sessions, self._notes, self._records = {}, {}, {}, []
            people, self._people = self._people, {}
            codes, self._guest_codes = self._guest_codes, {}
            self._tags, self._prices, self._writing = {}, {}, sessions
            try:
                await self._database.run(batch.store)
            except StoreError as error:
                if self.failure is None:
                    log.error(
                        "the database takes no writes; nothing is confirmed", cause=str(error)
                    )
                self.failure = str(error)
                self._columns.clear()  # The commit may have gone through after all.
                self._chargers = chargers | self._chargers
                self._sessions = sessions | self._sessions
                self._notes = notes | self._notes
                self._tags = tags | self._tags
                self._people = people | self._people
                self._guest_codes = codes | self._guest_codes
                self._prices = prices | self._prices
                kept = [r for r in records[:-MAX_BACKLOG] if _is_money(r)]
                self._records = kept + records[-MAX_BACKLOG:] + self._records
                self._save_due(math.inf)  # Their readings may be among those dropped.
                self._write_soon()
            else:
                self.failure, self._committed = None, self._batches
                self._columns |= columns
                for number, (*_, ended_at) in columns.items():
                    if ended_at is not None:
                        del self._columns[number]
            finally:
                self._writing = {}
            return self.failure

    def _batch(self, columns: Mapping[int, tuple[object, ...]]) -> Batch:
        """The rows are made at once, between awaits, so that they show one moment."""
        batch = Batch()
        rows = batch.rows
        rows[schema.chargers] = [charger_row(charger) for charger in self._chargers.values()]
        for number, session in self._sessions.items():
            if self._columns.get(number) == columns[number]:
                batch.session_states.append((session_state(session), number))
            else:
                rows[schema.sessions].append(session_row(session))
        rows[schema.notes] = [{"id": key, "state": state} for key, state in self._notes.items()]
        rows[schema.tags] = [tag_row(key, tag) for key, tag in self._tags.items() if tag]
        rows[schema.prices] = [price_row(step) for step in self._prices.values() if step]
        rows[guest_codes] = [guest_code_row(code) for code in self._guest_codes.values()]
        batch.deleted[schema.tags] = [key for key, tag in self._tags.items() if tag is None]
        batch.deleted[schema.prices] = [at for at, step in self._prices.items() if step is None]
        for table, row in map(people_row, self._people.values()):
            rows[table].append(row)
        for record in self._records:
            if isinstance(record, MeterRecord):
                batch.readings.append(reading_values(record))
            elif isinstance(record, SignedRecord):
                rows[signed_readings.signed_records].append(signed_readings.signed_row(record))
            else:
                table, row = record_row(record)
                rows[table].append(row)
        return batch


def _is_money(record: Record) -> bool:
    stop = isinstance(record, MeterRecord) and record.role == "stop"
    return stop or isinstance(record, LedgerEntry | Orphan | SignedRecord)
