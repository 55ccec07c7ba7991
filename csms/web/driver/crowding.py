"""How busy the site is, for anyone who scans a bay.

It rests only on which bays are taken, which a passer-by can see, and on the site's own limits.
What any car draws, wants or pays does not enter it.
"""

from collections import Counter
from typing import Literal

from pydantic import BaseModel

from csms.site.outlets import Outlet
from csms.site.site import Site

USUAL_AMPS = 16
"""What most cars take at most from an AC charger."""
Level = Literal["ample", "shared", "turns", "none"]


class Crowding(BaseModel):
    bays: int
    taken: int
    level: Level
    """For one more car at this bay, if every parked car wanted power."""


def crowding(site: Site, charger: str, connector: int) -> Crowding:
    taken = [bay for bay in site.sessions.by_bay if bay != (charger, connector)]
    own = site.chargers.outlet(charger, connector)
    alone = Counter([own])
    everyone = alone + Counter(site.chargers.outlet(*bay) for bay in taken)

    def fits(outlets: Counter[Outlet], *, slowest: bool) -> bool:
        return all(
            sum(
                count * outlet.loads.get(name, 0) * (outlet.min_amps if slowest else _usual(outlet))
                for outlet, count in outlets.items()
            )
            <= site.headroom.limits[name]
            for name in own.loads
        )

    level: Level = "ample"
    if not fits(everyone, slowest=False):
        level = "shared" if fits(everyone, slowest=True) else "turns"
    if not fits(alone, slowest=True):
        level = "none"
    bays = sum(len(c.connectors) or 1 for c in site.chargers if c.registration == "accepted")
    return Crowding(bays=bays, taken=len(site.sessions.by_bay), level=level)


def _usual(outlet: Outlet) -> int:
    return outlet.max_amps if outlet.dc else min(outlet.max_amps, USUAL_AMPS)
