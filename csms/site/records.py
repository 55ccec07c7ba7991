"""What the site writes down, and the little that it asks of its store."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple, Protocol

from csms.billing.ledger import LedgerEntry
from csms.billing.prices import PriceStep
from csms.people.guests import GuestCode
from csms.people.habits import EndedStay
from csms.people.records import PeopleRecord
from csms.people.tag_records import StoredTag
from csms.site.chargers import Charger
from csms.site.events import Reading
from csms.site.metering import Role
from csms.site.profiles import Profile
from csms.site.sessions import Session
from csms.site.signed.evidence import SignedRecord


class StoreError(Exception):
    """The database did not take a write or answer a read. Nothing may be confirmed."""


@dataclass(slots=True)
class MeterRecord:
    charger: str
    connector: int | None
    session: int | None
    reading: Reading
    role: Role = "sample"


class StoredReading(NamedTuple):
    """What a session's energy is read from again."""

    at: float
    import_wh: Decimal | None
    export_wh: Decimal | None
    role: Role
    power_w: float | None = None
    soc: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ProfileRecord:
    at: float
    charger: str
    profile: Profile
    outcome: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Decision:
    at: float
    slot: int
    mechanism: str
    planned_kw: dict[str, float]
    granted_amps: dict[str, int]


@dataclass(frozen=True, slots=True, kw_only=True)
class Alert:
    at: float
    kind: str
    subject: str
    message: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Orphan:
    """A stop that matches no session: confirmed and kept, but not billed."""

    at: float
    charger: str
    transaction_id: str | None
    register_wh: Decimal | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Saved:
    """What a restart needs."""

    chargers: list[Charger]
    sessions: list[Session]
    last_session_id: int
    notes: dict[str, Any]
    tags: list[StoredTag] = field(default_factory=list)
    people: list[PeopleRecord] = field(default_factory=list)
    readings: dict[int, list[StoredReading]] = field(default_factory=dict)
    """Of each running session, in the order in which they came."""
    stays: list[EndedStay] = field(default_factory=list)
    """The latest that have ended, oldest first."""
    prices: list[PriceStep] = field(default_factory=list)
    skipped_to: int = 0
    """After a restore, chargers may know session ids up to this one that the database does not."""


Event = LedgerEntry | ProfileRecord | Decision | Alert | Orphan
Record = MeterRecord | SignedRecord | Event


class Journal(Protocol):
    """Writes are queued. All that is queued without an `await` between is stored together."""

    def save(self, changed: Charger | Session) -> None: ...

    def save_later(self, session: Session) -> None:
        """For a running one with new readings. If more has changed than they tell, it is `save`."""

    def append(self, record: Record) -> None: ...

    def save_tag(self, key: str, tag: StoredTag | None) -> None:
        """`None` deletes it."""

    def save_people(self, record: PeopleRecord) -> None: ...

    def save_guest_code(self, code: GuestCode) -> None: ...

    def save_price(self, starts: float, step: PriceStep | None) -> None:
        """`None` deletes it."""

    def note(self, key: str, json_text: str) -> None:
        """Keep one named JSON value, which `Saved.notes` gives back as that text."""

    async def durable(self) -> None:
        """Return once all that is queued would survive a power cut, or raise `StoreError`."""

    async def up_to_date(self) -> None:
        """As `durable`, and with the sessions that were left for later. Call it before a query."""

    async def readings_of(self, session: int) -> list[StoredReading]: ...

    async def signed_records(self, session: int) -> list[SignedRecord]: ...

    async def last_ended(self, charger: str, connector: int) -> Session | None:
        """As it is stored. To change it, find it again."""

    async def find_session(
        self, charger: str, *, key: str | None = None, transaction: str | None = None
    ) -> Session | None: ...
