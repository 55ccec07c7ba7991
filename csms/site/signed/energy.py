"""The energy between the signed begin and the signed end, on each register that a meter gives."""

import re
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from csms.formats.ocmf.record import BEGIN, ENDS, SignedReading
from csms.site.signed.evidence import Span

_OBIS = re.compile(r"0?1-\w{1,2}:([0-9a-f]{1,2})\.0?8\.([0-9a-f]{1,2})(?:[.*](\w+))?", re.I)
_IMPORT = (0xB3, 0xB1, 0x98, 0xB2, 0xB0, 0x01, 0x9E)
_EXPORT = (0xC3, 0xC1, 0xC2, 0xC0, 0x02)
"""OBIS quantities, those at the car first."""
_AT_THE_CAR = (0xB3, 0xB1, 0x98, 0xC3, 0xC1)
"""After the cable's loss. If a meter signs one of these, the driver's software goes by no other."""
_COARSEST_EXPONENT = 2
"""A reading of whole kWh has lost its trailing zeros: no meter for charging counts so coarsely."""
_FROM_ZERO = (0xB2, 0xB3, 0xC2, 0xC3)
"""These count one transaction, so a meter may leave them out of its begin."""


class Contradiction(Exception):
    """The message is for the operator."""


class _Register(NamedTuple):
    quantity: int
    tariff: int
    period: str


def imported(readings: Sequence[SignedReading]) -> tuple[Span, ...]:
    return _spans(readings, _IMPORT)


def exported(readings: Sequence[SignedReading]) -> tuple[Span, ...]:
    return _spans(readings, _EXPORT)


def _spans(readings: Sequence[SignedReading], quantities: Sequence[int]) -> tuple[Span, ...]:
    registers: dict[_Register, list[SignedReading]] = defaultdict(list)
    for reading in readings:
        if reading.wh is not None and (name := _register(reading.register)):
            registers[name].append(reading)
    spans: list[Span] = []
    at_the_car = False
    for quantity in quantities:
        if quantity not in _AT_THE_CAR and at_the_car:
            break
        own = {name: each for name, each in registers.items() if name.quantity == quantity}
        found = {name: span for name in own if (span := _span(name, own[name]))}
        at_the_car |= bool(found) and quantity in _AT_THE_CAR
        if len({name.tariff for name in found}) == len(found) > 1 and all(n.tariff for n in found):
            spans.append(_sum(list(found.values())))  # A register for each tariff, and no total.
            continue
        totals = {name: span for name, span in found.items() if not name.tariff}
        spans += (totals or found).values()
    return tuple(spans[:8])


def _register(code: str) -> _Register | None:
    if not code:  # The code is optional.
        return _Register(0x01, 0, "")
    found = _OBIS.fullmatch(code)
    return found and _Register(int(found[1], 16), int(found[2], 16), (found[3] or "").lower())


def _span(name: _Register, readings: Sequence[SignedReading]) -> Span | None:
    values = [(r.mark, r.wh) for r in readings if r.wh is not None]
    begins = {wh for mark, wh in values if mark == BEGIN}
    ends = {wh for mark, wh in values if mark in ENDS}
    if not begins and name.quantity in _FROM_ZERO:
        begins = {Decimal(0)}
    if len(begins) > 1 or len(ends) > 1:
        raise Contradiction(
            "The signed readings have more than one begin or end, so they are not of one session."
        )
    if not (begins and ends):
        return None
    # Some drop trailing zeros, so the reading with the most decimals tells the resolution.
    exponent = min(int(wh.as_tuple().exponent) for _, wh in values)
    resolution_wh = Decimal(10) ** min(exponent, _COARSEST_EXPONENT)
    span = Span(begin_wh=begins.pop(), end_wh=ends.pop(), resolution_wh=resolution_wh)
    if span.wh < 0:
        raise Contradiction("The signed reading at the end is lower than that at the begin.")
    return span


def _sum(spans: Sequence[Span]) -> Span:
    return Span(
        begin_wh=sum((span.begin_wh for span in spans), Decimal(0)),
        end_wh=sum((span.end_wh for span in spans), Decimal(0)),
        resolution_wh=sum((span.resolution_wh for span in spans), Decimal(0)),
    )
