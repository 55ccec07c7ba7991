"""Read what is stored, and add to the audit log."""

from collections.abc import Callable
from dataclasses import asdict
from typing import TypeVar

import sqlalchemy as sa
import structlog

from csms.site.records import Journal, StoreError
from csms.store.access import AuditEntry, add_audit
from csms.store.database import Database

log = structlog.get_logger()

T = TypeVar("T")


class Records:
    def __init__(
        self,
        *,
        journal: Journal,
        database: Database,
    ) -> None:
        self._journal = journal
        self._database = database

    async def read(self, query: Callable[[sa.Connection], T]) -> T:
        """Query what is stored, up to this moment. So whatever is shown survives a crash."""
        await self._journal.up_to_date()
        return await self._database.run(query)

    async def audit(self, entry: AuditEntry) -> None:
        try:
            await self._database.run(lambda db: add_audit(db, entry))
        except StoreError as error:  # A full disk must not keep an operator from stopping a car.
            log.error("audit entry not stored", error=str(error), **asdict(entry))
