"""Write down each change that an operator asks for, and how it ended."""

import json
from contextlib import suppress

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from csms.store import access as store
from csms.web.context import Context

_MAX_TEXT = 300
_TELLING_FIELDS = (
    *("name", "role", "id", "tag", "blocked", "mechanism"),
    *("action", "key", "connector", "available", "hard", "departure", "energy_kwh"),
)
"""All that is kept of a body. Any other field might hold a secret."""


def address(request: Request) -> str:
    return request.client.host if request.client else ""


def attribute(request: Request, actor: str) -> None:
    """Have this request logged, in that name."""
    request.state.audit_actor = actor


def note(request: Request, detail: str) -> None:
    """Say what the path does not. Never a secret."""
    request.state.audit_detail = detail


async def note_body(request: Request) -> None:
    if "json" not in request.headers.get("Content-Type", "").partition(";")[0]:
        return
    with suppress(ValueError, RecursionError):
        body = await request.json()
        if isinstance(body, dict):
            told = [key for key in _TELLING_FIELDS if isinstance(body.get(key), str | int | float)]
            note(request, " ".join(f"{k}={json.dumps(body[k], ensure_ascii=False)}" for k in told))


class AuditTrail:
    """The entry is stored before the answer goes out."""

    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app = app
        self._context = context

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        state = scope.setdefault("state", {})

        async def record(status: int) -> None:
            if actor := state.pop("audit_actor", None):
                await self._store(scope, actor, state.get("audit_detail", ""), status)

        async def recorded(message: Message) -> None:
            if message["type"] == "http.response.start":
                await record(message["status"])
            await send(message)

        try:
            await self._app(scope, receive, recorded)
        except Exception:
            await record(500)
            raise

    async def _store(self, scope: Scope, actor: str, detail: str, status: int) -> None:
        entry = store.AuditEntry(
            at=self._context.site.clock(),
            actor=_line(actor),
            address=_line(address(Request(scope))),
            action=_line(f"{scope['method']} {scope['path']}"),
            detail=_line(detail),
            status=status,
        )
        await self._context.services.records.audit(entry)


def _line(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:_MAX_TEXT])
