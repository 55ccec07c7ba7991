"""Stored tags, the energy cost in the ledger, and indexes for reports."""

import sqlalchemy as sa
from alembic import op

revision = "003"
down_revision = "002"


def upgrade() -> None:
    op.create_table(
        "tags",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
    )
    op.add_column("ledger", sa.Column("cost", sa.BigInteger))
    op.create_index("ledger_by_time", "ledger", ["at"])
    op.create_index("sessions_by_start", "sessions", ["started_at"])
