"""A charging session: one car's stay at one connector."""

from dataclasses import dataclass
from decimal import Decimal

from csms.site.billing import Bill, Tariff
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


@dataclass(slots=True, kw_only=True, eq=False)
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
    power_w: float | None = None

    request: Request | None = None
    needs: Needs | None = None
    """What the car asked for, with its energy counted from the start of the session."""
    wish_changed: bool = True
    """The mechanism has not been told of the latest wish."""

    granted_w: float = 0.0
    expected_w: float = 0.0
    """Its limit, or its last measured power if that is newer and lower."""
    expected_at: float = 0.0
    unmetered_wh: float = 0.0
    """What it probably took between the last reading and `expected_at`."""

    @property
    def active(self) -> bool:
        return self.ended_at is None

    @property
    def net_kwh(self) -> float:
        return float(self.imported.total_wh - self.exported.total_wh) / 1000

    def unmetered_kwh(self, now: float) -> float:
        """What it has probably had since the last reading. For planning, never for billing."""
        return (
            self.unmetered_wh + self.expected_w * max(0.0, now - self.expected_at) / 3600
        ) / 1000

    def grant(self, watts: float, now: float) -> None:
        self.unmetered_wh = self.unmetered_kwh(now) * 1000
        if watts != self.granted_w:
            self.granted_w = self.expected_w = watts
        self.expected_at = now

    def meter(
        self, reading: Reading, tariff: Tariff, rating_w: float, now: float, *, final: bool = False
    ) -> bool:
        """Book a reading's energy on the present leg. False if a register made no sense."""
        leg, sane = self.bill.leg, True
        if reading.import_wh is not None:
            since, before = self.imported.at, self.imported.total_wh
            sane = self.imported.read(reading.import_wh, reading.at, rating_w, final=final)
            if step := self.imported.total_wh - before:
                leg.imported_wh += step
                leg.import_cost += step * tariff.buy(since, self.imported.at) / 1000
            if sane:
                self._infer_power(step, self.imported.at - since)
                self.unmetered_wh, self.expected_at = 0.0, now
        if reading.export_wh is not None:
            since, before = self.exported.at, self.exported.total_wh
            sane &= self.exported.read(reading.export_wh, reading.at, rating_w, final=final)
            if step := self.exported.total_wh - before:
                leg.exported_wh += step
                leg.export_earnings += step * tariff.sell(since, self.exported.at) / 1000
        if reading.power_w is not None and self.active:
            self.power_w = reading.power_w
        if self.power_w is not None and self.expected_at == now:
            self.expected_w = min(self.granted_w, self.power_w)
        if reading.soc is not None:
            self.soc, self.soc_at = reading.soc, reading.at
        return sane

    def _infer_power(self, step_wh: Decimal, seconds: float) -> None:
        if seconds > 0 and step_wh >= 0 and self.active:
            self.power_w = float(step_wh) * 3600 / seconds
