"""The chargers that the site knows: their settings, outlets and wiring, and who may connect."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from functools import cache, lru_cache

import structlog

from csms.config import ChargerConfig, Config
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import ChargerChanged, ChargerSettingsChanged
from csms.site.chargers import MAX_CONNECTORS, Charger, Connector
from csms.site.clocks import ChargerClock
from csms.site.events import Boot, StatusChange
from csms.site.outlets import Outlet, outlet
from csms.site.records import Journal
from csms.site.sessions import Session
from mechanisms.circuits import Wiring

log = structlog.get_logger()

MAX_PENDING = 1000


class ChargerRegistry:
    """Settings can change while the site runs, so ask for them each time that they are needed.

    Whoever keeps something that was worked out from them subscribes to `ChargerSettingsChanged`.
    """

    def __init__(
        self,
        config: Config,
        known: Iterable[Charger],
        *,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._alerts = alerts
        self._journal = journal
        self._events = events
        self._clock = clock
        self._chargers = {charger.id.casefold(): charger for charger in known}
        self._online: dict[str, None] = {}
        self.online: AbstractSet[str] = self._online.keys()
        """A read-only view of the ids of the accepted chargers that are connected."""
        self._load(config)
        for charger in self:
            if self._is_welcome(charger.id):
                charger.standing = "accepted"
            self._add_listed_connectors(charger)

    def __iter__(self) -> Iterator[Charger]:
        """Over a copy, so chargers may connect meanwhile."""
        return iter(list(self._chargers.values()))

    def get(self, name: str) -> Charger | None:
        """Ids are matched without regard to case."""
        return self._chargers.get(name.casefold())

    @property
    def listed(self) -> Sequence[ChargerConfig]:
        """The settings that the operator has given, also of chargers that never connected."""
        return self._config.chargers

    @property
    def wiring(self) -> Wiring:
        return self._wiring

    def settings(self, name: str) -> ChargerConfig:
        return self._listed.get(name.casefold()) or _unlisted(name)

    def security_profile(self, name: str) -> int:
        return self._config.security_profile(self.settings(name))

    def outlet(self, name: str, connector: int, session: Session | None = None) -> Outlet:
        """A connector's electrical facts: for any car, or for the one in this session."""
        return self._outlet(name, connector, session.draw.terminals if session else None)

    def default_amps(self, charger: Charger) -> int:
        """What a car that has just plugged in should be allowed. It stays reserved."""
        listed = self._listed.get(charger.id.casefold())
        if listed is not None and listed.default_amps is not None:
            return listed.default_amps
        return self.settings(charger.id).least_amps if charger.needs_nonzero_default else 0

    def reconfigure(self, config: Config) -> None:
        """Take the chargers' settings, the wiring and the rules of admission from `config`.

        The effect is that of a restart with it. Nothing here stores it.
        """
        before = {charger: self.settings(charger.id) for charger in self}
        self._load(config)
        changed = tuple(c for c, settings in before.items() if settings != self.settings(c.id))
        for charger in changed:
            self._add_listed_connectors(charger)
        self._events.publish(ChargerSettingsChanged(changed))
        for charger in self:
            if charger.standing == "pending" and self._is_welcome(charger.id):
                self.approve(charger)
            elif charger in changed:
                self.changed(charger)

    def set_online(self, charger: Charger) -> None:
        self._online[charger.id] = None

    def set_offline(self, charger: Charger) -> None:
        self._online.pop(charger.id, None)

    def admits(self, name: str) -> bool:
        """Whether a charger of this name may connect at all, be it only to wait."""
        known = self.get(name)
        if self._is_welcome(name) or (known and known.standing == "accepted"):
            return True
        if self._config.access.unknown_chargers == "reject":
            return False
        return bool(known) or sum(c.standing == "pending" for c in self) < MAX_PENDING

    def connect(self, name: str, protocol: str) -> Charger:
        charger = self.get(name)
        if charger is None:
            charger = Charger(
                id=self.settings(name).id,
                standing="accepted" if self._is_welcome(name) else "pending",
            )
            self._chargers[name.casefold()] = charger
            self._add_listed_connectors(charger)
        charger.protocol = protocol
        if charger.standing == "pending":
            self._alerts.begin(
                "pending", charger.id, "Waits for approval, or for a place in site.toml."
            )
        self._journal.save(charger)
        return charger

    def approve(self, charger: Charger) -> None:
        charger.standing = "accepted"
        self._alerts.end("pending", charger.id)
        self.changed(charger)

    def boot(self, charger: Charger, boot: Boot) -> None:
        if boot != charger.boot:
            charger.skipped_steps.clear()
        charger.boot = boot
        charger.clock = ChargerClock(most_lag=charger.clock.most_lag)
        self._journal.save(charger)
        log.info("boot", charger=charger.id, vendor=boot.vendor, model=boot.model)

    def set_status(self, charger: Charger, change: StatusChange) -> None:
        target = charger if change.connector == 0 else self.connector(charger, change.connector)
        if target is None:
            return
        target.status, target.error = change.status, change.error
        if isinstance(target, Connector):
            target.status_at = self._clock()
        self._journal.save(charger)
        subject = f"{charger.id}/{change.connector}"
        if change.status == "faulted":
            self._alerts.begin("faulted", subject, f"Reports a fault: {change.error or 'no code'}.")
        else:
            self._alerts.end("faulted", subject)

    def connector(self, charger: Charger, number: int) -> Connector | None:
        """A connector, learned from traffic if it is new. `None` if there can be no such."""
        if not 1 <= number <= MAX_CONNECTORS:
            charger.record_violation("connector number")
            return None
        if number not in charger.connectors:
            charger.connectors[number] = Connector()
            self.changed(charger)
        return charger.connectors[number]

    def changed(self, charger: Charger) -> None:
        """Store a charger, and call for a new plan."""
        self._journal.save(charger)
        self._events.publish(ChargerChanged(charger))

    def _load(self, config: Config) -> None:
        self._wiring = config.wiring()
        self._config = config
        self._listed = {listed.id.casefold(): listed for listed in config.chargers}
        self._outlet = cache(self._make_outlet)
        self._outlets: dict[str, Outlet] = {}

    def _make_outlet(self, name: str, connector: int, terminals: tuple[int, ...] | None) -> Outlet:
        made = outlet(self.settings(name), connector, terminals, self._config.site, self.wiring)
        return self._outlets.setdefault(repr(made), made)

    def _is_welcome(self, name: str) -> bool:
        return name.casefold() in self._listed or self._config.access.unknown_chargers == "accept"

    def _add_listed_connectors(self, charger: Charger) -> None:
        for number in range(1, self.settings(charger.id).connectors + 1):
            charger.connectors.setdefault(number, Connector())


@lru_cache(maxsize=2**15)
def _unlisted(name: str) -> ChargerConfig:
    return ChargerConfig(id=name)
