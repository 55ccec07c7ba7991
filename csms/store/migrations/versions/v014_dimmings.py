"""Each dimming by the grid operator, and the load that was measured."""

import sqlalchemy as sa
from alembic import op

revision = "014"
down_revision = "013"


def upgrade() -> None:
    op.create_table(
        "dimmings",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("started", sa.Double, nullable=False),
        sa.Column("ended", sa.Double),
        sa.Column("state", sa.Text, nullable=False),
    )
    op.create_table(
        "dimming_samples",
        sa.Column("dimming", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("limit_w", sa.Double, nullable=False),
        sa.Column("chargers_w", sa.Double),
        sa.Column("unmeasured", sa.Integer, nullable=False),
        sa.Column("allowed_w", sa.Double, nullable=False),
        sa.Column("grid_w", sa.Double),
    )
