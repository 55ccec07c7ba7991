"""Drivers' sign-in links and signed-in phones."""

import sqlalchemy as sa
from alembic import op

revision = "012"
down_revision = "011"


def upgrade() -> None:
    op.create_table(
        "sign_ins",
        sa.Column("digest", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("kind", "driver", "stamp")),
        sa.Column("card", sa.Text),
        sa.Column("expires_at", sa.Double, nullable=False),
    )
    op.create_index("sign_ins_by_driver", "sign_ins", ["driver"])
