"""What each further kW costs the site: spare solar first, then the tariff, then a new peak."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import orjson

from csms.config import Settings
from csms.config.prices import PEAK_HOURS
from csms.site.active_sessions import ActiveSessions
from csms.site.records import Journal
from mechanisms.market import Floats, Supply

NOTE = "peak"
DEMAND_SECONDS = 900
_STEPS = 24


class Costs:
    def __init__(
        self,
        notes: Mapping[str, str],
        *,
        config: Settings,
        sessions: ActiveSessions,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._sessions = sessions
        self._journal = journal
        self._clock = clock
        self._month, self._peak_kw = orjson.loads(notes.get(NOTE, '["", 0]'))
        self._last: tuple[float, float] | None = None
        self._kw_seconds = 0.0

    @property
    def peak_kw(self) -> float:
        """The month's highest quarter of an hour so far, or what is paid for in any case."""
        peak_kw = self._peak_kw if self._month == self._month_at(self._clock()) else 0.0
        return float(max(peak_kw, self._config.prices.demand_floor_kw))

    def stepped(self, supply: Supply, other_kw: Floats) -> Supply:
        """The same supply, with marginal costs if there is spare solar or a charge on the peak."""
        charge = self._config.prices.demand_charge
        if charge:
            self._observe(float(other_kw[0]))
        elif other_kw.min() >= 0:
            return supply
        unit_kw = max(self._config.site.most_kw / _STEPS, 0.5)
        middles = (np.arange(_STEPS + 1) + 0.5) * unit_kw + other_kw[:, None]
        costs = np.where(middles < 0, supply.sell_price[:, None], supply.price[:, None])
        if charge:
            costs = costs + (middles > self.peak_kw) * charge / PEAK_HOURS
        steps = [row[: int(np.argmax(row == row[-1])) + 1].tolist() for row in costs]
        return replace(supply, marginal_costs=steps, unit_kw=unit_kw)

    def _observe(self, other_kw: float) -> None:
        now = self._clock()
        if self._last is not None:
            at, kw = self._last
            ends = (at // DEMAND_SECONDS + 1) * DEMAND_SECONDS
            self._kw_seconds += kw * (min(now, ends) - at)
            if now >= ends:
                self._note(self._month_at(at), self._kw_seconds / DEMAND_SECONDS)
                self._kw_seconds = kw * (now % DEMAND_SECONDS)
        heard = (s for s in self._sessions.by_id.values() if now - s.heard_at < DEMAND_SECONDS)
        cars_kw = sum(session.draw.expected_w for session in heard) / 1000
        self._last = now, other_kw + cars_kw

    def _note(self, month: str, kw: float) -> None:
        if month != self._month or kw > self._peak_kw:
            self._month, self._peak_kw = month, kw
            self._journal.note(NOTE, orjson.dumps([month, kw]).decode())

    def _month_at(self, moment: float) -> str:
        return f"{datetime.fromtimestamp(moment, ZoneInfo(self._config.site.timezone)):%Y-%m}"
