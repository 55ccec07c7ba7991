"""Find the form in which a charger takes its limits, by trying one after another."""

from dataclasses import replace
from functools import cache

from csms.config import ChargerConfig
from csms.site.chargers import Capabilities, Charger
from csms.site.outlets import Outlet
from csms.site.profiles import Kind, Profile, ProfileVariant, Purpose, Schedule, Unit
from csms.site.sessions import Session

LASTING_BACKDATE_SECONDS = 86400
_form = cache(ProfileVariant)  # Every charger holds the same dozen.


def candidates(charger: Charger, settings: ChargerConfig) -> list[ProfileVariant]:
    """Best first, after the one that worked last time. site.toml outranks what the charger says."""
    known = charger.capabilities or Capabilities()
    units: tuple[Unit, ...] = ("W",) if settings.dc_kw else known.units or ("A", "W")
    purposes: list[Purpose] = ["session", "default"]
    if len(charger.connectors) == 1:  # The station's maximum cannot steer one car among several.
        purposes.append("station")
    # A relative schedule counts from a moment that the charger picks, so it gets one period.
    shapes: list[tuple[Kind, int]] = [("absolute", 2), ("absolute", 1), ("relative", 1)]
    most_periods = max(1, settings.max_periods or known.max_periods or 2)
    forms = []
    for purpose in [settings.purpose] if settings.purpose else purposes:
        plain = [
            _form(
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
        forms += plain
        # Level 0 is the one that chargers surely take, but someone else's profile may sit on it.
        if settings.stack_level is None and (known.max_stack_level or 0) > 0:
            forms.append(replace(plain[0], stack_level=1))
    return sorted(forms, key=lambda form: form != charger.form)


def default_profile(charger: Charger, form: ProfileVariant, outlet: Outlet, amps: int) -> Profile:
    """What every car waits under until its session has a profile of its own."""
    return _worded(charger, 0, replace(form, purpose="default", periods=1), Schedule(amps), outlet)


def live_profile(
    charger: Charger,
    form: ProfileVariant,
    connector: int,
    schedule: Schedule,
    outlet: Outlet,
    session: Session | None,
) -> Profile:
    if schedule.until is None or not takes_steps(charger, form):
        form, schedule = replace(form, periods=1), Schedule(max(0, schedule.amps))
    if schedule.amps < 0:
        units = charger.capabilities and charger.capabilities.units
        # In amps, a negative value may be read as per phase or as the sum.
        if "W" in (units or ()) or (not units and charger.discharges):
            form = replace(form, unit="W")
    profile = _worded(charger, connector, form, schedule, outlet)
    if form.purpose != "session" or session is None:
        return profile
    return replace(profile, session=session.id, transaction=session.transaction)


def takes_steps(charger: Charger, form: ProfileVariant) -> bool:
    """Whether a schedule's step can be trusted to come at its time."""
    return form.periods > 1 and charger.clock.is_right


def _worded(
    charger: Charger, connector: int, form: ProfileVariant, schedule: Schedule, outlet: Outlet
) -> Profile:
    in_watts = form.unit == "W"
    lag = charger.clock.lag
    if form.purpose != "session":  # Until it begins, nothing limits a car.
        lag = max(lag, charger.clock.most_lag)
    if form.kind != "absolute" or (form.purpose != "session" and lag < LASTING_BACKDATE_SECONDS):
        lag = 0
    return Profile(
        connector=connector,
        form=form,
        schedule=schedule,
        watts_per_amp=outlet.watts_per_amp if in_watts else 0,
        phases=outlet.phases if in_watts and outlet.phases < 3 and not outlet.dc else None,
        lag=lag,
    )


class VariantSearch:
    def __init__(self, charger: Charger, settings: ChargerConfig) -> None:
        self._left = candidates(charger, settings)
        self._refused: set[tuple[bool, ProfileVariant]] = set()
        self.moved = False

    @property
    def form(self) -> ProfileVariant | None:
        """`None` once the charger has refused them all."""
        return self._left[0] if self._left else None

    def was_refused(self, profile: Profile) -> bool:
        return (profile.connector == 0, profile.form) in self._refused

    def give_up_on(self, profile: Profile) -> None:
        self._refused.add((profile.connector == 0, profile.form))
        del self._left[:1]
        self.moved = True
