"""Set a charger up with as few calls as will do, each of which it can do without."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

import structlog

from csms.config import Settings
from csms.ocpp.commands import ChargerCommands
from csms.site.active_sessions import ActiveSessions
from csms.site.installed import ProfileReader
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry

T = TypeVar("T")
log = structlog.get_logger()

BLAME_SECONDS = 3
"""A step is blamed for a drop or a reboot that comes during it, or this soon after."""
REBOOT_SECONDS = 180
"""A charger that crashes closes nothing. It falls silent, and is back within this time."""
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
_AT_ENDS = ((_ENERGY, "SoC"), (_ENERGY,))
_AT_ENDS_WITH_EXPORT = ((_ENERGY, _EXPORT, "SoC"), (_ENERGY, _EXPORT))


@dataclass(slots=True)
class _Step:
    name: str
    began_at: float
    ended_at: float = math.inf


class SetUp:
    def __init__(
        self,
        commands: ChargerCommands,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        installed: ProfileReader,
        sessions: ActiveSessions,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._journal = journal
        self._clock = clock
        self._commands = commands
        self._charger = commands.charger
        self._steps: list[_Step] = []

    async def learn(self) -> None:
        """Ask what the charger can do. The first time, also clear what others left on it."""
        charger = self._charger
        found = await self._take("capabilities", self._commands.read_capabilities)
        if found is None:
            return
        idle = not any(
            (charger.id, number) in self._sessions.by_bay
            or connector.status in ("occupied", "charging")
            for number, connector in charger.connectors.items()
        )
        held = self._installed.of(charger)
        # One that was removed with a car at it may be back with that car, held by our last limit.
        idle &= all(
            connector.status == "available" or not held.connector(number).unknown
            for number, connector in charger.connectors.items()
        )
        new = charger.capabilities is None and held.default is None and charger.variant is None
        if charger.capabilities is None or found != type(found)():
            charger.capabilities = found
        if found.max_external_id is not None:
            charger.reserved_profile_ids = max(charger.reserved_profile_ids, found.max_external_id)
        if new and idle:
            await self._take("clear", self._commands.clear_profiles)
        for number in range(1, min(found.connectors or 0, _MOST_CONNECTORS) + 1):
            self._chargers.connector(charger, number)
        self._journal.save(charger)

    async def set_metering(self) -> None:
        commands = self._commands
        two_way = (
            self._charger.discharges or self._chargers.settings(self._charger.id).discharge != "off"
        )
        lists = (*_WITH_EXPORT, *_MEASURANDS) if two_way else _MEASURANDS
        await self._take(
            "interval", lambda: commands.set_interval(int(self._config.server.meter_interval))
        )
        if await self._take("measurands", lambda: commands.set_measurands(lists)) is False:
            return  # Each silence holds up the profiles.
        at_ends = (*_AT_ENDS_WITH_EXPORT, *_AT_ENDS) if two_way else _AT_ENDS
        await self._take(
            "start and end measurands", lambda: commands.set_start_and_end_measurands(at_ends)
        )

    def interrupted(self) -> None:
        """The charger dropped the connection or rebooted. Some do so over a harmless call."""
        now, heard_at = self._clock(), self._commands.heard_at
        # The steps that went out after its last sign of life cannot be the cause.
        step = next((s for s in reversed(self._steps) if s.began_at <= heard_at + 1), None)
        if step and heard_at < step.ended_at + BLAME_SECONDS and now < heard_at + REBOOT_SECONDS:
            self._charger.skipped_steps[step.name] = now
            self._journal.save(self._charger)
            log.info("set-up step will be skipped", charger=self._charger.id, step=step.name)

    async def _take(self, step: str, call: Callable[[], Awaitable[T]]) -> T | None:
        skipped_at = self._charger.skipped_steps.get(step)
        if not self._commands.open or (skipped_at and self._clock() < skipped_at + SKIP_SECONDS):
            return None
        self._steps.append(taken := _Step(step, self._clock()))
        result = await call()
        taken.ended_at = self._clock()
        return result
