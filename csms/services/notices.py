"""Tell the manager when something needs attention."""

import asyncio
from collections.abc import Callable
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from csms.config.in_force import Settings
from csms.notify.outbox import Outbox, Recipient
from csms.notify.rules import rule_for
from csms.notify.triage import Triage
from csms.notify.wording import headline
from csms.services.fields import Numbered, utc
from csms.services.records import Records
from csms.services.refusals import Conflict, Refusal
from csms.site.alerts import Alerts
from csms.site.messages import MAIL, Message, Purpose, State
from csms.store import outbox as store
from csms.throttle import Throttle


class TooSoon(Refusal):
    status = 429


class RecipientOut(BaseModel):
    by: Literal["mail", "apprise"]
    name: str = Field(description="The address; or a URL's scheme, and a mark to tell it by.")
    works: bool | None = Field(description="By the last notice or test. Null before the first.")
    error: str


class StandingOut(BaseModel):
    kind: str
    subject: str
    title: str
    message: str
    since: datetime
    notice: Literal["issued", "later", "never"] = Field(
        description="An issued notice may still wait in the outbox, or have had no recipient."
    )


class NoticesOut(BaseModel):
    recipients: list[RecipientOut]
    standing: list[StandingOut]
    waiting: int = Field(description="Messages in the outbox.")


class MessageOut(Numbered):
    purpose: Purpose
    recipient: str = Field(description="Empty once the address has been forgotten.")
    subject: str
    state: State
    created_at: datetime
    done_at: datetime | None
    error: str


class NoticeService:
    def __init__(
        self,
        outbox: Outbox,
        triage: Triage,
        *,
        config: Settings,
        alerts: Alerts,
        records: Records,
        clock: Callable[[], float],
    ) -> None:
        self.outbox = outbox
        self._triage = triage
        self._config = config
        self._alerts = alerts
        self._records = records
        self._tests = Throttle(clock, burst=5, seconds=60)

    def overview(self) -> NoticesOut:
        outbox, standing = self.outbox, []
        for key, alert in self._alerts.active.items():
            matter, rule = self._triage.matters.get(key), rule_for(alert.kind)
            told = matter is not None and matter.told
            standing.append(
                StandingOut(
                    kind=alert.kind,
                    subject=alert.subject,
                    title=headline(alert.kind, [alert.subject]),
                    message=f"{alert.message} {rule.advice}".strip(),
                    since=utc(matter.since if matter and matter.since else alert.at),
                    notice="never" if rule.after is None else "issued" if told else "later",
                )
            )
        return NoticesOut(
            recipients=[self._recipient(to, outbox.last_tried.get(to)) for to in outbox.recipients],
            standing=standing,
            waiting=sum(backlog.count for backlog in outbox.backlog.values()),
        )

    async def messages(self, state: State | None, before: int | None, n: int) -> list[MessageOut]:
        return [
            MessageOut(
                id=message.id,
                purpose=message.purpose,
                recipient=message.recipient,
                subject=message.subject,
                state=message.state,
                created_at=utc(message.created_at),
                done_at=None if message.done_at is None else utc(message.done_at),
                error=message.error,
            )
            for message in await self._records.read(lambda db: store.listed(db, state, before, n))
        ]

    async def test(self) -> list[RecipientOut]:
        if not (recipients := self.outbox.recipients):
            raise Conflict("Nobody gets notices yet. Add an e-mail address or an Apprise URL.")
        if seconds := self._tests.take("test"):
            raise TooSoon(f"That is enough tests for the moment. Try again in {seconds} s.")
        name = self._config.site.name
        text = f"This is a test from the charging system of {name}. Its notices reach you here."
        few = asyncio.Semaphore(3)  # Mail providers limit the connections of one account.

        async def test(to: Recipient) -> RecipientOut:
            async with few if to[0] == MAIL else asyncio.Lock():
                return self._recipient(to, await self.outbox.try_now(to, f"[{name}] Test", text))

        return await asyncio.gather(*map(test, recipients))

    def _recipient(self, to: Recipient, tried: Message | None) -> RecipientOut:
        error = tried.error if tried else ""
        if to[0] == MAIL and not self.outbox.can_mail:
            error = "No mail server is set."
        return RecipientOut(
            by="mail" if to[0] == MAIL else "apprise",
            name=to[1],
            works=not error if tried or error else None,
            error=error,
        )
