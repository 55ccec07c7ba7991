"""Issue invoices and credit notes in one gapless series, and find them again."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import orjson
import sqlalchemy as sa

from csms.billing.invoices.document import Invoice
from csms.billing.invoices.rendering import with_wording
from csms.billing.statements import month_start
from csms.config import Settings
from csms.services.fields import utc
from csms.services.invoice_drafts import Drafted, InvoiceDrafts
from csms.services.invoice_mail import InvoiceMailer
from csms.services.invoice_models import AssignIn, InvoiceOut, IssueIn, Standing, WholeInvoice
from csms.services.records import Records
from csms.services.refusals import Conflict, Invalid, NotFound
from csms.store import invoices as store
from csms.store import queries

_BATCH = 50
_MOST_LOST = 100_000
"""A higher number after a restore is a slip of the finger, and could never be taken back."""


class InvoiceService:
    def __init__(
        self,
        *,
        config: Settings,
        drafts: InvoiceDrafts,
        mailer: InvoiceMailer,
        records: Records,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._drafts = drafts
        self._mailer = mailer
        self._records = records
        self._clock = clock
        self._turn = asyncio.Lock()

    async def standing(self) -> Standing:
        last, numbering = await self._records.read(_numbering)
        restored_at = numbering.get("restored_at")
        return Standing(
            month=f"{self._drafts.today():%Y-%m}",
            has_operator=self._config.invoices.is_complete,
            restored_at=None if restored_at is None else utc(restored_at),
            last_serial=last,
            next_number=self._number(self._serial_after(last)),
            can_mail=self._mailer.can_mail,
        )

    async def issue(self, body: IssueIn, *, unattended: bool = False) -> list[InvoiceOut]:
        """Asked again, it finds nothing left to issue. Raises `Conflict`."""
        month, present = date.fromisoformat(f"{body.month}-01"), month_start(self._drafts.today())
        if month > present:
            raise Conflict(f"{body.month} has not begun")
        if month == present and body.driver is None:
            raise Conflict(f"{body.month} is not over. Until then, invoice one driver at a time")
        issued = []
        async with self._turn:
            standing = await self.standing()
            if not standing.has_operator:
                raise Conflict("an invoice needs your name and address. Enter them under Invoices")
            if standing.restored_at is not None:
                raise Conflict(
                    "the database was restored from a backup, so numbers could be given twice."
                    " Confirm the last invoice number under Invoices"
                )
            withheld = False
            try:
                async for drafted in self._drafts.each(month, body.driver, body.through):
                    if unattended and drafted.may_repeat:
                        withheld = True
                    elif body.draft in (None, drafted.id):
                        issued.append(await self._store(drafted, standing.last_serial))
            finally:
                self._mailer.wake()  # Once, since each time it looks at all mails that wait.
        if withheld:
            raise Conflict(
                "some hold charges that may be on invoices which the restore lost. Under Invoices,"
                ' issue those yourself, or set "Invoice nothing from before" in your details'
            )
        parts = (issued[first : first + _BATCH] for first in range(0, len(issued), _BATCH))
        return [each for part in parts for each in await self._described(part)]

    async def assign(self, body: AssignIn) -> int:
        async with self._turn:
            return await self._drafts.assign(body)

    async def confirm_numbering(self, last_serial: int) -> Standing:
        """After a restore: the series goes on from this. Raises `Conflict` or `Invalid`."""
        async with self._turn:
            standing = await self.standing()
            if standing.restored_at is None:
                raise Conflict("the numbering needs confirming only after a restore")
            if last_serial < standing.last_serial:
                raise Invalid(
                    f"number {standing.last_serial} has gone out; give that or a later one"
                )
            if last_serial > self._serial_after(standing.last_serial) + _MOST_LOST:
                raise Invalid(f"{last_serial} is too far ahead; give the number without its prefix")
            before = await self._records.read(store.numbering)
            lost_at = before.get("restored_at" if last_serial > standing.last_serial else "lost_at")
            note = orjson.dumps({"last_issued": last_serial, "lost_at": lost_at}).decode()
            await self._records.read(lambda db: queries.write_note(db, store.NUMBERING, note))
        return await self.standing()

    async def find(self, serial: int) -> Invoice:
        """Raises `NotFound`."""
        invoice = await self._records.read(lambda db: store.get(db, serial))
        if invoice is None:
            raise NotFound(f"there is no invoice {serial}")
        return invoice

    async def whole(self, serial: int) -> WholeInvoice:
        """Raises `NotFound`."""
        invoice = await self.find(serial)
        [described] = await self._described([invoice])
        rest = WholeInvoice.model_fields.keys() - InvoiceOut.model_fields.keys()
        fields = dict(described) | {name: getattr(invoice, name) for name in rest}
        return WholeInvoice.model_validate(fields, from_attributes=True)

    async def listed(self, *, limit: int, **filters: Any) -> list[InvoiceOut]:
        """Newest first. The filters are those of `store.listed`."""
        found: list[InvoiceOut] = []
        async for batch in self.batches(**filters):
            found += await self._described(batch)
            if len(found) >= limit:
                break
        return found[:limit]

    async def batches(
        self, *, before: int | None = None, **filters: Any
    ) -> AsyncIterator[list[Invoice]]:
        """A few at a time, so that no charger's write waits for long."""
        read = partial(store.listed, limit=_BATCH, **filters)
        while batch := await self._records.read(partial(read, before=before)):
            yield batch
            before = batch[-1].serial

    async def _store(self, drafted: Drafted, at_least_after: int) -> Invoice:
        worded = with_wording(drafted.invoice)

        def numbered(last: int) -> Invoice:
            serial = self._serial_after(max(last, at_least_after))
            return replace(worded, serial=serial, number=self._number(serial))

        wanted = self._config.invoices.send_mail and drafted.invoice.buyer.email
        mail_at = self._clock() if wanted and self._mailer.can_mail else None
        return await self._records.read(
            lambda db: store.add(db, numbered, drafted.draft.tax_percents, mail_at)
        )

    def _serial_after(self, last: int) -> int:
        return last + 1 if last else self._config.invoices.first_number

    def _number(self, serial: int) -> str:
        return f"{self._config.invoices.number_prefix}{serial:06}"

    async def _described(self, invoices: Sequence[Invoice]) -> list[InvoiceOut]:
        mails = await self._mailer.mails_of([invoice.serial for invoice in invoices])
        return [
            InvoiceOut.of(
                invoice,
                id=invoice.serial,
                number=invoice.number,
                issued_on=invoice.issued_on,
                due_on=invoice.due_on,
                mails=mails.get(invoice.serial, []),
            )
            for invoice in invoices
        ]


def _numbering(db: sa.Connection) -> tuple[int, dict[str, Any]]:
    """The last serial that went out, stored or lost in a restore, and the note on that."""
    numbering = store.numbering(db)
    return max(store.last_serial(db), numbering.get("last_issued", 0)), numbering
