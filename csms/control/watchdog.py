"""Notice what does not happen: a charger that stays away, a stop or readings that never come."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from csms.config import Config
from csms.control.profiles.dispatch import Dispatcher
from csms.ocpp.commands import ChargerCommands
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Bay, Charger
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.transactions import Transactions

OFFLINE_SECONDS = 120
LONGEST_POLL_SECONDS = 6 * 3600


@dataclass(slots=True)
class _Poll:
    next_at: float = 0.0
    refusals: int = 0
    task: asyncio.Task[None] | None = None


class Watchdog:
    def __init__(
        self,
        transactions: Transactions,
        dispatcher: Dispatcher,
        *,
        config: Config,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        alerts: Alerts,
        clock: Callable[[], float],
    ) -> None:
        self._chargers = chargers
        self._sessions = sessions
        self._alerts = alerts
        self._clock = clock
        self._transactions = transactions
        self._dispatcher = dispatcher
        self._interval = config.server.meter_interval
        self._polls: dict[Bay, _Poll] = {}
        self._away_since: dict[Charger, float] = {}

    async def run(self) -> None:
        try:
            while True:
                await asyncio.sleep(max(10, self._interval))
                for charger in self._chargers:
                    if charger.registration == "accepted":
                        self._check(charger)
        finally:
            for poll in self._polls.values():
                if poll.task:
                    poll.task.cancel()

    def _check(self, charger: Charger) -> None:
        now = self._clock()
        sender = self._dispatcher.sender(charger.id)
        if sender is None:
            if now - self._away_since.setdefault(charger, now) >= OFFLINE_SECONDS:
                self._alert_offline(charger)
            return
        self._away_since.pop(charger, None)
        if charger.aborted_starts >= 2 and not charger.needs_nonzero_default:
            self._try_nonzero_default(charger)
        for number, connector in charger.connectors.items():
            session = self._sessions.by_bay.get((charger.id, number))
            if session is None:
                continue
            quiet = now - max(session.heard_at, sender.commands.connected_at)
            unplugged = connector.status == "available" and connector.status_at > session.heard_at
            if unplugged and min(quiet, now - connector.status_at) > max(180, 3 * self._interval):
                charger.record_violation("missing stop")
                self._transactions.presume_ended(charger, session)
            elif now - session.heard_at >= 0.95 * self._interval and (
                quiet > 2 * self._interval or (charger.id, number) in self._polls
            ):
                self._poll(sender.commands, session)

    def _alert_offline(self, charger: Charger) -> None:
        message = "Not connected. What it could draw stays reserved. Check its power and network."
        for number in charger.connectors:
            if session := self._sessions.by_bay.get((charger.id, number)):
                message += (
                    f" Session {session.id} is still open and unbilled: if the charger does not"
                    " come back, close it under Sessions."
                )
        message += " If the charger is gone for good, switch it off and remove it."
        standing = self._alerts.active.get(("offline", charger.id))
        if standing is not None and standing.message != message:
            self._alerts.end("offline", charger.id)
        self._alerts.begin("offline", charger.id, message)

    def _try_nonzero_default(self, charger: Charger) -> None:
        wanted = dict.fromkeys(self._chargers.wiring.limits, 0)
        for other in (c for c in self._chargers if c.registration == "accepted"):
            amps = (
                self._chargers.settings(other.id).least_amps
                if other is charger
                else self._chargers.default_amps(other)
            )
            for number in other.connectors:
                for name, weight in self._chargers.outlet(other.id, number).loads.items():
                    wanted[name] += amps * weight
        fits = all(wanted[name] <= limit for name, limit in self._chargers.wiring.limits.items())
        charger.aborted_starts, charger.needs_nonzero_default = 0, fits
        cure = (
            "It now keeps its minimum reserved."
            if fits
            else "There is no room to reserve its minimum."
        )
        self._alerts.begin(
            "zero default", charger.id, f"Its sessions end at once under a default of 0 A. {cure}"
        )
        self._chargers.changed(charger)

    def _poll(self, commands: ChargerCommands, session: Session) -> None:
        poll = self._polls.setdefault((session.charger, session.connector or 1), _Poll())
        if self._clock() >= poll.next_at and (poll.task is None or poll.task.done()):
            poll.task = asyncio.create_task(self._trigger(commands, session.connector or 1, poll))

    async def _trigger(self, commands: ChargerCommands, connector: int, poll: _Poll) -> None:
        # Some take a trigger only for the whole station.
        taken = await commands.ask_for_reading(connector) or await commands.ask_for_reading(None)
        poll.refusals = 0 if taken else poll.refusals + 1
        wait = min(LONGEST_POLL_SECONDS, self._interval * 4 ** min(poll.refusals, 8))
        poll.next_at = 0 if taken else self._clock() + wait
