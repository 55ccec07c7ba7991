"""Issue last month's invoices on the day that the operator has chosen."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date

import orjson
import structlog

from csms.billing.statements import month_start
from csms.config import Settings
from csms.services.invoice_models import IssueIn
from csms.services.invoices import InvoiceService
from csms.services.refusals import Conflict
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.records import Journal, StoreError

log = structlog.get_logger()

_NOTE = "invoices issued until"
_LOOK_SECONDS = 600


class InvoiceSchedule:
    def __init__(
        self,
        notes: Mapping[str, str],
        *,
        config: Settings,
        invoices: InvoiceService,
        today: Callable[[], date],
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
    ) -> None:
        self._config = config
        self._invoices = invoices
        self._today = today
        self._alerts = alerts
        self._journal = journal
        self._done: str | None = orjson.loads(notes.get(_NOTE, "null"))
        """The last month that needs no issuing. `None` while this is switched off."""
        self._changed = asyncio.Event()
        events.subscribe(SettingsChanged, lambda _: self._changed.set())

    async def run(self) -> None:
        while True:
            self._changed.clear()
            try:
                await self._issue_if_due()
            except Conflict as refusal:
                message = f"Last month's invoices could not be issued: {refusal.detail}."
                self._alerts.begin("invoices", "site", message)
            except StoreError:
                pass
            except Exception:
                log.exception("invoices not issued")
                self._alerts.begin("invoices", "site", "Issuing invoices failed. See the log.")
            else:
                self._alerts.end("invoices", "site")
            with suppress(TimeoutError):
                async with asyncio.timeout(self._config.invoices.issue_on_day and _LOOK_SECONDS):
                    await self._changed.wait()

    async def _issue_if_due(self) -> None:
        day, today = self._config.invoices.issue_on_day, self._today()
        due = day and f"{month_start(today, -1 if today.day >= day else -2):%Y-%m}"
        if not due or self._done is None:  # Switching it on issues nothing by surprise.
            self._mark(due or None)
            return
        while self._done < due:
            month = f"{month_start(date.fromisoformat(f'{self._done}-01'), 1):%Y-%m}"
            issued = await self._invoices.issue(IssueIn(month=month), unattended=True)
            log.info("invoices issued", month=month, count=len(issued))
            self._mark(month)

    def _mark(self, month: str | None) -> None:
        if month != self._done:
            self._done = month
            self._journal.note(_NOTE, orjson.dumps(month).decode())
