"""Each change of settings, with its author."""

import sqlalchemy as sa
from alembic import op

revision = "011"
down_revision = "010"


def upgrade() -> None:
    op.create_table(
        "revisions",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("undoes", sa.Integer),
        sa.Column("state", sa.Text, nullable=False),
    )
    op.create_index("revisions_by_undone", "revisions", ["undoes"])
