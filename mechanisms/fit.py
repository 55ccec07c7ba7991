"""Fit a plan to the wiring in whole amps, where a car takes nothing or at least its minimum."""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from mechanisms.circuits import Loads

_SLACK = 1e-6
CROWD = 5
"""From this many cars on, their limits are changed less often than the plan changes."""


@dataclass(slots=True, kw_only=True)
class Claim:
    """What the plan asks for one car."""

    key: Hashable
    amps: float
    min_amps: int
    max_amps: int
    loads: Loads
    priority: float | None = None
    """Puts its minimum ahead of (above 1) or level with (1) those of cars whose turn it is."""
    firm: bool = False
    """It gets all that is planned, rounded up, before anyone's turn or priority."""
    has_turn: bool = False
    """It is charging now."""


@dataclass(slots=True)
class Turns:
    """Takes turns among cars whose share is below their minimum, so that each gets it on average.

    A car that is left out earns credit, and one that gets more than its share spends it.
    """

    stint: float = 0.0
    """In a crowd, a car keeps its turn until another is owed this many slots more."""
    _credit: dict[Hashable, float] = field(default_factory=dict)
    _owed: dict[Hashable, float] = field(default_factory=dict)
    _most_credit: float = 6.0
    """Enough for a turn, whatever the car's minimum."""

    def next_slot(self) -> None:
        """Book the last fit. Turns change only here, so replanning within a slot keeps them."""
        self._credit = {key: self._credit.get(key, 0.0) + owed for key, owed in self._owed.items()}
        # Room that nobody can use would raise all credit without end, and starve newcomers.
        if self._credit and (mean := sum(self._credit.values()) / len(self._credit)) != 0:
            drift = mean - max(-6.0, min(self._most_credit, mean))
            self._credit = {key: credit - drift for key, credit in self._credit.items()}

    def fit(self, claims: Sequence[Claim], room: Mapping[str, int]) -> dict[Hashable, int]:
        """Whole amps for each claim, within the room. Earlier claims win ties and spare amps."""
        if not (firm := [claim for claim in claims if claim.firm]):
            return self._take_turns(claims, room)
        grants = _Grants(firm, room)
        # Those that need nearly all of their power go first, since they could not catch up later.
        for claim in sorted(firm, key=lambda claim: -claim.amps / max(1, claim.max_amps)):
            wanted = max(claim.min_amps, math.ceil(claim.amps - _SLACK))
            for amps in range(min(wanted, claim.max_amps), claim.min_amps - 1, -1):
                if grants.add(claim, amps):
                    break
        others = self._take_turns([c for c in claims if not c.firm], grants.room)
        given = grants.amps | others
        if any(claim.amps > _SLACK and not given[claim.key] for claim in claims):
            # What was planned for a car whose minimum does not fit must not stand idle.
            for claim in claims:
                for name, weight in claim.loads.items():
                    grants.room[name] -= others.get(claim.key, 0) * weight
            planned = _scaled({c.key: min(c.amps, c.max_amps) for c in claims}, claims, room)
            on = [claim for claim in firm if given[claim.key]]
            grants.spread(on, sum(planned.values()) - sum(given.values()))
        return grants.amps | others

    def _take_turns(self, claims: Sequence[Claim], room: Mapping[str, int]) -> dict[Hashable, int]:
        share = _scaled({c.key: min(c.amps, c.max_amps) for c in claims}, claims, room)
        wanting = [
            c for c in claims if (share[c.key] > _SLACK or c.priority) and c.min_amps <= c.max_amps
        ]
        small = [c for c in wanting if share[c.key] < c.min_amps - _SLACK]

        def due(claim: Claim) -> float:
            if claim.priority is not None:
                return claim.priority
            if share[claim.key] >= claim.min_amps - _SLACK:
                return 1.0
            return (share[claim.key] + self._credit.get(claim.key, 0.0)) / claim.min_amps

        dues = {claim.key: due(claim) for claim in wanting}
        if self.stint and len(small) >= CROWD:
            # They swap places among themselves only, so none gains on a car with a whole share.
            turning = [claim for claim in small if claim.priority is None]
            places = sorted(dues[claim.key] for claim in turning)
            turning.reverse()
            turning.sort(key=lambda claim: dues[claim.key] + self.stint * claim.has_turn)
            dues.update(zip((claim.key for claim in turning), places, strict=True))

        grants = _Grants(claims, room)
        queue = sorted(wanting, key=lambda claim: dues[claim.key], reverse=True)
        for claim in queue:
            if dues[claim.key] >= 1:
                grants.add(claim, claim.min_amps)
        on = [c for c in wanting if grants.amps[c.key]]
        above = {c.key: max(0.0, share[c.key] - c.min_amps) for c in on}
        above = _scaled(above, on, grants.room)
        for claim in on:
            grants.add(claim, int(above[claim.key] + _SLACK))
        for claim in queue:
            if not grants.amps[claim.key]:
                grants.add(claim, claim.min_amps)

        on = [c for c in wanting if grants.amps[c.key]]
        for claim in on:
            if grants.amps[claim.key] < share[claim.key] - _SLACK:
                grants.add(claim, 1)
        left_out = len(on) < len(wanting)
        if left_out:
            grants.spread(on, sum(share[c.key] - grants.amps[c.key] for c in wanting))
        self._owed = {c.key: share[c.key] - grants.amps[c.key] for c in small if left_out}
        self._most_credit = max([6.0, *(c.min_amps for c in small)])
        return grants.amps


class _Grants:
    def __init__(self, claims: Sequence[Claim], room: Mapping[str, int]) -> None:
        self.amps = {claim.key: 0 for claim in claims}
        self.room = dict(room)

    def add(self, claim: Claim, amps: int) -> bool:
        """Add all of these amps, or none."""
        if self.amps[claim.key] + amps > claim.max_amps:
            return False
        room, loads = self.room, claim.loads.items()
        for name, weight in loads:
            if amps * weight > room[name]:
                return False
        for name, weight in loads:
            room[name] -= amps * weight
        self.amps[claim.key] += amps
        return True

    def spread(self, claims: Sequence[Claim], amps: float) -> None:
        """Hand out what cars that wait their turn leave unused, an amp at a time."""
        left = int(amps + _SLACK)
        queue = deque(claims)
        while queue and left > 0:
            claim = queue.popleft()
            if self.add(claim, 1):
                left -= 1
                queue.append(claim)


def _scaled(
    amps: Mapping[Hashable, float], claims: Sequence[Claim], room: Mapping[str, int]
) -> dict[Hashable, float]:
    """Cut in proportion, tightest limit first, and only the cars that are behind it."""
    scaled = {
        key: value if math.isfinite(value) and value > 0 else 0.0 for key, value in amps.items()
    }
    left = {name: float(max(0, value)) for name, value in room.items()}
    while claims:
        asked: dict[str, float] = defaultdict(float)
        for claim in claims:
            for name, weight in claim.loads.items():
                asked[name] += scaled[claim.key] * weight
        over = [(left[name] / total, name) for name, total in asked.items() if total > left[name]]
        if not over:
            break
        factor, tightest = min(over)
        for claim in claims:
            if tightest in claim.loads:
                scaled[claim.key] *= factor
                for name, weight in claim.loads.items():
                    left[name] = max(0.0, left[name] - scaled[claim.key] * weight)
        claims = [claim for claim in claims if tightest not in claim.loads]
    return scaled
