"""Tell the manager when something needs attention."""

from fastapi import APIRouter

from csms.services.notices import MessageOut, NoticesOut, RecipientOut
from csms.site.messages import State
from csms.web.context import Ctx
from csms.web.openapi import may_answer
from csms.web.paging import Cursor, Limit, Page, page, rows_for

router = APIRouter(tags=["notices"])


@router.get("/notices")
async def get_notices(context: Ctx) -> NoticesOut:
    """Who gets notices, and the alerts that stand. `[mail]` and `[notices]` are settings."""
    return context.services.notices.overview()


@router.get("/notices/messages")
async def list_messages(
    context: Ctx, state: State | None = None, limit: Limit = 100, cursor: Cursor = None
) -> Page[MessageOut]:
    """Notices and all other mail, sent or waiting, without their bodies."""
    return page(await context.services.notices.messages(state, cursor, rows_for(limit)), limit)


@router.post("/notices/test", responses=may_answer(429))
async def send_test_notice(context: Ctx) -> Page[RecipientOut]:
    """Send a test to each recipient, and wait for the results. Five at once, then one a minute."""
    return Page(items=await context.services.notices.test())
