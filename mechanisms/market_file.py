"""The market file: read and checked, and written back. See docs/researcher/market-file.md."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from mechanisms.fields import items, name, number, table, whole
from mechanisms.market import Battery, Block, Car, Floats, Market, MarketError, PriceModel, Supply
from mechanisms.market_json import MAX_NESTING, TOO_DEEP, parse, text_of

MAX_SLOTS = 200_000
MAX_CIRCUITS = 200
MAX_CAR_SLOTS = 10_000_000
"""For all stays together: the length of the result."""

_MARKET_KEYS = (
    *("slots", "limit_kw", "price", "sell_price", "marginal_costs", "unit_kw"),
    *("circuits", "price_model", "options", "export_limit_kw", "other_load_kw"),
)
_CAR_KEYS = ("values", "energy_kwh", "delay_cost", "battery", "leaves", "driver", "shares", "away")
_BY_SLOT_KEYS = (
    *("price", "sell_price", "limit_kw", "marginal_costs"),
    *("export_limit_kw", "other_load_kw"),
)
_ROUNDING_KWH = 1e-3
_LEAST_EFFICIENCY = 0.01


def read_market(source: bytes | str | Mapping[str, Any]) -> Market:
    """A checked market from a file's bytes, its text, or the same as plain data."""
    return _market(parse(text_of(source)) if isinstance(source, bytes | str) else source)


def read_market_lines(source: bytes | str) -> Iterator[tuple[int, Market]]:
    """The market on each line that is not blank, with its line number."""
    for line, text in enumerate(text_of(source).split("\n"), 1):
        if text.strip():
            with on_line(line):
                market = _market(parse(text.lstrip("\ufeff"), one_line=True))
            yield line, market


@contextmanager
def on_line(line: int | None) -> Iterator[None]:
    """Add a line number, if there is one, to a mistake."""
    try:
        yield
    except MarketError as error:
        if line is None:
            raise
        raise MarketError(f"line {line}: {error}") from None


def market_to_dict(market: Market) -> dict[str, Any]:
    """Plain data, ready for JSON, that `read_market` turns back into the same market."""
    supply, model = market.supply, market.price_model
    costs, export_kw = supply.marginal_costs, supply.export_limit_kw
    return _given(
        slot_minutes=market.slot_minutes,
        slots=market.slots,
        limit_kw=_compact(supply.limit_kw),
        export_limit_kw=None if export_kw is None else _compact(export_kw) or _listed(export_kw),
        price=_compact(supply.price),
        sell_price=_compact(supply.sell_price),
        marginal_costs=None if costs is None else _plain(list(costs)),
        unit_kw=supply.unit_kw,
        circuits={key: _compact(kw) or _listed(kw) for key, kw in supply.circuits.items()} or None,
        price_model=None if model is None else {k: _plain(v) for k, v in asdict(model).items()},
        options=dict(market.options) or None,
        cars=[_car_to_dict(car) for car in market.cars],
    )


def _market(source: object) -> Market:
    data = table(source, "", required=("slot_minutes", "cars"), optional=_MARKET_KEYS)
    slot_minutes = number(data["slot_minutes"], "slot_minutes", above=0)
    cars = tuple(
        _car(entry, index, slot_minutes / 60)
        for index, entry in enumerate(items(data["cars"], "cars"))
    )
    slots = _slots(data, cars)
    model = _price_model(data["price_model"], slots) if "price_model" in data else None
    supply = _supply(data, slots, model)
    _check_together(cars, supply)
    options = table(data.get("options", {}), "options.")
    _check_option(options, "options", depth=2)
    return Market(
        slot_minutes=slot_minutes, supply=supply, cars=cars, price_model=model, options=options
    )


def _slots(data: Mapping[str, Any], cars: tuple[Car, ...]) -> int:
    """As stated; or else the length of a list by slot; or else up to the last departure."""
    by_slot = [data.get(key) for key in _BY_SLOT_KEYS]
    if isinstance(data.get("price_model"), Mapping):
        by_slot.append(data["price_model"].get("states"))
    lengths = [len(entry) for entry in by_slot if isinstance(entry, list | tuple) and entry]
    implied = lengths[0] if lengths else max((car.departure for car in cars), default=1)
    return whole(data.get("slots", implied), "slots", least=1, most=MAX_SLOTS)


