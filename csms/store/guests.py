"""Guests' codes, as they are stored."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter

from csms.people.card_numbers import tag_key
from csms.people.guests import GuestCode
from csms.store.schema import ledger, metadata, sessions

guest_codes = sa.Table(
    "guest_codes",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),  # The tag.
    sa.Column("ends", sa.Double, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
)
_CODE = TypeAdapter(GuestCode)


def guest_code_row(code: GuestCode) -> dict[str, Any]:
    return {"id": code.tag, "ends": code.ends, "state": _CODE.dump_json(code).decode()}


def keep_codes(db: sa.Connection, ending_after: float) -> list[GuestCode]:
    """Delete the older ones, and give the rest. Their sessions say for themselves who pays."""
    db.execute(guest_codes.delete().where(guest_codes.c.ends <= ending_after))
    return [_CODE.validate_json(state) for state in db.scalars(sa.select(guest_codes.c.state))]


def billed(db: sa.Connection, tags: Sequence[str], currency: str) -> dict[str, Decimal]:
    """What the ledger holds under each of these tags, refunds included."""
    query = (
        sa.select(sessions.c.tag_key, sa.func.sum(ledger.c.amount))
        .join_from(ledger, sessions)
        .where(sessions.c.tag_key.in_([tag_key(tag) for tag in tags]))
        .where(sessions.c.guest.is_(True), ledger.c.currency == currency)
        .group_by(sessions.c.tag_key)
    )
    return defaultdict(Decimal, {key.upper(): amount for key, amount in db.execute(query)})
