"""Keep every connected charger moving towards its target: lower first, raise when there is room."""

import asyncio
from collections.abc import Callable, Mapping
from types import MappingProxyType

import structlog

from csms.config import Settings
from csms.control.profiles.guard import Guard
from csms.control.profiles.sender import (
    REFUSED_RETRY_SECONDS,
    SETTLING_SECONDS,
    ProfileSender,
    Target,
)
from csms.control.profiles.setup import SetUp
from csms.control.stretches import WAKE_BATCH, PacedWaker
from csms.ocpp.commands import ChargerCommands
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import (
    ChargerChanged,
    ChargerSettingsChanged,
    ProfileWanted,
    SessionDisowned,
)
from csms.site.chargers import Bay, Charger
from csms.site.dimming import DimmingChanged
from csms.site.installed import InstalledProfiles
from csms.site.profiles import Schedule
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry

log = structlog.get_logger()

BOOT_WAIT_SECONDS = 2
"""A charger that reconnects need not boot, so set-up starts after this long without one."""
STAGGER_SECONDS = 1
"""Between resumes, since some chargers come out of a pause unlimited for a moment."""
LONGEST_STAGGER_SECONDS = 30
HALFWAY_SECONDS = 1
"""How long a blocked profile waits for others before its lowering half goes out alone."""


class _Worker:
    """The task that sends one charger its profiles."""

    def __init__(self, sender: ProfileSender, set_up: SetUp) -> None:
        self.sender = sender
        self.set_up = set_up
        self.metering_set = False
        self.hurried = False
        """Until it has met its targets, it is the first to try for any room that opens."""
        self.wake = asyncio.Event()
        self.task: asyncio.Task[None] | None = None
        self.timer: asyncio.TimerHandle | None = None


