"""How the webhook is getting on, and skipping an entry that its receiver rejects."""

from dataclasses import asdict
from datetime import datetime

from pydantic import BaseModel, Field

from csms.config import Settings
from csms.config.fields import Strict
from csms.config.invoices import Words
from csms.notify.webhook import Webhook
from csms.services.fields import Number, utc
from csms.services.invoice_models import Entry
from csms.services.records import Records
from csms.services.refusals import Conflict
from csms.store import reports

_MOST_SHOWN = 1000


class StuckOut(BaseModel):
    entry: int
    session: int
    amount: Number
    currency: str
    cause: str


class SkipOut(StuckOut):
    at: datetime
    by: str
    reason: str


class WebhookOut(BaseModel):
    is_set: bool
    waiting: int = Field(description="Entries that have not been posted yet.")
    stuck: StuckOut | None = Field(description="The first of them, if posting it has failed.")
    skipped: list[SkipOut] = Field(description=f"The last {_MOST_SHOWN}, newest first.")


class SkipIn(Strict):
    entry: Entry = Field(
        description="The one that is stuck, so that a second click skips no other."
    )
    reason: Words = ""


class WebhookService:
    def __init__(self, config: Settings, webhook: Webhook, records: Records) -> None:
        self._config = config
        self._webhook = webhook
        self._records = records

    async def describe(self) -> WebhookOut:
        after, waiting = self._webhook.delivered, 0
        if after is not None:
            waiting = await self._records.read(lambda db: reports.count_after(db, after))
        stuck = None
        if found := self._webhook.stuck:
            line = found.line
            stuck = StuckOut(
                entry=line.id,
                session=line.session,
                amount=line.amount,
                currency=line.currency,
                cause=found.cause,
            )
        return WebhookOut(
            is_set=self._config.webhook is not None,
            waiting=waiting,
            stuck=stuck,
            skipped=[
                SkipOut.model_validate(asdict(skip) | {"at": utc(skip.at)})
                for skip in reversed(self._webhook.skips[-_MOST_SHOWN:])
            ],
        )

    async def skip(self, body: SkipIn, by: str) -> WebhookOut:
        """Returns once the skip is durable. Raises `Conflict`."""
        stuck = self._webhook.stuck
        if stuck is None or stuck.line.id != body.entry:
            raise Conflict(f"entry {body.entry} is not stuck. It may have been posted or skipped")
        self._webhook.skip(stuck, by, body.reason)
        return await self.describe()
