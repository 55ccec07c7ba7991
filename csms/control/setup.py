"""Set a charger up with as few calls as will do, each of which it can do without."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import structlog

from csms.ocpp.remote import Remote
from csms.site.site import Site

T = TypeVar("T")
log = structlog.get_logger()

BLAME_SECONDS = 3
"""A step is blamed for a drop or a reboot that comes during it, or this soon after."""
SKIP_SECONDS = 7 * 86400
_MOST_CONNECTORS = 8
_ENERGY, _POWER, _CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
# One unsupported measurand has the whole list refused, so each list is shorter than the last.
_MEASURANDS: tuple[tuple[str, ...], ...] = (
    (_ENERGY, _POWER, _CURRENT, "SoC"),
    (_ENERGY, _POWER, _CURRENT),
    (_ENERGY, _CURRENT),
    (_ENERGY, _POWER),
    (_ENERGY,),
)
_EXPORT = "Energy.Active.Export.Register"
_WITH_EXPORT = ((*_MEASURANDS[0], _EXPORT, "Power.Active.Export"), (_ENERGY, _EXPORT, "SoC"))


class SetUp:
    def __init__(self, site: Site, remote: Remote) -> None:
        self._site = site
        self._remote = remote
        self._charger = remote.charger
        self._step: str | None = None
        self._ended_at: float | None = None

    async def learn(self) -> None:
        """Ask what the charger can do. The first time, also clear what others left on it."""
        charger, site = self._charger, self._site
        found = await self._take("capabilities", self._remote.read_capabilities)
        if found is None:
            return
        idle = not any((charger.id, number) in site.bays for number in charger.connectors)
        new = charger.capabilities is None and charger.default_amps is None and charger.form is None
        if charger.capabilities is None or found != type(found)():
            charger.capabilities = found
        if new and idle:
            await self._take("clear", self._remote.clear_profiles)
        for number in range(1, min(found.connectors or 0, _MOST_CONNECTORS) + 1):
            site.connector(charger, number)
        site.journal.save(charger)

    async def set_metering(self) -> None:
        site, remote = self._site, self._remote
        two_way = self._charger.discharges or site.settings(self._charger.id).discharge != "off"
        lists = (*_WITH_EXPORT, *_MEASURANDS) if two_way else _MEASURANDS
        await self._take(
            "interval", lambda: remote.set_interval(int(site.config.server.meter_interval))
        )
        await self._take("measurands", lambda: remote.set_measurands(lists))

    def interrupted(self) -> None:
        """The charger dropped the connection or rebooted. Some do so over a harmless call."""
        now = self._site.clock()
        if self._step and (self._ended_at is None or now - self._ended_at < BLAME_SECONDS):
            self._charger.skipped_steps[self._step] = now
            self._site.journal.save(self._charger)
            log.info("set-up step will be skipped", charger=self._charger.id, step=self._step)

    async def _take(self, step: str, call: Callable[[], Awaitable[T]]) -> T | None:
        skipped_at = self._charger.skipped_steps.get(step)
        if not self._remote.open or (skipped_at and self._site.clock() < skipped_at + SKIP_SECONDS):
            return None
        self._step, self._ended_at = step, None
        result = await call()
        self._ended_at = self._site.clock()
        return result
