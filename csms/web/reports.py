"""Revenue and drivers' statements. All are sums of the ledger, by the time of booking."""

import re
from collections.abc import AsyncIterator, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from pydantic import BaseModel, Field

from csms.billing.money import rounded
from csms.billing.statements import Line, Sum, add_up, day_of, day_start, month_start
from csms.formats.spreadsheet import Cell, write_csv
from csms.services.fields import Number, Numbered, utc
from csms.store import reports
from csms.web.context import Context, Ctx
from csms.web.downloads import CsvResponse, download
from csms.web.paging import MAX_PAGE, Cursor, Limit, Page, page, rows_for

router = APIRouter(tags=["reports"])

_BATCH = 1000
Day = Annotated[date | None, Field(ge=date(1971, 1, 1), le=date(9000, 1, 1))]
Tag = Annotated[str | None, Query(description="One driver's. Empty for sessions with no card.")]


class Totals(BaseModel):
    currency: str
    sessions: int
    energy_kwh: Number
    exported_kwh: Number
    revenue: Number
    cost: Number = Field(description="Of the energy, at the site's tariff.")
    margin: Number


class PeriodOut(Totals):
    period: str


class Revenue(Page[PeriodOut]):
    totals: list[Totals] = Field(description="One for each currency.")


class StatementOut(BaseModel):
    tag: str
    name: str
    sessions: int
    energy_kwh: Number
    exported_kwh: Number
    amount: Number
    currency: str


class Owed(BaseModel):
    currency: str
    amount: Number


class Statements(Page[StatementOut]):
    month: str
    totals: list[Owed] = Field(description="Of all pages.")


class LineOut(Numbered):
    at: datetime
    session: int
    kind: str
    tag: str
    name: str
    charger: str
    connector: int | None
    started_at: datetime
    ended_at: datetime | None
    energy_kwh: Number = Field(description="What this entry adds to its session.")
    exported_kwh: Number
    amount: Number
    currency: str


def totals(total: Sum, currency: str) -> Totals:
    revenue, cost = rounded(total.amount, currency), rounded(total.cost, currency)
    return Totals(
        currency=currency,
        sessions=total.sessions,
        energy_kwh=total.imported_wh / 1000,
        exported_kwh=total.exported_wh / 1000,
        revenue=revenue,
        cost=cost,
        margin=revenue - cost,
    )


async def batches(
    context: Context, first: date, end: date, tag: str | None = None
) -> AsyncIterator[list[Line]]:
    """The lines of these days, a few at a time, so that no charger's write waits for long."""
    between, keys = _span(context, first, end), _keys(context, tag)
    read = partial(reports.lines, between=between, tag_keys=keys, limit=_BATCH)
    after = 0
    while lines := await context.read(partial(read, after=after)):
        yield lines
        after = lines[-1].id


def _span(context: Context, first: date, end: date) -> tuple[float, float]:
    zone = context.site.config.site.timezone
    return day_start(first, zone), day_start(end, zone)


async def _revenue(
    context: Ctx,
    by: Literal["day", "month"] = "day",
    first: Annotated[Day, Query(alias="from", description="Default: 31 days or 12 months.")] = None,
    last: Annotated[Day, Query(alias="to", description="Included. Default: today.")] = None,
) -> Revenue:
    settings = context.site.config.site
    last = last or day_of(context.site.clock(), settings.timezone)
    first = first or (last - timedelta(30) if by == "day" else month_start(last, -11))
    if first > last:
        raise HTTPException(422, f"from ({first}) is after to ({last})")
    if by == "day":
        count, width = (last - first).days + 1, len("2027-01-04")
    else:
        count, width = (last.year - first.year) * 12 + last.month - first.month + 1, len("2027-01")
    if count > MAX_PAGE:
        raise HTTPException(422, f"that is {count} {by}s; ask for at most {MAX_PAGE} at a time")
    starts = (first + timedelta(n) if by == "day" else month_start(first, n) for n in range(count))
    sums = {(str(start)[:width], settings.currency): Sum() for start in starts}
    whole = {settings.currency: Sum()}
    async for lines in batches(context, first, last + timedelta(1)):
        add_up(lines, lambda e: (str(day_of(e.at, settings.timezone))[:width], e.currency), sums)
        add_up(lines, lambda line: line.currency, whole)
    return Revenue(
        items=[
            PeriodOut(period=period, **dict(totals(sums[period, currency], currency)))
            for period, currency in sorted(sums)
        ],
        totals=[totals(total, currency) for currency, total in whole.items()],
    )


async def _month(
    context: Ctx,
    month: Annotated[str | None, Query(description="YYYY-MM. Default: this month.")] = None,
) -> date:
    if month is None:
        return month_start(day_of(context.site.clock(), context.site.config.site.timezone))
    if not (found := re.fullmatch(r"([2-8][0-9]{3})-(0[1-9]|1[0-2])", month)):
        raise HTTPException(422, "month: write it as YYYY-MM, such as 2027-01")
    return date(int(found[1]), int(found[2]), 1)


