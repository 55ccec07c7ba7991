"""Which node controls the site. PostgreSQL's row lock and clock decide; nodes never vote."""

from dataclasses import dataclass

import orjson
import sqlalchemy as sa

from csms.store.schema import lease

LEASE_SECONDS = 8

_NOW = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)


@dataclass(frozen=True, slots=True)
class Holder:
    """A node, and where its ports can be reached."""

    node: str
    host: str
    ports: dict[str, int]


@dataclass(frozen=True, slots=True)
class Term:
    epoch: int
    holder: Holder


def contend(db: sa.Connection, me: Holder) -> Term:
    """Take the lease under a new epoch if it has run out, or is ours. Returns who has it then."""
    query = sa.select(lease, (lease.c.expires_at > _NOW).label("running"))
    # The lock waits for every transaction of the old epoch, so that nothing of it commits later.
    for locked in (query, query.with_for_update()):
        row = db.execute(locked).one()
        if row.running and (holder := Holder(**orjson.loads(row.holder))).node != me.node:
            return Term(row.epoch, holder)
    values = {"epoch": row.epoch + 1, "holder": orjson.dumps(me).decode()}
    db.execute(lease.update().values(**values, expires_at=_NOW + LEASE_SECONDS))
    return Term(row.epoch + 1, me)


def extend(db: sa.Connection, epoch: int, seconds: float = LEASE_SECONDS) -> bool:
    """False if the epoch is over. 0 seconds hands the lease on."""
    update = lease.update().where(lease.c.epoch == epoch).values(expires_at=_NOW + seconds)
    return db.execute(update).rowcount == 1


def holds(db: sa.Connection, epoch: int) -> bool:
    """If true, no other epoch can begin until this transaction ends. It can still be extended."""
    query = sa.select(lease.c.epoch).with_for_update(read=True, key_share=True)
    return bool(db.scalar(query) == epoch)
