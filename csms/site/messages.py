"""A message in the outbox, and what the outbox needs of its storage."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from csms.site.records import StoreError

State = Literal["waiting", "sent", "refused", "dropped"]
"""One is dropped when it expires, or when its recipient is removed or forgotten."""
Purpose = Literal["mail", "notice", "test"]

MAIL = "mail"
"""The channel of all e-mail. Each Apprise URL is a channel of its own."""


class OutboxFull(StoreError):
    """Too much waits already. Try again later."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Message:
    """All but the body, which is stored only while the message waits."""

    key: str
    purpose: Purpose
    channel: str
    recipient: str
    subject: str
    created_at: float
    expires_at: float | None = None
    state: State = "waiting"
    next_at: float = 0.0
    attempts: int = 0
    error: str = ""
    """Why the last try failed, in plain words and with no secret."""
    done_at: float | None = None
    id: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class Backlog:
    """What waits for one channel."""

    count: int
    oldest_at: float
    next_at: float
    expires_at: float | None
    failed: Message | None
    """The oldest that has been tried in vain."""


class MessageStore(Protocol):
    """Each call is one transaction, and may raise `StoreError`."""

    async def add(self, message: Message, body: str | None) -> None:
        """Does nothing if the key is known."""

    async def find(self, keys: Collection[str]) -> dict[str, Message]: ...

    async def next_due(self, channel: str, now: float) -> tuple[Message, str] | None: ...

    async def update(self, message: Message) -> None:
        """Store how a try ended, unless the message has stopped waiting meanwhile."""

    async def hurry(self) -> None:
        """Make all that waits due."""

    async def backlog(
        self, now: float, recipients: Collection[tuple[str, str]]
    ) -> dict[str, Backlog]:
        """By channel, after dropping what has expired, and notices to any but these."""

    async def last_notices(
        self, recipients: Collection[tuple[str, str]]
    ) -> dict[tuple[str, str], Message]:
        """For each channel and recipient, the latest notice or test that was tried."""

    async def waiting_notices(self) -> list[tuple[Message, str]]: ...

    async def replace_notices(
        self, old_keys: Collection[str], new: Sequence[tuple[Message, str]], note: tuple[str, str]
    ) -> None:
        """The note is stored with them, so that a crash neither loses nor repeats a notice."""

    async def forget(self, address: str, now: float) -> None: ...

    async def prune(self, now: float) -> None: ...
