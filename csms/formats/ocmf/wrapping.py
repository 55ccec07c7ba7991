"""Take records out of whatever a charger has wrapped them in: hex, base64, JSON or XML."""

import base64
from contextlib import suppress
from typing import NamedTuple

import orjson

from csms.formats.ocmf.record import is_ocmf

_DEEPEST, _MOST_IN_XML = 3, 200
_DATA_NAMES = ("signedmeterdata", "signedmetervalue", "signeddata")


class Unwrapped(NamedTuple):
    data: bytes
    sent_key: str = ""


def unwrap(value: object) -> list[Unwrapped]:
    """What holds no OCMF, such as another maker's format, is given back as it was written."""
    if found := _records(value, _DEEPEST):
        return found
    written = _fields(value)[0] if isinstance(value, dict) else value
    return [Unwrapped(_bytes(written))] if isinstance(written, str) and written.strip() else []


def _records(value: object, depth: int) -> list[Unwrapped]:
    if depth < 0:
        return []
    if isinstance(value, dict):
        inner, key = _fields(value)
        return [Unwrapped(r.data, r.sent_key or key) for r in _records(inner, depth - 1)]
    data = _bytes(value) if isinstance(value, str) else value
    if not isinstance(data, bytes) or not (bare := data.strip()):
        return []
    if is_ocmf(data):
        return [Unwrapped(data)]
    with suppress(ValueError):
        if bare.startswith(b"{"):
            return _records(orjson.loads(bare), depth)
        if bare.startswith(b"<"):
            return _from_xml(bare, depth - 1)
    with suppress(ValueError):
        return _records(bytes.fromhex(bare.decode().removeprefix("0x")), depth - 1)
    with suppress(ValueError):
        return _records(base64.b64decode(bare + b"=="), depth - 1)
    return []


def _fields(wrapper: dict[str, object]) -> tuple[object, str]:
    fields = {name.lower(): value for name, value in wrapper.items()}
    key = fields.get("publickey")
    data = next((fields[name] for name in _DATA_NAMES if name in fields), None)
    return data, key if isinstance(key, str) else ""


def _from_xml(data: bytes, depth: int) -> list[Unwrapped]:
    """The transparency software's own file."""
    from defusedxml import ElementTree

    try:
        values = ElementTree.fromstring(data, forbid_dtd=True).findall(".//{*}signedData/..")
    except (ElementTree.ParseError, LookupError):
        return []
    return [
        Unwrapped(record.data, value.findtext("{*}publicKey") or "")
        for value in values[:_MOST_IN_XML]
        for record in _records((value.findtext("{*}signedData") or "").strip(), depth)
    ]


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
