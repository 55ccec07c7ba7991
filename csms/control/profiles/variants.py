"""Find the variant of profile in which a charger takes its limits, by trying one after another."""

from dataclasses import replace
from functools import cache

from csms.config import ChargerConfig
from csms.site.chargers import Capabilities, Charger
from csms.site.outlets import Outlet
from csms.site.profiles import Kind, Profile, ProfileVariant, Purpose, Schedule, Unit
from csms.site.sessions import Session

LASTING_BACKDATE_SECONDS = 86400
_variant = cache(ProfileVariant)  # Every charger holds the same dozen.


def candidates(charger: Charger, settings: ChargerConfig) -> list[ProfileVariant]:
    """Best first, after the one that worked last time. site.toml outranks what the charger says."""
    known = charger.capabilities or Capabilities()
    units: tuple[Unit, ...] = ("W",) if settings.dc_kw else known.units or ("A", "W")
    purposes: list[Purpose] = ["session", "default"]
    if len(charger.connectors) == 1:  # The station's maximum cannot limit one car among several.
        purposes.append("station")
    # A relative schedule counts from a moment that the charger picks, so it gets one period.
    shapes: list[tuple[Kind, int]] = [("absolute", 2), ("absolute", 1), ("relative", 1)]
    most_periods = max(1, settings.max_periods or known.max_periods or 2)
    variants = []
    for purpose in [settings.purpose] if settings.purpose else purposes:
        plain = [
            _variant(
                purpose=purpose,
                unit=unit,
                kind=kind,
                periods=periods,
                stack_level=settings.stack_level or 0,
            )
            for unit in ([settings.unit] if settings.unit else units)
            for kind, periods in shapes
            if periods <= most_periods and settings.kind in (None, kind)
        ]
        variants += plain
        # Level 0 is the one that chargers surely take, but someone else's profile may sit on it.
        # In OCPP 2 our own default for all connectors does, and clashes with one connector's.
        clashes = purpose == "default" and charger.protocol.startswith("ocpp2")
        levels = clashes if known.max_stack_level is None else known.max_stack_level > 0
        if settings.stack_level is None and levels:
            variants.append(replace(plain[0], stack_level=1))
        if min(settings.phases, known.supply_phases or 3) < 3:
            variants += [replace(v, omits_phases=True) for v in plain if v.unit == "A"]
    return sorted(variants, key=lambda variant: variant != charger.variant)


def default_profile(
    charger: Charger, variant: ProfileVariant, outlet: Outlet, amps: int
) -> Profile:
    """What every car waits under until its session has a profile of its own."""
    return _profile_for(
        charger, 0, replace(variant, purpose="default", periods=1), Schedule(amps), outlet
    )


def live_profile(
    charger: Charger,
    variant: ProfileVariant,
    connector: int,
    schedule: Schedule,
    outlet: Outlet,
    session: Session | None,
) -> Profile:
    if schedule.until is None or not takes_steps(charger, variant):
        variant, schedule = replace(variant, periods=1), Schedule(max(0, schedule.amps))
    if schedule.amps < 0:
        units = charger.capabilities and charger.capabilities.units
        # In amps, a negative value may be read as per phase or as the sum.
        if "W" in (units or ()) or (not units and charger.discharges):
            variant = replace(variant, unit="W")
    profile = _profile_for(charger, connector, variant, schedule, outlet)
    if variant.purpose != "session" or session is None:
        return profile
    return replace(profile, session=session.id, transaction=session.transaction)


def takes_steps(charger: Charger, variant: ProfileVariant) -> bool:
    """Whether a schedule's step can be trusted to come at its time."""
    return variant.periods > 1 and charger.clock.is_right


def _profile_for(
    charger: Charger, connector: int, variant: ProfileVariant, schedule: Schedule, outlet: Outlet
) -> Profile:
    in_watts = variant.unit == "W"
    lag = charger.clock.lag
    if variant.purpose != "session":  # Until it begins, nothing limits a car.
        lag = max(lag, charger.clock.most_lag)
    if variant.kind != "absolute" or (
        variant.purpose != "session" and lag < LASTING_BACKDATE_SECONDS
    ):
        lag = 0
    # In amps it is the charger's own number, since the car's could make it switch phases.
    stated = (charger.capabilities and charger.capabilities.supply_phases) or 3
    phases = outlet.phases if in_watts else min(outlet.supply_phases, stated)
    omitted = outlet.dc or (variant.omits_phases and not in_watts)
    return Profile(
        connector=connector,
        variant=variant,
        schedule=schedule,
        watts_per_amp=outlet.watts_per_amp if in_watts else 0,
        phases=phases if phases < 3 and not omitted else None,
        lag=lag,
    )


class VariantSearch:
    def __init__(self, charger: Charger, settings: ChargerConfig) -> None:
        self._left = candidates(charger, settings)
        self._refused: set[tuple[bool, ProfileVariant]] = set()
        self.moved = False

    @property
    def variant(self) -> ProfileVariant | None:
        """`None` once the charger has refused them all."""
        return self._left[0] if self._left else None

    def was_refused(self, profile: Profile) -> bool:
        return (profile.connector == 0, profile.variant) in self._refused

    def give_up_on(self, profile: Profile) -> None:
        self._refused.add((profile.connector == 0, profile.variant))
        del self._left[:1]
        self.moved = True
