"""What an amp at a connector means: to the car, and to each limit of the site."""

import math
from dataclasses import dataclass, replace

from csms.config import ChargerConfig
from csms.config.chargers import DC_EFFICIENCY
from csms.config.model import SiteConfig
from mechanisms.circuits import LINES, Loads, Wiring


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Outlet:
    """Amps are on the grid's side, also for DC. A site has one object for all that are alike."""

    min_amps: int
    max_amps: int
    rating_amps: int
    """`max_amps` is rounded down, for what is offered; this is rounded up, for what is reserved."""
    volts: int
    phases: int
    supply_phases: int
    """The charger's, whichever of them the car uses."""
    watts_per_amp: int
    """What reaches the car."""
    dc: bool
    dc_kw: float | None
    """All that a DC charger gives, though its amps are rounded up from this."""
    lines: tuple[str, ...]
    loads: Loads

    @property
    def rating_w(self) -> int:
        return self.rating_amps * self.watts_per_amp

    def for_minimum(self, amps: float, watts: float) -> "Outlet":
        """For a car that takes nothing below this current, or this power."""
        least = max(0 if self.dc else amps, watts / self.watts_per_amp)
        least_amps = math.ceil(min(self.max_amps, least) - 0.05)
        return replace(self, min_amps=max(self.min_amps, least_amps))


def outlet(
    charger: ChargerConfig,
    connector: int,
    terminals: tuple[int, ...] | None,
    site: SiteConfig,
    wiring: Wiring,
) -> Outlet:
    """`terminals` are those of the charger's L1, L2 and L3 that the car is known to use."""
    volts, dc = charger.voltage or site.voltage, charger.dc_kw is not None
    phases, lines = int(charger.phases), charger.lines(connector)
    grid_watts = volts * phases
    if terminals and not dc and len(terminals) < phases:
        stated = charger.stated_wiring(connector)
        phases = len(terminals)
        if site.trust_measured_phases:
            grid_watts = volts * phases
            if charger.reports_site_phases:
                lines = tuple(LINES[terminal] for terminal in terminals)
            elif stated and max(terminals) < len(stated):
                lines = tuple(stated[terminal] for terminal in terminals)
    rating_amps = charger.rating_amps(volts)
    return Outlet(
        min_amps=charger.least_amps,
        max_amps=rating_amps if dc else int(charger.max_amps),
        rating_amps=rating_amps,
        volts=volts,
        phases=phases,
        supply_phases=int(charger.phases),
        watts_per_amp=int(volts * phases * (DC_EFFICIENCY if dc else 1)),
        dc=dc,
        dc_kw=charger.dc_kw,
        lines=lines,
        loads=wiring.loads(charger.feed, lines, grid_watts),
    )
