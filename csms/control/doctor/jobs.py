"""Run checkups in the background, so that none depends on the client that asked for it."""

import asyncio
import itertools
from collections.abc import Callable

import structlog

from csms.config import Settings
from csms.control.doctor.advice import settings_toml
from csms.control.doctor.checkup import METER_CHECKS, Checkup, State
from csms.control.doctor.examination import Examination
from csms.control.doctor.probe import Interrupted, Probe
from csms.control.loop import Controller
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import LiveReading
from csms.site.chargers import Charger
from csms.site.headroom import Headroom
from csms.site.registry import ChargerRegistry

log = structlog.get_logger()

KEPT_CHECKUPS = 200
LONGEST_SECONDS = 1800
_STEPS_END_SECONDS = LONGEST_SECONDS - 300


class CannotBegin(Exception):
    """The message says why, and what to do."""


class Doctor:
    def __init__(
        self,
        controller: Controller,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        headroom: Headroom,
        alerts: Alerts,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._sessions = sessions
        self._headroom = headroom
        self._alerts = alerts
        self._clock = clock
        self._controller = controller
        self._ids = itertools.count(1)
        self._running: dict[int, tuple[Probe, asyncio.Task[None]]] = {}
        self.checkups: dict[int, Checkup] = {}
        """The latest, oldest first. They do not outlive the server."""
        events.subscribe(LiveReading, self._on_reading)

    def begin(self, charger: Charger, connector: int | None) -> Checkup:
        """With no connector named, take the first that has a car."""
        name = charger.id
        if charger.registration != "accepted":
            raise CannotBegin(f"{name!r} waits for approval. Approve it under Chargers")
        if self._controller.dispatcher.sender(name) is None:
            raise CannotBegin(f"{name!r} has not booted since its approval. Reset it, or wait")
        for number, (probe, _) in self._running.items():
            if probe.charger is charger:
                raise CannotBegin(f"checkup {number} of {name!r} is running. Wait for its end")
        known = sorted(charger.connectors)
        connector = connector or next(
            (n for n in known if (name, n) in self._sessions.by_bay), known[0]
        )
        if connector not in known:
            raise CannotBegin(f"{name!r} has no connector {connector}; it has {known}")

        checkup = Checkup(
            id=next(self._ids), charger=name, connector=connector, started_at=self._clock()
        )
        probe = Probe(
            self._controller,
            charger,
            connector,
            config=self._config,
            chargers=self._chargers,
            sessions=self._sessions,
            headroom=self._headroom,
            alerts=self._alerts,
            clock=self._clock,
        )
        for check in METER_CHECKS if probe.meters() else ():
            checkup.say(check, "waiting", "")
        self.checkups[checkup.id] = checkup
        self._running[checkup.id] = probe, asyncio.create_task(self._examine(probe, checkup))
        for old in [n for n in self.checkups if n not in self._running][:-KEPT_CHECKUPS]:
            del self.checkups[old]
        log.info("checkup started", checkup=checkup.id, charger=name, connector=connector)
        return checkup

    def cancel(self, checkup: Checkup) -> None:
        if running := self._running.get(checkup.id):
            running[1].cancel()
            self._end(checkup, "cancelled", "The checkup was cancelled.")

    async def _examine(self, probe: Probe, checkup: Checkup) -> None:
        try:
            async with asyncio.timeout(LONGEST_SECONDS):
                await Examination(probe, checkup).run(checkup.started_at + _STEPS_END_SECONDS)
            checkup.settings_toml = settings_toml(probe, checkup)
            self._end(checkup, "done", "")
        except Interrupted as why:
            self._end(checkup, "interrupted", str(why))
        except TimeoutError:
            self._end(checkup, "interrupted", f"It took over {LONGEST_SECONDS // 60} minutes.")
        except Exception:
            log.exception("checkup failed", checkup=checkup.id)
            self._end(checkup, "interrupted", "The doctor itself failed; see the server's log.")

    def _end(self, checkup: Checkup, state: State, why: str) -> None:
        probe, _ = self._running.pop(checkup.id)
        probe.hand_back()
        checkup.state = state
        checkup.skip_the_rest(why)
        log.info("checkup ended", checkup=checkup.id, state=state)

    def _on_reading(self, event: LiveReading) -> None:
        for probe, _ in self._running.values():
            if probe.bay == (event.charger.id, event.connector):
                probe.take(event.reading)
