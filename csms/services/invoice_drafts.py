"""What would be invoiced for a month, and the sessions that have nobody to invoice."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

from csms.billing.invoices.document import Invoice, Party, rate_totals
from csms.billing.invoices.drafting import Draft, Invoiced, draw_up
from csms.billing.invoices.rendering import language_for
from csms.billing.statements import Line, day_of, day_start, month_start
from csms.config import Settings
from csms.people.tags import Tags
from csms.services.invoice_models import AssignIn, DraftOut, Drafts, DriverlessOut
from csms.services.open_entries import OpenEntries
from csms.services.records import Records
from csms.services.refusals import Invalid, NotFound
from csms.site.active_sessions import ActiveSessions
from csms.site.held_bills import HeldBills
from csms.store import reports, uninvoiced
from csms.store.invoices import numbering
from csms.store.uninvoiced import Driverless
from mechanisms.protocol import exact

_BATCH = 500

Buyers = Callable[[str], Party | None]
"""A driver's details of today, by their id."""


@dataclass(frozen=True, slots=True)
class Drafted:
    draft: Draft
    invoice: Invoice
    """As it would be issued today, but for its number."""
    may_repeat: bool
    """It holds entries from before a restore that lost documents."""
    changed_later: bool
    """One of its sessions has an amount that was booked after the month's end."""

    @property
    def id(self) -> int:
        return min(self.draft.tax_percents)


