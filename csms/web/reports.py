"""Revenue and drivers' statements. All are sums of the ledger, by the time of booking."""

import asyncio
import re
from collections.abc import AsyncIterator, Sequence
from dataclasses import astuple
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial
from itertools import pairwise
from operator import add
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
Tag = Annotated[str | None, Query(description="One card's. Empty for sessions with no card.")]
Driver = Annotated[str | None, Query(description="Only while this driver held it. Empty: nobody.")]
Name = Annotated[str | None, Query(description="Only while it had this name.")]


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
    driver: str = Field(description="Who held the card. Empty if nobody did.")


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
    driver: str
    reason: str = Field(description="Of an adjustment.")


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


async def _batches(
    context: Context, first: date, end: date, tag: str | None = None, after: int = 0
) -> AsyncIterator[list[Line]]:
    """The lines of these days, a few at a time, so that no charger's write waits for long."""
    between, keys = _span(context, first, end), _keys(context, tag)
    read = partial(reports.lines, between=between, tag_keys=keys, limit=_BATCH)
    while lines := await context.read(partial(read, after=after)):
        yield lines
        after = lines[-1].id


async def summed(context: Context, first: date, end: date) -> dict[str, Sum]:
    """The lines of these days, which should be at most a month, added up by currency."""
    between = _span(context, first, end)
    rest = partial(reports.lines, between=between, unsummed=True, limit=_BATCH)
    sums, lines = await context.read(lambda db: (reports.sums(db, between), rest(db)))
    while lines:
        add_up(lines, lambda line: line.currency, sums)
        lines = (
            await context.read(partial(rest, after=lines[-1].id)) if len(lines) == _BATCH else []
        )
    return sums


def _plus(one: Sum, other: Sum) -> Sum:
    return Sum(*map(add, astuple(one), astuple(other)))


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
    later = (
        first + timedelta(n) if by == "day" else month_start(first, n) for n in range(1, count)
    )
    sums: dict[tuple[str, str], Sum] = {}
    whole = {settings.currency: Sum()}
    for start, end in pairwise([first, *later, last + timedelta(1)]):
        for currency, total in (
            {settings.currency: Sum()} | await summed(context, start, end)
        ).items():
            sums[str(start)[:width], currency] = total
            whole[currency] = _plus(whole.get(currency, Sum()), total)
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
    return await _csv(context, "revenue.csv", ["period", *Totals.model_fields], report.items)


@router.get("/statements")
async def list_statements(
    context: Ctx, month: Month, limit: Limit = 100, cursor: str = ""
) -> Statements:
    """What is owed for a month, by card. One that changed hands has a statement for each holder."""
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
    return await _csv(context, f"statements-{month:%Y-%m}.csv", _columns(StatementOut), rows)


@router.get("/statements/lines")
async def list_lines(
    context: Ctx,
    month: Month,
    tag: Tag = None,
    driver: Driver = None,
    name: Name = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[LineOut]:
    """The entries behind a month's statements, oldest first."""
    rows: list[LineOut] = []
    async for lines in _batches(context, month, month_start(month, 1), tag, cursor or 0):
        rows += _held_by(context, lines, driver, name)
        if len(rows) >= rows_for(limit):
            break
    return page(rows, limit)


@router.get("/statements/lines.csv", response_class=CsvResponse)
async def export_lines(
    context: Ctx, month: Month, tag: Tag = None, driver: Driver = None, name: Name = None
) -> Response:
    rows = [
        row
        async for lines in _batches(context, month, month_start(month, 1), tag)
        for row in _held_by(context, lines, driver, name)
    ]
    return await _csv(context, f"statement-lines-{month:%Y-%m}.csv", _columns(LineOut), rows)


def _held_by(
    context: Context, lines: list[Line], driver: str | None, name: str | None
) -> list[LineOut]:
    rows = (_describe(context, line) for line in lines)
    return [row for row in rows if driver in (None, row.driver) and name in (None, row.name)]


async def _statements(context: Context, month: date) -> dict[str, StatementOut]:
    """By a key that sorts them, and serves as a cursor."""
    sums: dict[str, Sum] = {}
    latest: dict[str, Line] = {}

    def key_of(line: Line) -> str:
        card = f"{line.currency}:{context.site.tags.key(line.tag)}"
        holder = f"driver {line.driver}" if line.driver else f"name {line.holder or ''}"
        return f"{card} {holder.encode().hex()}"

    async for lines in _batches(context, month, month_start(month, 1)):
        add_up(lines, key_of, sums)
        latest |= {key_of(line): line for line in lines}
    return {
        key: StatementOut(
            tag=_spelling(context, line.tag),
            name=line.holder or "",
            sessions=sums[key].sessions,
            energy_kwh=sums[key].imported_wh / 1000,
            exported_kwh=sums[key].exported_wh / 1000,
            amount=rounded(sums[key].amount, line.currency),
            currency=line.currency,
            driver=line.driver or "",
        )
        for key, line in latest.items()
    }


def _keys(context: Context, tag: str | None) -> frozenset[str] | None:
    return None if tag is None else context.site.tags.spellings(tag)


def _spelling(context: Context, tag: str | None) -> str:
    known = context.site.tags.get(tag)
    return known.id if known else (tag or "").strip()


def _describe(context: Context, line: Line) -> LineOut:
    return LineOut(
        id=line.id,
        at=utc(line.at),
        session=line.session,
        kind=line.kind,
        tag=_spelling(context, line.tag),
        name=line.holder or "",
        charger=line.charger,
        connector=line.connector,
        started_at=utc(line.started_at),
        ended_at=None if line.ended_at is None else utc(line.ended_at),
        energy_kwh=line.imported_wh / 1000,
        exported_kwh=line.exported_wh / 1000,
        amount=rounded(line.amount, line.currency),
        currency=line.currency,
        driver=line.driver or "",
        reason=line.reason or "",
    )


def _columns(model: type[BaseModel]) -> list[str]:
    """Programs read these files by position, so they keep the columns that they had."""
    return [name for name in model.model_fields if name not in ("driver", "reason")]


async def _csv(
    context: Context, name: str, columns: list[str], rows: Sequence[BaseModel]
) -> Response:
    zone = ZoneInfo(context.site.config.site.timezone)

    def cell(value: Cell | datetime) -> Cell:
        return value.astimezone(zone).isoformat(" ") if isinstance(value, datetime) else value

    cells = ([cell(getattr(row, column)) for column in columns] for row in rows)
    return download(name, await asyncio.to_thread(write_csv, columns, cells))
