"""What the four mechanisms share: the site's limits, and the bill."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import ClassVar

from mechanisms.fields import number, shown
from mechanisms.lender_prices import LenderPrices, lowest_of_the_day, read_site_share
from mechanisms.market import Car, Floats, MarketError, PriceModel
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, Terms, View
from mechanisms.v2g import account, markov
from mechanisms.v2g.limits import reserve_for_newcomers, within_limits
from mechanisms.v2g.position import Position, position_of
from mechanisms.v2g.prices import Prices, nearest_state, record, recorded
from mechanisms.v2g.store import NOTHING_KWH, Store, Worth, store_of
from mechanisms.v2g.threshold import Rule
from mechanisms.v2g.transfers import Settlement

_TARIFF = "tariff"
_PAYMENTS = ("shared", "paper")


@dataclass(slots=True)
class Cached:
    """What has been worked out for one car. Only ever a saving of time."""

    key: tuple[Car, float, float, bool]
    store: Store
    rule: Rule | None = None
    chain: PriceModel | None = None
    stages: Sequence[markov.Stage] = ()
    prices: tuple[Floats, Floats] | None = None
    worths: Sequence[Worth] = ()


class Aggregator(Mechanism):
    """What the algorithms share. `memory["cars"]` holds, for each car, its `kwh` in this slot, and
    `steered` once a limit or another car has moved it from its own policy. A lender that is billed
    by `LenderPrices` has an `account`; any other is paid the paper's transfer.
    """

    _lends: ClassVar[bool] = True

    def __init__(
        self,
        energy_price: float | str | None,
        max_wear_cost: float | None,
        fitted: PriceModel | None,
        payments: str | None,
        site_share: float,
    ) -> None:
        if isinstance(energy_price, str) and energy_price != _TARIFF:
            raise MarketError(
                f"options.energy_price: {shown(energy_price)} is not known. "
                f'Write a price per kWh without quotes, or "{_TARIFF}".'
            )
        if energy_price is not None and energy_price != _TARIFF:
            energy_price = number(energy_price, "options.energy_price")
        self._energy_price = energy_price
        self._max_wear_cost = inf
        if max_wear_cost is not None:
            self._max_wear_cost = number(max_wear_cost, "options.max_wear_cost", least=0)
        self._shares_gains = _shares_gains(payments, energy_price, max_wear_cost)
        self._site_share = read_site_share(site_share)
        self._fitted = None if fitted is None else replace(fitted, states=())
        self._cache: dict[str, Cached] = {}

    def plan(self, view: View, memory: Memory) -> Plan:
        before = memory.get("cars", {})
        entries = memory["cars"] = {p.car.id: before.get(p.car.id, {}) for p in view.cars}
        self._cache = {key: entry for key, entry in self._cache.items() if key in entries}
        positions = [position_of(view, p, self._cached(view, p).store) for p in view.cars]
        chain, now = self._prices(view)
        lenders = [position.parked.car for position in positions if position.store.lends]
        if view.live and self._shares_gains:
            for car in (car for car in lenders if car.id not in before):
                lowest = (
                    min(chain.buy)
                    if chain
                    else lowest_of_the_day(view.supply.price, view.slot_hours)
                )
                entries[car.id]["account"] = account.opened(lowest, self._site_share)
        record(memory, view.slot, now, since=min((c.arrival for c in lenders), default=view.slot))
        reserve_kw = reserve_for_newcomers(view, memory, _arrived_kwh(view, memory, before))
        if not positions:
            return {}

        def expected(slots: int) -> tuple[Floats, Floats]:
            if self._fitted is None:
                return view.supply.price[:slots], view.supply.sell_price[:slots]
            buy, sell = self._fitted.expected(now.state, slots)
            buy[0], sell[0] = now.buy, now.sell
            return buy, sell

        alone_kwh, flows_kwh = self._wishes(view, entries, positions, chain, now)
        hours = view.slot_hours * (1 - view.elapsed)
        if hours > 0:
            flows_kwh = within_limits(view, positions, flows_kwh, reserve_kw, expected)
        for parked, own_kwh, kwh in zip(view.cars, alone_kwh, flows_kwh, strict=True):
            entry = entries[parked.car.id]
            entry["kwh"] = float(kwh)
            if abs(kwh - own_kwh) > NOTHING_KWH:
                entry["steered"] = True
            if "account" in entry:
                sale = entry.pop("pooled_price", own_prices(entry, parked.car, now).sell)
                account.price_flow(entry["account"], parked, entry["kwh"], now.buy, sale)
        return {key: (entry["kwh"] / hours,) for key, entry in entries.items() if entry["kwh"]}

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        """Eq. 4 for a departure at the end of this slot, and the price of the energy kept."""
        price = self._price_of_energy(view)
        store, entry = self._cached(view, parked).store, memory["cars"][parked.car.id]
        if not store.lends:
            return Terms(rest_price=price)
        work_kwh = parked.exported_kwh - min(0.0, entry["kwh"])
        if view.live and work_kwh <= NOTHING_KWH:
            return Terms(rest_price=price)
        if "account" in entry:
            return account.terms_of(entry["account"])

        past = recorded(memory, parked.car.arrival)
        held_kwh = position_of(view, parked, store).held_after(entry["kwh"])
        alone = self._settle(view, entry, store.cut_short(len(past), held_kwh), past)
        if price is None:
            price = _plain_price(alone, past)
        transfer = alone.transfer
        if view.live or "steered" in entry:
            top_price = max(0.0, *(max(now.buy, now.sell) for now in past))
            wear_cost = min(store.wear_cost, store.max_wear_cost, top_price)
            transfer = _for_real_work(alone, work_kwh, wear_cost)
        loss_refund = price * (1 / store.efficiency - 1)
        if view.live:
            reward, fixed = transfer / work_kwh + loss_refund, 0.0
            if self._price_of_energy(view) is None and (flow_kwh := entry["kwh"]):
                # The car may leave before this slot's flow is done. The part that is missing comes
                # off at this slot's price, not at the mean price of the stay.
                now = past[-1]
                slot_price = now.buy if flow_kwh > 0 else now.sell - reward
                fixed, price = (parked.received_kwh + flow_kwh) * (price - slot_price), slot_price
            return Terms(rest_price=price, export_reward=reward, fixed=fixed)
        return Terms(rest_price=price, export_reward=loss_refund, fixed=-transfer)

    def _wishes(
        self,
        view: View,
        entries: Mapping[str, Memory],
        positions: Sequence[Position],
        chain: PriceModel | None,
        now: Prices,
    ) -> tuple[list[float], list[float]]:
        """Each car's metered kWh in this slot: if it were alone, and among the others."""
        raise NotImplementedError

    def _settle(self, view: View, entry: Memory, store: Store, past: list[Prices]) -> Settlement:
        raise NotImplementedError

    def _price_of_energy(self, view: View) -> float | None:
        """`None` for the site's tariff."""
        if self._energy_price is None:
            return None if view.live else 0.0
        return None if isinstance(self._energy_price, str) else self._energy_price

    def _prices(self, view: View) -> tuple[PriceModel | None, Prices]:
        """The chain, unless prices are known in advance, and the present slot's prices."""
        buy, sell = float(view.supply.price[0]), float(view.supply.sell_price[0])
        if self._fitted is not None:
            return self._fitted, Prices(buy, sell, nearest_state(self._fitted, buy))
        if (model := view.price_model) is not None:
            return replace(model, states=()), Prices(buy, sell, model.states[0])
        return None, Prices(buy, sell, 0)

    def _cached(self, view: View, parked: Parked) -> Cached:
        car = parked.car
        slow = view.live and 0 < parked.usable_kw < car.max_kw
        charge_kw = parked.usable_kw if slow else car.max_kw
        key = (car, charge_kw, view.slot_hours, view.live)
        cached = self._cache.get(car.id)
        if cached is None or cached.key != key:
            store = store_of(
                car,
                view.slot_hours,
                charge_kw=charge_kw,
                lend=self._lends,
                live=view.live,
                max_wear_cost=self._max_wear_cost,
            )
            cached = self._cache[car.id] = Cached(key, store)
        return cached


