"""Bring one connected charger to its targets, one guarded profile at a time."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import structlog

from csms.control.forms import FormSearch, default_profile, live_profile
from csms.control.guard import Guard, amps_at
from csms.ocpp.remote import Outcome, Remote
from csms.site.profiles import Form, Profile, Schedule
from csms.site.records import ProfileRecord, StoreError
from csms.site.site import Bay, Site

log = structlog.get_logger()

SETTLING_SECONDS = 5
"""How long an idle charger may take to accept its default before others make room for its rating."""
PATIENCE = 3
"""Refusals, or silences, in a row before a form that should work is given up."""
RETRY_SECONDS = 5
LONGEST_RETRY_SECONDS = 300
REFUSED_RETRY_SECONDS = 3600


@dataclass(frozen=True, slots=True)
class Target:
    session: int
    schedule: Schedule


class Steering:
    """Lives from a connection or a boot to the next, so each reinstalls every profile."""

    def __init__(
        self,
        site: Site,
        guard: Guard,
        remote: Remote,
        targets: Mapping[Bay, Target],
        replan: Callable[[], None],
    ) -> None:
        self.remote = remote
        self.charger = remote.charger
        self._site = site
        self._guard = guard
        self._targets = targets
        self._replan = replan
        self._began = site.clock()
        self._search = FormSearch(self.charger)
        self._confirmed: dict[int, Profile] = {}
        self._cleared: set[Profile] = set()
        self._failures = 0
        self._resting = False
        self.blocked = False
        """A profile waits for others to be lowered."""

    @property
    def form(self) -> Form | None:
        return self._search.form

    def steerable(self, connector: int) -> bool:
        """Whether a plan may count on this connector to do as it is told."""
        if self._resting or self.form is None:
            return False
        if (
            self.charger.default_amps is not None
            or self.charger.connectors[connector].holding.covered
        ):
            return True
        idle = (self.charger.id, connector) not in self._site.bays
        return idle and self._site.clock() < self._began + SETTLING_SECONDS

    async def learn(self) -> None:
        """Ask what the charger can do. The first time, also clear what others left on it."""
        charger = self.charger
        found = await self.remote.read_capabilities()
        if found is not None:
            idle = not any((charger.id, number) in self._site.bays for number in charger.connectors)
            if (
                charger.capabilities is None
                and charger.default_amps is None
                and charger.form is None
                and idle
            ):
                await self.remote.clear_profiles()
            charger.capabilities = found
            for number in range(1, min(found.connectors or 0, 8) + 1):
                self._site.connector(charger, number)
            self._site.journal.save(charger)
        self._search = FormSearch(charger)

    def resend(self) -> None:
        self._confirmed = {n: profile for n, profile in self._confirmed.items() if n == 0}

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
        charger, journal = self.charger, self._site.journal
        outcome: Outcome = "unsent"
        try:
            if self._may_hold(profile):
                await journal.durable()  # A restarted server must know of every raise.
            if self._applies(profile):
                outcome = await self.remote.set_profile(profile)
        except StoreError:
            log.warning("raise withheld: it could not be stored", charger=charger.id)
        self._book(profile, outcome)
        journal.append(
            ProfileRecord(
                at=self._site.clock(), charger=charger.id, profile=profile, outcome=outcome
            )
        )
        if outcome == "accepted":
            self._failures = 0
            self._site.alerts.end("unresponsive", charger.id)
            await self._clear_other_forms(profile)
        elif self._applies(profile):
            await self._failed(profile, outcome)

    async def rest(self, seconds: float) -> None:
        """Leave the charger alone, and have the plan count it at all that it could draw."""
        self._resting = True
        self._replan()
        await asyncio.sleep(seconds)
        self._resting = False
        if self.form is None:
            self._search = FormSearch(self.charger)
        self._replan()

    def _applies(self, profile: Profile) -> bool:
        return profile.session is None or profile.session in self._site.sessions

    def _due(self, form: Form, halfway: bool) -> Profile | None:
        charger = self.charger
        if form.purpose == "session" and self._confirmed.get(0) != (
            default := default_profile(form, 0)
        ):
            return default
        for number in charger.connectors:
            bay = charger.id, number
            session, target = self._site.bays.get(bay), self._targets.get(bay)
            if session is not None and target is not None and target.session == session.id:
                profile = live_profile(form, number, target.schedule, session)
            elif form.purpose != "session":
                profile = live_profile(form, number, self._holding_pattern(bay), None)
            else:
                continue
            if self._confirmed.get(number) == profile:
                continue
            if self._guard.admits(charger, number, profile.schedule):
                return profile
            self.blocked = True
            if halfway:
                lower = live_profile(
                    form, number, self._lowering_half(bay, profile.schedule), session
                )
                if self._confirmed.get(number) != lower and self._guard.admits(
                    charger, number, lower.schedule
                ):
                    return lower
        return None

    def _holding_pattern(self, bay: Bay) -> Schedule:
        """With no target, a car keeps the lasting limit that it has, and an empty bay gets none."""
        holding = self.charger.connectors[bay[1]].holding
        if bay in self._site.bays and holding.covered and bay[1] not in self._confirmed:
            return holding.profiles[-1].schedule
        return Schedule(0)

    def _lowering_half(self, bay: Bay, wanted: Schedule) -> Schedule:
        """No higher than what is wanted, nor than what is held. Two cars can then swap places."""
        held = self._guard.held(bay)
        amps = min(wanted.amps, amps_at(held, self._site.clock()))
        last_amps = min(wanted.last_amps, held[-1][1])
        untils = {p.schedule.until for p in self.charger.connectors[bay[1]].holding.profiles} | {
            wanted.until
        }
        for until in sorted((u for u in untils if u is not None), reverse=amps < last_amps):
            lower = Schedule(amps, until, last_amps)
            if amps != last_amps and not self._guard.raises(self.charger, bay[1], lower):
                return lower
        return Schedule(min(amps, last_amps))

    def _may_hold(self, profile: Profile) -> bool:
        """Count a profile as applied from before it is sent. True if that is a raise."""
        if profile.connector == 0:
            return False
        raises = self._guard.raises(self.charger, profile.connector, profile.schedule)
        self._confirmed.pop(profile.connector, None)
        self.charger.connectors[profile.connector].holding.profiles.append(profile)
        self._recount()
        return raises

    def _book(self, profile: Profile, outcome: Outcome) -> None:
        charger = self.charger
        if profile.connector == 0:
            if outcome == "accepted":
                charger.default_amps = profile.schedule.amps
                self._replan()
        else:
            holding = charger.connectors[profile.connector].holding
            others = [held for held in holding.profiles if held is not profile]
            still_running = len(others) < len(holding.profiles)
            if outcome == "accepted" and still_running:
                holding.profiles = [
                    *(p for p in others if p.form.purpose != profile.form.purpose),
                    profile,
                ]
                self._took(profile)
            elif outcome != "unanswered" or profile in others:
                holding.profiles = others
        if outcome == "accepted":
            self._confirmed[profile.connector] = profile
        self._recount()

    def _took(self, profile: Profile) -> None:
        charger, site = self.charger, self._site
        holding = charger.connectors[profile.connector].holding
        charger.form = self.form
        site.alerts.end("uncontrollable", charger.id)
        if profile.form.purpose != "session" and not holding.covered:
            holding.covered = True
            self._replan()
        if session := site.bays.get((charger.id, profile.connector)):
            session.grant(profile.schedule.amps * site.watts_per_amp(charger.id), site.clock())
            site.journal.save(session)

    async def _failed(self, profile: Profile, outcome: Outcome) -> None:
        self._failures += 1
        if outcome == "refused":
            # The best form is refused now and then for a passing reason, such as a session's end.
            likely = not self._search.moved and (
                profile.connector != 0 or self.charger.form is not None
            )
            if likely and self._failures < PATIENCE:
                await asyncio.sleep(self._failures)
            else:
                self._give_up_on(profile)
            return
        if outcome == "unanswered" and self.remote.open:
            message = "Does not answer its profiles, so all that it could draw stays reserved."
            self._site.alerts.begin("unresponsive", self.charger.id, message)
        await self.rest(
            min(LONGEST_RETRY_SECONDS, RETRY_SECONDS * 2 ** min(10, self._failures - 1))
        )

    def _give_up_on(self, profile: Profile) -> None:
        self._search.give_up_on(profile)
        self._failures = 0
        if self.form is None:
            self.charger.default_amps = None
            for connector in self.charger.connectors.values():
                connector.holding.covered = False
            self._recount()
            message = (
                "Refuses every form of charging profile, so its full rating is reserved."
                " Switch on smart charging, or external load management, in its own settings."
            )
            self._site.alerts.begin("uncontrollable", self.charger.id, message)
        self._replan()

    async def _clear_other_forms(self, taken: Profile) -> None:
        """Remove our profiles of other purposes, which could override or cap this one."""
        charger, purpose = self.charger, taken.form.purpose
        if taken.connector == 0:
            return
        holding = charger.connectors[taken.connector].holding
        if purpose == "station" and charger.default_amps is not None:
            charger.default_amps = None
            self._recount()
            await self.remote.clear_profiles(default_profile(taken.form, 0))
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

    def _recount(self) -> None:
        self._guard.recount(self.charger)
        self._site.journal.save(self.charger)
