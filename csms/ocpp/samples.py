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

_IMPORT, _EXPORT, _POWER_IN, _POWER_OUT, _AMPS_IN, _SOC = _QUANTITIES = range(0, 24, 4)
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
_L1, _L2, _L3 = 1, 2, 3
_PHASES = {"": 0, "l1": _L1, "l1-n": _L1, "l1-l2": _L1, "l2": _L2, "l2-n": _L2, "l2-l3": _L2}
_PHASES |= {"l3": _L3, "l3-n": _L3, "l3-l1": _L3}
_AMPS_L1, _AMPS_L2, _AMPS_L3 = _AMPS_IN + _L1, _AMPS_IN + _L2, _AMPS_IN + _L3
_KEPT = {*_QUANTITIES, _AMPS_L1, _AMPS_L2, _AMPS_L3}
"""What a reading is made of: totals, and the current on each phase."""

_PLACES = {"transaction.begin": 0, "transaction.end": 2}
_MOST = {_POWER_IN: 4 * 10**6, _POWER_OUT: 4 * 10**6, _AMPS_IN: 3000}
"""No charger carries more, so a larger value stands for "unknown" or has the wrong unit."""

_LABEL_LENGTH = 64
_LONGEST_REMEMBERED = 8192

_Values = dict[int, Any]
"""By quantity plus phase. Registers are decimals, and the rest floats."""
_time = attrgetter("at")


class _Kind(NamedTuple):
    """What a sample's value stands for."""

    key: int
    """Its quantity plus its phase."""
    is_register: bool
    exponent: int
    most: int


_Group = list[tuple[int, _Kind]]
"""The samples of one location, each after its position in the entry."""


class _Place(NamedTuple):
    """The samples that make one reading."""

    begins: bool
    inlet: _Group
    outlet: _Group
    is_plain: bool
    """None is from the inlet, and only currents come by phase."""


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
        for begins, inlet, outlet, is_plain in layout:
            if is_plain:
                values = _values(outlet, written)
            else:
                values = _summed(_values(inlet, written), _values(outlet, written))
            if values:
                readings.append(_reading(at, values, begins))
    if len(readings) > 1:
        readings.sort(key=_time)
    return tuple(readings)


@lru_cache(maxsize=256)
def _known_layout(labels: bytes) -> list[_Place]:
    """A charger repeats the same labels for ever, so they are read once."""
    return _layout(orjson.loads(labels))


def _layout(samples: list[Json]) -> list[_Place]:
    """A stop may carry its session's first and last register under one timestamp."""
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
    return [
        _Place(n == 0, inlet, outlet, not inlet and all(kind.key in _KEPT for _, kind in outlet))
        for n, (inlet, outlet) in enumerate(places)
        if inlet or outlet
    ]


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
    key, is_register = quantity + _PHASES[phase], quantity in (_IMPORT, _EXPORT)
    return _Kind(key, is_register, exponent + multiplier, _MOST.get(quantity, 10**12))


def _values(group: _Group, written: list[object]) -> _Values:
    values: _Values = {}
    value: Decimal | float | None
    for position, (key, is_register, exponent, most) in group:
        if not (is_register or exponent):
            value = lenient.number(written[position])
        elif (value := lenient.decimal(written[position])) is not None and exponent:
            value = value.scaleb(exponent)
            value = value if is_register else float(value)
        if value is not None and -most < value < most:
            values[key] = value
    return values


def _summed(inlet: _Values, outlet: _Values) -> _Values:
    """Each quantity from the outlet if it has it, and from its phases if it has no total."""
    values: _Values = {}
    for quantity in _QUANTITIES:
        at_inlet, at_outlet = (
            {key: value for key, value in each.items() if 0 <= key - quantity <= _L3}
            for each in (inlet, outlet)
        )
        found = at_outlet or at_inlet
        if found and quantity != _AMPS_IN and quantity not in found:
            found = {quantity: sum(found.values())}
        values |= found
    return values


def _reading(at: float, values: _Values, begins: bool) -> Reading:
    get = values.get
    amps, power_w, soc = (get(_AMPS_L1), get(_AMPS_L2), get(_AMPS_L3)), get(_POWER_IN), get(_SOC)
    by_phase = amps != (None, None, None)
    if _POWER_OUT in values:
        power_w = (power_w or 0.0) - abs(values[_POWER_OUT])
    return Reading(
        at=at,
        begins=begins,
        import_wh=get(_IMPORT),
        export_wh=get(_EXPORT),
        power_w=None if power_w is None else power_w or 0.0,
        amps=amps if by_phase else None,
        total_amps=None if by_phase else get(_AMPS_IN),
        soc=soc if soc is not None and 0 <= soc <= 100 else None,
    )
