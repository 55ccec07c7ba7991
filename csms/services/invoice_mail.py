"""Mail each invoice once, whenever the server stops.

The wish to mail one is stored in the transaction that issues it. It is then handed to the outbox
under a key of its own, so that handing it over again after a crash changes nothing.
"""

import asyncio
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import structlog

from csms.billing.invoices import rendering
from csms.billing.invoices.document import Invoice
from csms.notify.outbox import Attachment, Mail, Outbox
from csms.services.fields import utc
from csms.services.invoice_drafts import Buyers
from csms.services.invoice_models import MailOut
from csms.services.records import Records
from csms.services.refusals import Conflict
from csms.site.messages import Message
from csms.site.records import StoreError
from csms.store import invoices as store
from csms.store.invoices import InvoiceMail

log = structlog.get_logger()

_RETRY_SECONDS = 15
_LOOK_SECONDS = 300
_REPEAT_SECONDS = 60


class InvoiceMailer:
    def __init__(
        self, *, outbox: Outbox, buyers: Buyers, records: Records, clock: Callable[[], float]
    ) -> None:
        self._outbox = outbox
        self._buyers = buyers
        self._records = records
        self._clock = clock
        self._wanted = asyncio.Event()
        self._turn = asyncio.Lock()

    @property
    def can_mail(self) -> bool:
        return self._outbox.can_mail

    def wake(self) -> None:
        self._wanted.set()

    async def send(self, invoice: Invoice) -> None:
        """To the driver's address of today. Raises `Conflict`."""
        address = (self._buyers(invoice.driver) or invoice.buyer).email
        if not self.can_mail:
            raise Conflict("no mail server is set. Set one under Notices")
        if not address:
            raise Conflict("this driver has no e-mail address. Enter one under Drivers")
        async with self._turn:
            now = self._clock()
            for mail in (await self.mails_of([invoice.serial])).get(invoice.serial, ()):
                just_sent = mail.state == "sent" and now - mail.at.timestamp() < _REPEAT_SECONDS
                if mail.to == address and (mail.state == "waiting" or just_sent):
                    return
            await self._records.read(lambda db: store.add_mail(db, invoice.serial, now, address))
        self.wake()

    async def mails_of(self, serials: Sequence[int]) -> dict[int, list[MailOut]]:
        found = await self._records.read(lambda db: store.mails_of(db, serials))
        return {
            serial: [_described(mail) for mail in await self._followed(mails)]
            for serial, mails in found.items()
        }

    async def run(self) -> None:
        while True:
            self._wanted.clear()
            try:
                unfinished = await self._records.read(store.unfinished_mails)
                for mail in await self._followed(unfinished):
                    if mail.progress == "new":
                        await self._hand_over(mail)
                    elif mail.progress != "waiting":
                        await self._records.read(partial(store.update_mail, mail=mail))
            except Exception as error:
                if not isinstance(error, StoreError):
                    log.exception("invoice not mailed")
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS if unfinished else None):
                    await self._wanted.wait()

    async def _followed(self, mails: Sequence[InvoiceMail]) -> list[InvoiceMail]:
        """With what the outbox knows of those that it has."""
        keys = [mail.key for mail in mails if mail.progress == "waiting"]
        messages = await self._outbox.statuses(keys) if keys else {}
        return [
            _after(mail, messages.get(mail.key)) if mail.progress == "waiting" else mail
            for mail in mails
        ]

    async def _hand_over(self, mail: InvoiceMail) -> None:
        invoice = await self._records.read(partial(store.get, serial=mail.invoice))
        assert invoice is not None  # None is ever deleted.
        name = re.sub(r"[^A-Za-z0-9]", "-", f"{invoice.kind} {invoice.number}")
        page = rendering.as_page(invoice).encode()
        await self._outbox.send(
            Mail(
                key=mail.key,
                to=mail.address,
                subject=rendering.subject(invoice),
                text=rendering.as_text(invoice),
                attachments=(
                    Attachment(name=f"{name}.html", media_type="text/html", content=page),
                ),
            )
        )
        await self._records.read(partial(store.update_mail, mail=replace(mail, progress="waiting")))


def _after(mail: InvoiceMail, message: Message | None) -> InvoiceMail:
    if message is None:
        return replace(mail, progress="failed", problem="It is not known whether it was sent.")
    mail = replace(mail, at=message.done_at or mail.at, problem=message.error or None)
    if message.state == "waiting":
        return mail
    return replace(mail, progress="sent" if message.state == "sent" else "failed")


def _described(mail: InvoiceMail) -> MailOut:
    state = "waiting" if mail.progress == "new" else mail.progress
    return MailOut(to=mail.address, state=state, at=utc(mail.at), problem=mail.problem)
