"""The overview, once or as a stream of changes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import StreamingResponse

from csms.site.records import StoreError
from csms.web.access.guard import identify
from csms.web.context import Context
from csms.web.overview import Overview, SiteOut

router = APIRouter(tags=["site"])

MAX_STREAMS = 100
QUIET_TICKS = 15
"""After this many with no change the time alone is sent, which keeps proxies from hanging up."""

Snapshot = dict[str, Any]


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


class Live:
    """Streams share snapshots and queue nothing: a slow client skips to the latest state."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.overview = Overview(context)
        self.streams = 0
        self._closing = asyncio.Event()
        self._latest: tuple[float, Snapshot] | None = None

    async def events(self, request: Request) -> AsyncIterator[bytes]:
        """Until the server stops, or the caller's login or token is no longer good."""
        self.streams += 1
        try:
            seen, quiet = await self._snapshot(0), 0
            yield b"retry: 2000\n" + _event("snapshot", seen)
            while True:
                # The demo's loop runs faster than the clock on the wall.
                tick = max(1.0, getattr(asyncio.get_running_loop(), "speed", None) or 1.0)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._closing.wait(), tick)
                    return
                latest = await self._snapshot(0.9 * tick)
                change, seen, quiet = changes(seen, latest), latest, quiet + 1
                if len(change) > 1 or quiet >= QUIET_TICKS:
                    with suppress(StoreError):
                        if await identify(self._context, request) is None:
                            return
                    quiet = 0
                    yield _event("change", change)
        finally:
            self.streams -= 1

    def close(self) -> None:
        self._closing.set()

    async def _snapshot(self, most_age: float) -> Snapshot:
        now = asyncio.get_running_loop().time()
        if self._latest is None or now - self._latest[0] >= most_age:
            self._latest = now, (await self.overview.now()).model_dump(mode="json")
        return self._latest[1]


def changes(old: Snapshot, new: Snapshot) -> Snapshot:
    """`now`, and the parts that differ. Of `bays`, only those that do."""
    change = {key: part for key, part in new.items() if key == "now" or part != old[key]}
    if "bays" in change:
        before = {(bay["charger"], bay["connector"]): bay for bay in old["bays"]}
        change["bays"] = [b for b in new["bays"] if b != before.get((b["charger"], b["connector"]))]
    return change


def _event(name: str, data: Snapshot) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), orjson.dumps(data))


async def _live(request: Request) -> Live:
    live: Live = request.app.state.live
    return live


OnAir = Annotated[Live, Depends(_live)]


@router.get("/site")
async def get_site(live: OnAir) -> SiteOut:
    """Bays, loads, the plan ahead, alerts and today's totals."""
    return await live.overview.now()


@router.get("/events", response_class=EventStream, status_code=200)
async def stream_events(request: Request, live: OnAir) -> Response:
    """Server-sent events: a `snapshot` as from /site, then a `change` with the parts that differ."""
    if live.streams >= MAX_STREAMS:
        raise HTTPException(503, f"{MAX_STREAMS} streams are open; close one, or poll /site")
    return EventStream(
        live.events(request),
        headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"},
    )