def _supply(data: Mapping[str, Any], slots: int, model: PriceModel | None) -> Supply:
    unit_kw = number(data["unit_kw"], "unit_kw", above=0) if "unit_kw" in data else None
    price, sell_price = np.zeros(slots), np.zeros(slots)
    if model is not None:
        price, sell_price = np.take(model.buy, model.states), np.take(model.sell, model.states)
    costs = None
    if "marginal_costs" in data:
        if unit_kw is None:
            raise MarketError("unit_kw: is missing. Add the kW of each step of marginal_costs.")
        rows = items(data["marginal_costs"], "marginal_costs", one_each=(slots, "slot"))
        costs = tuple(_numbers(row, f"marginal_costs[{slot}]") for slot, row in enumerate(rows))
        price = np.array([steps[0] for steps in costs])
    if "price" in data:
        price = _by_slot(data["price"], "price", slots)
    if "sell_price" in data:
        sell_price = _by_slot(data["sell_price"], "sell_price", slots)
    circuits = table(data.get("circuits", {}), "circuits.")
    if len(circuits) > MAX_CIRCUITS:
        raise MarketError(f"circuits: has {len(circuits):,}. Write at most {MAX_CIRCUITS}.")
    limit_kw, export_limit_kw = _limits(data, slots)
    return Supply(
        limit_kw=limit_kw,
        export_limit_kw=export_limit_kw,
        price=price,
        sell_price=sell_price,
        circuits={
            name(key, "circuits"): _by_slot(kw, f"circuits.{key}", slots, limit=True)
            for key, kw in circuits.items()
        },
        marginal_costs=costs,
        unit_kw=unit_kw,
    )


def _limits(data: Mapping[str, Any], slots: int) -> tuple[Floats, Floats | None]:
    """What the cars may import, and export if that differs. Other load narrows only the first."""
    limit_kw = _by_slot(data.get("limit_kw"), "limit_kw", slots, limit=True)
    export_kw = None
    if "export_limit_kw" in data:
        export_kw = _by_slot(data["export_limit_kw"], "export_limit_kw", slots, limit=True)
    if "other_load_kw" not in data:
        return limit_kw, export_kw
    other_kw = _by_slot(data["other_load_kw"], "other_load_kw", slots)
    number(float(other_kw.min()), f"other_load_kw[{other_kw.argmin()}]", least=0)
    return np.maximum(limit_kw - other_kw, 0.0), limit_kw if export_kw is None else export_kw


def _by_slot(value: object, place: str, slots: int, *, limit: bool = False) -> Floats:
    def one(entry: object, place: str) -> float:
        if not limit:
            return number(entry, place)
        return math.inf if entry is None else number(entry, place, least=0)

    if not isinstance(value, list | tuple):
        return np.full(slots, one(value, place))
    entries = items(value, place, one_each=(slots, "slot"))
    return np.array([one(entry, f"{place}[{slot}]") for slot, entry in enumerate(entries)])


def _numbers(
    value: object, place: str, one_each: tuple[int, str] | None = None
) -> tuple[float, ...]:
    entries = items(value, place, one_each=one_each)
    if not entries:
        raise MarketError(f"{place}: is empty. Write at least one number.")
    return tuple(number(entry, f"{place}[{index}]") for index, entry in enumerate(entries))


def _price_model(source: object, slots: int) -> PriceModel:
    keys = ("buy", "sell", "transition", "states")
    data = table(source, "price_model.", required=keys, optional=())
    buy = _numbers(data["buy"], "price_model.buy")
    each_state = (len(buy), "state in buy")
    transition = []
    for state, entry in enumerate(
        items(data["transition"], "price_model.transition", one_each=each_state)
    ):
        place = f"price_model.transition[{state}]"
        row = _numbers(entry, place, each_state)
        if min(row) < 0 or abs(sum(row) - 1) > 1e-5:
            raise MarketError(
                f"{place}: adds up to {sum(row):g}, and its least is {min(row):g}. "
                "Write probabilities from 0 to 1 that add up to 1."
            )
        transition.append(row)
    states = items(data["states"], "price_model.states", one_each=(slots, "slot"))
    return PriceModel(
        buy=buy,
        sell=_numbers(data["sell"], "price_model.sell", each_state),
        transition=tuple(transition),
        states=tuple(
            whole(state, f"price_model.states[{slot}]", least=0, most=len(buy) - 1)
            for slot, state in enumerate(states)
        ),
    )


