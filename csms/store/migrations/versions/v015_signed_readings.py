"""Signed meter records, as the chargers sent them."""

import sqlalchemy as sa
from alembic import op

revision = "015"
down_revision = "014"


def upgrade() -> None:
    op.create_table(
        "signed_records",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("session", sa.Integer, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("payload_digest", sa.Text, nullable=False),
        sa.Column("sent_key", sa.Text, nullable=False),
        sa.Column("card", sa.Text, nullable=False),
    )
    op.create_index(
        "signed_records_by_session", "signed_records", ["session", "digest"], unique=True
    )
    op.create_index("signed_records_by_payload", "signed_records", ["payload_digest"])
    op.create_index("signed_records_by_card", "signed_records", ["card", "id"])
