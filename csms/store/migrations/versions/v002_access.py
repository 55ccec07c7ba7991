"""Operators' logins and tokens, and the audit log."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from csms.store.migrations.triggers import make_append_only

revision = "002"
down_revision = "001"


def _serial(name: str, *columns: Any) -> None:
    key = sa.Column("id", sa.Integer, primary_key=True)
    op.create_table(name, key, *columns, sqlite_autoincrement=True)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    _serial(
        "users",
        *_required(sa.Text, "name", "folded_name", "role"),
        sa.Column("password_hash", sa.Text),
        *_required(sa.Double, "created_at"),
    )
    op.create_index("users_by_name", "users", ["folded_name"], unique=True)
    op.create_table(
        "logins",
        sa.Column("digest", sa.Text, primary_key=True),
        *_required(sa.Text, "kind"),
        sa.Column("user", sa.Integer, sa.ForeignKey("users.id", ondelete="CASCADE")),
        *_required(sa.Double, "expires_at"),
    )
    _serial(
        "api_tokens",
        *_required(sa.Text, "name", "role", "digest", "created_by"),
        *_required(sa.Double, "created_at"),
    )
    op.create_index("api_tokens_by_digest", "api_tokens", ["digest"], unique=True)
    _serial(
        "audit_log",
        *_required(sa.Double, "at"),
        *_required(sa.Text, "actor", "address", "action", "detail"),
        *_required(sa.Integer, "status"),
    )
    make_append_only("audit_log", "audit log")
