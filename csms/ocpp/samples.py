"""Meter values of every version, reduced to readings in Wh, W, A and per cent."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache

from csms.ocpp import lenient
from csms.ocpp.frames import Json
from csms.site.events import Reading

_IMPORT, _EXPORT, _POWER_IN, _POWER_OUT, _AMPS_IN, _SOC = range(6)
_ENERGY = {"": 0, "wh": 0, "kwh": 3}
_POWER = {"": 0, "w": 0, "kw": 3}
_MEASURANDS = {
    "": (_IMPORT, _ENERGY),
    "energy.active.import.register": (_IMPORT, _ENERGY),
    "energy.active.export.register": (_EXPORT, _ENERGY),
    "power.active.import": (_POWER_IN, _POWER),
    "power.active.export": (_POWER_OUT, _POWER),
    "current.import": (_AMPS_IN, {"": 0, "a": 0, "amp": 0, "amps": 0, "ma": -3}),
    "soc": (_SOC, {"": 0, "percent": 0, "%": 0}),
}
_TOTAL = 3
_PHASES = {"": _TOTAL, "l1": 0, "l1-n": 0, "l1-l2": 0, "l2": 1, "l2-n": 1, "l2-l3": 1}
_PHASES |= {"l3": 2, "l3-n": 2, "l3-l1": 2}

_PLACES = {"transaction.begin": 0, "transaction.end": 2}
_MOST = {_POWER_IN: 4 * 10**6, _POWER_OUT: 4 * 10**6, _AMPS_IN: 3000}
"""No charger carries more, so a larger value stands for "unknown" or has the wrong unit."""

_Values = dict[int, dict[int, Decimal]]


def read_meter_values(meter_values: object, when: Callable[[object], float]) -> tuple[Reading, ...]:
    """One reading for each entry that holds anything of use, oldest first."""
    readings = []
    for entry in lenient.records(meter_values):
        if not (samples := lenient.records(entry.get("sampledValue"))):
            continue
        at = when(entry.get("timestamp"))
        # A stop may carry its session's first and last register under one timestamp.
        parts: tuple[list[Json], ...] = ([], [], [])
        for sample in samples:
            parts[_place(_label(sample.get("context")))].append(sample)
        readings += [_reading(at, values) for part in parts if part and (values := _values(part))]
    return tuple(sorted(readings, key=lambda reading: reading.at))


def _label(value: object) -> str:
    """One of the wrong type is not left out, which would make the sample an energy register."""
    return value[:64] if isinstance(value, str) else "" if value is None else "?"


@lru_cache(maxsize=64)
def _place(context: str) -> int:
    return _PLACES.get(lenient.word(context), 1)


def _values(samples: list[Json]) -> _Values:
    outlet: _Values = {}
    inlet: _Values = {}
    for sample in samples:
        if "value" not in sample or sample.get("format") == "SignedData":
            continue
        unit = sample.get("unit") or sample.get("unitOfMeasure")
        measure = unit if isinstance(unit, dict) else {"unit": unit}
        meaning = _meaning(
            _label(sample.get("measurand")),
            _label(measure.get("unit")),
            _label(sample.get("phase")),
        )
        if meaning is None or (value := lenient.decimal(sample.get("value"))) is None:
            continue
        quantity, phase, exponent = meaning
        exponent += lenient.integer(measure.get("multiplier", 0)) or 0
        most = _MOST.get(quantity, 10**12)
        if not -12 <= exponent <= 12 or not -most < (value := value.scaleb(exponent)) < most:
            continue
        values = inlet if _label(sample.get("location")).lower() == "inlet" else outlet
        values.setdefault(quantity, {})[phase] = value
    return inlet | outlet


@lru_cache(maxsize=256)
def _meaning(measurand: str, unit: str, phase: str) -> tuple[int, int, int] | None:
    quantity, units = _MEASURANDS.get(lenient.word(measurand), (None, {}))
    unit, phase = lenient.word(unit), lenient.word(phase)
    if quantity is None or phase not in _PHASES:
        return None
    # Wh is the schemas' default unit, so some stacks put it on everything.
    exponent = units.get(unit, 0 if unit == "wh" else None)
    return None if exponent is None else (quantity, _PHASES[phase], exponent)


def _reading(at: float, values: _Values) -> Reading:
    def total(quantity: int) -> Decimal | None:
        phases = values.get(quantity)
        return None if phases is None else phases.get(_TOTAL, sum(phases.values(), Decimal(0)))

    reading = Reading(at=at, import_wh=total(_IMPORT), export_wh=total(_EXPORT))
    power_in, power_out = total(_POWER_IN), total(_POWER_OUT)
    if power_in is not None or power_out is not None:
        reading.power_w = float(power_in or 0) - abs(float(power_out or 0))
    if amps := values.get(_AMPS_IN):
        if amps.keys() == {_TOTAL}:
            reading.total_amps = float(amps[_TOTAL])
        else:
            l1, l2, l3 = (float(amps[n]) if n in amps else None for n in range(3))
            reading.amps = (l1, l2, l3)
    if (soc := total(_SOC)) is not None and 0 <= soc <= 100:
        reading.soc = float(soc)
    return reading
