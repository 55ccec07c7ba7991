"""Meter values of every version, reduced to readings in Wh, W, A and per cent."""

from collections.abc import Callable
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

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

_MOST_KINDS = 1024
_LABEL_LENGTH = 64

_Values = dict[int, dict[int, Decimal]]


class _Kind(NamedTuple):
    """All that a sample says but its value."""

    place: int
    """A stop may carry its session's first and last register under one timestamp."""
    inlet: bool
    quantity: int
    phase: int
    exponent: int
    most: Decimal


_kinds: dict[tuple[object, ...], _Kind | None] = {}
"""Chargers repeat the same few labels for ever, so each set of them is read once."""


def read_meter_values(meter_values: object, when: Callable[[object], float]) -> tuple[Reading, ...]:
    """One reading for each entry that holds anything of use, oldest first."""
    readings = []
    for entry in lenient.records(meter_values):
        if not (samples := lenient.records(entry.get("sampledValue"))):
            continue
        at = when(entry.get("timestamp"))
        at_outlet: tuple[_Values, ...] = ({}, {}, {})
        at_inlet: tuple[_Values, ...] = ({}, {}, {})
        for sample in samples:
            if (kind := _kind(sample)) is None:
                continue
            if (value := lenient.decimal(sample.get("value"))) is None:
                continue
            place, inlet, quantity, phase, exponent, most = kind
            if (value := value.scaleb(exponent)).copy_abs() < most:
                (at_inlet if inlet else at_outlet)[place].setdefault(quantity, {})[phase] = value
        for inner, outer in zip(at_inlet, at_outlet, strict=True):
            if inner or outer:
                readings.append(_reading(at, inner | outer))
    readings.sort(key=attrgetter("at"))
    return tuple(readings)


def _kind(sample: Json) -> _Kind | None:
    get = sample.get
    if get("format") == "SignedData":
        return None
    unit, multiplier = get("unit") or get("unitOfMeasure"), 0
    if isinstance(unit, dict):
        multiplier = lenient.integer(unit.get("multiplier", 0)) or 0
        unit = unit.get("unit")
    key = get("measurand"), unit, get("phase"), get("context"), get("location"), multiplier
    try:
        return _kinds[key]
    except (KeyError, TypeError):
        labels = key[:-1]
    kind = _read_kind(multiplier, *map(_label, labels))
    if all(label is None or label == _label(label) for label in labels):
        if len(_kinds) >= _MOST_KINDS:
            _kinds.clear()
        _kinds[key] = kind
    return kind


def _label(value: object) -> str:
    """One of the wrong type is not left out, which would make the sample an energy register."""
    return value[:_LABEL_LENGTH] if isinstance(value, str) else "" if value is None else "?"


def _read_kind(multiplier: int, *labels: str) -> _Kind | None:
    measurand, unit, phase, context = map(lenient.word, labels[:-1])
    quantity, units = _MEASURANDS.get(measurand, (None, {}))
    if quantity is None or phase not in _PHASES:
        return None
    # Wh is the schemas' default unit, so some stacks put it on everything.
    exponent = units.get(unit, 0 if unit == "wh" else None)
    if exponent is None or not -12 <= exponent + multiplier <= 12:
        return None
    return _Kind(
        place=_PLACES.get(context, 1),
        inlet=labels[-1].lower() == "inlet",
        quantity=quantity,
        phase=_PHASES[phase],
        exponent=exponent + multiplier,
        most=Decimal(_MOST.get(quantity, 10**12)),
    )


def _total(phases: dict[int, Decimal] | None) -> Decimal | None:
    if phases is None:
        return None
    return phases[_TOTAL] if _TOTAL in phases else sum(phases.values(), Decimal(0))


def _reading(at: float, values: _Values) -> Reading:
    get = values.get
    reading = Reading(at=at, import_wh=_total(get(_IMPORT)), export_wh=_total(get(_EXPORT)))
    power_in, power_out = _total(get(_POWER_IN)), _total(get(_POWER_OUT))
    if power_in is not None or power_out is not None:
        reading.power_w = float(power_in or 0) - abs(float(power_out or 0))
    if amps := get(_AMPS_IN):
        if len(amps) == 1 and _TOTAL in amps:
            reading.total_amps = float(amps[_TOTAL])
        else:
            l1, l2, l3 = [float(amps[n]) if n in amps else None for n in range(3)]
            reading.amps = (l1, l2, l3)
    if (soc := _total(get(_SOC))) is not None and 0 <= soc <= 100:
        reading.soc = float(soc)
    return reading
