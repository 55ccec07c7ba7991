"""What the back office's services are made from."""

import asyncio
from collections.abc import Coroutine, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Any

from csms.control.commissioning import Commissioning
from csms.control.loop import Controller
from csms.ocpp.listener import Listener
from csms.services.records import Records
from csms.services.sessions import SessionService
from csms.site.site import Site
from csms.store.database import Database


@dataclass(frozen=True, slots=True, kw_only=True)
class Parts:
    site: Site
    notes: Mapping[str, str]
    controller: Controller
    listener: Listener
    commissioning: Commissioning
    database: Database
    records: Records
    sessions: SessionService
    stack: AsyncExitStack


def keep_running(stack: AsyncExitStack, work: Coroutine[Any, Any, None]) -> None:
    """Until the server stops."""
    stack.push_async_callback(_cancel, asyncio.create_task(work))


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
