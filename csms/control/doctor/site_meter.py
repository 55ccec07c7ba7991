"""The checks that need one of the site's own meters: of that meter, and of the wiring."""

from csms.control.doctor.checkup import Checkup, Verdict
from csms.control.doctor.probe import Probe
from csms.control.doctor.rating import phases_seen
from csms.control.doctor.stepping import CannotTell, Stepping
from csms.control.doctor.wiring import Finding, judge_meter, judge_wiring, with_connectors
from csms.site.site_meters import Meter

STEPPING_SECONDS = 1200
_WORST_FIRST: tuple[Verdict, ...] = ("fails", "unknown", "works")


async def check_meters_and_wiring(probe: Probe, checkup: Checkup, deadline: float) -> None:
    def say_both(verdict: Verdict, why: str) -> None:
        checkup.say("site_meter", verdict, why)
        checkup.say("wiring", verdict, "Not measured, for the reason above.")

    given, meters = probe.chargers.settings(probe.charger.id), probe.meters()
    if checkup.checks["limit"].verdict != "works" or checkup.checks["resume"].verdict == "fails":
        return say_both("skipped", "Needs a car that is seen to follow its limit.")
    if given.dc_kw is None and phases_seen(probe) > given.phases:
        return say_both("skipped", "Correct the charger's phases first.")
    unfit = [Finding("unknown", why) for meter in meters if (why := _unfit(meter, probe.clock()))]
    meters = [meter for meter in meters if not _unfit(meter, probe.clock())]
    if not meters:
        return say_both("unknown", " ".join(finding.detail for finding in unfit))
    stepping = Stepping(probe, meters)
    try:
        responses = await stepping.run(
            min(deadline, probe.clock() + STEPPING_SECONDS),
            lambda doing: checkup.say("site_meter", "running", doing),
        )
    except CannotTell as why:
        return say_both("unknown", str(why))
    given = with_connectors(probe.chargers.settings(probe.charger.id), probe.charger.connectors)
    if not stepping.read_by_phase:  # Then it named no phase, in either way.
        given = given.model_copy(update={"reports_site_phases": False})
    found = [judge_meter(m.config, given, seen) for m, seen in zip(meters, responses, strict=True)]
    found = sorted(found + unfit, key=lambda finding: _WORST_FIRST.index(finding.verdict))
    checkup.say("site_meter", found[0].verdict, " ".join(finding.detail for finding in found))
    wiring = judge_wiring(given, checkup.connector, responses)
    checkup.say("wiring", wiring.verdict, wiring.detail)
    checkup.wiring = wiring.lines
    return None


def _unfit(meter: Meter, now: float) -> str | None:
    name = f"Meter {meter.config.id}"
    if meter.reading is None or not meter.is_fresh(now):
        return f"{name} gives no readings. See Settings, Meters for the cause."
    if meter.config.unit == "A" and not meter.reading.by_phase:
        return f"{name} gives one current for all phases, which cannot be compared with a car's."
    return None
