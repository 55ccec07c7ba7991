"""Turn what a meter sends into a reading, and poll the meters that have an address."""

import asyncio
import re
from collections.abc import Sequence

import httpx
import orjson
import structlog

from csms.config.meters import MeterConfig
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.headroom import Headroom

log = structlog.get_logger()

MAX_BYTES = 64 * 1024
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_TOO_LARGE = f"it is larger than {MAX_BYTES // 1024} KiB"


def read(payload: bytes, paths: Sequence[str]) -> float | list[float]:
    """One value, or one for each phase. Raises `ValueError`, which says what is wrong."""
    if len(payload) > MAX_BYTES:
        raise ValueError(_TOO_LARGE)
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
    found = [_at(document, path) for path in paths] or [document]
    if len(found) == 1 and isinstance(found[0], list) and len(found[0]) == 3:
        return [_number(value) for value in found[0]]
    values = [_number(value) for value in found]
    return values if len(values) == 3 else values[0]


def _at(document: object, path: str) -> object:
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


def take(headroom: Headroom, meter_id: str, payload: bytes, retained: bool = False) -> str:
    """Count a payload as a reading, or else give the reason why not."""
    if (meter := headroom.meters.get(meter_id)) is None:
        return "the meter has just been removed"
    try:
        if retained:
            raise ValueError("it was retained by the broker, so its age is unknown")
        headroom.measure(meter_id, read(payload, meter.config.path))
    except ValueError as error:
        _note(headroom, meter_id, str(error))
    return meter.fault


def _note(headroom: Headroom, meter_id: str, fault: str) -> None:
    meter = headroom.meters[meter_id]
    if not meter.fault:
        log.warning("no reading", meter=meter_id, cause=fault)
    meter.fault = fault


async def keep_polling(headroom: Headroom, events: EventBus) -> None:
    """Poll each meter that has an address, also as meters are added, changed and removed."""
    polls: dict[str, tuple[MeterConfig, asyncio.Task[None]]] = {}
    changed = asyncio.Event()

    def stop_outdated(_: SettingsChanged) -> None:
        """At once, so that no answer to the old settings passes for a reading under the new."""
        for name, (config, task) in list(polls.items()):
            if name not in headroom.meters or headroom.meters[name].config != config:
                task.cancel()
                del polls[name]
        changed.set()

    events.subscribe(SettingsChanged, stop_outdated)
    async with asyncio.TaskGroup() as tasks:
        while True:
            changed.clear()
            for name, meter in headroom.meters.items():
                if meter.config.url and name not in polls:
                    polls[name] = meter.config, tasks.create_task(poll(headroom, meter.config))
            await changed.wait()


async def poll(headroom: Headroom, config: MeterConfig) -> None:
    """Ask a meter for ever. Its address may hold a password, so no message names it."""
    assert config.url is not None
    headers = {"Accept-Encoding": "identity"}
    if config.token is not None:
        headers["Authorization"] = f"Bearer {config.token.get_secret_value()}"
    patience, loop = min(10.0, config.stale_after / 2), asyncio.get_running_loop()
    async with httpx.AsyncClient(
        trust_env=False, follow_redirects=False, timeout=None, headers=headers
    ) as client:
        while True:
            began = loop.time()
            try:
                async with asyncio.timeout(patience):
                    payload = await _get(client, config.url.get_secret_value())
                take(headroom, config.id, payload)
            except TimeoutError:
                _note(headroom, config.id, f"no answer within {patience:g} s")
            except httpx.ConnectError:
                _note(headroom, config.id, "no connection, or a certificate that is not trusted")
            except _BadAnswer as error:
                _note(headroom, config.id, str(error))
            except Exception as error:
                _note(headroom, config.id, f"the request failed with {type(error).__name__}")
            await asyncio.sleep(max(0.0, began + config.interval - loop.time()))


class _BadAnswer(Exception):
    pass


async def _get(client: httpx.AsyncClient, url: str) -> bytes:
    async with client.stream("GET", url) as answer:
        if not answer.is_success:
            cure = "; redirects are not followed" if answer.is_redirect else ""
            raise _BadAnswer(f"it answered {answer.status_code}{cure}")
        payload = b""
        async for chunk in answer.aiter_raw():
            payload += chunk
            if len(payload) > MAX_BYTES:
                raise _BadAnswer(_TOO_LARGE)
        return payload
