"""Sessions, drivers' requests, and the ledger."""

import re
from datetime import datetime, timedelta
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Path, Query, Request

from csms.people.card_numbers import tag_key
from csms.services.fields import Number, Numbered, told, utc
from csms.services.session_models import CloseIn, ReadingOut, RequestIn, SessionOut, SettleIn
from csms.store import queries
from csms.web.access import audit
from csms.web.context import Context, Ctx
from csms.web.paging import Cursor, Limit, Page, page, rows_for

router = APIRouter(tags=["sessions"])

MOMENT = "A day of the site's, which is included, or a time in ISO 8601."
SessionId = Annotated[int, Path(ge=0, lt=2**31)]


class LedgerOut(Numbered):
    at: datetime
    session: int
    kind: str
    amount: Number
    currency: str
    energy_wh: Number
    exported_wh: Number
    reason: str | None


@router.get("/sessions")
async def list_sessions(
    context: Ctx,
    charger: str | None = None,
    state: Literal["active", "ended", "held"] | None = None,
    tag: str | None = None,
    driver: str | None = None,
    first: Annotated[str | None, Query(alias="from", description=MOMENT)] = None,
    last: Annotated[str | None, Query(alias="to", description=MOMENT)] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[SessionOut]:
    """Running and ended sessions, newest first. `from` and `to` are of their start."""
    known = context.site.chargers.get(charger) if charger else None
    name = known.id if known else charger
    among = list(context.site.held_bills.chargers) if state == "held" else None
    since, until = moment_of(context, "from", first), moment_of(context, "to", last)
    if since is not None and until is not None and since >= until:
        raise HTTPException(422, f"from ({first}) is not before to ({last})")
    tag_keys = None if tag is None else context.site.tags.spellings(tag)
    running = context.site.sessions.by_id  # These have their readings with them.
    describe = context.services.sessions.describe
    if state == "active":
        found = [
            session
            for number, session in sorted(running.items(), reverse=True)
            if name in (None, session.charger)
            and driver in (None, session.driver)
            and (tag_keys is None or tag_key(session.tag) in tag_keys)
            and (since is None or session.started_at >= since)
            and (until is None or session.started_at < until)
            and (cursor is None or number < cursor)
        ]
        described = [describe(session) for session in found[: rows_for(limit)]]
        await context.journal.durable()  # So that whatever is shown survives a crash.
        return page(described, limit)
    found = await context.read(
        lambda db: queries.list_sessions(
            db,
            charger=name,
            active=False if state == "ended" else None,
            tag_keys=tag_keys,
            driver=driver,
            started_from=since,
            started_before=until,
            among=among,
            before=cursor,
            limit=rows_for(limit),
        )
    )
    return page([describe(running.get(s.id, s) if s.active else s) for s in found], limit)


@router.get("/sessions/{session_id}")
async def get_session(context: Ctx, session_id: SessionId) -> SessionOut:
    sessions = context.services.sessions
    return sessions.describe(await sessions.find(session_id))


@router.put("/sessions/{session_id}/request")
async def put_request(context: Ctx, session_id: SessionId, body: RequestIn) -> SessionOut:
    """State when the car leaves and what it needs. This replaces any earlier request."""
    return await context.services.sessions.request(session_id, body)


@router.post("/sessions/{session_id}/close")
async def close_session(
    context: Ctx, request: Request, session_id: SessionId, body: CloseIn
) -> SessionOut:
    """End a session whose charger does not, and bill the energy that was metered.

    A connected charger is first taken to 0 A and asked to stop. What an offline one could draw
    stays reserved until it is back or is removed. A stop that comes later corrects the bill.
    """
    audit.note(request, told(body))
    return await context.services.closing.close(session_id, body)


@router.get("/sessions/{session_id}/readings")
async def list_readings(context: Ctx, session_id: SessionId) -> Page[ReadingOut]:
    """All that are still stored, in the order in which they came."""
    return Page(items=await context.services.sessions.readings(session_id), next=None)


@router.post("/sessions/{session_id}/settle")
async def settle_session(
    context: Ctx, request: Request, session_id: SessionId, body: SettleIn
) -> SessionOut:
    """Book a held bill, for the likely energy or for a figure of your own."""
    audit.note(request, told(body))
    session = await context.services.sessions.settle(session_id, body)
    billed = f"billed {session.energy_wh:f} Wh for {session.payment} {session.currency}"
    audit.note(request, f"{billed}; {told(body)}")
    return session


@router.get("/ledger")
async def list_ledger(
    context: Ctx,
    session: Annotated[int | None, Query(ge=0, lt=2**31)] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[LedgerOut]:
    """Money owed by drivers. An entry is never changed; a correction is a new one."""
    found = await context.read(
        lambda db: queries.list_ledger(db, session=session, before=cursor, limit=rows_for(limit))
    )
    items = [
        LedgerOut(
            id=number,
            at=utc(entry.at),
            session=entry.session,
            kind=entry.kind,
            amount=entry.amount,
            currency=entry.currency,
            energy_wh=entry.imported_wh,
            exported_wh=entry.exported_wh,
            reason=entry.reason,
        )
        for number, entry in found
    ]
    return page(items, limit)


def moment_of(context: Context, field: str, text: str | None) -> float | None:
    if not text:
        return None
    try:
        # A "+" that was not escaped arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text))
        if field == "to" and len(text) <= len("2027-01-04"):
            moment += timedelta(days=1)
        zone = moment.tzinfo or ZoneInfo(context.site.config.site.timezone)
        return moment.replace(tzinfo=zone).timestamp()
    except (ValueError, OverflowError):
        raise HTTPException(
            422, f"{field}: give a day or a time, such as 2027-01-04 or 2027-01-04T17:30:00Z"
        ) from None