def _car(source: object, index: int, slot_hours: float) -> Car:
    at = f"cars[{index}]: "
    if isinstance(source, Mapping):
        with suppress(MarketError):
            at = f"car {name(source.get('id'), 'id')!r}: "
    data = table(source, at, required=("id", "arrival", "departure", "max_kw"), optional=_CAR_KEYS)
    car_id = name(data["id"], at + "id")
    arrival = whole(data["arrival"], at + "arrival", least=0, most=MAX_SLOTS)
    departure = whole(data["departure"], at + "departure", least=0, most=MAX_SLOTS)
    if departure <= arrival:
        raise MarketError(
            f"{at}departure: {departure} is not after arrival, {arrival}. Write at least "
            f"{arrival + 1}: a car charges up to the slot before its departure."
        )
    leaves = None
    if "leaves" in data:
        leaves = whole(data["leaves"], at + "leaves", least=0, most=MAX_SLOTS)
        if leaves < arrival:
            raise MarketError(f"{at}leaves: {leaves} is before arrival. Write at least {arrival}.")
    if not data.keys() & {"values", "energy_kwh", "battery"}:
        raise MarketError(f"{at}asks for nothing. Add values or energy_kwh.")
    max_kw = number(data["max_kw"], at + "max_kw", above=0)
    energy_kwh, delay_cost = data.get("energy_kwh"), data.get("delay_cost")
    car = Car(
        id=car_id,
        arrival=arrival,
        departure=departure,
        max_kw=max_kw,
        values=_values(data.get("values", ()), at + "values"),
        energy_kwh=None if energy_kwh is None else number(energy_kwh, at + "energy_kwh"),
        delay_cost=None if delay_cost is None else number(delay_cost, at + "delay_cost", least=0),
        battery=_battery(data["battery"], at + "battery.", max_kw) if "battery" in data else None,
        leaves=leaves,
        driver=name(data["driver"], at + "driver") if "driver" in data else None,
        shares={
            name(key, at + "shares"): number(share, f"{at}shares.{key}", least=0)
            for key, share in table(data.get("shares", {}), at + "shares.").items()
        },
        away=_away(data.get("away", ()), at + "away", arrival, departure),
    )
    _check_need(car, at + "energy_kwh", slot_hours)
    return car


def _away(source: object, place: str, arrival: int, departure: int) -> tuple[int, ...]:
    slots = {
        whole(slot, f"{place}[{index}]", least=arrival, most=departure - 1)
        for index, slot in enumerate(items(source, place))
    }
    return tuple(sorted(slots))


def _values(source: object, place: str) -> tuple[Block, ...]:
    blocks: list[Block] = []
    for index, entry in enumerate(items(source, place)):
        at = f"{place}[{index}]."
        data = table(entry, at, required=("kwh", "price"), optional=())
        block = Block(number(data["kwh"], at + "kwh", least=0), number(data["price"], at + "price"))
        if blocks and block.price > blocks[-1].price:
            raise MarketError(
                f"{at}price: rises from {blocks[-1].price:g} to {block.price:g}. "
                "List the values in falling order."
            )
        blocks.append(block)
    return tuple(blocks)


def _battery(source: object, at: str, max_kw: float) -> Battery:
    defaults = {"min_kwh": 0.0, "discharge_kw": max_kw, "wear_cost": 0.0, "efficiency": 1.0}
    data = defaults | table(source, at, required=("kwh", "max_kwh"), optional=defaults)
    amounts = {key: number(value, at + key, least=0) for key, value in data.items()}
    for key in ("kwh", "min_kwh"):
        if amounts[key] > amounts["max_kwh"]:
            raise MarketError(
                f"{at}{key}: {amounts[key]:g} is more than max_kwh, {amounts['max_kwh']:g}. "
                "Lower it, or raise max_kwh."
            )
    if not _LEAST_EFFICIENCY <= amounts["efficiency"] <= 1:
        raise MarketError(
            f"{at}efficiency: {amounts['efficiency']:g} cannot be used. "
            f"Write a share from {_LEAST_EFFICIENCY:g} to 1, such as 0.9."
        )
    return Battery(**amounts)


