"""Invoices, and what they and adjustments need to know of a ledger entry."""

import sqlalchemy as sa
from alembic import op

from csms.store.migrations.triggers import make_append_only

revision = "008"
down_revision = "007"


def upgrade() -> None:
    for name in ("reason", "request_key"):
        op.add_column("ledger", sa.Column(name, sa.Text))
    for name in ("tax_percent", "fee", "export_credit"):
        op.add_column("ledger", sa.Column(name, sa.BigInteger))
    serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "invoices",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("number", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("month", sa.Text, nullable=False),
        sa.Column("driver", sa.Text, nullable=False),
        sa.Column("document", sa.Text, nullable=False),
    )
    op.create_index("invoices_by_number", "invoices", ["number"], unique=True)
    op.create_index("invoices_by_month", "invoices", ["month"])
    op.create_index("invoices_by_driver", "invoices", ["driver"])
    op.create_table(
        "invoiced_entries",
        sa.Column(
            "entry", serial, sa.ForeignKey("ledger.id"), primary_key=True, autoincrement=False
        ),
        sa.Column("invoice", sa.Integer, sa.ForeignKey("invoices.id"), nullable=False),
        sa.Column("tax_percent", sa.BigInteger, nullable=False),
    )
    make_append_only("invoices", "list of invoices")
    make_append_only("invoiced_entries", "list of invoiced entries")
    op.create_table(
        "invoice_mails",
        sa.Column("id", serial, primary_key=True),
        sa.Column("invoice", sa.Integer, sa.ForeignKey("invoices.id"), nullable=False),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("address", sa.Text, nullable=False),
        sa.Column("progress", sa.Text, nullable=False),
        sa.Column("problem", sa.Text),
    )
    op.create_index("invoice_mails_by_invoice", "invoice_mails", ["invoice"])
    op.create_table(
        "session_payers",
        sa.Column(
            "session",
            sa.Integer,
            sa.ForeignKey("sessions.id"),
            primary_key=True,
            autoincrement=False,
        ),
        sa.Column("driver", sa.Text, nullable=False),
    )
