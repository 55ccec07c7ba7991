"""A charging session: one car's stay at one connector.

It is stored whole with each reading. It and its parts go without `slots`, which would slow that.
"""

from dataclasses import dataclass, field

from csms.site.billing import Bill, Tariff
from csms.site.draw import Draw
from csms.site.events import Needs, Reading
from csms.site.meter import Register
from mechanisms.market import Battery, Block


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    """A driver's wish. Energy and values count from the start of the session."""

    departure: float | None = None
    energy_kwh: float | None = None
    values: tuple[Block, ...] = ()
    delay_cost: float | None = None
    battery: Battery | None = None


@dataclass(kw_only=True, eq=False)
class Session:
    id: int
    charger: str
    connector: int | None
    key: str
    transaction: str
    tag: str | None = None
    authorised: bool = True
    started_at: float
    seen_at: float
    """When the server learned of it. Control goes by this clock, never by the charger's."""
    ended_at: float | None = None
    end_reason: str = ""
    stop_received: bool = False
    """False if it was closed on other evidence, so that a late stop may still correct it."""

    imported: Register
    exported: Register
    bill: Bill
    soc: float | None = None
    soc_at: float | None = None

    request: Request | None = None
    needs: Needs | None = None
    """What the car asked for, with its energy counted from the start of the session."""
    wish_changed: bool = True
    """The mechanism has not been told of the latest wish."""

    horizon_ends: float = 0.0
    """No report reaches past this, so that a change of plans stays within the first one's prices."""
    draw: Draw = field(default_factory=Draw)
    heard_at: float = 0.0
    cannot_discharge: bool = False
    """Its charger refused to discharge, or did something else when asked."""

    @property
    def active(self) -> bool:
        return self.ended_at is None

    @property
    def net_kwh(self) -> float:
        return float(self.imported.total_wh - self.exported.total_wh) / 1000

    @property
    def earlier_kwh(self) -> float:
        """The net energy of the legs before this one."""
        leg, net_wh = self.bill.leg, self.imported.total_wh - self.exported.total_wh
        return float(net_wh - leg.imported_wh + leg.exported_wh) / 1000

    @property
    def kept_kwh(self) -> float:
        """What the battery has gained: the net energy less any stated round-trip losses."""
        battery = self.request.battery if self.request else None
        return self.net_kwh - (
            battery.lost_kwh(float(self.exported.total_wh) / 1000) if battery else 0
        )

    def meter(
        self, reading: Reading, tariff: Tariff, rating_w: float, *, final: bool = False
    ) -> bool:
        """Book a reading's energy on the present leg. False if a register made no sense."""
        leg, sane = self.bill.leg, True
        if reading.import_wh is not None:
            since, before = self.imported.at, self.imported.total_wh
            sane = self.imported.read(
                reading.import_wh, reading.at, rating_w, final=final, recap=reading.recap
            )
            if step := self.imported.total_wh - before:
                self.bill.add_import(step, tariff.buy(since, self.imported.at))
        if reading.export_wh is not None:
            since, before = self.exported.at, self.exported.total_wh
            sane &= self.exported.read(
                reading.export_wh, reading.at, rating_w, final=final, recap=reading.recap
            )
            if step := self.exported.total_wh - before:
                leg.exported_wh += step
                leg.export_earnings += step * tariff.sell(since, self.exported.at) / 1000
        if reading.soc is not None and reading.at >= (self.soc_at or 0) - 1:
            self.soc, self.soc_at = reading.soc, reading.at
        return sane
