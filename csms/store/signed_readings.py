"""Signed meter records, as the chargers sent them. They stay as long as their sessions."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from csms.people.card_numbers import card_number, spellings
from csms.site.signed.evidence import SignedRecord
from csms.store.schema import metadata, sessions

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
    sa.Column("card", sa.Text, nullable=False),
    sa.Index("signed_records_by_card", "card", "id"),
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
    records = [SignedRecord(**row._asdict()) for row in db.execute(query.order_by(_c.id))]
    others = _others_cards(db, session, {record.card for record in records} - {""})
    return [replace(record, names_another=record.card in others) for record in records]


def erase(db: sa.Connection, session_ids: Collection[int], tags: Collection[str | None]) -> None:
    """With the records of these sessions and cards that a charger sent in other sessions."""
    own, copy = signed_records.alias().c, signed_records.alias().c
    later = copy.payload_digest == own.payload_digest, copy.id > own.id
    copies = sa.select(copy.id).where(own.session.in_(session_ids), *later)
    db.execute(signed_records.delete().where(_c.id.in_(copies)))
    for card in {card_number(tag) for tag in tags} - {""}:
        # Those of the card's own sessions may be its next holder's.
        its_own = sa.select(sessions.c.id).where(_begun_with(card))
        db.execute(signed_records.delete().where(_c.card == card, _c.session.not_in(its_own)))
    db.execute(signed_records.delete().where(_c.session.in_(session_ids)))


def _others_cards(db: sa.Connection, session: int, named: set[str]) -> set[str]:
    """Some meters write a hash or another form of the card, so it is not enough that one differs."""
    if not named:
        return set()
    own = card_number(db.scalar(sa.select(sessions.c.tag).where(sessions.c.id == session)))
    if own in named:
        return named - {own}
    return {
        card
        for card in named
        if db.scalar(sa.select(sessions.c.id).where(_begun_with(card)).limit(1))
        or (len(named) > 1 and _first_named_for(db, card) != own)
    }


def _first_named_for(db: sa.Connection, card: str) -> str:
    """The card of the session in which a meter first wrote this name."""
    first = sa.select(_c.session).where(_c.card == card).order_by(_c.id).limit(1).scalar_subquery()
    return card_number(db.scalar(sa.select(sessions.c.tag).where(sessions.c.id == first)))


def _begun_with(card: str) -> sa.ColumnElement[bool]:
    return sessions.c.tag_key.in_(sorted(spellings(card)))
