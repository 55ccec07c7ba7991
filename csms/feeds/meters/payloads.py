"""Find a meter's values in the text or JSON that it sends."""

import re
from collections.abc import Sequence

import orjson

from csms.config.meters import MeterConfig
from csms.feeds.meters.cross_check import Values, checked
from csms.site.meter_readings import MeterError, Reading, plain_reading

MAX_BYTES = 64 * 1024
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
TOO_LARGE = f"it is larger than {MAX_BYTES // 1024} KiB"


def read(payload: bytes, paths: Sequence[str]) -> float | list[float]:
    """One value, or one for each phase. Raises `ValueError`, which says what is wrong."""
    if len(payload) > MAX_BYTES:
        raise ValueError(TOO_LARGE)
    try:
        text = payload.decode("utf-8-sig").strip()
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text") from None
    if not text:
        raise ValueError("it is empty")
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if text[0] in "{[":
            raise ValueError(f"it is not valid JSON at character {error.pos}") from None
        document = text
    found = [value_at(document, path) for path in paths] or [document]
    if len(found) == 1 and isinstance(found[0], list) and len(found[0]) == 3:
        return [_number(value) for value in found[0]]
    values = [_number(value) for value in found]
    return values if len(values) == 3 else values[0]


def value_at(document: object, path: str) -> object:
    """Steps are parted by dots, and `a[0]` is `a.0`. A key may itself hold dots."""
    steps = re.sub(r"\[(\d+)\]", r".\1", path).removeprefix("$").removeprefix(".").split(".")
    while steps:
        if isinstance(document, dict):
            lengths = (n for n in range(len(steps), 0, -1) if ".".join(steps[:n]) in document)
            if (length := next(lengths, 0)) == 0:
                raise ValueError(f"path {path!r}: no {steps[0]!r} among {_keys(document)}")
            document, steps = document[".".join(steps[:length])], steps[length:]
        elif isinstance(document, list) and steps[0].isdecimal() and int(steps[0]) < len(document):
            document, steps = document[int(steps[0])], steps[1:]
        else:
            raise ValueError(f"path {path!r}: no {steps[0]!r} in {_shown(document)}")
    return document


def _number(value: object) -> float:
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        return float(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, dict):
        raise ValueError(f"it is an object; point path at one of {_keys(value)}")
    raise ValueError(f"{_shown(value)} is no number")


def _keys(document: dict[str, object]) -> str:
    return ", ".join(repr(key[:30]) for key in list(document)[:12]) or "no keys"


def _shown(value: object) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)}"
    return repr(value[:30]) if isinstance(value, str) else orjson.dumps(value).decode()


def reading_in(payload: bytes, config: MeterConfig, volts: float) -> Reading:
    """Raises `MeterError`."""
    try:
        value = read(payload, config.path)
        amps = read(payload, config.current_path) if config.current_path else None
    except ValueError as error:
        raise MeterError(str(error)) from None
    if amps is None:
        return plain_reading(value, config, volts)
    scale = 1000 if config.unit == "kW" else 1
    watts = [each * scale for each in (value if isinstance(value, list) else [value])]
    currents = amps if isinstance(amps, list) else [amps]
    if len(currents) != len(watts):
        raise MeterError("path and current_path lead to different numbers of phases")
    return checked(Values(amps=currents, watts=watts), config, volts)
