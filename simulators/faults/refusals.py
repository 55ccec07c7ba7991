"""Forms of charging profile that some chargers refuse. Each leaves a form that works."""

from collections.abc import Callable
from dataclasses import dataclass

from simulators.chargers.link import Json


@dataclass(frozen=True, slots=True)
class Wording:
    """The form of a `SetChargingProfile`, in any version."""

    purpose: str
    kind: str
    unit: str
    periods: int

    @classmethod
    def of(cls, payload: Json) -> "Wording":
        profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
        schedule = profile["chargingSchedule"]
        if isinstance(schedule, list):
            schedule = schedule[0]
        return cls(
            profile["chargingProfilePurpose"],
            profile["chargingProfileKind"],
            schedule["chargingRateUnit"],
            len(schedule["chargingSchedulePeriod"]),
        )


REFUSALS: dict[str, Callable[[Wording], bool]] = {
    "watts only": lambda form: form.unit != "W",
    "amps only": lambda form: form.unit != "A",
    "no TxProfile": lambda form: form.purpose == "TxProfile",
    "relative only": lambda form: form.kind != "Relative",
    "one period": lambda form: form.periods > 1,
}
