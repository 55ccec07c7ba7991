"""A charging session: one car's stay at one connector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from csms.billing.account import Account
from csms.billing.energy import Usage
from csms.site.draw import Draw
from csms.site.events import Needs
from csms.site.registers import Register
from csms.site.signed.evidence import Evidence
from mechanisms.market import Battery, Block, Car
from mechanisms.protocol import Explanation


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    """A driver's wish. Energy and values count from the start of the session."""

    departure: float | None = None
    energy_kwh: float | None = None
    values: tuple[Block, ...] = ()
    delay_cost: float | None = None
    battery: Battery | None = None
    confirmed: bool = False
    """The driver is shown its price before it is booked."""


@dataclass(slots=True, kw_only=True)
class Report:
    """What the mechanism was last told of a session, and what it has answered."""

    car: Car
    number: int
    mechanism: str
    """The key of the mechanism's instance."""
    opened_at: float
    due_at: float
    """When its last slot ends."""
    imported_wh: Decimal
    """The session's totals when it was made, and what was owed for them."""
    exported_wh: Decimal
    earlier_payment: float
    takes_terms: bool = True
    """The bill follows the mechanism's next terms: the driver has agreed, and they are not fixed."""
    promise: Explanation | None = None
    promised_price: float | None = None
    """By the bill's own reckoning, if the terms are fixed."""


@dataclass(slots=True, weakref_slot=True, kw_only=True, eq=False)
class Session:
    id: int
    charger: str
    connector: int | None
    key: str
    transaction: str
    tag: str | None = None
    driver: str | None = None
    """Who held its card when it began. It stays theirs, whatever becomes of the card."""
    holder: str | None = None
    """Their name then, or else the card's. `None` if it was stored without one."""
    guest: bool = False
    """It runs under a guest's code, and has no driver."""
    host: str | None = None
    """The driver who pays for a guest. `None` if the site does."""
    authorised: bool = True
    started_at: float
    seen_at: float
    """When the server learned of it. Control goes by this clock, never by the charger's."""
    ended_at: float | None = None
    end_reason: str = ""
    stop_received: bool = False
    """False if it was closed on other evidence, so that a late stop may still correct it."""

    rating_w: int | None = None
    """Its charger's, when it began. Its readings are judged by that, whatever is changed later."""
    unpowered_until: float | None = None
    """Its charger had agreed to offer nothing from the start until then."""
    imported: Register
    exported: Register
    signed: Evidence | None = None
    account: Account
    read_at: float | None = None
    """The time of its latest reading. A stored one that is later has yet to be booked on it."""
    soc: float | None = None
    soc_at: float | None = None

    request: Request | None = None
    needs: Needs | None = None
    """What the car asked for, with its energy counted from the start of the session."""
    wish_changed: bool = True
    """The mechanism has not been told of the latest wish."""
    plans_changed: bool = False
    """And it was the driver who changed it, giving up what was confirmed."""
    report: Report | None = None

    horizon_ends: float = 0.0
    """No report reaches past this, so that a change of plans stays within the first one's prices."""
    draw: Draw = field(default_factory=Draw)
    heard_at: float = 0.0
    seq_no: int | None = None
    """The highest of its transaction's events, in OCPP 2."""
    cannot_discharge: bool = False
    """Its charger refused to discharge, or did something else when asked."""

    @property
    def active(self) -> bool:
        return self.ended_at is None

    @property
    def car(self) -> Car | None:
        return self.report.car if self.report else None

    @property
    def promise(self) -> Explanation | None:
        return self.report.promise if self.report else None

    @property
    def doubt(self) -> str | None:
        """Why its bill is held."""
        exported = self.exported.doubt and f"Energy given back: {self.exported.doubt}"
        return self.imported.doubt or exported or (self.signed.doubt if self.signed else None)

    @property
    def net_kwh(self) -> float:
        """For control, so without what is in doubt."""
        imported, exported = self.imported, self.exported
        if imported.doubt or exported.doubt or exported.total_wh:
            return float(imported.trusted_wh - exported.trusted_wh) / 1000
        return float(imported.total_wh) / 1000

    @property
    def earlier_kwh(self) -> float:
        """The net energy before its present report."""
        report = self.report
        if report is None or report.imported_wh == report.exported_wh:
            return 0.0
        return float(report.imported_wh - report.exported_wh) / 1000

    @property
    def kept_kwh(self) -> float:
        """What the battery has gained: the net energy less any stated round-trip losses."""
        battery = self.request.battery if self.request else None
        return self.net_kwh - (
            battery.lost_kwh(float(self.exported.total_wh) / 1000) if battery else 0
        )

    def usage(self, now: float) -> Usage:
        imported, exported = (
            self.imported.curve(self.started_at),
            self.exported.curve(self.started_at),
        )
        ends = now if self.ended_at is None else self.ended_at
        # A clock that was set back may have stamped the stop before the last reading.
        ends = max(ends, imported[-1][0]) if imported else ends
        return Usage(
            imported=imported, exported=exported, ends=ends, rating_w=self.rating_w or math.inf
        )

    def keep_energy_at(self, moments: Sequence[float]) -> None:
        self.imported.keep_at(moments)
        self.exported.keep_at(moments)
