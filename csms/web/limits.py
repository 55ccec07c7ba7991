"""Temporary limits."""

from fastapi import APIRouter, Request

from csms.services.fields import told
from csms.services.limits import LimitIn, LimitOut
from csms.web.access import audit
from csms.web.context import Ctx
from csms.web.paging import Page

router = APIRouter(tags=["limits"])


@router.get("/limits")
async def list_limits(context: Ctx) -> Page[LimitOut]:
    """All that stand or lie ahead, by their start."""
    return Page(items=context.services.limits.standing())


@router.put("/limits/{limit_id}")
async def put_limit(context: Ctx, request: Request, limit_id: str, body: LimitIn) -> LimitOut:
    """Add a temporary limit, or replace the one with this id. The lowest in force holds."""
    audit.note(request, told(body))
    return await context.services.limits.put(limit_id, body)


@router.delete("/limits/{limit_id}", status_code=204)
async def delete_limit(context: Ctx, limit_id: str) -> None:
    await context.services.limits.remove(limit_id)
