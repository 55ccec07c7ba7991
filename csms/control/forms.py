"""Find the form in which a charger takes its limits, by trying one after another."""

from dataclasses import replace

from csms.site.chargers import Capabilities, Charger
from csms.site.profiles import Form, Kind, Profile, Purpose, Schedule, Unit
from csms.site.sessions import Session


def candidates(charger: Charger) -> list[Form]:
    """Best first, after the one that worked last time."""
    known = charger.capabilities or Capabilities()
    units: tuple[Unit, ...] = known.units or ("A", "W")
    purposes: list[Purpose] = ["session", "default"]
    if len(charger.connectors) == 1:  # The station's maximum cannot steer one car among several.
        purposes.append("station")
    # A relative schedule counts from a moment that the charger picks, so it gets one period.
    shapes: list[tuple[Kind, int]] = [("absolute", 2), ("absolute", 1), ("relative", 1)]
    forms = [
        Form(purpose=purpose, unit=unit, kind=kind, periods=periods)
        for purpose in purposes
        for unit in units
        for kind, periods in shapes
        if periods <= max(1, known.max_periods or 2)
    ]
    return sorted(forms, key=lambda form: form != charger.form)


def default_profile(form: Form, amps: int) -> Profile:
    """What every car waits under until its session has a profile of its own."""
    return Profile(
        connector=0, form=replace(form, purpose="default", periods=1), schedule=Schedule(amps)
    )


def live_profile(
    form: Form, connector: int, schedule: Schedule, session: Session | None
) -> Profile:
    if form.periods == 1 or schedule.until is None:
        form, schedule = replace(form, periods=1), Schedule(schedule.amps)
    if form.purpose != "session" or session is None:
        return Profile(connector=connector, form=form, schedule=schedule)
    return Profile(
        connector=connector,
        form=form,
        schedule=schedule,
        session=session.id,
        transaction=session.transaction,
    )


class FormSearch:
    def __init__(self, charger: Charger) -> None:
        self._left = candidates(charger)
        self._refused: set[tuple[bool, Form]] = set()
        self.moved = False

    @property
    def form(self) -> Form | None:
        """`None` once the charger has refused them all."""
        return self._left[0] if self._left else None

    def was_refused(self, profile: Profile) -> bool:
        return (profile.connector == 0, profile.form) in self._refused

    def give_up_on(self, profile: Profile) -> None:
        self._refused.add((profile.connector == 0, profile.form))
        del self._left[:1]
        self.moved = True
