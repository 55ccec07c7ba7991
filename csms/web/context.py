"""What a route is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, TypeVar

import sqlalchemy as sa
from fastapi import Depends, Request

from csms.control.doctor.jobs import Doctor
from csms.control.loop import Controller
from csms.ocpp.listener import Listener
from csms.services.catalogue import Services
from csms.site.site import Site
from csms.site.transactions import Transactions
from csms.store.database import Database
from csms.store.journal import SqlJournal

T = TypeVar("T")


@dataclass(frozen=True, slots=True, kw_only=True)
class Context:
    site: Site
    transactions: Transactions
    controller: Controller
    doctor: Doctor
    services: Services
    listener: Listener
    database: Database
    journal: SqlJournal
    admin_token: str

    async def read(self, query: Callable[[sa.Connection], T]) -> T:
        return await self.services.records.read(query)


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Ctx = Annotated[Context, Depends(_context)]
