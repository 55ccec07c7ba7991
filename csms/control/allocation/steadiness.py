"""In a crowd, let limits stand while that costs no car much. Chargers write each one to flash.

Each arrival or departure changes every equal share a little. Here a few cars take the whole change,
and what each is ahead or behind decides whose turn that is.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mechanisms.circuits import Loads

MOST_DRIFT_AMP_HOURS = 4.0
"""No car gets further ahead of its plan, or behind it: 0.9 kWh on one phase."""
_AHEAD_HOURS = 0.25
IDLE_AMPS, IDLE_SHARE = 3, 0.005
"""Small rises are put off to spare the chargers' flash, but only until this much stands idle."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Share:
    session: int
    planned: int
    last: int
    least: int
    most: int
    """What it may be held at, or be given in place of the plan."""
    loads: Loads
    watts_per_amp: int


@dataclass(slots=True)
class Steadiness:
    _drift: dict[int, float] = field(default_factory=dict)
    """Amp hours that each car has been offered beyond its plan."""
    _excess: dict[int, int] = field(default_factory=dict)
    _at: float = 0.0

    @property
    def due_at(self) -> float:
        """Until when the last limits keep every car within its drift."""
        return self._at + _AHEAD_HOURS * 3600 if any(self._excess.values()) else math.inf

    def follow(self, now: float, sessions: Sequence[int]) -> None:
        hours, self._at = min(1.0, max(0.0, now - self._at) / 3600), now
        self._drift = {
            key: self._drift.get(key, 0.0) + self._excess.get(key, 0) * hours for key in sessions
        }
        self._excess = {}

    def steady(self, shares: Sequence[Share], left: Mapping[str, int]) -> dict[int, int]:
        """Amps in place of the planned ones. `left` is the room that the planned ones leave."""
        room = defaultdict(int, left)
        amps = {share.session: share.planned for share in shares}
        bands = {share.session: self._band(share) for share in shares}

        def move(share: Share, to: int) -> None:
            for name, weight in share.loads.items():
                room[name] -= (to - amps[share.session]) * weight
            amps[share.session] = to

        def spare(share: Share) -> float:
            return min((room[name] // w for name, w in share.loads.items()), default=0)

        def ahead(share: Share) -> float:
            excess = amps[share.session] - share.planned
            return self._drift.get(share.session, 0.0) + excess  # After another hour.

        standing = {s.session for s in shares if s.last in bands[s.session]}
        for share in shares:
            if share.session in standing:
                move(share, share.last)

        def by_cost(sign: int) -> list[Share]:
            """Those that get a new limit anyway come first."""
            return sorted(shares, key=lambda s: (s.session in standing, sign * ahead(s)))

        for share in by_cost(-1):
            if (lacking := -spare(share)) > 0 and amps[share.session] > bands[share.session][0]:
                to = min(share.planned, amps[share.session] - int(lacking))
                move(share, max(bands[share.session][0], to))
                standing.discard(share.session)
        # The sum follows the plan both ways: it may have fallen for a price, the sun or a peak.
        planned_w = sum(share.planned * share.watts_per_amp for share in shares)
        idle_w = planned_w - sum(amps[share.session] * share.watts_per_amp for share in shares)
        amp_w = max((share.watts_per_amp for share in shares), default=0)
        leeway_w = max(IDLE_AMPS * amp_w, IDLE_SHARE * planned_w)
        sign = 1 if idle_w > 0 else -1
        for share in by_cost(sign):
            now, band = amps[share.session], bands[share.session]
            reach = min(spare(share), band[-1] - now) if sign > 0 else now - band[0]
            change = int(min(sign * idle_w // share.watts_per_amp, reach))
            if change > 0 and (share.session not in standing or sign * idle_w > leeway_w):
                move(share, now + sign * change)
                idle_w -= sign * change * share.watts_per_amp
        if abs(idle_w) > leeway_w or any(room[name] < min(0, left[name]) for name in left):
            amps = {share.session: share.planned for share in shares}
        self._excess = {share.session: amps[share.session] - share.planned for share in shares}
        return amps

    def _band(self, share: Share) -> range:
        """The limits that it can have for a while without drifting too far. The planned is one."""
        drift, reach = self._drift.get(share.session, 0.0), max(5, share.planned // 2)
        down = min(reach, max(0, int((MOST_DRIFT_AMP_HOURS + drift) / _AHEAD_HOURS)))
        up = min(reach, max(0, int((MOST_DRIFT_AMP_HOURS - drift) / _AHEAD_HOURS)))
        least = min(share.planned, max(share.least, share.planned - down))
        return range(least, max(share.planned, min(share.most, share.planned + up)) + 1)
