"""The tables. A change here needs a migration: stored data must open in every later release.

Times are Unix seconds. A `state` column holds a whole domain object as JSON; the columns beside it
repeat what is searched or summed.
"""

from decimal import Decimal
from typing import Any

import sqlalchemy as sa


def thousandths(value: Decimal | None) -> int | None:
    return None if value is None else round(value * 1000)


class Exact(sa.TypeDecorator[Decimal]):
    """A decimal with three places, stored as a whole number of thousandths: SQLite has no other."""

    impl = sa.BigInteger
    cache_ok = True

    def process_bind_param(self, value: Decimal | None, dialect: sa.Dialect) -> int | None:
        return thousandths(value)

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> Decimal | None:
        return None if value is None else Decimal(value) / 1000


def _id() -> sa.Column[int]:
    return sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True)


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


metadata = sa.MetaData()

chargers = sa.Table(
    "chargers",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _required("state", sa.Text),
)
sessions = sa.Table(
    "sessions",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    _required("charger", sa.Text),
    _required("start_key", sa.Text),
    _required("transaction_id", sa.Text),
    sa.Column("tag", sa.Text),
    _required("started_at", sa.Double),
    sa.Column("ended_at", sa.Double),
    _required("state", sa.Text),
    sa.Column("connector", sa.Integer),
    sa.Column("tag_key", sa.Text, nullable=False, server_default=""),
    sa.Column("driver", sa.Text),
    sa.Column("holder", sa.Text),
    sa.Column("guest", sa.Boolean),
    sa.Column("host", sa.Text),
    sa.Index("sessions_by_driver", "driver"),
    sa.Index("sessions_by_host", "host"),
    sa.Index("sessions_by_tag", "tag_key"),
    sa.Index("sessions_by_key", "charger", "start_key", unique=True),
    sa.Index("sessions_by_transaction", "charger", "transaction_id"),
    sa.Index("sessions_by_end", "ended_at"),
    sa.Index("sessions_by_start", "started_at"),
)
ledger = sa.Table(
    "ledger",
    metadata,
    _id(),
    _required("at", sa.Double),
    sa.Column("session", sa.Integer, sa.ForeignKey("sessions.id"), nullable=False),
    _required("kind", sa.Text),
    _required("amount", Exact),
    _required("currency", sa.Text),
    _required("imported_wh", Exact),
    _required("exported_wh", Exact),
    sa.Column("cost", Exact),
    sa.Column("reason", sa.Text),
    sa.Column("request_key", sa.Text),
    sa.Column("tax_percent", Exact),
    sa.Column("fee", Exact),
    sa.Column("export_credit", Exact),
    sa.Index("ledger_by_session", "session"),
    sa.Index("ledger_by_time", "at"),
)
readings = sa.Table(
    "readings",
    metadata,
    _id(),
    _required("at", sa.Double),
    _required("charger", sa.Text),
    sa.Column("connector", sa.BigInteger),
    sa.Column("session", sa.Integer),
    sa.Column("import_wh", Exact),
    sa.Column("export_wh", Exact),
    sa.Column("power_w", sa.Double),
    sa.Column("l1_amps", sa.Double),
    sa.Column("l2_amps", sa.Double),
    sa.Column("l3_amps", sa.Double),
    sa.Column("soc", sa.Double),
    sa.Column("role", sa.Text),
    sa.Index("readings_by_session", "session"),
)
profiles = sa.Table(
    "profiles",
    metadata,
    _id(),
    _required("at", sa.Double),
    _required("charger", sa.Text),
    _required("outcome", sa.Text),
    _required("profile", sa.Text),
)
decisions = sa.Table(
    "decisions",
    metadata,
    _id(),
    _required("at", sa.Double),
    _required("slot", sa.BigInteger),
    _required("mechanism", sa.Text),
    _required("planned_kw", sa.Text),
    _required("granted_amps", sa.Text),
)
alerts = sa.Table(
    "alerts",
    metadata,
    _id(),
    _required("at", sa.Double),
    _required("kind", sa.Text),
    _required("subject", sa.Text),
    _required("message", sa.Text),
)
orphans = sa.Table(
    "orphans",
    metadata,
    _id(),
    _required("at", sa.Double),
    _required("charger", sa.Text),
    sa.Column("transaction_id", sa.Text),
    sa.Column("register_wh", Exact),
)
tags = sa.Table(
    "tags",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _required("state", sa.Text),
)
prices = sa.Table(
    "prices",
    metadata,
    sa.Column("id", sa.Double, primary_key=True, autoincrement=False),  # When the step starts.
    _required("state", sa.Text),
)
lease = sa.Table(
    "lease",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    _required("epoch", sa.BigInteger),
    sa.Column("holder", sa.Text),
    _required("expires_at", sa.Double),
)
notes = sa.Table(
    "notes",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _required("state", sa.Text),
)
