"""Messages that are stored first, and then sent until they arrive."""

import asyncio
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from uuid import uuid4

import structlog

from csms.config.in_force import Settings
from csms.config.notices import mailbox
from csms.notify import push, smtp
from csms.notify.letters import Attachment, Body, Deferred, Outage, Refused, Undelivered, one_line
from csms.site.alerts import DAY_SECONDS, Alerts
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.messages import MAIL, Backlog, Message, MessageStore
from csms.site.records import StoreError

__all__ = ["Attachment", "Mail", "Outbox", "Recipient"]

log = structlog.get_logger()

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 15, 900
MOST_DEFERRALS = 500
"""About five days of a mail server putting one message off. An outage has no such end."""
MOST_BYTES = 10 * 2**20
DELAYED, REFUSED = "messages delayed", "message refused"
_MOST_PUSHES = 3
"""At once, since each is a process."""

Recipient = tuple[str, str]
"""A channel, and the address or name that is shown."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Mail:
    key: str
    """A second mail with the same key is dropped, so the sender may safely try again.

    It outlives `Outbox.forget`, so it must hold no name, address or secret.
    """
    to: str
    subject: str
    text: str
    html: str | None = None
    attachments: tuple[Attachment, ...] = ()
    expires_at: float | None = None
    """It is dropped if it could not be sent by then."""


def _back_off(failures: int) -> float:
    return min(LONGEST_RETRY_SECONDS, FIRST_RETRY_SECONDS * 2.0 ** min(failures - 1, 10))


class Outbox:
    """Each channel sends one message at a time, and no channel waits for another.

    A message is read from the database just before it is sent. That checks the lease, so only the
    controlling node sends.
    """

    def __init__(
        self,
        store: MessageStore,
        *,
        config: Settings,
        alerts: Alerts,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._store = store
        self._config = config
        self._alerts = alerts
        self._clock = clock
        self._changed = asyncio.Event()
        self._hurried = True
        self._sending: dict[str, asyncio.Task[None]] = {}
        self._pushes = asyncio.Semaphore(_MOST_PUSHES)
        self._outages: dict[str, tuple[int, float]] = {}
        """By channel: failures in a row, and the event loop's time of the next try."""
        self._pruned_at = 0.0
        self.backlog: dict[str, Backlog] = {}
        self.last_tried: dict[Recipient, Message] = {}
        """The latest notice or test to each of `recipients`."""
        events.subscribe(SettingsChanged, self._settings_changed)
        self._tell_who_hears()

    @property
    def can_mail(self) -> bool:
        """Whether a mail server is set."""
        return self._config.mail is not None

    @property
    def recipients(self) -> list[Recipient]:
        """Of notices."""
        notices = self._config.notices
        return [*((MAIL, to) for to in notices.emails), *map(push.channel_of, notices.apprise)]

    async def send(self, mail: Mail) -> None:
        """Returns once it is durable, or raises `StoreError`, as it does when the outbox is full.

        One that can never be sent, for its address or its size, is stored as refused.
        """
        message = Message(
            key=mail.key,
            purpose="mail",
            channel=MAIL,
            recipient=one_line(mail.to, 254),
            subject=one_line(mail.subject),
            created_at=self._clock(),
            expires_at=mail.expires_at,
        )
        size = len(mail.text) + len(mail.html or "") + sum(len(a.content) for a in mail.attachments)
        fault = f"It is larger than {MOST_BYTES // 2**20} MB." if size > MOST_BYTES else ""
        try:
            mailbox(mail.to)
        except ValueError:
            fault = "That is no e-mail address that can be used."
        if not fault:
            body = Body(text=mail.text, html=mail.html, attachments=mail.attachments)
            await self._store.add(message, body.dump())
        elif await self.status(mail.key) is None:
            refused = replace(message, state="refused", error=fault, done_at=self._clock())
            await self._store.add(refused, None)
            self._alert_refusal()
        self._changed.set()

    async def status(self, key: str) -> Message | None:
        """What became of a mail: see its `state`, `error` and `done_at`."""
        return (await self._store.find([key])).get(key)

    async def statuses(self, keys: Collection[str]) -> dict[str, Message]:
        return await self._store.find(keys)

    async def withdraw(self, keys: Collection[str]) -> None:
        """Drop those that still wait. Their keys stay used."""
        why = "It was no longer true, or no longer wanted, before it could be sent."
        for message in (await self._store.find(keys)).values():
            if message.state == "waiting":
                dropped = replace(message, state="dropped", error=why, done_at=self._clock())
                await self._store.update(dropped)
                self._changed.set()

    async def forget(self, address: str) -> None:
        """Drop what waits for an address, and erase it and the subjects from what was sent."""
        await self._store.forget(one_line(address, 254), self._clock())
        self._changed.set()

    async def post_notices(
        self,
        recipients: Collection[Recipient],
        write: Callable[[Recipient, Sequence[str]], tuple[str, Body]],
        note: tuple[str, str],
    ) -> None:
        """Store a notice to each, in place of any that still waits, together with the note.

        `write` is given the `source` of those that wait, and returns a subject and a body.
        """
        waiting = await self._store.waiting_notices() if recipients else []
        old_keys, new = [], []
        for to in recipients:
            theirs = [(m, body) for m, body in waiting if (m.channel, m.recipient) == to]
            subject, body = write(to, [Body.load(stored).source for _, stored in theirs])
            message = self._message(to, subject)
            for old, _ in theirs:
                old_keys.append(old.key)
                message = replace(
                    message, next_at=old.next_at, attempts=old.attempts, error=old.error
                )
            new.append((message, body.dump()))
        await self._store.replace_notices(old_keys, new, note)
        if new:
            self._changed.set()

    async def try_now(self, to: Recipient, subject: str, text: str) -> Message:
        """Send a test, once and past the queue, and return how that went."""
        message = replace(self._message(to, subject), purpose="test", attempts=1)
        failure = await self._attempt(message, Body(text=text))
        message = replace(
            message,
            state="refused" if failure else "sent",
            error=str(failure or ""),
            done_at=self._clock(),
        )
        await self._store.add(message, None)
        self.last_tried[to] = message
        self._hurried |= failure is None
        self._changed.set()
        return message

    async def run(self) -> None:
        try:
            while True:
                self._changed.clear()
                try:
                    wait = await self._start_what_is_due()
                except StoreError:
                    wait = FIRST_RETRY_SECONDS
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait):
                        await self._changed.wait()
        finally:
            if sending := list(self._sending.values()):
                for task in sending:
                    task.cancel()
                await asyncio.wait(sending)

    def _message(self, to: Recipient, subject: str) -> Message:
        return Message(
            key=f"notice {uuid4()}",
            purpose="notice",
            channel=to[0],
            recipient=to[1],
            subject=one_line(subject),
            created_at=self._clock(),
        )

    def _settings_changed(self, event: SettingsChanged) -> None:
        before, after = event.before, event.after
        if (before.mail, before.notices) != (after.mail, after.notices):
            self._hurried = True
            self._changed.set()
            self._tell_who_hears()

    def _tell_who_hears(self) -> None:
        self._alerts.manager_hears = any(
            (to[0] != MAIL or self.can_mail)
            and not (to in self.last_tried and self.last_tried[to].error)
            for to in self.recipients
        )

    async def _start_what_is_due(self) -> float:
        """Returns the seconds until more is due."""
        if self._hurried and not self._sending:  # A try that is out would undo it.
            self._outages.clear()
            await self._store.hurry()
            self._hurried = False
        if abs(self._clock() - self._pruned_at) >= DAY_SECONDS:
            await self._store.prune(self._clock())
            self._pruned_at = self._clock()
        self.backlog = await self._store.backlog(self._clock(), self.recipients)
        self.last_tried = await self._store.last_notices(self.recipients)
        self._tell_who_hears()
        self._alert_delays()
        now, waits = self._clock(), []
        for channel, backlog in self.backlog.items():
            if channel in self._sending:
                continue
            resumes_at = self._outages.get(channel, (0, 0.0))[1]
            wait = max(backlog.next_at - now, resumes_at - asyncio.get_running_loop().time())
            if wait <= 0:
                self._sending[channel] = asyncio.create_task(self._send_next(channel))
                continue
            waits.append(wait)
            if backlog.expires_at is not None:
                waits.append(backlog.expires_at - now)
            if backlog.next_at - now > 2 * LONGEST_RETRY_SECONDS:  # The clock was set back.
                self._hurried = True
                waits.append(0)
        return max(1.0, min(waits)) if waits else DAY_SECONDS

    async def _send_next(self, channel: str) -> None:
        try:
            if due := await self._store.next_due(channel, self._clock()):
                message, stored = due
                await self._record(message, await self._attempt(message, Body.load(stored)))
        except Exception as error:
            if not isinstance(error, StoreError):
                log.error("the outbox failed", error=type(error).__name__)
            await asyncio.sleep(FIRST_RETRY_SECONDS)
        finally:
            del self._sending[channel]
            self._changed.set()

    async def _attempt(self, message: Message, body: Body) -> Undelivered | None:
        urls = {push.channel_of(url)[0]: url for url in self._config.notices.apprise}
        try:
            if url := urls.get(message.channel):
                async with self._pushes:
                    await push.send(url, message.subject, body.text)
            elif message.channel != MAIL:
                return Deferred("The recipient was removed.")
            elif mail := self._config.mail:
                await smtp.send(mail, self._config.site.name, message, body)
            else:
                return Outage("No mail server is set.")
        except Undelivered as failure:
            return failure
        except Exception as error:  # Its text could hold a secret.
            return Deferred(f"Sending failed unexpectedly ({type(error).__name__}).")
        return None

    async def _record(self, message: Message, failure: Undelivered | None) -> None:
        now = self._clock()
        message = replace(message, error=str(failure or ""))
        failures, _ = self._outages.pop(message.channel, (0, 0.0))
        if isinstance(failure, Outage):
            resumes_at = asyncio.get_running_loop().time() + _back_off(failures + 1)
            self._outages[message.channel] = failures + 1, resumes_at
            # It goes behind the others, and the try does not count against it.
            message = replace(message, attempts=max(1, message.attempts), next_at=now)
        else:
            message = replace(message, attempts=message.attempts + 1)
            if failure is None:
                message = replace(message, state="sent", done_at=now)
            elif isinstance(failure, Refused) or message.attempts >= MOST_DEFERRALS:
                message = replace(message, state="refused", done_at=now)
                self._alert_refusal()
            else:
                message = replace(message, next_at=now + _back_off(message.attempts))
        while True:  # Giving up here would send it again.
            with suppress(StoreError):
                return await self._store.update(message)
            await asyncio.sleep(FIRST_RETRY_SECONDS)

    def _alert_refusal(self) -> None:
        """Alerts are kept, and so hold no address: it could not be forgotten."""
        text = "A message was refused for good. See under Notices to whom and why."
        self._alerts.begin(REFUSED, "site", text, lasts_seconds=DAY_SECONDS)

    def _alert_delays(self) -> None:
        delayed = {
            MAIL if channel == MAIL else backlog.failed.recipient
            for channel, backlog in self.backlog.items()
            if backlog.failed
        }
        for kind, subject in list(self._alerts.active):
            if kind == DELAYED and subject not in delayed:
                self._alerts.end(kind, subject)
        for subject in delayed:
            text = "Messages are not getting through. They are kept and retried. See why under Notices."
            self._alerts.begin(DELAYED, subject, text)
