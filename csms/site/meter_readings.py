"""What a site's meter says at one moment, and what that takes of a fuse."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from csms.config.meters import MeterConfig
from mechanisms.circuits import LINES

Phases = tuple[float, float, float]
"""On L1, L2 and L3."""
NOTHING: Phases = (0.0, 0.0, 0.0)


class MeterError(ValueError):
    """There is no reading. The text names the cause, and holds no secret."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    """On the site's phases, after `sign`. Positive is load, or a solar meter's production.

    What the meter does not give follows from the site's voltage.
    """

    watts: Phases
    amps: Phases
    """Each has the sign of its phase's power."""
    by_phase: bool = True
    """False if one value was spread over the phases."""
    may_import: tuple[str, ...] = ()
    """Phases whose sign is only that of the total, so that their current counts as load."""
    warning: str = ""
    """What is possible, but worth a look."""

    def volt_amps(self, volts: float) -> Phases:
        """What it takes of each phase's fuse, as amps times the site's voltage.

        Export offsets load only by what its real current exceeds its reactive current, which no
        car cancels. So a phase that is mostly reactive is load, whichever way its power flows.
        """

        def taken(line: str, watts: float, amps: float) -> float:
            apparent = abs(amps) * volts
            if watts >= 0 or line in self.may_import:
                return apparent
            reactive = math.sqrt(max(0.0, apparent**2 - watts**2))
            return max(-apparent, reactive + watts)

        return phases(map(taken, LINES, self.watts, self.amps))


def phases(values: Iterable[float]) -> Phases:
    first, second, third = (float(value) + 0.0 for value in values)  # The sum is never -0.0.
    return first, second, third


def plain_reading(value: float | Sequence[float], config: MeterConfig, volts: float) -> Reading:
    """From one value, or one for each phase, in the meter's own unit and sign."""
    scale = config.sign * {"W": 1, "kW": 1000, "A": volts}[config.unit]
    if isinstance(value, Sequence):
        watts = [each * scale for each in value]
    else:
        watts = [(value if config.unit == "A" else value / 3) * scale] * 3
    if len(watts) != 3 or not all(abs(each) < 1e9 for each in watts):
        raise MeterError("a reading is one number, or one for each phase, finite and below 1 GW")
    return Reading(
        watts=phases(watts),
        amps=phases(each / volts for each in watts),
        by_phase=isinstance(value, Sequence),
    )
