"""ENTSO-E's price document (type A44), and the acknowledgement that it sends in place of one."""

import re
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from xml.etree.ElementTree import Element

from csms.formats.prices.amounts import amounts
from csms.formats.prices.series import (
    MAX_PERIODS,
    NoPrices,
    Period,
    PriceError,
    ReadOptions,
    Series,
    overlay,
    quoted,
)
from csms.formats.prices.stamps import stamp_in
from csms.formats.prices.units import Unit, settled, unit_in
from csms.formats.prices.zones import choose
from csms.formats.timestamps import iso

_DAY_AHEAD = "A01"
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
AGAIN = "Download the document again"


def read_a44(root: Element, options: ReadOptions) -> Series:
    _check_kind(root)
    every = list(enumerate(root.findall("{*}TimeSeries"), start=1))
    if not every:
        raise NoPrices("it holds no prices")
    zone = None
    if names := list(dict.fromkeys(filter(None, (_text(s, "in_Domain.mRID") for _, s in every)))):
        zone = choose(names, options)
        every = [(n, s) for n, s in every if _text(s, "in_Domain.mRID") == zone]
    chosen = [
        (n, s) for n, s in every if _text(s, "contract_MarketAgreement.type") in ("", _DAY_AHEAD)
    ]
    if not chosen:
        raise NoPrices("it holds no day-ahead prices (contract type A01)")
    chosen = [(n, s) for n, s in chosen if _text(s, _SEQUENCE) in ("", "1")]
    if not chosen:
        raise NoPrices("it holds no prices of sequence 1, the coupled market")
    notes = []
    if len(chosen) < len(every):
        notes.append("Only the day-ahead prices of sequence 1, the coupled market, are read.")

    by_step: defaultdict[int, dict[float, Period]] = defaultdict(dict)
    currencies, count = set(), 0
    for number, series in chosen:
        place = f"time series {number}"
        stated = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
        unit = settled(unit_in(stated), options, place)
        currencies.add(unit.currency)
        for block in series.findall("{*}Period"):
            step, repeats = _step(block, place), _text(series, "curveType") != "A01"
            for period in _periods(block, step, unit, place, repeats=repeats):
                if (count := count + 1) > MAX_PERIODS:
                    raise PriceError(f"more than {MAX_PERIODS:,} prices. Ask for a shorter time")
                if by_step[step].setdefault(period.start, period) != period:
                    raise PriceError(f"{place}: a second price for {iso(period.start)}. Keep one")
    if len(currencies) > 1:
        raise PriceError("its time series are in different currencies. Keep one")
    periods: list[Period] = []
    for step in sorted(by_step):  # Where two resolutions cover the same time, the finer holds.
        periods = overlay(by_step[step].values(), periods)
    if not periods:
        raise NoPrices("it holds no prices")
    return Series(
        format="ENTSO-E A44",
        zone=zone,
        currency=currencies.pop(),
        periods=tuple(periods),
        notes=tuple(notes),
        read_as={"unit": f"{unit}, as stated", "time zone": "each time states its own"},
    )


def _check_kind(root: Element) -> None:
    name = root.tag.rpartition("}")[2]
    if name == "Acknowledgement_MarketDocument":
        reason = _text(root, "Reason/{*}text")
        if "no matching data" in reason.lower():
            raise NoPrices("ENTSO-E found no prices for that zone and time")
        raise PriceError(f"ENTSO-E refused the request: {quoted(reason)}. Check its parameters")
    if name != "Publication_MarketDocument" or _text(root, "type") not in ("", "A44"):
        raise PriceError("this XML is no ENTSO-E price document. Ask for documentType A44")


def _text(element: Element, name: str) -> str:
    return (element.findtext(f"{{*}}{name}") or "").strip()


def _step(block: Element, place: str) -> int:
    text = _text(block, "resolution")
    found = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", text)
    if not found:
        raise PriceError(f"{place}: resolution {quoted(text)} is not in minutes or hours. {AGAIN}")
    return int(found[1]) * (60 if found[2] == "M" else 3600)


def _moment(block: Element, name: str, place: str) -> float:
    text = _text(block, f"timeInterval/{{*}}{name}")
    if (stamp := stamp_in(text)) and stamp.zone is not None:
        return stamp.at(min(stamp.dates)).timestamp()
    raise PriceError(f"{place}: its {name} {quoted(text)} is no time in UTC. {AGAIN}")


def _periods(
    block: Element, step: int, unit: Unit, place: str, *, repeats: bool
) -> Iterator[Period]:
    """Under curve type A03, a position that is left out repeats the one before."""
    start = _moment(block, "start", place)
    slots = int((_moment(block, "end", place) - start) // step)
    if slots > MAX_PERIODS:
        raise PriceError(f"more than {MAX_PERIODS:,} prices. Ask for a shorter time")
    points: dict[int, Decimal | None] = {}
    for point in block.findall("{*}Point"):
        text = _text(point, "position")
        if (
            not re.fullmatch("[0-9]{1,9}", text)
            or not 1 <= int(text) <= slots
            or int(text) in points
        ):
            raise PriceError(
                f"{place}: position {quoted(text)} is repeated, or outside 1 to {slots}. {AGAIN}"
            )
        cell = f"{place}, position {text}", _text(point, "price.amount")
        points[int(text)] = amounts([cell], mark=".")[0]
    price = None
    for slot in range(
        min(points, default=slots + 1) - 1, slots if repeats else max(points, default=0)
    ):
        price = points.get(slot + 1, price if repeats else None)
        if price is not None:
            yield Period(start + slot * step, start + (slot + 1) * step, unit.per_kwh(price))
