"""Messages that wait to be sent."""

import sqlalchemy as sa
from alembic import op

revision = "009"
down_revision = "008"


def upgrade() -> None:
    texts = ("key", "purpose", "channel", "recipient", "folded_recipient", "subject", "state")
    op.create_table(
        "outbox",
        sa.Column("id", sa.Integer, primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in (*texts, "error")),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("created_at", "next_at")),
        *(sa.Column(name, sa.Double) for name in ("expires_at", "done_at")),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("attempts", "size")),
        sa.Column("body", sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_index("outbox_by_key", "outbox", ["key"], unique=True)
    op.create_index("outbox_by_state", "outbox", ["state", "id"])
    op.create_index("outbox_by_recipient", "outbox", ["folded_recipient"])
