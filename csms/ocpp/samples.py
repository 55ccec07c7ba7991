"""Meter values of every version, reduced to readings in Wh, W, A and per cent."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter, itemgetter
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
_KEPT = (*_QUANTITIES, _AMPS_L1, _AMPS_L2, _AMPS_L3)
"""What a reading is made of: totals, and the current on each phase."""
_NO_VALUES = [None] * (_SOC + _L3 + 1)

_PLACES = {"transaction.begin": 0, "transaction.end": 2}
_MOST = {_POWER_IN: 4 * 10**6, _POWER_OUT: 4 * 10**6, _AMPS_IN: 3000}
"""No charger carries more, so a larger value stands for "unknown" or has the wrong unit."""

_LABEL_LENGTH = 64
_LONGEST_REMEMBERED = 8192

_Values = list[Any]
"""By quantity plus phase. Registers are decimals, and the rest floats. `None` is not measured."""
_time, _kept, _value = attrgetter("at"), itemgetter(*_KEPT), itemgetter("value")


class _Kind(NamedTuple):
    """What a sample's value stands for."""

    key: int
    """Its quantity plus its phase."""
    is_register: bool
    exponent: int
    most: int


class _Group(NamedTuple):
    """The samples of one location, each after its position in the entry."""

    floats: list[tuple[int, int, float]]
    """Those that are taken as they are, with their key and their bound."""
    others: list[tuple[int, _Kind]]


class _Place(NamedTuple):
    """The samples that make one reading."""

    begins: bool
    outlet: _Group
    inlet: _Group | None
    """`None` if there is nothing to add up: no inlet, and only currents come by phase."""


def read_usual(entries: Any, when: Callable[[object], float]) -> tuple[Reading, ...] | None:
    """As `read_meter_values`, for one entry that is sure to hold no signed record.

    Anything else gives `None`, and is left as it was.
    """
    try:
        [entry] = entries
        samples = entry["sampledValue"]
        written = list(map(_value, samples))
    except (TypeError, KeyError, ValueError):
        return None
    for sample in samples:
        del sample["value"]
    labels = orjson.dumps(samples)
    short = written and len(labels) <= _LONGEST_REMEMBERED
    if short and b"signedMeterValue" not in labels and (place := _usual_place(labels)):
        reading = _reading(when(entry.get("timestamp")), place, written)
        return () if reading is None else (reading,)
    for sample, value in zip(samples, written, strict=True):
        sample["value"] = value
    return None


@lru_cache(maxsize=256)
def _usual_place(labels: bytes) -> _Place | None:
    samples = orjson.loads(labels)
    places = _layout(samples)
    signed = any(is_signed(sample.get("format")) for sample in samples)
    return places[0] if len(places) == 1 and not signed else None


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
        readings += [reading for place in layout if (reading := _reading(at, place, written))]
    return tuple(sorted(readings, key=_time))


@lru_cache(maxsize=256)
def _known_layout(labels: bytes) -> list[_Place]:
    """A charger repeats the same labels for ever, so they are read once."""
    return _layout(orjson.loads(labels))


def _layout(samples: list[Json]) -> list[_Place]:
    """A stop may carry its session's first and last register under one timestamp."""
    places: list[tuple[list[tuple[int, _Kind]], ...]] = [([], []) for _ in range(3)]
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
        _Place(n == 0, _group(outlet), _group(inlet) if inlet or _has_parts(outlet) else None)
        for n, (inlet, outlet) in enumerate(places)
        if inlet or outlet
    ]


def _has_parts(samples: list[tuple[int, _Kind]]) -> bool:
    return any(kind.key not in _KEPT for _, kind in samples)


def _group(samples: list[tuple[int, _Kind]]) -> _Group:
    """Those of one key stay together, since the last of them counts."""
    exact = {kind.key for _, kind in samples if kind.is_register or kind.exponent}
    return _Group(
        [
            (position, kind.key, float(kind.most))
            for position, kind in samples
            if kind.key not in exact
        ],
        [(position, kind) for position, kind in samples if kind.key in exact],
    )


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


def _values(group: _Group, written: list[Any]) -> _Values:
    values: _Values = _NO_VALUES.copy()
    value: Decimal | float | None
    for position, key, bound in group.floats:
        given = written[position]
        try:  # As `lenient.number` would, which is left for the rest.
            value = (
                float(given) if type(given) is str and len(given) < 20 else lenient.number(given)
            )
        except ValueError:
            value = lenient.number(given)
        if value is not None and abs(value) < bound:
            values[key] = value
    for position, (key, is_register, exponent, most) in group.others:
        if (value := lenient.decimal(written[position])) is not None:
            value = value.scaleb(exponent) if exponent else value
            value = value if is_register else float(value)
            if -most < value < most:
                values[key] = value
    return values


def _summed(inlet: _Values, outlet: _Values) -> _Values:
    """Each quantity from the outlet if it has it, and from its phases if it has no total."""
    values: _Values = []
    for quantity in _QUANTITIES:
        found = outlet[quantity : quantity + _L3 + 1]
        if found.count(None) == len(found):
            found = inlet[quantity : quantity + _L3 + 1]
        parts = [value for value in found if value is not None]
        if parts and quantity != _AMPS_IN and found[0] is None:
            found[0] = sum(parts)
        values += found
    return values


def _reading(at: float, place: _Place, written: list[Any]) -> Reading | None:
    begins, outlet, inlet = place
    values = _values(outlet, written)
    if inlet is not None:
        values = _summed(_values(inlet, written), values)
    import_wh, export_wh, power_w, out_w, total_amps, soc, l1, l2, l3 = _kept(values)
    if import_wh is None and values == _NO_VALUES:
        return None
    if out_w is not None:
        power_w = (power_w or 0.0) - abs(out_w)
    if power_w is not None:
        power_w = power_w or 0.0
    amps = None
    if not (l1 is l2 is l3 is None):
        amps, total_amps = (l1, l2, l3), None
    if soc is not None and not 0 <= soc <= 100:
        soc = None
    return Reading(at, False, False, begins, import_wh, export_wh, power_w, amps, total_amps, soc)
