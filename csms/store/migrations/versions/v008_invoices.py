"""Invoices, and the reason for an adjustment."""

import sqlalchemy as sa
from alembic import op

revision = "008"
down_revision = "007"


def upgrade() -> None:
    op.add_column("ledger", sa.Column("reason", sa.Text))
