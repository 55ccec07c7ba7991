"""Guests' codes, and who pays for a guest's session."""

import sqlalchemy as sa
from alembic import op

revision = "013"
down_revision = "012"


def upgrade() -> None:
    op.create_table(
        "guest_codes",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("ends", sa.Double, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
    )
    op.add_column("sessions", sa.Column("guest", sa.Boolean))
    op.add_column("sessions", sa.Column("host", sa.Text))
    op.create_index("sessions_by_host", "sessions", ["host"])
