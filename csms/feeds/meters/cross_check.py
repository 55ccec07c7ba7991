"""Hold a meter's currents and powers against each other, and make a reading of those that agree.

A wrong word order or model raises no error, and often looks like an idle building.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from csms.config.meters import MeterConfig
from csms.site.meter_readings import MeterError, Phases, Reading, phases
from csms.site.reversed_clamps import CURE, exporting
from mechanisms.circuits import LINES

_MOST_AMPS = 10_000
_MOST_WATTS = 1e7
_LEAST = 1e-12
"""No meter resolves less, but a float with its words swapped often is."""
_HIGHEST_VOLTAGE = 1.25
_SLACK_WATTS = 100
_LEAST_POWER_FACTOR = 0.005
_CLEAR_AMPS = 24
"""On all phases together. Less may be what is left where solar cancels a load."""
_TOTAL_SLACK = 0.2


class Nonsense(MeterError):
    """The meter answered, with values that cannot be true."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Values:
    """On the meter's own phases, in its own sign. NaN is marked as missing; empty is not given."""

    amps: Sequence[float] = ()
    watts: Sequence[float] = ()
    total: float | None = None
    whole_amps: bool = False


def checked(values: Values, config: MeterConfig, volts: float) -> Reading:
    """Raises `Nonsense`, which says what is wrong and the likely cause."""
    given = max(len(values.amps), len(values.watts))
    lines: Sequence[str] = config.wiring or LINES[: given or 3]
    if 0 < given < len(lines):
        raise Nonsense(f"it gives {given} of the {len(lines)} phases in wiring")
    amps, watts = list(values.amps[: len(lines)]), list(values.watts[: len(lines)])
    total = None if values.total is None or math.isnan(values.total) else values.total
    if amps and total is not None and all(map(math.isnan, watts)):
        watts = []  # Without a neutral, many meters give only the total.
    cause = _likely_cause(config)
    _check_each(amps, watts, total, cause)
    if watts and total:
        _check_total(watts, total, cause)
    if not any([*amps, *watts, total]) and (amps or watts or total is not None):
        _check_zeros(config)
    # A total is small where phases cancel, so it is doubted only in a map of one's own.
    if amps and (watts or (total is not None and config.registers)):
        _check_power_factor(amps, watts or [total or 0.0], volts, cause)
    may_import: tuple[str, ...] = ()
    if not watts and total is not None:
        if amps and config.sign * total < 0:
            # A phase surely exports only if the others' currents cannot carry the total.
            spare = sum(map(abs, amps)) - abs(total) / volts
            may_import = tuple(n for n, a in zip(lines, amps, strict=True) if abs(a) <= spare)
        shares = [abs(each) for each in amps] if any(amps) else [1.0] * len(lines)
        watts = [total * share / sum(shares) for share in shares]
    if not (amps or watts):
        raise Nonsense("it marks its power as missing")
    if amps and watts:
        _check_pairs(amps, watts, volts, 1.0 if values.whole_amps else 0.0, cause)

    watts = [config.sign * each for each in watts or [each * volts for each in amps]]
    if not amps or values.whole_amps:
        amps = [max(abs(a), abs(w) / volts) for a, w in zip(amps or [0] * 3, watts, strict=False)]
    amps = [-abs(a) if w < 0 else abs(a) for a, w in zip(amps, watts, strict=True)]
    site_watts, site_amps = _placed(watts, lines), _placed(amps, lines)
    by_phase = given > 0 or len(lines) == 1
    warning = _warning(site_watts, by_phase, config)
    return Reading(
        watts=site_watts, amps=site_amps, by_phase=by_phase, may_import=may_import, warning=warning
    )


def _likely_cause(config: MeterConfig) -> str:
    if config.registers:
        return "The word order (first_word), a type, a scale or an address is probably wrong"
    if config.modbus:
        return "The model is probably wrong, or the meter is set to another word order"
    if config.p1:
        return "The meter or its adapter may be faulty, or the site's voltage wrong"
    return "Check path, current_path and unit"


def _check_each(amps: list[float], watts: list[float], total: float | None, cause: str) -> None:
    named = [(f"the current of phase {n}", a, "A") for n, a in enumerate(amps, start=1)]
    named += [(f"the power of phase {n}", w, "W") for n, w in enumerate(watts, start=1)]
    for name, value, unit in [*named, ("the total power", total or 0.0, "W")]:
        if 0 < abs(value) < _LEAST or abs(value) > (_MOST_AMPS if unit == "A" else _MOST_WATTS):
            raise Nonsense(f"{name} reads {value:.3g} {unit}, which cannot be. {cause}")
    for name, value, _ in named:
        if math.isnan(value):
            raise Nonsense(
                f"it marks {name} as missing. If that phase is not connected, list the others in"
                " wiring. Or else the model or the word order may be wrong"
            )


def _check_total(watts: list[float], total: float, cause: str) -> None:
    slack = 3 * _SLACK_WATTS + _TOTAL_SLACK * sum(map(abs, watts))
    if abs(total - sum(watts)) > slack:
        if abs(abs(total) - sum(map(abs, watts))) <= slack:
            cause = "They differ in sign, so the model or a type is probably wrong"
        elif len(watts) < 3:
            cause += ", or it has more phases than are read"
        raise Nonsense(
            f"its phases add up to {sum(watts):.0f} W, but its total is {total:.0f} W. {cause}"
        )


def _check_zeros(config: MeterConfig) -> None:
    """Many devices answer 0 for an address that they lack. A P1 telegram names its values."""
    if not (config.may_read_zero or config.p1 or config.measures == "solar"):
        keys = "addresses" if config.registers else "model"
        keys = f"the {keys} and device_id" if config.modbus else "path and current_path"
        raise Nonsense(
            f"every value is exactly 0, which a building seldom draws. Check {keys}. If all that"
            " it measures can be switched off, set may_read_zero = true"
        )


def _check_pairs(
    amps: list[float], watts: list[float], volts: float, step_amps: float, cause: str
) -> None:
    """Power cannot pass volts times amps."""
    for number, (a, w) in enumerate(zip(amps, watts, strict=True), start=1):
        if abs(w) > _HIGHEST_VOLTAGE * volts * (abs(a) + step_amps) + _SLACK_WATTS:
            raise Nonsense(
                f"phase {number} reads {w:.0f} W with {abs(a):.3g} A, which is too little current"
                f" at {volts:g} V. {cause}"
            )


def _check_power_factor(amps: list[float], watts: list[float], volts: float, cause: str) -> None:
    """Power can be far less than volts times amps, but not nothing on every phase."""
    all_amps, all_watts = sum(map(abs, amps)), sum(map(abs, watts))
    if all_amps >= _CLEAR_AMPS and all_watts < _LEAST_POWER_FACTOR * volts * all_amps:
        raise Nonsense(
            f"it reads {all_amps:.3g} A, but only {all_watts:.3g} W on all phases. {cause}"
        )


def _placed(values: Sequence[float], lines: Sequence[str]) -> Phases:
    by_line = dict(zip(lines, values, strict=True))
    return phases(by_line.get(line, 0.0) for line in LINES)


def _warning(watts: Phases, by_phase: bool, config: MeterConfig) -> str:
    if config.measures == "solar":
        lines = ", ".join(exporting(watts))
        return f"It shows consumption on {lines}, which counts as no sun. {CURE}." if lines else ""
    if not by_phase:
        return "It gives only a total, which is spread over the phases. For one phase, set wiring."
    return ""