def lender_prices(entry: Memory, car: Car) -> LenderPrices | None:
    """`None` for a car that plans by the site's own prices."""
    if "account" not in entry:
        return None
    return LenderPrices(
        charger_efficiency=car.charger_efficiency,
        refill_price=entry["account"]["refill_price"],
        site_share=entry["account"]["site_share"],
    )


def own_prices(entry: Memory, car: Car, now: Prices) -> Prices:
    """The present slot's prices as this car meets them."""
    prices = lender_prices(entry, car)
    return now._replace(sell=float(prices.sale(now.sell))) if prices else now


def _shares_gains(
    payments: str | None, energy_price: float | str | None, max_wear_cost: float | None
) -> bool:
    """A fixed `energy_price` and `max_wear_cost` are terms of the paper's transfer, and choose it."""
    if payments is not None and payments not in _PAYMENTS:
        raise MarketError(
            f'options.payments: {shown(payments)} is not known. Write "shared" or "paper".'
        )
    tunes_transfer = energy_price not in (None, _TARIFF) or max_wear_cost is not None
    if payments == "shared" and tunes_transfer:
        raise MarketError(
            'options.payments: "shared" takes no max_wear_cost and no fixed energy_price. '
            'Remove those, or write "paper".'
        )
    return payments != "paper" and not tunes_transfer


def _arrived_kwh(view: View, memory: Memory, before: Mapping[str, Memory]) -> float:
    """The demand that is new since the last view. A driver's new report counts for its change."""
    known = memory.get("wanted", {})
    wanted = memory["wanted"] = {}
    arrived_kwh = 0.0
    for parked in view.cars:
        driver = parked.car.driver or parked.car.id
        # The first cars into an empty site say nothing of a stream to come.
        last_kwh, counts = known.get(driver, (0.0, bool(before)))
        if counts and parked.car.id not in before:
            arrived_kwh += parked.remaining_kwh - last_kwh
        wanted[driver] = [float(parked.remaining_kwh), counts]
    return arrived_kwh


def _for_real_work(alone: Settlement, work_kwh: float, wear_cost: float) -> float:
    """Less work than Eq. 4 prices earns its share of the transfer. More earns the wear too."""
    if work_kwh < alone.work_kwh:
        return alone.transfer * work_kwh / alone.work_kwh
    return alone.transfer + wear_cost * (work_kwh - alone.work_kwh)


def _plain_price(alone: Settlement, past: Sequence[Prices]) -> float:
    """The tariff as the car would have met it without trading, so that no wear cost moves it."""
    if abs(alone.plain_kwh) > 1e-6:
        return alone.plain_cost / alone.plain_kwh
    return sum(now.buy for now in past) / len(past)
