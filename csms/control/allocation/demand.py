"""What one car asks of the wiring, and the room that a limit for it takes."""

from collections.abc import Mapping
from dataclasses import dataclass

from csms.site.profiles import Schedule
from mechanisms.circuits import Loads
from mechanisms.fit import Claim


@dataclass(slots=True, kw_only=True)
class Demand:
    session: int
    claim: Claim
    wants_more: bool
    """It still lacks energy, so it should go on charging if the server goes away."""
    one_period: bool
    """Its schedule can have no step in it."""
    last: Schedule | None
    most_amps: int
    """What it could be offered, whatever it takes."""
    watts_per_amp: int = 1
    floor_amps: int = 0
    """Its connector's default, which is reserved already and so costs no room."""
    at_ev_limit: bool = False
    """It is planned all that it takes, so a higher limit does no harm while there is room."""
    one_amp_more: bool = False
    """Its claim is an amp above its plan, to see whether it has come to take more."""
    standby: bool = False
    """It takes nothing, but keeps its minimum on offer while no other car needs that."""
    trial_amps: range = range(0)
    """On standby it gets the highest of these that fits, since it may need more to start."""
    seen: tuple[Loads, int] | None = None
    """It claims all phases for a raise. These are its own, and the most that they were seen at."""
    held_back: float = 0.0
    """Amps that were planned for it, which it may not have so soon after a pause."""
    rise_band: int = 0
    """A rise of this much or less is not worth a message."""
    fall_band: int = 0
    """Nor is a fall of this much, if there is room to do without it."""
    may_lag: bool = False
    """It has time to make up for a limit below its plan."""
    urgent: bool = False
    """Its promise has no time to spare."""
    planned_to_wait: bool = False
    """Its plan shows nothing for it until the fallback is due, and it stays long after that."""
    is_full: bool = False
    """It charged and stopped by itself, so it needs no start if the server goes away."""


def take(demand: Demand, amps: int, left: dict[str, int], sign: int = 1) -> None:
    extra = sign * max(0, amps - demand.floor_amps)
    for name, weight in demand.claim.loads.items():
        left[name] -= extra * weight


def fits(demand: Demand, amps: int, left: Mapping[str, int]) -> bool:
    extra = max(0, amps - demand.floor_amps)
    return all(extra * weight <= left[name] for name, weight in demand.claim.loads.items())
