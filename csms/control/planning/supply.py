"""What the live site can deliver in each slot, and at what cost."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from csms.billing.prices import PostedPrices
from csms.billing.tariff import with_tax
from csms.config import MAIN_CIRCUIT, Settings
from csms.control.planning.costs import Costs
from csms.control.slots import HORIZON_SLOTS, Slots
from csms.site.active_sessions import ActiveSessions
from csms.site.headroom import Headroom
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from mechanisms.circuits import LINES, is_power_limit, phase_limit, power_limit
from mechanisms.market import Floats, Supply
from mechanisms.settlement import exact


class LiveSupply:
    def __init__(
        self,
        slots: Slots,
        notes: Mapping[str, str],
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        prices: PostedPrices,
        headroom: Headroom,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._posted = prices
        self._headroom = headroom
        self._slots = slots
        self._costs = Costs(notes, config=config, sessions=sessions, journal=journal, clock=clock)
        self._first, self._window = 0, np.zeros((0, 2))
        """A slot, and the buying and selling prices from there to its horizon."""
        self._priced_by: object = None

    def ahead(
        self, slot: int, held_now: Mapping[str, int], held_for_good: Mapping[str, int]
    ) -> Supply:
        """From this slot to the horizon, less the loads that cannot be steered."""
        voltage = self._config.site.voltage
        circuits: dict[str, Floats] = {}
        starts = self._slots.start(slot) + np.arange(HORIZON_SLOTS) * self._slots.seconds
        for name, limit in self._headroom.outlook(starts, self._slots.seconds).items():
            room = limit - held_for_good.get(name, 0)
            room[0] = limit[0] - held_now.get(name, 0)
            circuits[name] = np.maximum(room, 0) * (1 if is_power_limit(name) else voltage) / 1000

        # A phase carries its full power only if some charger is known to use it alone or with all.
        usable: dict[str, float] = defaultdict(float)
        ratings: Counter[float] = Counter()
        outlets = Counter(
            self._chargers.outlet(charger.id, number)
            for charger in self._chargers
            if charger.registration == "accepted"
            for number in charger.connectors
        )
        for outlet, count in outlets.items():
            ratings[outlet.max_amps * outlet.watts_per_amp / 1000] += count
            for line in outlet.lines:
                usable[line] = max(usable[line], outlet.watts_per_amp / voltage / len(outlet.lines))
        # Limits are whole amps, so the last part of a limit in kW cannot be promised to anyone.
        if step_kw := voltage * min((outlet.phases for outlet in outlets), default=0) / 1000:
            for name in filter(is_power_limit, circuits):
                circuits[name][1:] = np.floor(circuits[name][1:] / step_kw + 1e-9) * step_kw
        limit_kw = circuits.get(power_limit(MAIN_CIRCUIT), np.full(HORIZON_SLOTS, math.inf))
        # It is a circuit of its own only where cars load it unequally: DC chargers have losses.
        if not any(charger.dc_kw for charger in self._chargers.listed):
            circuits.pop(power_limit(MAIN_CIRCUIT), None)
        if phase_limit(MAIN_CIRCUIT, LINES[0]) in circuits:
            lines = usable or dict.fromkeys(LINES, 1.0)
            by_phase = sum(
                circuits[phase_limit(MAIN_CIRCUIT, line)] * share for line, share in lines.items()
            )
            limit_kw = np.minimum(limit_kw, by_phase)

        firm_kw = None
        if (firm_w := self._headroom.firm_w) is not None:
            kw = max(0, firm_w - held_for_good.get(power_limit(MAIN_CIRCUIT), 0)) / 1000
            kw = math.floor(kw / step_kw + 1e-9) * step_kw if step_kw else kw
            firm_kw = np.full(HORIZON_SLOTS, kw)

        price, sell_price = self._prices_from(slot).T
        unit_kw = ratings.most_common(1)[0][0] if ratings else None
        export_kw = self._config.site.export_limit_kw
        supply = Supply(
            export_limit_kw=None if export_kw is None else np.minimum(limit_kw, export_kw),
            limit_kw=limit_kw,
            firm_kw=firm_kw,
            price=price,
            sell_price=sell_price,
            circuits=circuits,
            unit_kw=unit_kw,
        )
        return self._costs.stepped(supply, self._headroom.other_kw(starts, self._slots.seconds))

    def _prices_from(self, slot: int) -> Floats:
        tariff = self._posted.tariff
        if (basis := (tariff, tariff.version, self._config.prices)) != self._priced_by:
            self._priced_by = basis
            self._window = np.zeros((0, 2))
        kept = self._window[slot - self._first :] if slot >= self._first else self._window[:0]
        more = self._slot_prices(slot + len(kept), slot + HORIZON_SLOTS)
        self._first, self._window = slot, np.vstack([kept, more]) if more else kept
        return self._window.copy()

    def _slot_prices(self, first: int, end: int) -> list[tuple[float, float]]:
        """The site's margin is shown as part of the cost, so that it counts under every mechanism."""
        tariff, prices = self._posted.tariff, self._config.prices
        margin = with_tax(exact(prices.margin), prices)
        slots = pairwise(map(self._slots.start, range(first, end + 1)))
        return [(float(tariff.buy(*slot) + margin), float(tariff.sell(*slot))) for slot in slots]
