"""Bring one connected charger to its targets, one guarded profile at a time."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import structlog

from csms.control.profiles import holdings
from csms.control.profiles.guard import Guard, amps_at
from csms.control.profiles.variants import VariantSearch, default_profile, live_profile
from csms.ocpp.commands import ChargerCommands, Outcome
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Bay
from csms.site.profiles import Profile, ProfileVariant, Schedule
from csms.site.records import Journal, ProfileRecord, StoreError
from csms.site.registry import ChargerRegistry

log = structlog.get_logger()

SETTLING_SECONDS = 5
"""How long an idle charger may take to accept its default before others make room for its rating."""
PATIENCE = 3
"""Refusals, or silences, in a row before a form that should work is given up."""
DOUBT_SECONDS = 120
"""For this long after a start or a reconnection, the two ends may differ on what session runs."""
RETRY_SECONDS = 5
LONGEST_RETRY_SECONDS = 300
REFUSED_RETRY_SECONDS = 3600


@dataclass(frozen=True, slots=True)
class Target:
    session: int
    schedule: Schedule


class ProfileSender:
    """Lives from a connection or a boot to the next, so each reinstalls every profile."""

    def __init__(
        self,
        guard: Guard,
        remote: ChargerCommands,
        targets: Mapping[Bay, Target],
        replan: Callable[[], None],
        *,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        alerts: Alerts,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._chargers = chargers
        self._sessions = sessions
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self.remote = remote
        self.charger = remote.charger
        self._guard = guard
        self._targets = targets
        self._replan = replan
        self._began = clock()
        self._confirmed: dict[int, Profile] = {}
        self._cleared: set[Profile] = set()
        self._failures = 0
        self._times_ignored = 0
        self._resting = False
        self.blocked = False
        """A profile waits for others to be lowered."""
        self.search_anew()

    @property
    def form(self) -> ProfileVariant | None:
        return self._search.form

    def search_anew(self) -> None:
        self._search = VariantSearch(self.charger, self._chargers.settings(self.charger.id))

    def steerable(self, connector: int) -> bool:
        """Whether a plan may count on this connector to do as it is told."""
        charger = self.charger
        if self._resting or self.form is None or charger.distrusted:
            return False
        if charger.connectors[connector].holding.unknown:
            return False
        if charger.default_amps is not None or charger.connectors[connector].holding.covered:
            return True
        idle = (charger.id, connector) not in self._sessions.by_bay
        return idle and self._clock() < self._began + SETTLING_SECONDS

    def resend(self) -> None:
        self._confirmed = {n: profile for n, profile in self._confirmed.items() if n == 0}

    def ignored(self, connector: int) -> None:
        """It draws more than it agreed to: say it once more, and then in the next form."""
        profile = self._confirmed.pop(connector, None) or self._confirmed.pop(0, None)
        if profile is not None and self.form is not None:
            self._times_ignored += 1
            if self._times_ignored > 1:
                self._give_up_on(profile)

    def obeyed(self) -> None:
        self._times_ignored = 0

    def next_profile(self, *, halfway: bool) -> Profile | None:
        """The next that is due and admitted. With `halfway`, the lowering half of one that is not."""
        self.blocked = False
        while (form := self.form) is not None:
            profile = self._due(form, halfway)
            if profile is None or not self._search.was_refused(profile):
                return profile
            self._give_up_on(profile)
        return None

    async def send(self, profile: Profile) -> None:
        """Send a profile that `next_profile` has just given, with no `await` in between."""
        charger = self.charger
        outcome: Outcome = "unsent"
        self._confirmed.pop(profile.connector, None)
        default_amps = charger.default_amps
        raises = holdings.may_hold(charger, profile, self._guard, self._clock())
        self._recount()
        try:
            if raises:
                await self._store_raise(profile, default_amps)
            if self._applies(profile):
                outcome = await self.remote.set_profile(profile)
        except StoreError:
            log.warning("raise withheld: it could not be stored", charger=charger.id)
        was_steerable = self.steerable(max(1, profile.connector))
        holdings.answered(charger, profile, outcome, self._clock())
        self._recount()
        self._journal.append(
            ProfileRecord(at=self._clock(), charger=charger.id, profile=profile, outcome=outcome)
        )
        if not self._applies(profile):
            return
        if outcome != "accepted":
            await self._failed(profile, outcome)
            return
        self._took(profile)
        if not was_steerable and self.steerable(max(1, profile.connector)):
            self._replan()
        await self._clear_other_forms(profile)
        await self._clear_unknown(profile)

    async def rest(self, seconds: float) -> None:
        """Leave the charger alone, and have the plan count it at all that it could draw."""
        self._resting = True
        self._replan()
        await asyncio.sleep(seconds)
        self._resting = False
        if self.form is None:
            self.search_anew()
        self._replan()

    async def _store_raise(self, profile: Profile, default_before: int | None) -> None:
        """A restarted server must know of every raise.

        One that is given up stops being counted, or its repeat would pass for no raise.
        """
        try:
            await self._journal.durable()
        except (StoreError, asyncio.CancelledError):
            charger = self.charger
            holdings.answered(charger, profile, "unsent", self._clock())
            if profile.connector == 0 and charger.default_amps is not None:
                charger.default_amps = default_before
            self._recount()
            raise

    def _applies(self, profile: Profile) -> bool:
        return profile.session is None or profile.session in self._sessions.by_id

    def _due(self, form: ProfileVariant, halfway: bool) -> Profile | None:
        charger, guard = self.charger, self._guard
        if form.purpose == "session":
            default = default_profile(
                charger,
                form,
                self._chargers.outlet(charger.id, 1),
                self._chargers.default_amps(charger),
            )
            if self._confirmed.get(0) != default:
                if guard.admits_default(charger, default.schedule.amps):
                    return default
                self.blocked = True
        for number in charger.connectors:
            bay = charger.id, number
            if (schedule := self._wanted(bay, form)) is None:
                continue
            profile = self._worded(form, bay, schedule)
            if self._confirmed.get(number) == profile:
                continue
            if guard.admits(charger, number, profile.schedule):
                return profile
            self.blocked = True
            if halfway:
                lower = self._worded(form, bay, self._lowering_half(bay, profile.schedule))
                if self._confirmed.get(number) != lower and not guard.raises(
                    charger, number, lower.schedule
                ):
                    return lower
        return None

    def _wanted(self, bay: Bay, form: ProfileVariant) -> Schedule | None:
        charger = self.charger
        session, target = self._sessions.by_bay.get(bay), self._targets.get(bay)
        if session is None:
            return (
                None
                if form.purpose == "session"
                else Schedule(self._chargers.default_amps(charger))
            )
        if charger.distrusted:
            # Its rating is reserved, so any limit is safe. Only a low one shows if it obeys.
            outlet = self._chargers.outlet(*bay)
            amps = max(0, session.draw.limit_amps) if session.draw.limit_at else outlet.min_amps
            return Schedule(amps if amps < outlet.max_amps - 3 else outlet.min_amps)
        if form.purpose != "session" and not charger.connectors[bay[1]].holding.covered:
            # From its rating, any limit would pass for no raise, and so go out before it is stored.
            return Schedule(self._chargers.default_amps(charger))
        return target.schedule if target is not None and target.session == session.id else None

    def _worded(self, form: ProfileVariant, bay: Bay, schedule: Schedule) -> Profile:
        session = self._sessions.by_bay.get(bay)
        return live_profile(
            self.charger, form, bay[1], schedule, self._chargers.outlet(*bay, session), session
        )

    def _lowering_half(self, bay: Bay, wanted: Schedule) -> Schedule:
        """No higher than what is wanted, nor than what is held. Two cars can then swap places."""
        held = self._guard.imports.counted[bay][1]
        amps = max(0, min(wanted.amps, amps_at(held, self._clock())))
        last_amps = min(wanted.last_amps, held[-1][1])
        profiles = self.charger.connectors[bay[1]].holding.profiles
        untils = {
            s.until for s in (wanted, *(p.schedule for p in profiles)) if s.until and s.amps >= 0
        }
        for until in sorted(untils, reverse=amps < last_amps):
            lower = Schedule(amps, until, last_amps)
            if amps != last_amps and not self._guard.raises(self.charger, bay[1], lower):
                return lower
        return Schedule(min(amps, last_amps))

    def _took(self, profile: Profile) -> None:
        charger = self.charger
        self._failures = 0
        self._confirmed[profile.connector] = profile
        self._alerts.end("unresponsive", charger.id)
        if profile.connector == 0:
            return
        charger.form = self.form
        self._alerts.end("uncontrollable", charger.id)
        if session := self._sessions.by_bay.get((charger.id, profile.connector)):
            outlet = self._chargers.outlet(charger.id, profile.connector, session)
            session.draw.grant(profile.schedule.amps, outlet.watts_per_amp, self._clock())
            self._journal.save(session)

    async def _failed(self, profile: Profile, outcome: Outcome) -> None:
        charger = self.charger
        self._failures += 1
        if outcome == "refused" and profile.schedule.amps < 0:
            if session := self._sessions.by_bay.get((charger.id, profile.connector)):
                holdings.give_up_discharge(
                    charger,
                    session,
                    "refused to discharge",
                    chargers=self._chargers,
                    alerts=self._alerts,
                    journal=self._journal,
                )
            await asyncio.sleep(1)
        elif outcome == "refused":
            # The best form is refused now and then for a passing reason, such as a session's end.
            likely = not self._search.moved and (profile.connector != 0 or charger.form is not None)
            if likely and (self._failures < PATIENCE or self._session_in_doubt(profile)):
                await asyncio.sleep(self._failures)
            else:
                self._give_up_on(profile)
        else:
            wait = min(LONGEST_RETRY_SECONDS, RETRY_SECONDS * 2 ** min(10, self._failures - 1))
            if outcome == "unanswered" and self.remote.open:
                message = "Does not answer its profiles, so all that it could draw stays reserved."
                self._alerts.begin("unresponsive", charger.id, message)
                unproven = charger.form is None and charger.default_amps is None
                if self._failures >= PATIENCE and (self._search.moved or unproven):
                    self._give_up_on(profile)
            await self.rest(wait)

    def _session_in_doubt(self, profile: Profile) -> bool:
        """Our answer to its start may be lost, or its stop queued. That is no fault of the form."""
        session = self._sessions.by_id.get(profile.session or 0)
        return (
            session is not None
            and self.form == self.charger.form
            and self._clock() < max(self._began, session.seen_at) + DOUBT_SECONDS
        )

    def _give_up_on(self, profile: Profile) -> None:
        self._search.give_up_on(profile)
        self._failures = self._times_ignored = 0
        if self.form is None:
            self.charger.forget_profiles()
            self._recount()
            message = (
                "Refuses or ignores every form of charging profile, so its full rating is reserved."
                " Switch on smart charging, or external load management, in its own settings."
            )
            self._alerts.begin("uncontrollable", self.charger.id, message)
        self._replan()

    async def _clear_other_forms(self, taken: Profile) -> None:
        """Remove our profiles of other purposes, which could override or cap this one."""
        charger, purpose = self.charger, taken.form.purpose
        if taken.connector == 0:
            return
        holding = charger.connectors[taken.connector].holding
        if purpose == "station" and self._confirmed.pop(0, charger.default_amps) is not None:
            charger.default_amps = None
            self._recount()
            outlet = self._chargers.outlet(charger.id, 1)
            await self.remote.clear_profiles(default_profile(charger, taken.form, outlet, 0))
        for stale in [
            p for p in holding.profiles if p.form.purpose != purpose and p not in self._cleared
        ]:
            self._cleared.add(stale)
            holding.covered = purpose != "session"
            if await self.remote.clear_profiles(stale):
                holding.profiles = [
                    p for p in holding.profiles if p.form.purpose != stale.form.purpose
                ]
            self._recount()

    async def _clear_unknown(self, taken: Profile) -> None:
        """After a restore: once a lasting profile lies beneath, remove what may lie above it."""
        for number, connector in list(self.charger.connectors.items()):
            if not connector.holding.unknown or taken.connector not in (0, number):
                continue
            forms = [ProfileVariant(purpose="session"), ProfileVariant(purpose="default")]
            gone = [
                await self.remote.clear_profiles(
                    Profile(connector=number, form=form, schedule=Schedule(0)), if_any=True
                )
                for form in forms
                if taken.connector == 0 or form.purpose != taken.form.purpose
            ]
            vacant = connector.status == "available" and (
                connector.status_at >= self.remote.connected_at
            )
            if all(gone) or vacant:
                connector.holding.unknown = False
                connector.holding.changed_at = self._clock()
                self._recount()
                self._replan()

    def _recount(self) -> None:
        self._guard.recount(self.charger)
        self._journal.save(self.charger)
