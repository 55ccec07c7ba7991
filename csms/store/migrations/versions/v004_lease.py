"""The controller's lease, and columns for what only SQLite could work out in a query."""

import json

import sqlalchemy as sa
from alembic import op

revision = "004"
down_revision = "003"


def upgrade() -> None:
    lease = op.create_table(
        "lease",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("epoch", sa.BigInteger, nullable=False),
        sa.Column("holder", sa.Text),
        sa.Column("expires_at", sa.Double, nullable=False),
    )
    op.bulk_insert(lease, [{"id": 1, "epoch": 0, "expires_at": 0}])

    op.add_column("sessions", sa.Column("connector", sa.Integer))
    op.add_column("sessions", sa.Column("tag_key", sa.Text, nullable=False, server_default=""))
    db, after = op.get_bind(), 0
    read = sa.text("SELECT id, tag, state FROM sessions WHERE id > :after ORDER BY id LIMIT 1000")
    write = sa.text("UPDATE sessions SET connector = :connector, tag_key = :key WHERE id = :id")
    while rows := db.execute(read, {"after": after}).all():
        after = rows[-1].id
        changes = [
            {
                "id": number,
                "connector": json.loads(state)["connector"],
                "key": (tag or "").strip().casefold(),
            }
            for number, tag, state in rows
        ]
        db.execute(write, changes)
    op.create_index("sessions_by_tag", "sessions", ["tag_key"])
