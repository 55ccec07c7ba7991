"""Load, uptime and what cars were denied, kept for longer than readings."""

import sqlalchemy as sa
from alembic import op

revision = "010"
down_revision = "009"

_SUMS = (
    *("seconds", "measured_seconds", "partial_seconds", "metered_seconds"),
    *("full_seconds", "over_seconds"),
    *("cars_ws", "cars_l1_as", "cars_l2_as", "cars_l3_as"),
    *("other_ws", "other_l1_as", "other_l2_as", "other_l3_as"),
)
_EXTREMES = ("peak_w", "peak_amps", "limit_w", "limit_amps", "temporary_w", "temporary_amps")
_WITHHELD = ("limit_kwh", "plan_kwh", "fault_kwh", "fault_at")


def upgrade() -> None:
    op.create_table(
        "loads",
        sa.Column("at", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("circuit", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Double, nullable=False) for name in _SUMS),
        *(sa.Column(name, sa.Double) for name in _EXTREMES),
    )
    op.create_table(
        "spells",
        sa.Column("starts", sa.Double, primary_key=True, autoincrement=False),
        sa.Column("charger", sa.Text, primary_key=True),
        sa.Column("ends", sa.Double, nullable=False),
        sa.Column("condition", sa.Text, nullable=False),
        sa.Column("error", sa.Text, nullable=False),
    )
    op.create_table(
        "withheld",
        sa.Column("session", sa.Integer, primary_key=True, autoincrement=False),
        *(sa.Column(name, sa.Double, nullable=False) for name in _WITHHELD),
    )
