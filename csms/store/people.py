"""Drivers, groups and cards' earlier holders, as they are stored."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter

from csms.people.records import CardHistory, Driver, Group, PeopleRecord
from csms.store.schema import metadata, sessions

CARDS_NOTE = "driver-cards"
"""The `key` that signs phones' passes, and the numbers of cards that are `shared`."""


def _table(name: str) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
    )


drivers, card_histories = _table("drivers"), _table("card_histories")
_KINDS: Mapping[type, tuple[sa.Table, TypeAdapter[Any]]] = {
    Driver: (drivers, TypeAdapter(Driver)),
    Group: (_table("driver_groups"), TypeAdapter(Group)),
    CardHistory: (card_histories, TypeAdapter(CardHistory)),
}


def people_row(record: PeopleRecord) -> tuple[sa.Table, dict[str, Any]]:
    table, adapter = _KINDS[type(record)]
    return table, {"id": record.id, "state": adapter.dump_json(record).decode()}


def load_people(db: sa.Connection) -> list[PeopleRecord]:
    return [
        adapter.validate_json(state)
        for table, adapter in _KINDS.values()
        for state in db.scalars(sa.select(table.c.state))
    ]


def without_holder(db: sa.Connection, *, after: int, limit: int) -> list[tuple[int, str | None]]:
    """The id and the card of sessions that were stored before they had a `holder`."""
    c = sessions.c
    query = sa.select(c.id, c.tag).where(c.id > after, c.holder.is_(None)).order_by(c.id)
    return [(row.id, row.tag) for row in db.execute(query.limit(limit))]


def name_holders(db: sa.Connection, names: Sequence[tuple[int, str]]) -> None:
    """In the column alone, which `queries` lays over the session's state."""
    update = sessions.update().where(sessions.c.id == sa.bindparam("session"))
    db.execute(update, [{"session": session, "holder": name} for session, name in names])
