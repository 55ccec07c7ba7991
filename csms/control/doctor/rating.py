"""What the fuse depends on when no profile is obeyed: the charger's rating, and its own cap."""

from collections import Counter

from csms.control.doctor.checkup import Verdict
from csms.control.doctor.probe import Probe
from csms.control.profiles.verification import exceeds, measure
from csms.site.draw import IDLE_AMPS


def phases_seen(probe: Probe) -> int:
    counts = (sum((amps or 0) >= IDLE_AMPS for amps in r.amps or ()) for r in probe.readings)
    return max(counts, default=0)


def check_rating(probe: Probe) -> tuple[Verdict, str]:
    given, outlet = probe.chargers.settings(probe.charger.id), probe.outlet
    if given.dc_kw is None and phases_seen(probe) > given.phases:
        detail = f"Draws on {phases_seen(probe)} phases, but only {given.phases} is reserved for."
        return "fails", f"{detail} Set phases as shown below."
    flows = (measure(reading, outlet, outlet.max_amps) for reading in probe.readings)
    peak_amps = max((flow.least_amps for flow in flows if flow), default=0)
    if exceeds(peak_amps, outlet.rating_amps):
        detail = f"Draws {peak_amps:.1f} A, above its listed rating of {outlet.rating_amps} A."
        return (
            "fails",
            f"{detail} Too little is reserved if it ignores a limit. Correct its rating.",
        )
    if peak_amps >= IDLE_AMPS:
        return "works", f"Stayed within its listed {outlet.rating_amps} A. Mind the cap below."
    if probe.session is None:
        return "skipped", "Needs a car, to measure its current and phases."
    return "unknown", "No current or power was measured. Check its rating and phases on its plate."


def cap_advice(probe: Probe) -> str:
    """The most that is safe if every connector of the site draws that much at once."""
    chargers, outlet = probe.chargers, probe.outlet
    weights: Counter[str] = Counter()
    for charger in (c for c in chargers if c.registration == "accepted"):
        for number in charger.connectors:
            weights.update(chargers.outlet(charger.id, number).loads)
    limits = chargers.wiring.limits
    shares = (int(limits[name] // weights[name]) for name in outlet.loads if name in limits)
    amps = min(shares, default=outlet.rating_amps)
    why = "After a power cut, a charger may obey no profile until it reaches the server."
    if amps >= outlet.rating_amps:
        return f"{why} Its full {outlet.rating_amps} A fit beside the chargers known so far."
    if amps < outlet.min_amps:
        return (
            f"{why} Its share is then {amps} A, too little to charge at. In its own settings, set"
            " the offline or fail-safe current to 0 A, or allow no charging while offline."
        )
    return (
        f"{why} In its own settings, cap each connector at {amps} A, which is its share beside the"
        " chargers known so far: as its offline or fail-safe current if it has one, or else as its"
        " maximum current."
    )
