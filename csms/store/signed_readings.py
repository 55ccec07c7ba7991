"""Signed meter records, as the chargers sent them. They stay as long as their sessions."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from csms.site.signed.evidence import SignedRecord
from csms.store.schema import metadata

signed_records = sa.Table(
    "signed_records",
    metadata,
    sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("at", sa.Double, nullable=False),
    sa.Column("session", sa.Integer, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("payload_digest", sa.Text, nullable=False),
    sa.Column("sent_key", sa.Text, nullable=False),
    sa.Index("signed_records_by_session", "session", "digest", unique=True),
    sa.Index("signed_records_by_payload", "payload_digest"),
)
_c = signed_records.c
_STORED = [column for column in _c if column.name != "id"]


def signed_row(record: SignedRecord) -> dict[str, Any]:
    return {column.name: getattr(record, column.name) for column in _STORED}


def records_of(db: sa.Connection, session: int) -> list[SignedRecord]:
    """In the order in which they came."""
    other = signed_records.alias().c
    earlier = other.payload_digest == _c.payload_digest, other.id < _c.id, other.session != session
    first_in = sa.select(other.session).where(*earlier).limit(1).scalar_subquery()
    query = sa.select(*_STORED, first_in.label("first_in")).where(_c.session == session)
    return [SignedRecord(**row._asdict()) for row in db.execute(query.order_by(_c.id))]


def erase(db: sa.Connection, sessions: Collection[int]) -> None:
    """With the copies of their records that a charger sent in later sessions."""
    own, copy = signed_records.alias().c, signed_records.alias().c
    later = copy.payload_digest == own.payload_digest, copy.id > own.id
    copies = sa.select(copy.id).where(own.session.in_(sessions), *later)
    db.execute(signed_records.delete().where(_c.id.in_(copies)))
    db.execute(signed_records.delete().where(_c.session.in_(sessions)))
