"""Turn what the grid operator's contact sends into its state, and poll one on a Modbus input."""

import asyncio

import orjson
import structlog

from csms.config.dimming import DimmingConfig
from csms.feeds import modbus
from csms.feeds.meters.payloads import value_at
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.headroom import Headroom

log = structlog.get_logger()

MAX_BYTES = 64 * 1024
_STATES = dict.fromkeys(("1", "true", "on", "closed", "high"), True) | dict.fromkeys(
    ("0", "false", "off", "open", "low"), False
)
_GONE = (b"0", b"false", b"offline", b"lost", b"disconnected")


def is_closed(payload: bytes, path: str | None) -> bool:
    """Raises `ValueError`, which says what is wrong. Nothing is ever guessed."""
    if len(payload) > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES // 1024} KiB")
    try:
        text = payload.decode("utf-8-sig").strip()
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text") from None
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if text.startswith(("{", "[")):
            raise ValueError(f"it is not valid JSON at character {error.pos}") from None
        value = text
    if path is not None:
        value = value_at(value, path)
    if isinstance(value, dict | list):
        raise ValueError("it holds several values; point path at the contact's")
    word = (f"{value:g}" if isinstance(value, float) and value.is_integer() else str(value)).strip()
    if (closed := _STATES.get(word.lower())) is None:
        raise ValueError(
            f"{word[:30]!r} is none of 1 and 0, true and false, on and off, or closed and open"
        )
    return closed


def take(headroom: Headroom, payload: bytes, *, retained: bool = False) -> str:
    """Count a payload as the contact's state, or else give the reason why not."""
    dimming = headroom.dimming
    try:
        closed = is_closed(payload, dimming.settings.path if dimming.settings else None)
    except ValueError as error:
        _lose(headroom, str(error))
        return str(error)
    dimming.hear(closed, retained=retained)
    headroom.refresh()
    return ""


def take_presence(headroom: Headroom, payload: bytes) -> None:
    """What the sender, or the broker in its name, says of whether it is connected."""
    headroom.dimming.sender_is(online=payload.strip().strip(b'"').lower() not in _GONE)
    headroom.refresh()


async def keep_polling(headroom: Headroom, events: EventBus) -> None:
    """For as long as the settings name a Modbus input."""
    changed, task = asyncio.Event(), None

    def stop_outdated(event: SettingsChanged) -> None:
        """At once, so that no answer from the old input passes for the new one's."""
        if event.before.dimming != event.after.dimming:
            changed.set()
            if task is not None:
                task.cancel()

    events.subscribe(SettingsChanged, stop_outdated)
    async with asyncio.TaskGroup() as tasks:
        while True:
            changed.clear()
            if (settings := headroom.dimming.settings) and settings.source == "modbus":
                task = tasks.create_task(_poll(headroom, settings))
            await changed.wait()


async def _poll(headroom: Headroom, settings: DimmingConfig) -> None:
    dimming = headroom.dimming
    patience = min(modbus.PATIENCE_SECONDS, settings.stale_after / 3)
    async with modbus.connection(settings, patience) as connection:
        while True:
            try:
                closed = await _read(connection, settings)
            except modbus.ModbusError as error:
                _lose(headroom, str(error))
            except Exception as error:
                _lose(headroom, f"the request failed with {type(error).__name__}")
            else:
                dimming.hear(closed)
                headroom.refresh()
            await asyncio.sleep(settings.interval)


async def _read(connection: modbus.Connection, settings: DimmingConfig) -> bool:
    address, function = settings.input or 0, settings.function
    if function == 1 or function == 2:
        return await connection.read_bit(address, function)
    [word] = await connection.read_registers(address, 1, function)
    if settings.bit is not None:
        return bool(word >> settings.bit & 1)
    if word > 1:
        raise modbus.ModbusError(f"register {address} holds {word}, and not 0 or 1. Set bit")
    return bool(word)


def _lose(headroom: Headroom, fault: str) -> None:
    if not headroom.dimming.fault:
        log.warning("no state of the grid operator's contact", cause=fault)
    headroom.dimming.lose(fault)
