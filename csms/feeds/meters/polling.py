"""Bring the meters' readings to the site, or else the reason why there are none."""

import asyncio
import math
from collections.abc import Iterable
from dataclasses import replace

import structlog

from csms.config.meters import MeterConfig
from csms.feeds.meters.payloads import reading_in
from csms.feeds.meters.sources import ASKED, opened
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.headroom import Headroom
from csms.site.meter_readings import MeterError, Reading
from csms.site.reversed_clamps import CURE, exporting, refuse_export

log = structlog.get_logger()


async def read_once(
    config: MeterConfig, volts: float = 230, beside: Iterable[MeterConfig] = ()
) -> Reading:
    """Ask a meter that need not be among the site's, which are `beside` it. Raises `MeterError`."""
    if config.source not in ASKED:
        raise MeterError("it sends its readings by itself, so it cannot be asked for one")
    async with opened(config) as ask:
        reading = await ask(volts)
    if not config.is_checked or config.measures == "solar":
        return reading
    sunny = any(other.measures == "solar" for other in beside)
    refuse_export(reading.watts, config, math.inf if sunny else None)
    lines = ", ".join(exporting(reading.watts))
    if lines and config.exports is None and not config.p1:
        warning = f"It shows export on {lines}, which is believed only up to what the solar meters"
        return replace(reading, warning=f"{warning} show. If it is more: {CURE.lower()}.")
    return reading


def take(headroom: Headroom, meter_id: str, payload: bytes, retained: bool = False) -> str:
    """Count a payload as a reading, or else give the reason why not."""
    if (meter := headroom.meters.get(meter_id)) is None:
        return "the meter has just been removed"
    try:
        if retained:
            raise MeterError("it was retained by the broker, so its age is unknown")
        headroom.measure(meter_id, reading_in(payload, meter.config, headroom.volts))
    except MeterError as error:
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
                if meter.config.source in ASKED and name not in polls:
                    polls[name] = meter.config, tasks.create_task(_poll(headroom, meter.config))
            await changed.wait()


async def _poll(headroom: Headroom, config: MeterConfig) -> None:
    loop = asyncio.get_running_loop()
    interval = 0 if config.p1 else config.interval  # A P1 port sets its own pace.
    async with opened(config) as ask:
        while True:
            began = loop.time()
            try:
                headroom.measure(config.id, await ask(headroom.volts))
            except MeterError as error:
                _note(headroom, config.id, str(error))
            except Exception as error:  # One meter must not end the polling of the others.
                _note(headroom, config.id, f"reading it failed with {type(error).__name__}")
            await asyncio.sleep(max(0.0, began + interval - loop.time()))