class InvoiceDrafts:
    def __init__(
        self,
        *,
        config: Settings,
        buyers: Buyers,
        language_of: Callable[[str], str | None],
        tags: Tags,
        sessions: ActiveSessions,
        held_bills: HeldBills,
        records: Records,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._buyers = buyers
        self._language_of = language_of
        self._tags = tags
        self._sessions = sessions
        self._held_bills = held_bills
        self._records = records
        self._clock = clock
        self._open = OpenEntries(records)

    def today(self) -> date:
        return day_of(self._clock(), self._config.site.timezone)

    async def of_month(self, month: date) -> Drafts:
        through = await self._records.read(reports.last_entry)
        is_over = month < month_start(self.today())
        held = list(self._held_bills.chargers)
        unbilled = set(await self._records.read(lambda db: uninvoiced.drivers_of(db, held)))
        if not is_over:
            unbilled |= {
                session.driver or session.host for session in self._sessions.by_id.values()
            }
        items = [
            DraftOut.of(each.invoice, draft=each.id, warnings=self._warnings(each, month, unbilled))
            async for each in self.each(month, through=through)
        ]
        return Drafts(
            month=f"{month:%Y-%m}",
            is_over=is_over,
            through=through,
            items=sorted(items, key=lambda item: item.name.casefold()),
            driverless=await self._driverless(month, through),
        )

    async def one(self, month: date, driver: str, draft: int) -> Invoice:
        """Raises `NotFound`."""
        for each in [each async for each in self.each(month, driver)]:
            if each.id == draft:
                return each.invoice
        raise NotFound("there is no such draft. It may have been issued meanwhile")

    async def each(
        self, month: date, driver: str | None = None, through: int | None = None
    ) -> AsyncIterator[Drafted]:
        """Of all that was booked by the month's end and is on no document, driver by driver."""
        starts, until = self._start_of(month), self._start_of(month_start(month, 1))
        read = partial(uninvoiced.payers, until=until, month_starts=starts, driver=driver)
        entries = defaultdict(list)
        for window in await self._windows(through):
            for entry, payer in (await self._records.read(partial(read, window=window))).items():
                entries[payer].append(entry)
        lost_at = (await self._records.read(numbering)).get("lost_at") or 0
        for payers in _together(entries):
            ids = [entry for payer in payers for entry in entries[payer]]
            lines, invoiced, changed = await self._lines(ids, until)
            for payer in payers:
                drafts = draw_up(
                    [lines[entry] for entry in entries[payer]],
                    invoiced,
                    month_starts=starts,
                    timezone=self._config.site.timezone,
                    usual_tax_percent=round(exact(self._config.prices.tax_percent), 3),
                )
                for draft in drafts:
                    yield Drafted(
                        draft,
                        self._invoice(draft, month, payer),
                        may_repeat=any(line.amount and line.at < lost_at for line in draft.lines),
                        changed_later=any(line.session in changed for line in draft.lines),
                    )

    async def assign(self, body: AssignIn) -> int:
        """Returns how many sessions that were. Raises `Invalid`."""
        if body.driver is not None and self._buyers(body.driver) is None:
            raise Invalid(f"driver: there is no driver {body.driver!r}")
        started = self._start_of(body.first_day), self._start_of(body.last_day + timedelta(1))
        keys = self._tags.spellings(body.tag)
        return await self._records.read(
            lambda db: uninvoiced.assign(
                db, tag_keys=keys, holder=body.name, started=started, payer=body.driver
            )
        )

    def _start_of(self, day: date) -> float:
        return day_start(day, self._config.site.timezone)

    async def _windows(self, through: int | None) -> list[Sequence[int]]:
        last, first_day = (
            await self._records.read(reports.last_entry),
            self._config.invoices.first_day,
        )
        since = self._start_of(first_day) if first_day else 0
        return await self._open.windows(since, last if through is None else min(last, through))

    async def _lines(
        self, entries: list[int], until: float
    ) -> tuple[dict[int, Line], dict[int, Invoiced], set[int]]:
        """With what documents hold of their sessions, and those that changed after `until`."""
        lines: dict[int, Line] = {}
        invoiced: dict[int, Invoiced] = {}
        changed: set[int] = set()
        read = self._records.read
        for first in range(0, len(entries), _BATCH):
            among = entries[first : first + _BATCH]
            found = await read(partial(reports.lines, among=among, limit=_BATCH))
            ids = [line.session for line in found]
            invoiced |= await read(partial(uninvoiced.invoiced, session_ids=ids))
            changed |= await read(partial(uninvoiced.changed_since, session_ids=ids, moment=until))
            lines |= {line.id: line for line in found}
        return lines, invoiced, changed

    def _invoice(self, draft: Draft, month: date, driver: str) -> Invoice:
        settings, today, last = self._config.invoices, self.today(), draft.lines[-1]
        rates = rate_totals(draft.items, draft.currency)
        is_owed = sum(rate.gross for rate in rates) > 0
        return Invoice(
            kind=draft.kind,
            month=f"{month:%Y-%m}",
            issued_on=today,
            due_on=today + timedelta(settings.due_days) if is_owed else None,
            language=language_for(self._language_of(driver), self._config.site.language),
            currency=draft.currency,
            site=self._config.site.name,
            seller=Party(
                name=settings.operator,
                address=settings.address,
                email=settings.email,
                vat_id=settings.vat_id,
            ),
            driver=driver,
            buyer=self._buyers(driver) or Party(name=last.holder or driver),
            payment_details=settings.payment_details,
            terms=settings.terms,
            corrects=draft.corrects,
            items=draft.items,
            rates=rates,
        )

    def _warnings(self, drafted: Drafted, month: date, unbilled: set[str | None]) -> list[str]:
        invoice, lines = drafted.invoice, drafted.draft.lines
        is_invoice = invoice.kind == "invoice"
        held = any(line.session in self._held_bills.chargers for line in lines)
        doubts = {
            "A bill on it has been held since it was booked. Settle that first, since its amount"
            " may change.": held,
            "Some of it may be on an invoice that was lost in the restore.": drafted.may_repeat,
            "A refund or correction made after the month's end is not on it. To have both on one"
            " document, issue this driver's draft of the later month instead.": drafted.changed_later,
            "The driver has no e-mail address.": not invoice.buyer.email,
            "It includes charges from earlier months.": is_invoice
            and any(line.at < self._start_of(month) for line in lines),
            "A session that is running or held is not on it.": is_invoice
            and not held
            and invoice.driver in unbilled,
            "Some sessions have no VAT rate of their own, and get today's.": is_invoice
            and any(line.tax_percent is None for line in lines),
            "Some or all of it has 0% VAT, as no tax was set in the prices.": is_invoice
            and bool(invoice.seller.vat_id)
            and any(rate.tax_percent == 0 and rate.gross for rate in invoice.rates),
        }
        return [text for text, holds in doubts.items() if holds]

    async def _driverless(self, month: date, through: int) -> list[DriverlessOut]:
        groups: dict[tuple[str, str, str, str], Driverless] = {}
        read = partial(uninvoiced.driverless, until=self._start_of(month_start(month, 1)))
        for window in await self._windows(through):
            for part in await self._records.read(partial(read, window=window)):
                key = self._tags.key(part.tag), part.holder or "", part.payer or "", part.currency
                if (group := groups.setdefault(key, part)) is not part:
                    group.sessions += part.sessions
                    group.amount += part.amount
                    group.first_at = min(group.first_at, part.first_at)
                    group.last_at = max(group.last_at, part.last_at)
        zone = self._config.site.timezone
        return [
            DriverlessOut(
                tag=group.tag or "",
                name=group.holder or "",
                driver=group.payer,
                sessions=group.sessions,
                first_day=day_of(group.first_at, zone),
                last_day=day_of(group.last_at, zone),
                amount=group.amount,
                currency=group.currency,
            )
            for _, group in sorted(groups.items())
            if group.amount
        ]


def _together(entries: Mapping[str, Sequence[int]]) -> Iterator[list[str]]:
    """The payers in order, as many at a time as one query can read the entries of."""
    payers: list[str] = []
    count = 0
    for payer in sorted(entries):
        if payers and count + len(entries[payer]) > _BATCH:
            yield payers
            payers, count = [], 0
        payers.append(payer)
        count += len(entries[payer])
    yield payers
