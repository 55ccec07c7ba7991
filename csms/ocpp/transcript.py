"""Make a charger's frames fit to be shown: name each, and hide every secret."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import orjson

from csms.ocpp.operations.secrecy import HIDDEN, is_secret, secrets_in, without_secrets
from csms.site.frame_log import Frame

Kind = Literal["call", "result", "error", "unreadable"]

_KINDS: dict[str, Kind] = {"2": "call", "3": "result", "4": "error", "5": "error", "6": "call"}
_HEAD = re.compile(r'\s*\[\s*([2-6])\s*,\s*"([^"]{0,64})"\s*,(?:\s*"(\w{1,64})"\s*,)?')
_WORD = re.compile(r"\w{1,100}")
_ASSIGNED = re.compile(r"""(?<!\w)(\w{1,100})[\\"'\s]{0,8}[:=,}]""")
_ESCAPE = re.compile(r"\\u00([2-7][0-9a-f])|\\(/)", re.IGNORECASE)
_ITS_VALUE = r"""[\\"']*\s*[:=]\s*)("(?:[^"\\]|\\.)*"?|[^,}]*)"""
_VALUE = re.compile(f"(value{_ITS_VALUE}", re.IGNORECASE)
_TOKEN = re.compile(f"(idToken{_ITS_VALUE}", re.IGNORECASE)
_LOGIN = re.compile(r"(?<=://)[^\s\"]{1,500}(?=@)")
_CUT_LOGIN = re.compile(r"(?<=://)[^\s\"/]*$")
_QUERY = re.compile(r"(://[^\s\"?]{0,500}\?)[^\s\"]+")
_METERED = frozenset({"MeterValues", "StopTransaction", "TransactionEvent"})
_DEEPEST = 30


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    frame: Frame
    kind: Kind
    action: str | None
    text: str


def transcript(frames: Sequence[Frame], known_secrets: Sequence[str] = ()) -> list[Entry]:
    """Oldest first. An answer may repeat a secret of its call, so it is not shown without it."""
    calls: dict[tuple[bool, str], tuple[str | None, list[str]]] = {}
    entries = []
    for frame in frames:
        text = frame.data.decode(errors="replace").replace("\0", "")
        head = _HEAD.match(text)
        try:
            value = None if frame.cut else orjson.loads(text)
        except orjson.JSONDecodeError:
            value = None
        readable = isinstance(value, list)
        kind = _KINDS[head[1]] if head and (readable or frame.cut) else "unreadable"
        action, secrets = None, list[str]()
        if head and _KINDS[head[1]] == "call":
            action, secrets = head[3], list(secrets_in(_shallow(value)))
            calls[frame.sent, head[2]] = action, secrets
        elif head and (call := calls.get((not frame.sent, head[2]))):
            action, secrets = call
        elif head and frames[0].number > 1 and not frame.sent:
            text, readable = f"{head[0]}{HIDDEN}]", False
        secrets = [*secrets, *known_secrets]
        if readable:
            shown = orjson.dumps(without_secrets(_masked(_shallow(value)), secrets)).decode()
        else:
            shown = without_secrets(_masked_text(text, action), secrets)
        entries.append(Entry(frame=frame, kind=kind, action=action, text=shown))
    return entries


def _shallow(value: Any, depth: int = 0) -> Any:
    if depth > _DEEPEST:
        return HIDDEN
    if isinstance(value, dict):
        return {name: _shallow(item, depth + 1) for name, item in value.items()}
    return [_shallow(item, depth + 1) for item in value] if isinstance(value, list) else value


def _masked(value: Any, *, secret: bool = False) -> Any:
    """`secret` holds within a record that names a secret setting, however deep its value lies."""
    if isinstance(value, list):
        return [_masked(item, secret=secret) for item in value]
    if isinstance(value, str):  # It may be a document of its own, as in DataTransfer.
        if any(map(is_secret, _ASSIGNED.findall(value))):
            return HIDDEN
        return _without_logins(value)
    if not isinstance(value, dict):
        return value
    fields = {name.lower(): item for name, item in value.items()}
    names = (fields.get(field) for field in ("key", "name", "variable", "messageid"))
    secret = secret or any(_names_a_secret(str(name)) for name in names if name)
    typed_in = fields.get("type") == "KeyCode"
    return {
        name: HIDDEN
        if (secret and name.lower().endswith(("value", "data"))) or (typed_in and name == "idToken")
        else _masked(item, secret=secret)
        for name, item in value.items()
    }


def _masked_text(text: str, action: str | None) -> str:
    """Where a secret's value lies is unknown, and the name of a setting may have been cut off."""
    text = _ESCAPE.sub(lambda found: found[2] or chr(int(found[1], 16)), text)
    if _names_a_secret(text) or "KeyCode" in text:
        head = _HEAD.match(text)
        return f"{head[0] if head else ''}{HIDDEN}"
    text = _TOKEN.sub(rf'\1"{HIDDEN}"', text)
    if action not in _METERED:
        text = _VALUE.sub(rf'\1"{HIDDEN}"', text)
    return _CUT_LOGIN.sub(HIDDEN, _without_logins(text))


def _names_a_secret(text: str) -> bool:
    return any(map(is_secret, _WORD.findall(text)))


def _without_logins(text: str) -> str:
    """A query goes too, since that is where a signed address has its key."""
    return _QUERY.sub(rf"\1{HIDDEN}", _LOGIN.sub(HIDDEN, text)) if "://" in text else text