Month = Annotated[date, Depends(_month)]
Report = Annotated[Revenue, Depends(_revenue)]


@router.get("/reports/revenue")
async def get_revenue(report: Report) -> Revenue:
    """Energy, revenue and energy cost for each of the site's days or months, oldest first."""
    return report


@router.get("/reports/revenue.csv", response_class=CsvResponse)
async def export_revenue(context: Ctx, report: Report) -> Response:
    return _csv(context, "revenue.csv", ["period", *Totals.model_fields], report.items)


@router.get("/statements")
async def list_statements(
    context: Ctx, month: Month, limit: Limit = 100, cursor: str = ""
) -> Statements:
    """What each driver owes for a month, by tag."""
    statements, size = await _statements(context, month), min(limit, MAX_PAGE)
    owed: dict[str, Decimal] = {}
    for statement in statements.values():
        owed[statement.currency] = owed.get(statement.currency, Decimal(0)) + statement.amount
    keys = sorted(key for key in statements if key > cursor)
    return Statements(
        items=[statements[key] for key in keys[:size]],
        next=keys[size - 1] if len(keys) > size else None,
        month=f"{month:%Y-%m}",
        totals=[Owed(currency=currency, amount=amount) for currency, amount in owed.items()],
    )


@router.get("/statements.csv", response_class=CsvResponse)
async def export_statements(context: Ctx, month: Month) -> Response:
    statements = await _statements(context, month)
    rows = [statements[key] for key in sorted(statements)]
    return _csv(context, f"statements-{month:%Y-%m}.csv", list(StatementOut.model_fields), rows)


@router.get("/statements/lines")
async def list_lines(
    context: Ctx, month: Month, tag: Tag = None, limit: Limit = 100, cursor: Cursor = None
) -> Page[LineOut]:
    """The entries behind a month's statements, oldest first."""
    between = _span(context, month, month_start(month, 1))
    lines = await context.read(
        partial(
            reports.lines,
            after=cursor or 0,
            between=between,
            tag_keys=_keys(context, tag),
            limit=rows_for(limit),
        )
    )
    return page([_describe(context, line) for line in lines], limit)


@router.get("/statements/lines.csv", response_class=CsvResponse)
async def export_lines(context: Ctx, month: Month, tag: Tag = None) -> Response:
    rows = [
        _describe(context, line)
        async for lines in batches(context, month, month_start(month, 1), tag)
        for line in lines
    ]
    return _csv(context, f"statement-lines-{month:%Y-%m}.csv", list(LineOut.model_fields), rows)


async def _statements(context: Context, month: date) -> dict[str, StatementOut]:
    """By a key that sorts them, and serves as a cursor."""
    sums: dict[tuple[str, str], Sum] = {}
    spelled: dict[str, str | None] = {}
    key_of = context.site.tags.key
    async for lines in batches(context, month, month_start(month, 1)):
        add_up(lines, lambda line: (line.currency, key_of(line.tag)), sums)
        spelled |= {key_of(line.tag): line.tag for line in lines}
    statements = {}
    for (currency, key), total in sums.items():
        tag, name = _driver(context, spelled[key])
        statements[f"{currency}:{key}"] = StatementOut(
            tag=tag,
            name=name,
            sessions=total.sessions,
            energy_kwh=total.imported_wh / 1000,
            exported_kwh=total.exported_wh / 1000,
            amount=rounded(total.amount, currency),
            currency=currency,
        )
    return statements


def _keys(context: Context, tag: str | None) -> frozenset[str] | None:
    return None if tag is None else context.site.tags.spellings(tag)


def _driver(context: Context, tag: str | None) -> tuple[str, str]:
    known = context.site.tags.get(tag)
    return (known.id, known.name) if known else ((tag or "").strip(), "")


def _describe(context: Context, line: Line) -> LineOut:
    tag, name = _driver(context, line.tag)
    return LineOut(
        id=line.id,
        at=utc(line.at),
        session=line.session,
        kind=line.kind,
        tag=tag,
        name=name,
        charger=line.charger,
        connector=line.connector,
        started_at=utc(line.started_at),
        ended_at=None if line.ended_at is None else utc(line.ended_at),
        energy_kwh=line.imported_wh / 1000,
        exported_kwh=line.exported_wh / 1000,
        amount=rounded(line.amount, line.currency),
        currency=line.currency,
    )


def _csv(context: Context, name: str, columns: list[str], rows: Sequence[BaseModel]) -> Response:
    zone = ZoneInfo(context.site.config.site.timezone)

    def cell(value: Cell | datetime) -> Cell:
        return value.astimezone(zone).isoformat(" ") if isinstance(value, datetime) else value

    return download(
        name, write_csv(columns, ([cell(getattr(r, c)) for c in columns] for r in rows))
    )
