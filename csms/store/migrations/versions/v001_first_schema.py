"""Chargers, sessions, their history, and a ledger that the database keeps append-only."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from csms.store.migrations.triggers import make_append_only

revision = "001"
down_revision = None


def _history(name: str, *columns: Any) -> None:
    serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        name, sa.Column("id", serial, primary_key=True), *_required(sa.Double, "at"), *columns
    )


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def upgrade() -> None:
    for name in ("chargers", "notes"):
        op.create_table(
            name, sa.Column("id", sa.Text, primary_key=True), *_required(sa.Text, "state")
        )
    op.create_table(
        "sessions",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        *_required(sa.Text, "charger", "start_key", "transaction_id"),
        *_optional(sa.Text, "tag"),
        *_required(sa.Double, "started_at"),
        *_optional(sa.Double, "ended_at"),
        *_required(sa.Text, "state"),
    )
    op.create_index("sessions_by_key", "sessions", ["charger", "start_key"], unique=True)
    op.create_index("sessions_by_transaction", "sessions", ["charger", "transaction_id"])
    op.create_index("sessions_by_end", "sessions", ["ended_at"])

    _history(
        "ledger",
        sa.Column("session", sa.Integer, sa.ForeignKey("sessions.id"), nullable=False),
        *_required(sa.Text, "kind", "currency"),
        *_required(sa.BigInteger, "amount", "imported_wh", "exported_wh"),
    )
    op.create_index("ledger_by_session", "ledger", ["session"])
    make_append_only("ledger", "ledger")

    _history(
        "readings",
        *_required(sa.Text, "charger"),
        *_optional(sa.Integer, "session"),
        *_optional(sa.BigInteger, "connector", "import_wh", "export_wh"),
        *_optional(sa.Double, "power_w", "l1_amps", "l2_amps", "l3_amps", "soc"),
    )
    op.create_index("readings_by_session", "readings", ["session"])
    _history("profiles", *_required(sa.Text, "charger", "outcome", "profile"))
    _history(
        "decisions",
        *_required(sa.BigInteger, "slot"),
        *_required(sa.Text, "mechanism", "planned_kw", "granted_amps"),
    )
    _history("alerts", *_required(sa.Text, "kind", "subject", "message"))
    _history(
        "orphans",
        *_required(sa.Text, "charger"),
        *_optional(sa.Text, "transaction_id"),
        *_optional(sa.BigInteger, "register_wh"),
    )
