"""Meter values of every version, reduced to readings in Wh, W, A and per cent."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import orjson

from csms.ocpp import lenient
from csms.ocpp.frames import Json
from csms.ocpp.signed_values import is_signed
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

_LABEL_LENGTH = 64
_LONGEST_REMEMBERED = 8192

_Values = dict[int, dict[int, Any]]
"""By quantity and phase. Registers are decimals, and the rest floats."""


class _Kind(NamedTuple):
    """What a sample's value stands for."""

    quantity: int
    phase: int
    exponent: int
    most: int


_Group = list[tuple[int, _Kind]]
"""The samples of one location, each after its position in the entry."""


def read_meter_values(entries: list[Json], when: Callable[[object], float]) -> tuple[Reading, ...]:
    """One reading for each entry that holds anything of use, oldest first. It uses the entries up."""
    readings = []
    for entry in entries:
        if not (samples := lenient.records(entry.get("sampledValue"))):
            continue
        at = when(entry.get("timestamp"))
        written = [sample.pop("value", None) for sample in samples]
        labels = orjson.dumps(samples)
        layout = _known_layout(labels) if len(labels) <= _LONGEST_REMEMBERED else _layout(samples)
        for begins, inlet, outlet in layout:
            if values := _values(inlet, written) | _values(outlet, written):
                readings.append(_reading(at, values, begins))
    readings.sort(key=attrgetter("at"))
    return tuple(readings)


@lru_cache(maxsize=256)
def _known_layout(labels: bytes) -> list[tuple[bool, _Group, _Group]]:
    """A charger repeats the same labels for ever, so they are read once."""
    return _layout(orjson.loads(labels))


def _layout(samples: list[Json]) -> list[tuple[bool, _Group, _Group]]:
    """For each reading in the entry: whether it is a Begin, and the inlet's and outlet's samples.

    A stop may carry its session's first and last register under one timestamp.
    """
    places: list[tuple[_Group, _Group]] = [([], []) for _ in range(3)]
    for position, sample in enumerate(samples):
        get = sample.get
        unit, multiplier = get("unit") or get("unitOfMeasure"), 0
        if isinstance(unit, dict):
            multiplier = lenient.integer(unit.get("multiplier", 0)) or 0
            unit = unit.get("unit")
        kind = _kind(_label(get("measurand")), _label(unit), _label(get("phase")), multiplier)
        if kind is not None and not is_signed(get("format")):
            inlet, outlet = places[_PLACES.get(_word(_label(get("context"))), 1)]
            at_inlet = _label(get("location")).lower() == "inlet"
            (inlet if at_inlet else outlet).append((position, kind))
    return [(n == 0, *place) for n, place in enumerate(places) if any(place)]


def _label(value: object) -> str:
    """One of the wrong type is not left out, which would make the sample an energy register."""
    return value[:_LABEL_LENGTH] if isinstance(value, str) else "" if value is None else "?"


_word = lru_cache(maxsize=256)(lenient.word)


@lru_cache(maxsize=256)
def _kind(measurand: str, unit: str, phase: str, multiplier: int) -> _Kind | None:
    measurand, unit, phase = map(_word, (measurand, unit, phase))
    quantity, units = _MEASURANDS.get(measurand, (None, {}))
    if quantity is None or phase not in _PHASES:
        return None
    # Wh is the schemas' default unit, so some stacks put it on everything.
    exponent = units.get(unit, 0 if unit == "wh" else None)
    if exponent is None or not -12 <= exponent + multiplier <= 12:
        return None
    return _Kind(quantity, _PHASES[phase], exponent + multiplier, _MOST.get(quantity, 10**12))


def _values(group: _Group, written: list[object]) -> _Values:
    values: _Values = {}
    value: Decimal | float | None
    for position, (quantity, phase, exponent, most) in group:
        if quantity > _EXPORT and not exponent:
            value = lenient.number(written[position])
        elif (value := lenient.decimal(written[position])) is not None and exponent:
            value = value.scaleb(exponent)
            value = float(value) if quantity > _EXPORT else value
        if value is not None and -most < value < most:
            values.setdefault(quantity, {})[phase] = value
    return values


def _reading(at: float, values: _Values, begins: bool) -> Reading:
    reading = Reading(at=at, begins=begins)
    for quantity, phases in values.items():
        if quantity == _AMPS_IN:
            if len(phases) == 1 and _TOTAL in phases:
                reading.total_amps = phases[_TOTAL]
            else:
                reading.amps = phases.get(0), phases.get(1), phases.get(2)
            continue
        total: Any = phases[_TOTAL] if _TOTAL in phases else sum(phases.values())
        if quantity == _IMPORT:
            reading.import_wh = total
        elif quantity == _EXPORT:
            reading.export_wh = total
        elif quantity == _SOC:
            reading.soc = total if 0 <= total <= 100 else None
        else:
            net_w = total if quantity == _POWER_IN else -abs(total)
            reading.power_w = (reading.power_w or 0.0) + net_w
    return reading
