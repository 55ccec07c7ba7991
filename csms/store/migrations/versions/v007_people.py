"""Drivers and groups, and whose each session is."""

import sqlalchemy as sa
from alembic import op

revision = "007"
down_revision = "006"


def upgrade() -> None:
    for name in ("drivers", "driver_groups", "card_histories"):
        op.create_table(
            name,
            sa.Column("id", sa.Text, primary_key=True),
            sa.Column("state", sa.Text, nullable=False),
        )
    op.add_column("sessions", sa.Column("driver", sa.Text))
    op.add_column("sessions", sa.Column("holder", sa.Text))
    op.create_index("sessions_by_driver", "sessions", ["driver"])
