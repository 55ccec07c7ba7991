"""The four mechanisms: what each would have a car do in this slot."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil, inf
from statistics import median_low
from typing import Any, ClassVar

import numpy as np

from mechanisms.lender_prices import SITE_SHARE, LenderPrices
from mechanisms.market import PriceModel
from mechanisms.protocol import Memory, Parked, View
from mechanisms.v2g import markov, series
from mechanisms.v2g.aggregator import Aggregator, lender_prices, own_prices
from mechanisms.v2g.pool import covering_flows, pooled_flows
from mechanisms.v2g.position import Position
from mechanisms.v2g.prices import Prices, nearest_state, read_history
from mechanisms.v2g.store import Store, Worth
from mechanisms.v2g.threshold import Rule, read_thresholds
from mechanisms.v2g.transfers import Settlement


class Threshold(Aggregator):
    """Algorithm 1: charge when the price is low, discharge when it is high, and look no further.

    Args:
        thresholds: one price, or the low and the high. By default the median buying price: of the
            chain's states, or else of the 24 hours from the car's arrival. Where payments are
            "shared", those hours end with its stay.
        energy_price: per kWh kept, or "tariff". By default 0 on a market file and the tariff live.
        max_wear_cost: the most that is paid for a kWh discharged. By default there is no cap.
        payments: live, "shared" bills a lender's real flows at `LenderPrices`, and "paper" pays
            Eq. 4. By default "shared", unless `max_wear_cost` or a fixed `energy_price` is set.
        site_share: the site's part of what lending earns, where payments are "shared".
    """

    def __init__(
        self,
        *,
        thresholds: float | Sequence[float] | None = None,
        energy_price: float | str | None = None,
        max_wear_cost: float | None = None,
        payments: str | None = None,
        site_share: float = SITE_SHARE,
    ) -> None:
        super().__init__(energy_price, max_wear_cost, None, payments, site_share)
        self._thresholds = None if thresholds is None else read_thresholds(thresholds)

    def _wishes(
        self,
        view: View,
        entries: Mapping[str, Memory],
        positions: Sequence[Position],
        chain: PriceModel | None,
        now: Prices,
    ) -> tuple[list[float], list[float]]:
        flows_kwh = []
        for position in positions:
            car = position.parked.car
            entry, stay = entries[car.id], view.supply.price[: car.departure - view.slot]
            if "thresholds" not in entry:
                prices = stay if view.live and self._shares_gains else view.supply.price
                day = prices[: ceil(24 / view.slot_hours)]
                middle = float(median_low(day.tolist() if chain is None else chain.buy))
                entry["thresholds"] = list(self._thresholds or (middle, middle))
            cached = self._cached(view, position.parked)
            if cached.rule is None or list(cached.rule.thresholds) != entry["thresholds"]:
                cached.rule = Rule(position.store, *entry["thresholds"])
            low_kwh, high_kwh = cached.rule.band(position.index, own_prices(entry, car, now))
            if "account" in entry:  # The driver pays for the refill, so it must be a cheap one.
                high_kwh = max(high_kwh, cached.rule.refillable_from(position.index, stay[1:]))
            flows_kwh.append(position.flow_kwh(low_kwh, high_kwh))
        return flows_kwh, flows_kwh

    def _settle(self, view: View, entry: Memory, store: Store, past: list[Prices]) -> Settlement:
        return Rule(store, *entry["thresholds"]).settle(past)


class Policy(Aggregator):
    """Algorithm 2: each car follows the policy that costs it least on average, wear included.

    Args:
        energy_price: per kWh kept, or "tariff". By default 0 on a market file and the tariff live.
        max_wear_cost: the most that is paid for a kWh discharged. By default there is no cap.
        payments: live, "shared" bills a lender's real flows at `LenderPrices`, and "paper" pays
            Eq. 4. By default "shared", unless `max_wear_cost` or a fixed `energy_price` is set.
        site_share: the site's part of what lending earns, where payments are "shared".
        price_history: `buy` and `sell`, the prices of past slots, and optionally a count of
            `states`. Later prices are then taken to follow the chain that fits them.
    """

    def __init__(
        self,
        *,
        energy_price: float | str | None = None,
        max_wear_cost: float | None = None,
        price_history: Mapping[str, Any] | None = None,
        payments: str | None = None,
        site_share: float = SITE_SHARE,
    ) -> None:
        super().__init__(
            energy_price,
            max_wear_cost,
            None if price_history is None else read_history(price_history),
            payments,
            site_share,
        )

    def _wishes(
        self,
        view: View,
        entries: Mapping[str, Memory],
        positions: Sequence[Position],
        chain: PriceModel | None,
        now: Prices,
    ) -> tuple[list[float], list[float]]:
        worths, alone_kwh = [], []
        for position in positions:
            car, store = position.parked.car, position.store
            entry = entries[car.id]
            worth = self._worth(view, position.parked, chain, now, lender_prices(entry, car))
            sell = own_prices(entry, car, now).sell
            worths.append(worth)
            alone_kwh.append(position.flow_kwh(*worth.band(store, now.buy, sell, store.wear_cost)))
        together_kwh = self._together(view, entries, positions, worths, alone_kwh, now)
        return alone_kwh, together_kwh or alone_kwh

    def _together(
        self,
        view: View,
        entries: Mapping[str, Memory],
        positions: Sequence[Position],
        worths: Sequence[Worth],
        alone_kwh: Sequence[float],
        now: Prices,
    ) -> list[float] | None:
        """The flows, if they are not each car's own."""
        return None

    def _worth(
        self,
        view: View,
        parked: Parked,
        chain: PriceModel | None,
        now: Prices,
        own: LenderPrices | None,
    ) -> Worth:
        cached = self._cached(view, parked)
        store, slots = cached.store, parked.car.departure - view.slot
        if chain is not None:
            if own is not None:
                chain = replace(chain, sell=tuple(own.sale(chain.sell).tolist()))
            if cached.chain != chain or len(cached.stages) < slots:
                cached.chain, cached.stages = chain, markov.solve(store, chain, slots)
            return cached.stages[-slots].worth(now.state)
        buy, sell = view.supply.price[:slots], view.supply.sell_price[:slots]
        if own is not None:
            sell = own.sale(sell)
        if not (
            cached.prices
            and np.array_equal(cached.prices[0][-slots:], buy)
            and np.array_equal(cached.prices[1][-slots:], sell)
        ):
            cached.prices = buy.copy(), sell.copy()
            cached.worths = series.solve(store, buy.tolist(), sell.tolist(), store.wear_cost)
        return cached.worths[-slots]

    def _settle(self, view: View, entry: Memory, store: Store, past: list[Prices]) -> Settlement:
        chain, _ = self._prices(view)
        if chain is None:
            return series.settle(store, past)
        # The record may be older than the options, and hold a state that this chain lacks.
        if chain is self._fitted:
            past = [now._replace(state=nearest_state(chain, now.buy)) for now in past]
        return markov.settle(store, chain, past, live=view.live)


