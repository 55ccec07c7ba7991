"""One car park: its chargers, who may use them, and the sessions that run on them."""

from collections.abc import Callable
from functools import cache, lru_cache

import structlog

from csms.config import ChargerConfig, Config, TagConfig
from csms.people.tags import Tags
from csms.site.alerts import Alerts
from csms.site.billing import Tariff
from csms.site.car_load import CarLoad
from csms.site.chargers import MAX_CONNECTORS, Charger, Connector
from csms.site.clocks import ChargerClock
from csms.site.events import Boot, Reading, StatusChange, TagStatus
from csms.site.frame_log import FrameLogs
from csms.site.headroom import Headroom
from csms.site.outlets import Outlet, outlet
from csms.site.records import Journal, Saved
from csms.site.sessions import Session
from csms.site.wishes import Wish, wish_of
from mechanisms.market import Floats

log = structlog.get_logger()

MAX_PENDING = 1000
Bay = tuple[str, int]
"""A charger's id and one of its connectors."""


class Site:
    def __init__(
        self,
        config: Config,
        tariff: Tariff,
        journal: Journal,
        saved: Saved,
        clock: Callable[[], float],
    ) -> None:
        self.config = config
        self.tariff = tariff
        self.journal = journal
        self.clock = clock
        self.wiring = config.wiring()
        self._outlet = cache(self._make_outlet)
        self._outlets: dict[str, Outlet] = {}
        self.alerts = Alerts(journal, clock)
        self.on_change: Callable[[Charger], None] = lambda charger: None
        """Called when something at a charger calls for a new plan."""
        self.reading_watchers: list[Callable[[Charger, int, Reading], None]] = []
        """Called with each live reading from a connector, once it is booked."""
        self.on_booked: Callable[[], None] = lambda: None
        """Called when an entry for the ledger has been queued."""

        self.bookings = 0
        """Rises whenever the ledger grows."""
        self.frame_logs = FrameLogs()
        self.headroom = Headroom(config, self.wiring, journal, self.alerts, saved.notes, clock)
        self._car_loads = {m.circuit: CarLoad(config.server.meter_interval) for m in config.meters}
        self.headroom.cars_w = self._cars_w
        self.online: set[str] = set()
        self._listed = {listed.id.casefold(): listed for listed in config.chargers}
        self.tags = Tags(config.tags, saved.tags, journal, clock)
        self._chargers = {charger.id.casefold(): charger for charger in saved.chargers}
        self.last_session_id, self.skipped_to = saved.last_session_id, saved.skipped_to
        self.sessions = {session.id: session for session in saved.sessions}
        """The active ones, oldest first."""
        self.bays: dict[Bay, Session] = {
            (s.charger, s.connector): s for s in saved.sessions if s.connector is not None
        }
        for charger in saved.chargers:
            if self._is_welcome(charger.id):
                charger.standing = "accepted"
            self._add_listed_connectors(charger)

    @property
    def chargers(self) -> list[Charger]:
        return list(self._chargers.values())

    def charger(self, name: str) -> Charger | None:
        """Ids are matched without regard to case."""
        return self._chargers.get(name.casefold())

    def settings(self, name: str) -> ChargerConfig:
        return self._listed.get(name.casefold()) or _unlisted(name)

    def outlet(self, name: str, connector: int, session: Session | None = None) -> Outlet:
        """A connector's electrical facts: for any car, or for the one in this session."""
        return self._outlet(name, connector, session.draw.terminals if session else None)

    def default_amps(self, charger: Charger) -> int:
        """What a car that has just plugged in should be allowed. It stays reserved."""
        listed = self._listed.get(charger.id.casefold())
        if listed is not None and listed.default_amps is not None:
            return listed.default_amps
        return self.settings(charger.id).least_amps if charger.needs_nonzero_default else 0

    @property
    def most_kw(self) -> float:
        """What the grid connection can give the cars, by its rating."""
        site = self.config.site
        by_phase = None if site.limit_amps is None else site.limit_amps * 3 * site.voltage / 1000
        return min(kw for kw in (site.limit_kw, by_phase) if kw is not None)

    def _cars_w(self, circuit: str) -> tuple[Floats, Floats]:
        cars = (
            (session, self.outlet(*bay, session).lines)
            for bay, session in self.bays.items()
            if circuit in self.wiring.path(self.settings(bay[0]).feed)
        )
        return self._car_loads[circuit].bounds(cars, self.clock())

    def _make_outlet(self, name: str, connector: int, terminals: tuple[int, ...] | None) -> Outlet:
        made = outlet(self.settings(name), connector, terminals, self.config.site, self.wiring)
        return self._outlets.setdefault(repr(made), made)

    def on_reading(self, charger: Charger, connector: int, reading: Reading) -> None:
        for watcher in self.reading_watchers:
            watcher(charger, connector, reading)

    def admits(self, name: str) -> bool:
        """Whether a charger of this name may connect at all, be it only to wait."""
        known = self.charger(name)
        if self._is_welcome(name) or (known and known.standing == "accepted"):
            return True
        if self.config.access.unknown_chargers == "reject":
            return False
        return bool(known) or sum(c.standing == "pending" for c in self.chargers) < MAX_PENDING

    def connect(self, name: str, protocol: str) -> Charger:
        charger = self.charger(name)
        if charger is None:
            charger = Charger(
                id=self.settings(name).id,
                standing="accepted" if self._is_welcome(name) else "pending",
            )
            self._chargers[name.casefold()] = charger
            self._add_listed_connectors(charger)
        charger.protocol = protocol
        if charger.standing == "pending":
            self.alerts.begin(
                "pending", charger.id, "Waits for approval, or for a place in site.toml."
            )
        self.journal.save(charger)
        return charger

    def approve(self, charger: Charger) -> None:
        charger.standing = "accepted"
        self.alerts.end("pending", charger.id)
        self.changed(charger)

    def boot(self, charger: Charger, boot: Boot) -> None:
        if boot != charger.boot:
            charger.skipped_steps.clear()
        charger.boot = boot
        charger.clock = ChargerClock(most_lag=charger.clock.most_lag)
        self.journal.save(charger)
        log.info("boot", charger=charger.id, vendor=boot.vendor, model=boot.model)

    def set_status(self, charger: Charger, change: StatusChange) -> None:
        target = charger if change.connector == 0 else self.connector(charger, change.connector)
        if target is None:
            return
        target.status, target.error = change.status, change.error
        if isinstance(target, Connector):
            target.status_at = self.clock()
        self.journal.save(charger)
        subject = f"{charger.id}/{change.connector}"
        if change.status == "faulted":
            self.alerts.begin("faulted", subject, f"Reports a fault: {change.error or 'no code'}.")
        else:
            self.alerts.end("faulted", subject)

    def connector(self, charger: Charger, number: int) -> Connector | None:
        """A connector, learned from traffic if it is new. `None` if there can be no such."""
        if not 1 <= number <= MAX_CONNECTORS:
            charger.record_violation("connector number")
            return None
        if number not in charger.connectors:
            charger.connectors[number] = Connector()
            self.changed(charger)
        return charger.connectors[number]

    def tag(self, tag: str | None) -> TagConfig | None:
        return self.tags.get(tag)

    def authorise(self, charger: Charger, tag: str | None) -> TagStatus:
        if charger.standing != "accepted":
            return "unknown"
        if (known := self.tag(tag)) and known.blocked:
            return "blocked"
        if self.tags.is_member(tag) or self.config.access.unknown_tags == "accept":
            return "accepted"
        self.tags.note_refusal(tag, charger.id)
        log.info("unknown tag refused", charger=charger.id, tag=tag)
        return "unknown"

    def wish(self, session: Session) -> Wish:
        return wish_of(session, self.tag(session.tag), self.config, self.tariff, self.clock())

    def departure(self, session: Session) -> float | None:
        """The one that is planned for, without the work of a whole wish."""
        leg = session.bill.leg
        stated = session.request.departure if session.request else None
        return stated if stated and stated > self.clock() else leg.due_at or None

    def changed(self, charger: Charger) -> None:
        self.journal.save(charger)
        self.on_change(charger)

    def _is_welcome(self, name: str) -> bool:
        return name.casefold() in self._listed or self.config.access.unknown_chargers == "accept"

    def _add_listed_connectors(self, charger: Charger) -> None:
        for number in range(1, self.settings(charger.id).connectors + 1):
            charger.connectors.setdefault(number, Connector())


@lru_cache(maxsize=2**15)
def _unlisted(name: str) -> ChargerConfig:
    return ChargerConfig(id=name)
