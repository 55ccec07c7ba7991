"""Bring one connected charger to its targets, one guarded profile at a time."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import structlog

from csms.control.profiles.accounts import amps_at
from csms.control.profiles.discharge_faults import give_up_discharge
from csms.control.profiles.guard import Guard
from csms.control.profiles.variants import VariantSearch, default_profile, live_profile
from csms.ocpp.commands import ChargerCommands
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Bay
from csms.site.installed import InstalledProfiles, Sent, may_hold_anything
from csms.site.profiles import ChargerProfiles, Outcome, Profile, ProfileVariant, Reason, Schedule
from csms.site.records import Journal, ProfileRecord, StoreError
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session

log = structlog.get_logger()

SETTLING_SECONDS = 5
"""How long an idle charger may take to accept its default before others make room for its rating."""
PATIENCE = 3
"""Refusals, or silences, in a row before a variant that should work is given up."""
DOUBT_SECONDS = 120
"""For this long after a start or a reconnection, the two ends may differ on what session runs."""
RETRY_SECONDS = 5
LONGEST_RETRY_SECONDS = 300
REFUSED_RETRY_SECONDS = 3600
_GUESSED_RESERVED_IDS = (1000, 10**6, 2 * 10**9)


@dataclass(frozen=True, slots=True)
class Target:
    session: int
    schedule: Schedule


def _outcome(answer: Outcome | Reason) -> Outcome:
    match answer:
        case "too soon" | "reserved id" | "no transaction":
            return "refused"
        case "crossed":
            return "unanswered"
        case _:
            return answer


class ProfileSender:
    """Lives from a connection or a boot to the next, so each reinstalls every profile."""

    def __init__(
        self,
        guard: Guard,
        commands: ChargerCommands,
        targets: Mapping[Bay, Target],
        replan: Callable[[], None],
        *,
        disowned: Callable[[Session], None],
        chargers: ChargerRegistry,
        installed: InstalledProfiles,
        sessions: ActiveSessions,
        alerts: Alerts,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self.commands = commands
        self.charger = commands.charger
        self._guard = guard
        self._targets = targets
        self._replan = replan
        self._began = clock()
        self._confirmed: dict[int, Profile] = {}
        self._cleared: set[Profile] = set()
        self._failures = 0
        self._times_ignored = 0
        self._resting = False
        self._disown = disowned
        self._disowned: set[int] = set()
        self._pinned: set[int] = set()
        """The connectors that have taken a limit since their session was reopened."""
        self._refused_since: dict[int, float] = {}
        self._resends = 0
        self._update_seconds = 0.0
        self._waited_for_rate = False
        self.blocked = False
        """A profile waits for others to be lowered."""
        self.search_anew()

    @property
    def variant(self) -> ProfileVariant | None:
        return self._search.variant

    @property
    def _held(self) -> ChargerProfiles:
        return self._installed.of(self.charger)

    def search_anew(self) -> None:
        self._search = VariantSearch(self.charger, self._chargers.settings(self.charger.id))

    def controllable(self, connector: int) -> bool:
        """Whether a plan may count on this connector to do as it is told."""
        held = self._held
        if self._resting or self.variant is None or self._chargers.is_retiring(self.charger):
            return False
        own = held.connector(connector)
        if held.ignores_limits or own.unknown or own.stray_current:
            return False
        if held.limits_new_cars(connector):
            return True
        idle = (self.charger.id, connector) not in self._sessions.by_bay
        return idle and self._clock() < self._began + SETTLING_SECONDS

    def resend(self) -> None:
        """A profile that is on its way does not count: it left before the charger asked."""
        self._resends += 1
        self._confirmed = {n: profile for n, profile in self._confirmed.items() if n == 0}

    def ignored(self, connector: int) -> None:
        """It draws more than it agreed to: say it once more, and then in the next variant."""
        profile = self._confirmed.pop(connector, None) or self._confirmed.pop(0, None)
        if profile is not None and self.variant is not None:
            self._times_ignored += 1
            if self._times_ignored > 1:
                self._give_up_on(profile)

    def obeyed(self) -> None:
        self._times_ignored = 0

    def next_profile(self, *, halfway: bool) -> Profile | None:
        """The next that is due and admitted. With `halfway`, the lowering half of one that is not."""
        self.blocked = False
        while (variant := self.variant) is not None:
            profile = self._due(variant, halfway)
            if profile is None or not self._search.was_refused(profile):
                return profile
            self._give_up_on(profile)
        return None

    async def send(self, profile: Profile) -> None:
        """Send a profile that `next_profile` has just given, with no `await` in between."""
        charger = self.charger
        answer: Outcome | Reason = "unsent"
        resends = self._resends
        self._confirmed.pop(profile.connector, None)
        raises = self._guard.raises(charger, profile)
        sent = self._installed.sending(charger, profile)
        if await self._stored(sent, raises=raises) and self._applies(profile):
            answer = await self.commands.set_profile(profile)
        outcome = _outcome(answer)
        was_controllable = self.controllable(max(1, profile.connector))
        self._installed.answered(sent, outcome)
        self._journal.append(
            ProfileRecord(at=self._clock(), charger=charger.id, profile=profile, outcome=outcome)
        )
        if not self._applies(profile):
            return
        if outcome != "accepted":
            await self._failed(profile, answer)
            return
        self._took(profile)
        if resends != self._resends and profile.connector:
            del self._confirmed[profile.connector]
        if not was_controllable and self.controllable(max(1, profile.connector)):
            self._replan()
        await self._clear_superseded(profile)
        await self._clear_unknown(profile)

    async def rest(self, seconds: float) -> None:
        """Leave the charger alone, and have the plan count it at all that it could draw."""
        self._resting = True
        self._replan()
        await asyncio.sleep(seconds)
        self._resting = False
        if self.variant is None:
            self.search_anew()
        self._replan()

    async def _stored(self, sent: Sent, *, raises: bool) -> bool:
        """Whether the profile may go out. A restarted server must know of every raise.

        A cut goes out even while the database is down. A raise that is given up stops being
        counted, or its repeat would pass for no raise.
        """
        try:
            if raises or sent.is_news:
                await self._journal.durable()
        except StoreError:
            if raises:
                log.warning("raise withheld: it could not be stored", charger=self.charger.id)
                return False
        except asyncio.CancelledError:
            self._installed.answered(sent, "unsent")
            raise
        return True

    def _applies(self, profile: Profile) -> bool:
        return profile.session is None or profile.session in self._sessions.by_id

    def _due(self, variant: ProfileVariant, halfway: bool) -> Profile | None:
        charger, guard = self.charger, self._guard
        if variant.purpose == "session":
            default = default_profile(
                charger,
                variant,
                self._chargers.outlet(charger.id, 1),
                self._guard.default_amps(charger),
            )
            if self._confirmed.get(0) != default:
                if guard.admits(charger, default):
                    return default
                self.blocked = True
        for number in charger.connectors:
            bay = charger.id, number
            if (schedule := self._wanted(bay, variant)) is None:
                continue
            profile = self._profile_for(variant, bay, schedule)
            if self._confirmed.get(number) == profile and not self._is_unpinned(number):
                continue
            if guard.admits(charger, profile):
                return profile
            self.blocked = True
            if halfway:
                lower = self._profile_for(
                    variant, bay, self._lowering_half(variant, bay, profile.schedule)
                )
                if self._confirmed.get(number) != lower and not guard.raises(charger, lower):
                    return lower
        return None

    def _wanted(self, bay: Bay, variant: ProfileVariant) -> Schedule | None:
        charger = self.charger
        session, target = self._sessions.by_bay.get(bay), self._targets.get(bay)
        if session is None:
            return (
                None
                if variant.purpose == "session"
                else Schedule(self._guard.default_amps(charger))
            )
        if self._chargers.is_retiring(charger):
            return Schedule(0)
        if self._held.ignores_limits:
            # Its rating is reserved, so any limit is safe. Only a low one shows if it obeys.
            outlet = self._chargers.outlet(*bay)
            amps = max(0, session.draw.limit_amps) if session.draw.limit_at else outlet.min_amps
            return Schedule(amps if amps < outlet.max_amps - 3 else outlet.min_amps)
        if variant.purpose != "session" and not self._held.connector(bay[1]).lasting_purpose:
            # From its rating, any limit would pass for no raise, and so go out even if not stored.
            return Schedule(self._guard.default_amps(charger))
        if target is None or target.session != session.id:
            return None
        if self._is_unpinned(bay[1]):
            # It counts at its rating, so a true raise would not wait for the cuts of others.
            return Schedule(max(0, min(target.schedule.amps, session.draw.limit_amps)))
        return target.schedule

    def _is_unpinned(self, connector: int) -> bool:
        if not may_hold_anything(self._held.connector(connector)):
            self._pinned.discard(connector)
            return False
        return connector not in self._pinned

    def _profile_for(self, variant: ProfileVariant, bay: Bay, schedule: Schedule) -> Profile:
        session = self._sessions.by_bay.get(bay)
        return live_profile(
            self.charger, variant, bay[1], schedule, self._chargers.outlet(*bay, session), session
        )

    def _lowering_half(self, variant: ProfileVariant, bay: Bay, wanted: Schedule) -> Schedule:
        """No higher than what is wanted, nor than what is held. Two cars can then swap places."""
        held = self._guard.imports.counted[bay][1]
        amps = max(0, min(wanted.amps, amps_at(held, self._clock())))
        last_amps = min(wanted.last_amps, held[-1][1])
        profiles = self._held.connector(bay[1]).profiles
        untils = {
            s.until for s in (wanted, *(p.schedule for p in profiles)) if s.until and s.amps >= 0
        }
        for until in sorted(untils, reverse=amps < last_amps):
            lower = Schedule(amps, until, last_amps)
            if amps != last_amps and not self._guard.raises(
                self.charger, self._profile_for(variant, bay, lower)
            ):
                return lower
        return Schedule(min(amps, last_amps))

    def _took(self, profile: Profile) -> None:
        charger = self.charger
        self._failures, self._waited_for_rate = 0, False
        self._refused_since.pop(profile.session or 0, None)
        self._confirmed[profile.connector] = profile
        self._alerts.end("unresponsive", charger.id)
        if profile.connector == 0:
            return
        if may_hold_anything(self._held.connector(profile.connector)):
            self._pinned.add(profile.connector)
        if charger.variant != self.variant:
            charger.variant = self.variant
            self._journal.save(charger)
        self._alerts.end("uncontrollable", charger.id)
        if session := self._sessions.by_bay.get((charger.id, profile.connector)):
            outlet = self._chargers.outlet(charger.id, profile.connector, session)
            session.draw.grant(profile.schedule.amps, outlet.watts_per_amp, self._clock())
            session.draw.limit_until = profile.schedule.until
            session.draw.later_amps = profile.schedule.then_amps
            self._journal.save(session)

    async def _failed(self, profile: Profile, answer: Outcome | Reason) -> None:
        charger, outcome = self.charger, _outcome(answer)
        if answer == "crossed":  # No fault of the charger's, and it is due again at once.
            return
        if answer == "too soon":
            await self._wait_for_rate_limit()
            return
        if answer == "reserved id" and self._skip_reserved_ids():
            return
        self._failures += 1
        if outcome == "refused" and (session := self._forgotten_session(profile, answer)):
            await self._close_if_it_lasts(profile, session)
        elif outcome == "refused" and profile.schedule.amps < 0:
            if session := self._sessions.by_bay.get((charger.id, profile.connector)):
                give_up_discharge(
                    charger,
                    session,
                    "refused to discharge",
                    chargers=self._chargers,
                    alerts=self._alerts,
                    journal=self._journal,
                )
            await asyncio.sleep(1)
        elif outcome == "refused":
            # The best variant is refused now and then for a passing reason, such as a session's end.
            likely = not self._search.moved and (
                profile.connector != 0 or charger.variant is not None
            )
            if likely and (self._failures < PATIENCE or self._session_in_doubt(profile)):
                await asyncio.sleep(self._failures)
            else:
                self._give_up_on(profile)
        else:
            wait = min(LONGEST_RETRY_SECONDS, RETRY_SECONDS * 2 ** min(10, self._failures - 1))
            if outcome == "unanswered" and self.commands.open:
                message = (
                    "Does not answer its profiles, so all that it could draw stays reserved."
                    " Check its network, and reset it."
                )
                self._alerts.begin("unresponsive", charger.id, message)
                unproven = charger.variant is None and self._held.default is None
                if self._failures >= PATIENCE and (self._search.moved or unproven):
                    self._give_up_on(profile)
            await self.rest(wait)

    async def _wait_for_rate_limit(self) -> None:
        """A try that comes too soon may start the charger's timer anew, so wait all of it out."""
        known = self.charger.capabilities and self.charger.capabilities.update_seconds
        seconds = self._update_seconds * (2 if self._waited_for_rate else 1)
        self._update_seconds = max(min(seconds, REFUSED_RETRY_SECONDS), known or RETRY_SECONDS)
        self._waited_for_rate = True
        await self.rest(self._update_seconds + 1)

    def _skip_reserved_ids(self) -> bool:
        """For a charger that does not say how many it reserves. False if none are left to try."""
        charger = self.charger
        more = next((n for n in _GUESSED_RESERVED_IDS if n > charger.reserved_profile_ids), None)
        if more is not None:
            charger.reserved_profile_ids = more
            self._journal.save(charger)
        return more is not None

    def _forgotten_session(self, profile: Profile, answer: Outcome | Reason) -> Session | None:
        """The session, if a refusal is better explained by its end than by the variant."""
        session = self._sessions.by_id.get(profile.session or 0)
        if session is None or session.id in self._disowned or self._search.moved:
            return None
        if self.variant != self.charger.variant:
            return None
        if answer != "no transaction" and session.seen_at >= self._began:
            return None
        since, draw = self._refused_since.setdefault(session.id, self._clock()), session.draw
        connector = self.charger.connectors[profile.connector]
        charging = connector.status == "charging" and connector.status_at >= self._began
        measured = (draw.measured_at or 0) > since and abs(draw.power_w or 0) > 100
        return None if charging or measured or draw.drew_at > since else session

    async def _close_if_it_lasts(self, profile: Profile, session: Session) -> None:
        if self._clock() < self._refused_since[session.id] + DOUBT_SECONDS:
            await asyncio.sleep(self._failures)
            return
        self._disowned.add(session.id)  # If it turns out to run, the variant is at fault after all.
        self._failures = 0
        await self.commands.clear_profiles(profile)
        self._disown(session)

    def _session_in_doubt(self, profile: Profile) -> bool:
        """Our answer to its start may be lost, or its stop queued. That is no fault of the variant."""
        session = self._sessions.by_id.get(profile.session or 0)
        return (
            session is not None
            and self.variant == self.charger.variant
            and self._clock() < max(self._began, session.seen_at) + DOUBT_SECONDS
        )

    def _give_up_on(self, profile: Profile) -> None:
        self._search.give_up_on(profile)
        self._failures = self._times_ignored = 0
        if self.variant is None:
            self._installed.refuses_all(self.charger)
            message = (
                "Refuses or ignores every form of charging profile, so its full rating is reserved."
                " Switch on smart charging, or external load management, in its own settings."
            )
            self._alerts.begin("uncontrollable", self.charger.id, message)
        self._replan()

    async def _clear_superseded(self, taken: Profile) -> None:
        charger, installed = self.charger, self._installed
        for stale in installed.superseded(charger, taken):
            if stale not in self._cleared and installed.clearing(charger, stale):
                if stale.connector == 0:
                    self._confirmed.pop(0, None)
                try:
                    await self._journal.durable()  # Or a restarted server could still rely on it.
                except StoreError:
                    return
                self._cleared.add(stale)
                if await self.commands.clear_profiles(stale):
                    installed.cleared(charger, stale)
                    self._cleared.discard(stale)

    async def _clear_unknown(self, taken: Profile) -> None:
        """Once a lasting profile lies beneath, remove those that may lie above it unrecorded."""
        for number, connector in list(self.charger.connectors.items()):
            if not self._held.connector(number).unknown or taken.connector not in (0, number):
                continue
            gone = True
            for purpose in ("session", "default"):
                if taken.connector == 0 or purpose != taken.variant.purpose:
                    variant = ProfileVariant(purpose=purpose)
                    stale = Profile(connector=number, variant=variant, schedule=Schedule(0))
                    if await self.commands.clear_profiles(stale, if_any=True):
                        self._installed.cleared(self.charger, stale)
                    else:
                        gone = False
            vacant = connector.status == "available" and (
                connector.status_at >= self.commands.connected_at
            )
            if gone or vacant:
                self._installed.cleared_unknown(self.charger, number)
                self._replan()
