"""What a message says, and the ways in which sending it can fail."""

import base64
import json
import re
from dataclasses import dataclass
from typing import Self

_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\ud800-\udfff]")


class Undelivered(Exception):
    """Its text is for the manager, and holds no secret."""


class Outage(Undelivered):
    """Nothing can be sent on this channel now."""


class Deferred(Undelivered):
    """This message cannot be sent now, though others may."""


class Refused(Undelivered):
    """This message will never be taken."""


def plain(text: str) -> str:
    """Without control characters, other than line ends and tabs."""
    return _UNSAFE.sub(" ", text.replace("\r\n", "\n"))


def one_line(text: str, most: int = 200) -> str:
    line = " ".join(plain(text[: 4 * most]).split())
    return line if len(line) <= most else f"{line[: most - 1]}…"


@dataclass(frozen=True, slots=True, kw_only=True)
class Attachment:
    name: str
    media_type: str
    content: bytes


@dataclass(frozen=True, slots=True, kw_only=True)
class Body:
    text: str
    html: str | None = None
    attachments: tuple[Attachment, ...] = ()
    source: str = ""
    """What a notice was written from, so that later news can be added while it waits."""

    def dump(self) -> str:
        files = [
            (file.name, file.media_type, base64.b64encode(file.content).decode())
            for file in self.attachments
        ]
        return json.dumps(
            {"text": self.text, "html": self.html, "files": files, "source": self.source}
        )

    @classmethod
    def load(cls, stored: str) -> Self:
        parts = json.loads(stored)
        files = tuple(
            Attachment(name=name, media_type=media_type, content=base64.b64decode(content))
            for name, media_type, content in parts.pop("files")
        )
        return cls(attachments=files, **parts)
