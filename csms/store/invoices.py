"""Issued invoices, the ledger entries that are on them, and their mails."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

import orjson
import sqlalchemy as sa
from pydantic import TypeAdapter

from csms.billing.invoices.document import Invoice
from csms.store.queries import read_note
from csms.store.schema import Exact, ledger, metadata

NUMBERING = "invoice numbering"
"""A note: `restored_at` while a restore is unchecked, `last_issued` as the operator gave it, and
`lost_at`, the time of the last restore that lost documents."""

_INVOICE = TypeAdapter(Invoice)
_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")

invoices = sa.Table(
    "invoices",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("number", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("month", sa.Text, nullable=False),
    sa.Column("driver", sa.Text, nullable=False),
    sa.Column("document", sa.Text, nullable=False),
    sa.Index("invoices_by_number", "number", unique=True),
    sa.Index("invoices_by_month", "month"),
    sa.Index("invoices_by_driver", "driver"),
)
invoiced_entries = sa.Table(
    "invoiced_entries",
    metadata,
    sa.Column("entry", _SERIAL, sa.ForeignKey("ledger.id"), primary_key=True, autoincrement=False),
    sa.Column("invoice", sa.Integer, sa.ForeignKey("invoices.id"), nullable=False),
    sa.Column("tax_percent", Exact, nullable=False),
)
invoice_mails = sa.Table(
    "invoice_mails",
    metadata,
    sa.Column("id", _SERIAL, primary_key=True),
    sa.Column("invoice", sa.Integer, sa.ForeignKey("invoices.id"), nullable=False),
    sa.Column("at", sa.Double, nullable=False),
    sa.Column("address", sa.Text, nullable=False),
    sa.Column("progress", sa.Text, nullable=False),
    sa.Column("problem", sa.Text),
    sa.Index("invoice_mails_by_invoice", "invoice"),
)
session_payers = sa.Table(
    "session_payers",
    metadata,
    sa.Column(
        "session", sa.Integer, sa.ForeignKey("sessions.id"), primary_key=True, autoincrement=False
    ),
    sa.Column("driver", sa.Text, nullable=False),
)


@dataclass(frozen=True, slots=True)
class InvoiceMail:
    id: int
    invoice: int
    at: float
    address: str
    progress: Literal["new", "waiting", "sent", "failed"]
    """It is new until the outbox has it. The outcome is kept here, since the outbox forgets."""
    problem: str | None

    @property
    def key(self) -> str:
        return f"invoice {self.invoice} mail {self.id}"


def last_serial(db: sa.Connection) -> int:
    return db.scalar(sa.select(sa.func.max(invoices.c.id))) or 0


def numbering(db: sa.Connection) -> dict[str, Any]:
    return dict(orjson.loads(read_note(db, NUMBERING) or "{}"))


def add(
    db: sa.Connection,
    numbered: Callable[[int], Invoice],
    tax_percents: dict[int, Decimal],
    mail_at: float | None,
) -> Invoice:
    """Store the invoice that follows the last serial, with its entries' rates and its mail.

    The number is taken in the transaction that stores it, so no failure can leave a gap, and the
    keys refuse a number or an entry that is there already.
    """
    invoice = numbered(last_serial(db))
    db.execute(
        invoices.insert().values(
            id=invoice.serial,
            number=invoice.number,
            kind=invoice.kind,
            month=invoice.month,
            driver=invoice.driver,
            document=_INVOICE.dump_json(invoice).decode(),
        )
    )
    rows = [
        {"entry": entry, "invoice": invoice.serial, "tax_percent": percent}
        for entry, percent in tax_percents.items()
    ]
    db.execute(invoiced_entries.insert(), rows)
    if mail_at is not None:
        add_mail(db, invoice.serial, mail_at, invoice.buyer.email)
    return invoice


def get(db: sa.Connection, serial: int) -> Invoice | None:
    document = db.scalar(sa.select(invoices.c.document).where(invoices.c.id == serial))
    return None if document is None else _INVOICE.validate_json(document)


def listed(
    db: sa.Connection,
    *,
    month: str | None = None,
    driver: str | None = None,
    session: int | None = None,
    before: int | None = None,
    limit: int,
) -> list[Invoice]:
    """Newest first."""
    query = sa.select(invoices.c.document).order_by(invoices.c.id.desc()).limit(limit)
    if month is not None:
        query = query.where(invoices.c.month == month)
    if driver is not None:
        query = query.where(invoices.c.driver == driver)
    if session is not None:
        holding = sa.select(invoiced_entries.c.invoice).join(ledger)
        query = query.where(invoices.c.id.in_(holding.where(ledger.c.session == session)))
    if before is not None:
        query = query.where(invoices.c.id < before)
    return [_INVOICE.validate_json(document) for document in db.scalars(query)]


def add_mail(db: sa.Connection, serial: int, at: float, address: str) -> None:
    db.execute(
        invoice_mails.insert().values(invoice=serial, at=at, address=address, progress="new")
    )


def unfinished_mails(db: sa.Connection) -> list[InvoiceMail]:
    query = sa.select(invoice_mails).where(invoice_mails.c.progress.in_(["new", "waiting"]))
    return [InvoiceMail(*row) for row in db.execute(query.order_by(invoice_mails.c.id))]


def update_mail(db: sa.Connection, mail: InvoiceMail) -> None:
    values = {"at": mail.at, "progress": mail.progress, "problem": mail.problem}
    db.execute(invoice_mails.update().where(invoice_mails.c.id == mail.id).values(values))


def mails_of(db: sa.Connection, serials: Sequence[int]) -> dict[int, list[InvoiceMail]]:
    """Oldest first."""
    found = defaultdict(list)
    query = sa.select(invoice_mails).where(invoice_mails.c.invoice.in_(serials))
    for row in db.execute(query.order_by(invoice_mails.c.id)):
        found[row.invoice].append(InvoiceMail(*row))
    return dict(found)
