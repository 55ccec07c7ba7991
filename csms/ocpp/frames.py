"""OCPP-J frames, without I/O: read what can be read, and name what is wrong with the rest."""

import json
import math
import re
from dataclasses import dataclass
from enum import Enum
from typing import Any

import orjson

Json = dict[str, Any]

MAX_DEPTH = 32
MAX_MENDED_BYTES = 2**18
MAX_ID_LENGTH = 256
UNKNOWN_ID = "-1"
_PREFIX = re.compile(r'\s*\[\s*([2-6])\s*,\s*"((?:[^"\\]|\\["\\/]){0,256})"')
_STRING_OR_STRAY_COMMA = re.compile(
    r'("(?:[^"\\]|\\.)*+"?)|(?<=[\[{,])\s*+,|,(?=\s*+[\]}])', re.DOTALL
)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


class Fault(Enum):
    """Why a call is refused. Each version spells these in its own way."""

    FRAME = "frame"
    MESSAGE_TYPE = "message type"
    FORMAT = "format"
    MISSING = "missing"
    TYPE = "type"
    VALUE = "value"
    UNKNOWN_ACTION = "unknown action"
    UNSUPPORTED = "unsupported"
    SECURITY = "security"
    RATE = "rate"
    INTERNAL = "internal"


class Refusal(Exception):
    """Answer this call with a CALLERROR."""

    def __init__(self, fault: Fault, reason: str) -> None:
        super().__init__(reason)
        self.fault = fault


@dataclass(slots=True)
class Call:
    id: str
    action: str
    payload: Json
    mended: str | None = None
    """What had to be put right to read it."""


@dataclass(slots=True)
class Answer:
    """A CALLRESULT, or a CALLERROR or unreadable answer if there is an `error`."""

    id: str
    payload: Json
    error: str | None = None


@dataclass(slots=True)
class Broken:
    id: str
    fault: Fault
    reason: str


def read_frame(data: str | bytes) -> Call | Answer | Broken | None:
    """`None` is a frame that needs no answer and says nothing to act on."""
    raw = data.encode() if isinstance(data, str) else data
    mended = None
    if _too_deep(raw):
        return _unreadable(raw, f"nested more than {MAX_DEPTH} deep")
    try:
        frame = orjson.loads(raw)
    except orjson.JSONDecodeError:
        if not raw.strip():
            return None
        if len(raw) > MAX_MENDED_BYTES:
            return _unreadable(raw, "not valid JSON")
        try:
            frame, mended = _mend(raw), "invalid JSON"
        except (ValueError, RecursionError):
            return _unreadable(raw, "not valid JSON")

    if not isinstance(frame, list) or len(frame) < 2 or type(frame[0]) is not int:
        return Broken(UNKNOWN_ID, Fault.FRAME, "a frame is an array: [type, id, ...]")
    if len(frame) == 4:
        kind, message_id, action, payload = frame
        usual = kind == 2 and type(message_id) is type(action) is str and type(payload) is dict
        if usual and len(message_id) <= MAX_ID_LENGTH:
            return Call(message_id, action, payload, mended)
    kind, message_id, rest = frame[0], frame[1], frame[2:]
    if type(message_id) is int:
        message_id, mended = str(message_id), "numeric message id"
    if not isinstance(message_id, str) or len(message_id) > MAX_ID_LENGTH:
        return (
            None
            if kind != 2
            else Broken(UNKNOWN_ID, Fault.FRAME, "the message id is no short string")
        )
    if kind == 2:
        return _call(message_id, rest, mended)
    if kind == 3:
        payload = rest[0] if rest else None
        if payload is None or isinstance(payload, dict):
            return Answer(message_id, payload or {})
        return Answer(message_id, {}, "unreadable: the payload is no object")
    if kind == 4:
        return Answer(message_id, {}, ": ".join(str(part)[:200] for part in rest[:2]) or "error")
    if kind in (5, 6):  # CALLRESULTERROR and SEND are never answered.
        return None
    return Broken(message_id, Fault.MESSAGE_TYPE, f"there is no message type {kind}")


def _call(message_id: str, rest: list[Any], mended: str | None) -> Call | Broken:
    if len(rest) != 2 or not isinstance(rest[0], str):
        return Broken(message_id, Fault.FRAME, "a call is [2, id, action, payload]")
    action, payload = rest
    if payload is None:
        return Call(message_id, action, {}, "null payload")
    if not isinstance(payload, dict):
        return Broken(message_id, Fault.FORMAT, "the payload is no object")
    return Call(message_id, action, payload, mended)


def _too_deep(raw: bytes) -> bool:
    if raw.count(b"[") + raw.count(b"{") <= MAX_DEPTH:
        return False
    plain = raw.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    brackets = b"".join(plain.split(b'"')[::2]).translate(bytes.maketrans(b"{}", b"[]"))
    for _ in range(MAX_DEPTH):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or brackets.count(b"[") > MAX_DEPTH


def _mend(raw: bytes) -> Any:
    """Allow raw control characters, bytes that are not UTF-8, NaN, endless numbers and stray commas."""
    text = raw.decode(errors="replace").strip("\0\ufeff \r\n")
    text = _STRING_OR_STRAY_COMMA.sub(lambda found: found[1] or "", text)
    frame = json.loads(
        text,
        strict=False,
        parse_constant=lambda _: None,
        parse_float=_finite,
        parse_int=lambda digits: int(digits) if len(digits) < 20 else None,
    )
    # Through UTF-8 and back, so that no lone surrogate travels further.
    return orjson.loads(json.dumps(frame, ensure_ascii=False).encode(errors="replace"))


def _finite(text: str) -> float | None:
    return number if math.isfinite(number := float(text)) else None


def _unreadable(raw: bytes, reason: str) -> Answer | Broken | None:
    prefix = _PREFIX.match(raw[:1024].decode(errors="replace"))
    if prefix is None:
        return Broken(UNKNOWN_ID, Fault.FRAME, reason)
    if prefix[1] == "2":
        return Broken(prefix[2], Fault.FORMAT, reason)
    return Answer(prefix[2], {}, f"unreadable: {reason}") if prefix[1] in "34" else None