class Dispatcher:
    def __init__(
        self,
        guard: Guard,
        replan: Callable[[], None],
        *,
        config: Settings,
        chargers: ChargerRegistry,
        installed: InstalledProfiles,
        sessions: ActiveSessions,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._events = events
        self._guard = guard
        self._replan = replan
        self._workers: dict[str, _Worker] = {}
        self._blocked: dict[_Worker, None] = {}  # Ordered: who waited longest is woken first.
        self._waker = PacedWaker()
        self._targets: dict[Bay, Target] = {}
        self.targets: Mapping[Bay, Target] = MappingProxyType(self._targets)
        """A read-only view, which follows each `aim`."""
        self.profiles_sent = 0
        self._closed = False
        self._next_resume_at = 0.0
        self._resume_at: dict[Bay, float] = {}
        self._stagger_seconds = min(STAGGER_SECONDS, config.site.slot / 20)
        events.subscribe(ChargerChanged, self._on_charger_changed)
        events.subscribe(ChargerSettingsChanged, self._on_settings_changed)
        events.subscribe(DimmingChanged, lambda _: self._wake_all())
        events.subscribe(ProfileWanted, lambda event: self._resend(event.charger.id))

    def sender(self, charger: str) -> ProfileSender | None:
        worker = self._workers.get(charger)
        return worker.sender if worker else None

    def aimed_at(self, bay: Bay, session: int) -> Schedule | None:
        """This session's last target."""
        target = self._targets.get(bay)
        return target.schedule if target and target.session == session else None

    def aim(self, targets: Mapping[Bay, Target]) -> None:
        old = self._targets
        changed = [bay for bay, target in targets.items() if old.get(bay) != target]
        changed += [bay for bay in old if bay not in targets]
        old.clear()
        old.update(targets)
        self._stagger_resumes()
        if len(changed) > WAKE_BATCH:  # The cuts make room for the rest.
            changed.sort(key=self._rise_amps)
        workers = (self._workers.get(charger) for charger, _ in changed)
        self._waker.wake((worker.wake for worker in workers if worker), first=True)

    def amend(self, targets: Mapping[Bay, Target]) -> None:
        """Change these targets, none of which ends a pause, ahead of all others."""
        self._targets.update(targets)
        for charger, _ in targets:
            if worker := self._workers.get(charger):
                worker.hurried = True
                worker.wake.set()

    def _rise_amps(self, bay: Bay) -> int:
        target = self._targets.get(bay)
        return target.schedule.amps - self._guard.peak_amps(bay) if target else 0

    def _stagger_resumes(self) -> None:
        """Give each paused car that is to charge again a moment of its own."""
        now = self._clock()
        resuming = [
            bay
            for bay, target in self.targets.items()
            if target.schedule.amps > 0
            and (draw := self._sessions.by_bay[bay].draw).pauses
            and not draw.limit_amps
        ]
        gap = min(self._stagger_seconds, LONGEST_STAGGER_SECONDS / max(1, len(resuming)))
        self._resume_at = {bay: self._resume_at[bay] for bay in resuming if bay in self._resume_at}
        for bay in resuming:
            if bay not in self._resume_at:
                self._resume_at[bay] = max(now, self._next_resume_at)
                self._next_resume_at = self._resume_at[bay] + gap

    def _on_charger_changed(self, event: ChargerChanged) -> None:
        self._wake(event.charger.id)
        self.wake_blocked()

    def _on_settings_changed(self, event: ChargerSettingsChanged) -> None:
        for charger in event.chargers:
            if (worker := self._workers.get(charger.id)) is None:
                continue
            if worker.sender.variant is None:
                self.start_over(worker.sender.commands)
            else:
                worker.sender.search_anew()
                worker.metering_set = False
        self._wake_all()  # The same amps may now be other watts.

    def _wake_all(self) -> None:
        for worker in self._workers.values():
            worker.wake.set()

    def connected(self, commands: ChargerCommands) -> None:
        self._begin(commands, BOOT_WAIT_SECONDS)

    def booted(self, commands: ChargerCommands) -> None:
        self._begin(commands, 0)

    def start_over(self, commands: ChargerCommands) -> None:
        """A charger that refused all is left alone for an hour, but may have been put right."""
        self._end(commands.charger.id, dropped=False)
        self._begin(commands, 0)

    def asked_for_profile(self, commands: ChargerCommands) -> None:
        self._resend(commands.charger.id)

    def _resend(self, charger: str) -> None:
        if sender := self.sender(charger):
            sender.resend()
            self._wake(charger)

    def disconnected(self, commands: ChargerCommands) -> None:
        self._end(commands.charger.id)
        self._chargers.set_offline(commands.charger)
        self._replan()

    async def close(self) -> None:
        tasks = [worker.task for worker in self._workers.values() if worker.task]
        self._closed = True
        for charger in list(self._workers):
            self._end(charger)
        await asyncio.gather(*tasks, return_exceptions=True)

    def _begin(self, commands: ChargerCommands, delay: float) -> None:
        charger = commands.charger
        self._end(charger.id)
        if charger.registration != "accepted" or self._closed:
            return
        self._chargers.set_online(charger)
        self._alerts.end("offline", charger.id)
        sender = ProfileSender(
            self._guard,
            commands,
            self.targets,
            self._replan,
            disowned=lambda session: self._events.publish(SessionDisowned(charger, session)),
            chargers=self._chargers,
            installed=self._installed,
            sessions=self._sessions,
            alerts=self._alerts,
            journal=self._journal,
            clock=self._clock,
        )
        worker = _Worker(
            sender,
            SetUp(
                commands,
                config=self._config,
                chargers=self._chargers,
                installed=self._installed,
                sessions=self._sessions,
                journal=self._journal,
                clock=self._clock,
            ),
        )
        self._workers[charger.id] = worker
        worker.task = asyncio.create_task(self._work(worker, delay))
        if self._installed.of(charger).default is None:
            worker.timer = asyncio.get_running_loop().call_later(
                SETTLING_SECONDS, self._settled, charger
            )
        self._replan()

    def _settled(self, charger: Charger) -> None:
        if self._installed.of(charger).default is None:
            self._replan()

    def _end(self, charger: str, *, dropped: bool = True) -> None:
        # A profile in flight stays counted as applied, and its late answer is ignored.
        if worker := self._workers.pop(charger, None):
            self._blocked.pop(worker, None)
            if dropped and not self._closed:
                worker.set_up.interrupted()
            for pending in (worker.task, worker.timer):
                if pending:
                    pending.cancel()

    def _wake(self, charger: str) -> None:
        if worker := self._workers.get(charger):
            worker.wake.set()

    def wake_blocked(self) -> None:
        for worker in self._blocked:
            if worker.hurried:
                worker.wake.set()
        if self._blocked:
            self._waker.wake(worker.wake for worker in self._blocked if not worker.hurried)

    async def _work(self, worker: _Worker, delay: float) -> None:
        await asyncio.sleep(delay)
        while True:
            try:
                await worker.set_up.learn()
                worker.sender.search_anew()
                await self._send_profiles(worker)
            except Exception:
                log.exception("sending profiles failed", charger=worker.sender.charger.id)
                await worker.sender.rest(60)

    async def _send_profiles(self, worker: _Worker) -> None:
        sender, clock = worker.sender, self._clock
        worker.metering_set = False
        blocked_at: float | None = None
        while True:
            worker.wake.clear()
            halfway = blocked_at is not None and clock() >= blocked_at + HALFWAY_SECONDS
            profile = sender.next_profile(halfway=halfway)
            if sender.blocked:
                self._blocked[worker] = None
                blocked_at = clock() if blocked_at is None else blocked_at
            else:
                self._blocked.pop(worker, None)
                blocked_at = None
                worker.hurried &= profile is not None

            if profile is not None:
                resume_at = self._resume_at.get((sender.charger.id, profile.connector), 0.0)
                if profile.schedule.amps > 0 and (wait := resume_at - clock()) > 1e-3:
                    await wait_for_event(worker.wake, wait)
                    continue
                self.profiles_sent += 1
                await sender.send(profile)
                self.wake_blocked()
            elif not worker.metering_set:
                worker.metering_set = True
                await worker.set_up.set_metering()
            elif sender.variant is None:
                await sender.rest(REFUSED_RETRY_SECONDS)
            elif sender.blocked:
                # Room also opens with time alone, when the schedule of an offline charger steps down.
                await wait_for_event(worker.wake, 60 if halfway else HALFWAY_SECONDS)
            else:
                await worker.wake.wait()


async def wait_for_event(event: asyncio.Event, seconds: float) -> None:
    """Until the event is set or the time is up, whichever comes first."""
    timer = asyncio.get_running_loop().call_later(seconds, event.set)
    try:
        await event.wait()
    finally:
        timer.cancel()
