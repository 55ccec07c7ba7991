"""Invoices and credit notes: drafts, issuing, printing, mail and the accountant's file."""

import asyncio
from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import HTMLResponse

from csms.billing.invoices import rendering
from csms.billing.invoices.document import Invoice
from csms.formats.spreadsheet import Cell, write_csv
from csms.services.fields import told
from csms.services.invoice_models import (
    MONTH,
    Assigned,
    AssignIn,
    Drafts,
    InvoiceOut,
    IssueIn,
    NumberingIn,
    Standing,
    WholeInvoice,
)
from csms.web.access import audit
from csms.web.context import Ctx
from csms.web.downloads import CsvResponse, download
from csms.web.paging import Limit, Page, page, rows_for
from csms.web.reports import Month

router = APIRouter()

Serial = Annotated[int, Path(ge=0, lt=2**31, description="The invoice's `id`.")]
AnyMonth = Annotated[str | None, Query(pattern=MONTH, description="YYYY-MM. Default: all.")]
Number = Annotated[int | None, Query(ge=0, lt=2**31)]

_COLUMNS = (
    *("number", "kind", "issued_on", "due_on", "month", "corrects"),
    *("driver", "name", "address", "email", "currency", "vat_percent", "net", "vat", "gross"),
)


@router.get("/invoices")
async def list_invoices(
    context: Ctx,
    month: AnyMonth = None,
    driver: str | None = None,
    session: Number = None,
    limit: Limit = 100,
    cursor: Number = None,
) -> Page[InvoiceOut]:
    """Issued invoices and credit notes, newest first. `month` is the one that they are for."""
    found = await context.services.money.invoices.listed(
        month=month, driver=driver, session=session, before=cursor, limit=rows_for(limit)
    )
    return page(found, limit)


@router.post("/invoices")
async def issue_invoices(context: Ctx, request: Request, body: IssueIn) -> Page[InvoiceOut]:
    """Issue a month's drafts, for good, and mail them. Asked again, it finds none left."""
    audit.note(request, told(body))
    issued = await context.services.money.invoices.issue(body)
    numbers = f"{issued[0].number} to {issued[-1].number}" if issued else "none"
    audit.note(request, f"issued {numbers}; {told(body)}")
    return Page(items=issued)


@router.get("/invoices.csv", response_class=CsvResponse)
async def export_invoices(context: Ctx, month: AnyMonth = None) -> Response:
    """A row for each VAT rate of each document, oldest first."""
    rows = [
        row
        async for batch in context.services.money.invoices.batches(month=month)
        for invoice in batch
        for row in reversed(list(_rows(invoice)))
    ]
    data = await asyncio.to_thread(write_csv, _COLUMNS, reversed(rows))
    return download(f"invoices-{month or 'all'}.csv", data)


@router.get("/invoices/drafts")
async def list_drafts(context: Ctx, month: Month) -> Drafts:
    """All that was booked by the month's end and is on no document yet."""
    return await context.services.money.drafts.of_month(month)


@router.get("/invoices/drafts/{draft}/page", response_class=HTMLResponse)
async def show_draft(
    context: Ctx, draft: Annotated[int, Path(ge=0)], month: Month, driver: str
) -> Response:
    return _page(await context.services.money.drafts.one(month, driver, draft))


@router.post("/invoices/assignments")
async def assign_sessions(context: Ctx, request: Request, body: AssignIn) -> Assigned:
    """Choose who pays for a card's sessions of these days that have no driver and no invoice."""
    audit.note(request, told(body))
    return Assigned(sessions=await context.services.money.invoices.assign(body))


@router.get("/invoices/standing")
async def get_standing(context: Ctx) -> Standing:
    """Whether invoices can be issued and mailed, and the next number."""
    return await context.services.money.invoices.standing()


@router.post("/invoices/numbering")
async def confirm_numbering(context: Ctx, request: Request, body: NumberingIn) -> Standing:
    """After a restore from a backup, say which number went out last. Until then none is issued."""
    audit.note(request, told(body))
    return await context.services.money.invoices.confirm_numbering(body.last_serial)


@router.get("/invoices/page.css", include_in_schema=False)
async def get_style() -> Response:
    return Response(rendering.STYLE, media_type="text/css")


@router.get("/invoices/{serial}")
async def get_invoice(context: Ctx, serial: Serial) -> WholeInvoice:
    return await context.services.money.invoices.whole(serial)


@router.get("/invoices/{serial}/page", response_class=HTMLResponse)
async def show_invoice(context: Ctx, serial: Serial) -> Response:
    """To read or print."""
    return _page(await context.services.money.invoices.find(serial))


@router.post("/invoices/{serial}/send")
async def send_invoice(context: Ctx, serial: Serial) -> WholeInvoice:
    """Mail it to the driver's address of today, unless such a mail is waiting or has just gone."""
    money = context.services.money
    await money.mailer.send(await money.invoices.find(serial))
    return await money.invoices.whole(serial)


def _page(invoice: Invoice) -> Response:
    sheet, script = "/api/v1/invoices/page.css", "/static/console/print.js"
    return HTMLResponse(rendering.as_page(invoice, stylesheet=sheet, script=script))


def _rows(invoice: Invoice) -> Iterator[list[Cell]]:
    buyer = invoice.buyer
    for rate in invoice.rates:
        yield [
            invoice.number,
            invoice.kind,
            str(invoice.issued_on),
            str(invoice.due_on or ""),
            invoice.month,
            " ".join(earlier.number for earlier in invoice.corrects),
            invoice.driver,
            buyer.name,
            ", ".join(buyer.address.splitlines()),
            buyer.email,
            invoice.currency,
            rate.tax_percent and rate.tax_percent.normalize(),
            rate.net,
            rate.vat,
            rate.gross,
        ]
