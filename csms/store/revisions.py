"""Changes of settings, as they are stored."""

from collections.abc import Sequence

import sqlalchemy as sa
from pydantic import TypeAdapter

from csms.config.revisions import Revision
from csms.store.schema import metadata

revisions = sa.Table(
    "revisions",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("undoes", sa.Integer),
    sa.Column("state", sa.Text, nullable=False),
    sa.Index("revisions_by_undone", "undoes"),
)
_REVISION = TypeAdapter(Revision)


def add(db: sa.Connection, new: Sequence[Revision]) -> None:
    """Those that are there already are skipped."""
    last = db.scalar(sa.select(sa.func.max(revisions.c.id))) or 0
    for revision in new:
        if revision.id > last:
            state = _REVISION.dump_json(revision).decode()
            db.execute(
                revisions.insert().values(id=revision.id, undoes=revision.undoes, state=state)
            )


def newest(db: sa.Connection, before: int | None, limit: int) -> list[tuple[Revision, int | None]]:
    """Each with the id of the last one that undid it."""
    c, later = revisions.c, revisions.alias("later").c
    undone_by = sa.select(sa.func.max(later.id)).where(later.undoes == c.id).scalar_subquery()
    query = sa.select(c.state, undone_by).order_by(c.id.desc()).limit(limit)
    if before is not None:
        query = query.where(c.id < min(before, 2**31 - 1))
    return [(_REVISION.validate_json(state), by) for state, by in db.execute(query)]
