"""Adjustments and the webhook. Invoices have a module of their own."""

from fastapi import APIRouter, Request

from csms.services.fields import told
from csms.services.session_models import AdjustmentIn, SessionOut
from csms.services.webhook import SkipIn, WebhookOut
from csms.web import invoices
from csms.web.access import audit
from csms.web.access.guard import Caller
from csms.web.context import Ctx
from csms.web.sessions import SessionId

router = APIRouter(tags=["money"])
router.include_router(invoices.router)


@router.post("/sessions/{session_id}/adjustments")
async def adjust_session(
    context: Ctx,
    request: Request,
    session_id: SessionId,
    body: AdjustmentIn,
) -> SessionOut:
    """Refund part or all of an ended session's bill, or add to it, as a new ledger entry.

    Without a `request_key`, the same amount and reason again within a minute count as one request.
    """
    audit.note(request, told(body))
    return await context.services.money.adjustments.adjust(session_id, body)


@router.get("/webhook")
async def get_webhook(context: Ctx) -> WebhookOut:
    return await context.services.money.webhook.describe()


@router.post("/webhook/skip")
async def skip_entry(context: Ctx, request: Request, caller: Caller, body: SkipIn) -> WebhookOut:
    """Never post the entry that is stuck, and go on with the next. It stays in the ledger."""
    audit.note(request, told(body))
    return await context.services.money.webhook.skip(body, caller.name)