def _check_need(car: Car, place: str, slot_hours: float) -> None:
    if car.energy_kwh is None:
        return
    if car.energy_kwh < 0 and car.battery is None:
        raise MarketError(f"{place}: is negative. Write at least 0, or give the car a battery.")
    hours = (car.departure - car.arrival - len(car.away)) * slot_hours
    if car.energy_kwh > car.max_kw * hours + _ROUNDING_KWH:
        raise MarketError(
            f"{place}: {car.energy_kwh:g} cannot be met, as {car.max_kw:g} kW for {hours:g} h "
            f"gives {car.max_kw * hours:g} kWh. Lower it, or raise max_kw or departure."
        )
    if car.battery and car.energy_kwh > car.battery.max_kwh - car.battery.kwh + _ROUNDING_KWH:
        raise MarketError(
            f"{place}: {car.energy_kwh:g} cannot be met, as the battery has room for "
            f"{car.battery.max_kwh - car.battery.kwh:g} kWh. Lower it, or raise battery.max_kwh."
        )


def _check_together(cars: tuple[Car, ...], supply: Supply) -> None:
    seen = set()
    for car in cars:
        at = f"car {car.id!r}: "
        if car.id in seen:
            raise MarketError(f"{at}id: is a duplicate. Give each car an id of its own.")
        seen.add(car.id)
        if car.departure > len(supply):
            raise MarketError(
                f"{at}departure: {car.departure} is after the market's end. "
                f"Write at most {len(supply)}, or raise slots."
            )
        for circuit in car.shares:
            if circuit not in supply.circuits:
                raise MarketError(f"{at}shares.{circuit}: no such circuit. Add it to circuits.")
    if sum(max(car.departure, car.goes) - car.arrival for car in cars) > MAX_CAR_SLOTS:
        raise MarketError(
            f"cars: the stays add up to more than {MAX_CAR_SLOTS:,} slots. "
            "Use longer slots, or split the market."
        )


def _check_option(value: object, place: str, depth: int) -> None:
    """Only what holds for any option. Its mechanism checks the rest."""
    if depth > MAX_NESTING:
        raise MarketError(f"options: {TOO_DEEP}")
    if isinstance(value, Mapping):
        for key, entry in table(value, place + ".").items():
            _check_option(entry, f"{place}.{name(key, place)}", depth + 1)
    elif isinstance(value, list | tuple):
        for index, entry in enumerate(value):
            _check_option(entry, f"{place}[{index}]", depth + 1)
    elif isinstance(value, float):
        number(value, place)


def _car_to_dict(car: Car) -> dict[str, Any]:
    unvalued = not car.values and (car.energy_kwh is not None or car.battery is not None)
    return _given(
        id=car.id,
        arrival=car.arrival,
        departure=car.departure,
        max_kw=car.max_kw,
        values=None if unvalued else [asdict(block) for block in car.values],
        energy_kwh=car.energy_kwh,
        delay_cost=car.delay_cost,
        battery=None if car.battery is None else _battery_to_dict(car.battery),
        leaves=car.leaves,
        driver=car.driver,
        shares=dict(car.shares) or None,
        away=list(car.away) or None,
    )


def _battery_to_dict(battery: Battery) -> dict[str, Any]:
    lossy = battery.efficiency < 1
    return _given(**asdict(battery) | {"efficiency": battery.efficiency if lossy else None})


def _given(**entries: object) -> dict[str, Any]:
    return {key: entry for key, entry in entries.items() if entry is not None}


def _plain(value: object) -> object:
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def _listed(series: Floats) -> list[float | None]:
    return [None if entry == math.inf else entry for entry in series.tolist()]


def _compact(series: Floats) -> float | list[float | None] | None:
    entries = _listed(series)
    return entries[0] if len(set(entries)) == 1 else entries
