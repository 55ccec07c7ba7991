"""The four mechanisms: what each would have a car do in this slot."""

from collections.abc import Mapping, Sequence
from math import ceil, inf
from statistics import median_low
from typing import Any, ClassVar

import numpy as np

from mechanisms.market import PriceModel
from mechanisms.protocol import Memory, Parked, View
from mechanisms.v2g import markov, series
from mechanisms.v2g.aggregator import Aggregator
from mechanisms.v2g.pool import pooled_flows
from mechanisms.v2g.position import Position
from mechanisms.v2g.prices import Prices, nearest_state, read_history
from mechanisms.v2g.store import Store, Worth
from mechanisms.v2g.threshold import Rule, read_thresholds
from mechanisms.v2g.transfers import Settlement


class Threshold(Aggregator):
    """Algorithm 1: charge when the price is low, discharge when it is high, and look no further.

    Args:
        thresholds: one price, or the low and the high. By default the median buying price: of the
            chain's states, or else of the 24 hours from the car's arrival.
        energy_price: per kWh kept, or "tariff". By default 0 on a market file and the tariff live.
        max_wear_cost: the most that is paid for a kWh discharged. By default there is no cap.
    """

    def __init__(
        self,
        *,
        thresholds: float | Sequence[float] | None = None,
        energy_price: float | str | None = None,
        max_wear_cost: float | None = None,
    ) -> None:
        super().__init__(energy_price, max_wear_cost, None)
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
            entry = entries[position.parked.car.id]
            if "thresholds" not in entry:
                day = view.supply.price[: ceil(24 / view.slot_hours)]
                middle = float(median_low(day.tolist() if chain is None else chain.buy))
                entry["thresholds"] = list(self._thresholds or (middle, middle))
            cached = self._cached(view, position.parked)
            if cached.rule is None or list(cached.rule.thresholds) != entry["thresholds"]:
                cached.rule = Rule(position.store, *entry["thresholds"])
            flows_kwh.append(position.flow_kwh(*cached.rule.band(position.index, now)))
        return flows_kwh, flows_kwh

    def _settle(self, view: View, entry: Memory, store: Store, past: list[Prices]) -> Settlement:
        return Rule(store, *entry["thresholds"]).settle(past)


class Policy(Aggregator):
    """Algorithm 2: each car follows the policy that costs it least on average, wear included.

    Args:
        energy_price: per kWh kept, or "tariff". By default 0 on a market file and the tariff live.
        max_wear_cost: the most that is paid for a kWh discharged. By default there is no cap.
        price_history: `buy` and `sell`, the prices of past slots, and optionally a count of
            `states`. Later prices are then taken to follow the chain that fits them.
    """

    def __init__(
        self,
        *,
        energy_price: float | str | None = None,
        max_wear_cost: float | None = None,
        price_history: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(
            energy_price,
            max_wear_cost,
            None if price_history is None else read_history(price_history),
        )

    def _wishes(
        self,
        view: View,
        entries: Mapping[str, Memory],
        positions: Sequence[Position],
        chain: PriceModel | None,
        now: Prices,
    ) -> tuple[list[float], list[float]]:
        worths = [self._worth(view, position.parked, chain, now) for position in positions]
        alone_kwh = [
            p.flow_kwh(*worth.band(p.store, now.buy, now.sell, p.store.wear_cost))
            for p, worth in zip(positions, worths, strict=True)
        ]
        return alone_kwh, self._together(view, positions, worths, now) or alone_kwh

    def _together(
        self, view: View, positions: Sequence[Position], worths: Sequence[Worth], now: Prices
    ) -> list[float] | None:
        """The flows, if they are not each car's own."""
        return None

    def _worth(self, view: View, parked: Parked, chain: PriceModel | None, now: Prices) -> Worth:
        cached = self._cached(view, parked)
        store, slots = cached.store, parked.car.departure - view.slot
        if chain is not None:
            if cached.chain != chain or len(cached.stages) < slots:
                cached.chain, cached.stages = chain, markov.solve(store, chain, slots)
            return cached.stages[-slots].worth(now.state)
        buy, sell = view.supply.price[:slots], view.supply.sell_price[:slots]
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
        self, view: View, positions: Sequence[Position], worths: Sequence[Worth], now: Prices
    ) -> list[float] | None:
        if now.sell > now.buy or view.elapsed >= 1:
            return None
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
