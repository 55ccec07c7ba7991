"""The checks, in order. A check works only if that was measured, not merely acknowledged."""

from csms.control.doctor.billing import check_billing
from csms.control.doctor.checkup import CheckName, Checkup
from csms.control.doctor.probe import Probe, SessionEnded
from csms.control.doctor.rating import check_rating
from csms.control.doctor.site_meter import check_meters_and_wiring
from csms.control.profiles.verification import Measured, exceeds
from csms.site.draw import IDLE_AMPS
from csms.site.profiles import ProfileVariant

PROFILE_SECONDS = 120
SEARCH_SECONDS = 600
"""How long the server may go from variant to variant, for a charger that ignores its limit."""
WAKE_SECONDS = 120
RESUME_STEP_AMPS = 4
"""The resume is to this much above the first limit, to show that a second value is followed."""

_TRIALS: tuple[CheckName, ...] = ("limit", "pause", "resume")
_PURPOSES = {"session": "session", "default": "default", "station": "station-wide"}
_SWITCH_ON = (
    "Its full rating stays reserved. Switch on smart charging, or external load management, in its"
    " own settings, and run the doctor again."
)


class Examination:
    def __init__(self, probe: Probe, checkup: Checkup) -> None:
        self._probe = probe
        self._checkup = checkup
        self._say = checkup.say
        self._charger = probe.charger
        self._drew = False

    async def run(self, deadline: float) -> None:
        """The steps that a meter is watched under end by `deadline`."""
        probe = self._probe
        takes_profiles = await self._profiles()
        await self._metering()
        if not takes_profiles:
            self._skip_trials("It takes no profile.")
        elif probe.session is None:
            self._skip_trials("Needs a car: start a session, and run the doctor again.")
        elif not probe.session.authorised:
            self._skip_trials("The session's tag may not charge. Start one with a known tag.")
        elif await self._limit():
            await self._pause()
            await self._resume()
        if "wiring" in self._checkup.checks:
            await check_meters_and_wiring(probe, self._checkup, deadline)
        probe.hand_back()
        if self._checkup.checks["limit"].verdict == "works" and self._charger.variant:
            self._say("profiles", "works", f"Takes {_in_words(self._charger.variant)}.")
        self._say("billing", "running", "Reading its settings.")
        self._say("billing", *await check_billing(probe))
        self._say("rating", *check_rating(probe))
        self._clock()

    async def _profiles(self) -> bool:
        probe, charger = self._probe, self._charger
        self._say("profiles", "running", "Waiting for it to take a profile.")
        if probe.sender.variant is None:
            probe.try_profiles_anew()

        def held() -> bool:
            return probe.held.limits_new_cars(probe.bay[1])

        await probe.until(lambda: held() or probe.sender.variant is None, PROFILE_SECONDS)
        variant = probe.sender.variant
        if variant is None:
            self._say(
                "profiles", "fails", f"Refuses or ignores every form of profile. {_SWITCH_ON}"
            )
        elif not held():
            self._say(
                "profiles", "fails", f"Acknowledged none in {PROFILE_SECONDS} s. {_SWITCH_ON}"
            )
        else:
            amps = probe.chargers.default_amps(charger)
            self._say("profiles", "works", f"Holds a default of {amps} A, sent in {variant.unit}.")
        return variant is not None and held()

    async def _metering(self) -> None:
        probe = self._probe
        self._say("metering", "running", "Asking for a reading.")
        reading = await probe.reading()
        if reading is None:
            if probe.session is None:
                self._say("metering", "skipped", "Needs a car: it sends no reading while idle.")
            else:
                detail = (
                    "Sends no live readings, asked or unasked, so no limit can be verified. Check"
                    " that it has a meter, and that its sample interval is not 0."
                )
                self._say("metering", "fails", detail)
            return
        measured = {
            "energy": reading.import_wh,
            "power": reading.power_w,
            "current": reading.amps or reading.total_amps,
            "state of charge": reading.soc,
        }
        names = ", ".join(name for name, value in measured.items() if value is not None)
        when = "on request" if probe.answers_triggers else "at its interval, but not on request"
        if reading.import_wh is None:
            detail = f"Reports {names or 'nothing usable'}, but no energy register to bill by."
            self._say("metering", "fails", detail)
        else:
            self._say("metering", "works", f"Reports {names}; {when}.")

    async def _limit(self) -> bool:
        """Whether it is worth going on to a pause."""
        probe, ignored = self._probe, None
        deadline = probe.clock() + SEARCH_SECONDS
        self._say("limit", "running", f"Limiting to {probe.outlet.min_amps} A.")
        while probe.clock() < deadline:
            grant, flow = await probe.trial(probe.outlet.min_amps)
            if grant.no_room:
                self._skip_trials("The site has no room for this car now. Try again later.")
                return False
            if grant.amps is None:
                break
            if flow is None or not exceeds(flow.least_amps, grant.amps):
                if flow and grant.amps == 0:
                    continue  # Trusted again, so now it can be given the limit that was meant.
                self._judge_charging("limit", grant.amps, flow)
                return True
            ignored = f"Draws {_amps(flow)} under a limit of {grant.amps} A that it accepted."
            self._say("limit", "running", f"{ignored} Trying other forms.")
        self._say(
            "limit", "fails", f"{ignored or 'Accepts no limit for the session.'} {_SWITCH_ON}"
        )
        self._skip_trials("It must follow a limit first.")
        return False

    async def _pause(self) -> None:
        probe = self._probe
        self._say("pause", "running", "Limiting to 0 A.")
        try:
            grant, flow = await probe.trial(0)
            if grant.amps != 0:
                self._say("pause", "fails", "Does not accept a limit of 0 A.")
                return
            if flow is not None and exceeds(
                flow.least_amps, 0
            ):  # A car may be slow, or a reading stale.
                flow = (await probe.trial(0))[1] or flow
        except SessionEnded:
            detail = "The session ended at 0 A. Unless the driver ended it, it cannot pause a car."
            self._say("pause", "fails", detail)
            raise
        if flow is None:
            self._say("pause", "unknown", "Accepts 0 A, but no reading shows what flows.")
        elif exceeds(flow.least_amps, 0):
            detail = f"Draws {_amps(flow)} at 0 A, so it cannot take turns with other cars."
            self._say("pause", "fails", detail)
        elif self._drew:
            self._say("pause", "works", f"Draws {_amps(flow)} at 0 A, and keeps the session.")
        else:
            self._say("pause", "unknown", "Accepts 0 A, but the car took nothing before either.")

    async def _resume(self) -> None:
        probe, outlet = self._probe, self._probe.outlet
        if self._checkup.checks["pause"].verdict == "fails":
            self._say("resume", "skipped", "It did not pause.")
            return
        wanted = min(outlet.min_amps + RESUME_STEP_AMPS, outlet.max_amps)
        self._say("resume", "running", f"Raising the limit to {wanted} A.")
        deadline = probe.clock() + WAKE_SECONDS
        grant, flow = await probe.trial(wanted)
        while self._drew and flow and not _flows(flow) and probe.clock() < deadline:
            grant, flow = await probe.trial(wanted)
        if grant.no_room:
            self._say("resume", "skipped", "The site has no room for this car now.")
            return
        if not grant.amps:
            self._say("resume", "fails", "Accepts no limit after a pause.")
            return
        if flow and exceeds(flow.least_amps, grant.amps):
            detail = f"Draws {_amps(flow)} after a pause, under a limit of {grant.amps} A."
            self._say("resume", "fails", detail)
        elif flow and self._drew and not _flows(flow):
            detail = (
                f"Nothing flows {WAKE_SECONDS} s after the pause. The car may have fallen asleep:"
                " plug it in again, and try another to tell the car from the charger."
            )
            self._say("resume", "fails", detail)
        else:
            self._judge_charging("resume", grant.amps, flow)

    def _judge_charging(self, name: CheckName, amps: int, flow: Measured | None) -> None:
        if flow is None:
            self._say(name, "unknown", f"Accepts {amps} A, but no reading shows what flows.")
        elif _flows(flow):
            self._drew = True
            self._say(name, "works", f"Draws {_amps(flow)} under a limit of {amps} A.")
        else:
            detail = f"Accepts {amps} A, but the car is not seen to draw. Is it full or asleep?"
            self._say(name, "unknown", detail)

    def _clock(self) -> None:
        skew = self._charger.clock.skew
        if skew is None:
            self._say("clock", "unknown", "Its timestamps do not show yet whether it is right.")
        elif skew == 0:
            self._say("clock", "works", "Agrees with the server's.")
        else:
            detail = (
                f"Is {abs(skew):.0f} s {'ahead' if skew > 0 else 'behind'}. Its times are corrected,"
                " but it gets no fallback step and cannot discharge."
            )
            if abs(skew) <= 14 * 3600 and abs((skew + 900) % 1800 - 900) < 60:
                detail += " That looks like local time: set it to UTC, or set its timezone."
            self._say("clock", "fails", detail)

    def _skip_trials(self, why: str) -> None:
        for name in _TRIALS:
            if self._checkup.checks[name].verdict in ("waiting", "running"):
                self._say(name, "skipped", why)


def _flows(flow: Measured) -> bool:
    return flow.least_amps >= IDLE_AMPS


def _amps(flow: Measured) -> str:
    least, most = f"{flow.least_amps:.1f}", f"{flow.most_amps:.1f}"
    return f"{least} A" if least == most else f"{least} to {most} A"


def _in_words(variant: ProfileVariant) -> str:
    periods = "one period" if variant.periods == 1 else "two periods"
    return (
        f"{variant.kind} {_PURPOSES[variant.purpose]} profiles in {variant.unit}, of {periods},"
        f" on stack level {variant.stack_level}"
    )