class Pooled(Policy):
    """Algorithm 3: as `Policy`, but one car may charge another where that beats the grid's spread.

    It is not truthful. Its options are those of `Policy`.
    """

    def _together(
        self,
        view: View,
        entries: Mapping[str, Memory],
        positions: Sequence[Position],
        worths: Sequence[Worth],
        alone_kwh: Sequence[float],
        now: Prices,
    ) -> list[float] | None:
        if now.sell > now.buy or view.elapsed >= 1:
            return None
        cars = [position.parked.car for position in positions]
        prices = [lender_prices(entries[car.id], car) for car in cars]
        if any(prices):
            flows_kwh, paid = covering_flows(positions, worths, alone_kwh, prices, now)
            for place, price in paid.items():
                entries[cars[place].id]["pooled_price"] = price
            return flows_kwh
        import_kwh = export_kwh = inf
        if not view.live:
            import_kwh = max(0.0, float(view.supply.limit_kw[0])) * view.slot_hours
            export_kwh = max(0.0, float(view.supply.export_kw[0])) * view.slot_hours
        return pooled_flows(positions, worths, now, import_kwh, export_kwh)


class NoV2G(Policy):
    """The paper's baseline: charge at the least expected cost, and never discharge.

    Its options are those of `Policy`.
    """

    _lends: ClassVar[bool] = False
