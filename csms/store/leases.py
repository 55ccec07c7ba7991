"""Which node controls the site. PostgreSQL's row lock and clock decide; nodes never vote."""

from dataclasses import dataclass
from typing import Any

import orjson
import sqlalchemy as sa

from csms.store.schema import lease

LEASE_SECONDS = 8

_NOW = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)
_LABEL = "format('csms epoch %s of %s', CAST(:epoch AS bigint), 'lease'::regclass::oid)"
_HOLD = sa.text(
    f"SELECT epoch, set_config('application_name', {_LABEL}, true) FROM lease FOR KEY SHARE"
)
_END_TRANSACTIONS = sa.text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database()"
    f" AND usename = current_user AND application_name = {_LABEL}"
)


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
    row = db.execute(query).one()
    if term := _of_another(row, me):
        return term
    # The lock waits for every transaction of the old epoch, so that nothing of it commits later.
    # One that was paused in mid-statement is not idle, and no time-out would ever end it.
    db.execute(_END_TRANSACTIONS, {"epoch": row.epoch})
    db.exec_driver_sql(f"SET LOCAL lock_timeout = '{LEASE_SECONDS}s'")
    row = db.execute(query.with_for_update()).one()
    if term := _of_another(row, me):
        return term
    values = {"epoch": row.epoch + 1, "holder": orjson.dumps(me).decode()}
    db.execute(lease.update().values(**values, expires_at=_NOW + LEASE_SECONDS))
    return Term(row.epoch + 1, me)


def extend(db: sa.Connection, epoch: int, seconds: float = LEASE_SECONDS) -> bool:
    """False if the epoch is over. 0 seconds hands the lease on."""
    update = lease.update().where(lease.c.epoch == epoch).values(expires_at=_NOW + seconds)
    return db.execute(update).rowcount == 1


def holds(db: sa.Connection, epoch: int) -> bool:
    """If true, no other epoch can begin until this transaction ends. It can still be extended."""
    return bool(db.scalar(_HOLD, {"epoch": epoch}) == epoch)


def _of_another(row: sa.Row[Any], me: Holder) -> Term | None:
    if row.running and (holder := Holder(**orjson.loads(row.holder))).node != me.node:
        return Term(row.epoch, holder)
    return None
