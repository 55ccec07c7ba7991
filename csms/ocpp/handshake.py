"""Who is connecting, in which version, and with what proof. No I/O."""

import base64
import binascii
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

from csms.ocpp.version import Version
from csms.ocpp.versions import OLDEST, VERSIONS

MAX_ID_LENGTH = 128


def charger_id(path: str, nameless: str | None = None) -> str | None:
    """The last segment of the path, decoded once. `None` if that is no usable id."""
    segments = [segment for segment in path.partition("?")[0].split("/") if segment]
    name = nameless or ""
    if segments:  # Some chargers encode an accented letter in Latin-1.
        name = _decoded(unquote_to_bytes(segments[-1])).strip()
    return name if is_usable_id(name) else None


def is_usable_id(name: str) -> bool:
    return 0 < len(name) <= MAX_ID_LENGTH and name.isprintable() and name == name.strip()


def _decoded(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def choose_version(offered: Sequence[str], pinned: str | None = None) -> Version | None:
    """By the server's own order. A charger that offers none is old, so it gets 1.6."""
    if not offered:
        return VERSIONS[f"ocpp{pinned}"] if pinned else OLDEST
    spoken = [f"ocpp{pinned}"] if pinned else VERSIONS
    names = {name.lower() for name in offered}
    return next((VERSIONS[name] for name in spoken if name in names), None)


def basic_password(header: str | None, name: str) -> bytes | None:
    """The password in an HTTP Basic header, if the user is this charger. Empty is none."""
    scheme, _, encoded = (header or "").strip().partition(" ")
    try:
        credentials = base64.b64decode(encoded.strip(), validate=True)
    except (binascii.Error, ValueError):
        return None
    *user, secret = credentials.split(b":", name.count(":") + 1)
    username = _decoded(b":".join(user))
    if scheme.lower() != "basic" or name.casefold() not in (
        username.casefold(),
        unquote(username).casefold(),
    ):
        return None
    return secret or None


def common_name(certificate: Mapping[str, Any] | None) -> str | None:
    """Whom a verified certificate is for. One that names several is for nobody."""
    subject = (certificate or {}).get("subject", ())
    names = [value for part in subject for key, value in part if key == "commonName"]
    return names[0] if len(names) == 1 else None
