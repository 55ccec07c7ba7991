"""Messages that are stored first, and then sent until they arrive."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Attachment:
    name: str
    media_type: str
    content: bytes


@dataclass(frozen=True, slots=True, kw_only=True)
class Mail:
    key: str
    """A second mail with the same key is dropped, so the sender may safely try again."""
    to: str
    subject: str
    text: str
    html: str | None = None
    attachments: tuple[Attachment, ...] = ()


class Outbox:
    @property
    def can_mail(self) -> bool:
        """Whether a mail server is set."""
        raise NotImplementedError

    async def send(self, mail: Mail) -> None:
        """Returns once it is durable, or raises `StoreError`."""
        raise NotImplementedError
