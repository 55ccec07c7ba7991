"""Notice what does not happen: a charger that stays away, a stop or readings that never come."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from csms.config import Settings
from csms.control.profiles.dispatch import Dispatcher
from csms.control.profiles.stray import StrayCurrent
from csms.ocpp.commands import ChargerCommands
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import DAY_SECONDS, Alerts
from csms.site.bus import EventBus
from csms.site.changes import (
    ChargerRemoved,
    ChargerSettingsChanged,
    EventsMissing,
    LiveReading,
    SessionDisowned,
    SessionEnded,
)
from csms.site.chargers import Bay, Charger
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.transactions import Transactions

OFFLINE_SECONDS = 120
SILENT_SECONDS = 1800
_SILENT, _ZERO_DEFAULT = "silent session", "zero default"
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
        stray: StrayCurrent,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        alerts: Alerts,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._chargers = chargers
        self._sessions = sessions
        self._alerts = alerts
        self._clock = clock
        self._transactions = transactions
        self._dispatcher = dispatcher
        self._config = config
        self._polls: dict[Bay, _Poll] = {}
        self._away_since: dict[Charger, float] = {}
        self._stray = stray
        self._asked_at: dict[int, float] = {}
        self._questions: set[asyncio.Task[object]] = set()
        events.subscribe(SessionDisowned, lambda event: self._close(event.charger, event.session))
        events.subscribe(EventsMissing, lambda event: self._ask_if_over(event.session))
        events.subscribe(SessionEnded, lambda event: self._ended(event.session))
        events.subscribe(LiveReading, self._heard)
        events.subscribe(ChargerRemoved, lambda event: self._forget(event.charger))
        events.subscribe(ChargerSettingsChanged, lambda _: self._drop_defaults_that_do_not_fit())
        self._drop_defaults_that_do_not_fit()

    @property
    def _interval(self) -> float:
        return self._config.server.meter_interval

    async def run(self) -> None:
        try:
            while True:
                await asyncio.sleep(max(10, self._interval))
                self._alerts.end_expired()
                for charger in self._chargers:
                    if charger.registration == "accepted":
                        self._check(charger)
        finally:
            for question in self._questions:
                question.cancel()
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
        self._stray.release_quiet(
            charger, sender.commands.connected_at, max(180, 3 * self._interval)
        )
        for number in self._stray.unheard(charger, 2 * self._interval):
            question = asyncio.create_task(sender.commands.ask_for_reading(number))
            self._questions.add(question)
            question.add_done_callback(self._questions.discard)
        if charger.aborted_starts >= 2 and not charger.needs_nonzero_default:
            self._try_nonzero_default(charger)
        for number, connector in charger.connectors.items():
            session = self._sessions.by_bay.get((charger.id, number))
            if session is None:
                continue
            quiet = now - max(session.heard_at, sender.commands.connected_at)
            self._check_silence(session, quiet)
            unplugged = connector.status == "available" and connector.status_at > session.heard_at
            if unplugged and min(quiet, now - connector.status_at) > max(180, 3 * self._interval):
                self._close(charger, session)
            elif now - session.heard_at >= 0.95 * self._interval and (
                quiet > 2 * self._interval or (charger.id, number) in self._polls
            ):
                self._poll(sender.commands, session)

    def _close(self, charger: Charger, session: Session) -> None:
        if session.active:
            charger.record_violation("missing stop")
            self._transactions.presume_ended(charger, session)

    def _check_silence(self, session: Session, quiet_seconds: float) -> None:
        """Many chargers send no readings while no current flows, and nothing is amiss then."""
        draw, subject = session.draw, f"{session.charger}/{session.connector}"
        seconds = min(quiet_seconds, self._clock() - (draw.switched_at or 0))
        could_flow = draw.limit_amps != 0 and draw.declines_since is None
        if could_flow and seconds > max(SILENT_SECONDS, 3 * self._interval):
            if (_SILENT, subject) not in self._alerts.active:
                self._ask_if_over(session)
            message = (
                f"Session {session.id} has power on offer, but its charger sends no readings. If"
                " the car has gone, close the session under Sessions. If not, reset the charger."
            )
            self._alerts.begin(_SILENT, subject, message)
        elif quiet_seconds <= self._interval or draw.declines_since is not None:
            self._alerts.end(_SILENT, subject)

    def _heard(self, event: LiveReading) -> None:
        if self._alerts.active:
            self._alerts.end(_SILENT, f"{event.charger.id}/{event.connector}")

    def _ended(self, session: Session) -> None:
        if self._alerts.active:
            self._alerts.end(_SILENT, f"{session.charger}/{session.connector}")
        self._asked_at.pop(session.id, None)

    def _ask_if_over(self, session: Session) -> None:
        sender, now = self._dispatcher.sender(session.charger), self._clock()
        if sender is None:
            return
        if self._asked_at.get(session.id, 0) > max(
            sender.commands.connected_at, now - SILENT_SECONDS
        ):
            return
        if session.active:
            self._asked_at[session.id] = now
        question = asyncio.create_task(self._close_if_over(sender.commands, session))
        self._questions.add(question)
        question.add_done_callback(self._questions.discard)

    async def _close_if_over(self, commands: ChargerCommands, session: Session) -> None:
        if await commands.transaction_is_over(session.transaction):
            self._close(commands.charger, session)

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

    def _forget(self, charger: Charger) -> None:
        self._away_since.pop(charger, None)
        for number in charger.connectors:
            if (poll := self._polls.pop((charger.id, number), None)) and poll.task:
                poll.task.cancel()

    def _try_nonzero_default(self, charger: Charger) -> None:
        charger.aborted_starts, charger.needs_nonzero_default = 0, True
        charger.needs_nonzero_default = not self._exceeded_by_defaults()
        self._tell_of_default(charger)

    def _drop_defaults_that_do_not_fit(self) -> None:
        """The settings' own defaults are checked against the limits, but learned ones are not."""
        for charger in (c for c in self._chargers if c.needs_nonzero_default):
            loads = {
                n for c in charger.connectors for n in self._chargers.outlet(charger.id, c).loads
            }
            if loads & self._exceeded_by_defaults():
                charger.needs_nonzero_default = False
                self._alerts.end(_ZERO_DEFAULT, charger.id)
                self._tell_of_default(charger)

    def _exceeded_by_defaults(self) -> set[str]:
        wanted: Counter[str] = Counter()
        for charger in (c for c in self._chargers if c.registration == "accepted"):
            amps = self._chargers.default_amps(charger)
            for number in charger.connectors:
                for name, weight in self._chargers.outlet(charger.id, number).loads.items():
                    wanted[name] += amps * weight
        return {
            name for name, limit in self._chargers.wiring.limits.items() if wanted[name] > limit
        }

    def _tell_of_default(self, charger: Charger) -> None:
        cure = (
            "It now keeps its minimum reserved. Plug in again any car that it has left waiting."
            if charger.needs_nonzero_default
            else "There is no room to reserve its minimum. Update its firmware, or make room."
        )
        message = f"Its sessions end at once under a default of 0 A. {cure}"
        self._alerts.begin(_ZERO_DEFAULT, charger.id, message, lasts_seconds=DAY_SECONDS)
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
