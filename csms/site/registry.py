"""The chargers that the site knows: their settings, outlets and wiring, and who may connect."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from contextlib import contextmanager
from functools import cache, lru_cache

import structlog

from csms.config import MAIN_CIRCUIT, ChargerConfig, Config
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import (
    ChargerBooted,
    ChargerChanged,
    ChargerConnected,
    ChargerDisconnected,
    ChargerRemoved,
    ChargerSettingsChanged,
    ClockChanged,
    EventsMissing,
    ProfileWanted,
    SettingsChanged,
)
from csms.site.chargers import MAX_CONNECTORS, Charger, Connector
from csms.site.clocks import ChargerClock
from csms.site.events import Boot, StatusChange
from csms.site.outlets import Outlet, outlet
from csms.site.records import Journal
from csms.site.sessions import Session
from mechanisms.circuits import Wiring

log = structlog.get_logger()

MAX_PENDING = 1000
_LOGIN = "password"
_INSTALLATION = {
    *("phases", "voltage", "max_amps", "dc_kw", "connectors", "circuit"),
    *("wiring", "connector_wiring", "reports_site_phases", "forgets_offline"),
}


class ChargerRegistry:
    """Settings can change while the site runs, so ask for them each time that they are needed.

    Whoever keeps something that was worked out from them subscribes to `ChargerSettingsChanged`.
    """

    def __init__(
        self,
        config: Config,
        known: Iterable[Charger],
        *,
        sessions: ActiveSessions,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._sessions = sessions
        self._alerts = alerts
        self._journal = journal
        self._events = events
        self._clock = clock
        stored = {charger.id.casefold(): charger for charger in known}
        self._chargers = {key: c for key, c in stored.items() if c.registration != "removed"}
        self._removed = {key: c for key, c in stored.items() if c.registration == "removed"}
        """Kept so that an id that comes back is spelled as in its sessions."""
        self._retiring: set[Charger] = set()
        self._told_to_wait: set[Charger] = set()
        """Those whose present connection began before they were accepted."""
        self._online: dict[str, None] = {}
        self.online: AbstractSet[str] = self._online.keys()
        """A read-only view of the ids of the accepted chargers that are connected."""
        self._load(config)
        for charger in self:
            self._review(charger)
        events.subscribe(SettingsChanged, lambda event: self.reconfigure(event.after))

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
        key = name.casefold()
        return self._listed.get(key) or self._struck_out.get(key) or _unlisted(name)

    def is_listed(self, name: str) -> bool:
        return name.casefold() in self._listed

    def former(self) -> list[Charger]:
        """Those that were accepted once, and are not now."""
        known = (*self, *self._removed.values())
        return [c for c in known if c.admitted_by and c.registration != "accepted"]

    def security_profile(self, name: str) -> int:
        return self._config.security_profile(self.settings(name))

    def outlet(self, name: str, connector: int, session: Session | None = None) -> Outlet:
        """A connector's electrical facts: for any car, or for the one in this session."""
        if session is None:
            return self._outlet(name, connector, None)
        draw, needs = session.draw, session.needs
        found = self._outlet(name, connector, draw.terminals)
        if not (needs or draw.min_amps):
            return found
        amps = max(draw.min_amps, (needs and needs.min_amps) or 0)
        watts = (needs and needs.min_w) or 0
        if amps <= found.min_amps and watts <= found.min_amps * found.watts_per_amp:
            return found
        made = found.for_minimum(amps, watts)
        return self._outlets.setdefault(repr(made), made)

    def default_amps(self, charger: Charger) -> int:
        """What a car that has just plugged in should be allowed. It stays reserved."""
        if self.is_retiring(charger):
            return 0
        listed = self._listed.get(charger.id.casefold())
        if listed is not None and listed.default_amps is not None:
            return listed.default_amps
        return self.settings(charger.id).least_amps if charger.needs_nonzero_default else 0

    def reconfigure(self, config: Config) -> None:
        """Take the chargers' settings, the wiring and the rules of admission from `config`.

        The effect is that of a restart with it. Nothing here stores it.
        """
        before = {charger: self.settings(charger.id) for charger in self}
        registrations = {charger: charger.registration for charger in self}
        self._load(config)
        for charger, settings in before.items():
            self._review(charger)
            self._drop_unseen_connectors(charger, settings.connectors)
        changed = tuple(c for c, settings in before.items() if settings != self.settings(c.id))
        self._events.publish(ChargerSettingsChanged(changed))
        for charger, registration in registrations.items():
            if charger in changed or charger.registration != registration:
                self.changed(charger)

    def set_online(self, charger: Charger) -> None:
        self._online[charger.id] = None
        self._told_to_wait.discard(charger)
        self._events.publish(ChargerConnected(charger))

    def set_offline(self, charger: Charger) -> None:
        self._online.pop(charger.id, None)
        self._told_to_wait.discard(charger)
        self._events.publish(ChargerDisconnected(charger))

    def is_about_to_boot(self, charger: Charger) -> bool:
        """It is connected and has been accepted, but learns that only when it next asks."""
        return charger.registration == "accepted" and charger in self._told_to_wait

    def admits(self, name: str) -> bool:
        """Whether a charger of this name may connect at all, be it only to wait."""
        known = self.get(name)
        if known and self.is_retiring(known):
            return False
        if self._is_welcome(name) or (known and known.registration == "accepted"):
            return True
        if self._config.access.unknown_chargers == "reject":
            return False
        return bool(known) or sum(c.registration == "pending" for c in self) < MAX_PENDING

    def connect(self, name: str, protocol: str) -> Charger:
        charger = self.get(name)
        if charger is None:
            removed = self._removed.pop(name.casefold(), None)
            charger = Charger(id=(removed or self.settings(name)).id, registration="pending")
            self._chargers[name.casefold()] = charger
            self._review(charger)
            self.changed(charger)
        charger.protocol = protocol
        if charger.registration == "pending":
            self._told_to_wait.add(charger)
            self._alerts.begin(
                "pending", charger.id, "Waits for approval. Approve it under Chargers."
            )
        self._journal.save(charger)
        return charger

    def approve(self, charger: Charger) -> None:
        """It stays accepted from now on, whether or not it is listed."""
        struck_out = charger.id.casefold() in self._struck_out
        charger.registration, charger.admitted_by = "accepted", "operator"
        self._review(charger)
        if struck_out:
            self._events.publish(ChargerSettingsChanged((charger,)))
        self.changed(charger)

    @contextmanager
    def retiring(self, charger: Charger) -> Iterator[None]:
        """Meanwhile it is to hold 0 A on every connector, and cannot make a new connection."""
        self._retiring.add(charger)
        try:
            self.changed(charger)
            yield
        finally:
            self._retiring.remove(charger)
            self.changed(charger)

    def is_retiring(self, charger: Charger) -> bool:
        return charger in self._retiring

    def remove(self, charger: Charger) -> None:
        """Forget its approval and its alerts. If its id comes back, that is a new charger."""
        key = charger.id.casefold()
        self._removed[key] = self._chargers.pop(key)
        charger.registration = "removed"
        self._set_struck_out(charger, None)
        subjects = {charger.id, *(f"{charger.id}/{n}" for n in (0, *charger.connectors))}
        for kind, subject in list(self._alerts.active):
            if subject in subjects:
                self._alerts.end(kind, subject)
        self._events.publish(ChargerRemoved(charger))
        self.changed(charger)

    def login_trouble(self, name: str, message: str | None) -> None:
        """Tell the operator why a charger does not prove who it is, or that this is over."""
        name = (self.get(name) or self.settings(name)).id
        standing = self._alerts.active.get((_LOGIN, name))
        if standing is not None and standing.message != message:
            self._alerts.end(_LOGIN, name)
        if message is not None:
            self._alerts.begin(_LOGIN, name, message)

    def observe_clock(self, charger: Charger, stamp: float) -> None:
        """Take in a timestamp that the charger gave for the present."""
        if charger.clock.observe(stamp, self._clock()):
            self._events.publish(ClockChanged(charger))
            self.changed(charger)

    def boot(self, charger: Charger, boot: Boot) -> None:
        if boot != charger.boot:
            charger.skipped_steps.clear()
        charger.boot = boot
        self._alerts.end(
            "faulted", f"{charger.id}/0"
        )  # Not all report connector 0 when it is well.
        charger.clock = ChargerClock(most_lag=charger.clock.most_lag)
        self._journal.save(charger)
        self._events.publish(ChargerBooted(charger))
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
            message = (
                f"Reports a fault: {change.error or 'no code'}. Unplug any car and reset the"
                " charger. If the fault comes back, call the installer."
            )
            self._alerts.begin("faulted", subject, message)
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

    def wants_profile(self, charger: Charger) -> None:
        self._events.publish(ProfileWanted(charger))

    def skipped_events(self, charger: Charger, session: Session) -> None:
        charger.record_violation("gap in seqNo")
        self._events.publish(EventsMissing(charger, session))

    def changed(self, charger: Charger) -> None:
        """Store a charger, and call for a new plan."""
        self._journal.save(charger)
        self._events.publish(ChargerChanged(charger))

    def _load(self, config: Config) -> None:
        self._wiring = config.wiring()
        self._config = config
        self._listed = {listed.id.casefold(): listed for listed in config.chargers}
        self._struck_out: dict[str, ChargerConfig] = {}
        self._outlet = cache(self._make_outlet)
        self._outlets: dict[str, Outlet] = {}

    def _review(self, charger: Charger) -> None:
        """Give a charger the registration that the settings now allow it."""
        before = charger.registration, charger.admitted_by, charger.installation
        if listed := self._listed.get(charger.id.casefold()):
            charger.registration = "accepted"
            charger.admitted_by = "operator" if charger.admitted_by == "operator" else "list"
            charger.installation = listed.model_dump(include=_INSTALLATION, exclude_unset=True)
        elif charger.admitted_by not in ("operator", "policy"):
            if self._config.access.unknown_chargers == "accept":
                charger.registration, charger.admitted_by = "accepted", "policy"
            else:
                charger.registration = "pending"

        if charger.registration == "accepted":
            self._set_struck_out(charger, None)
            for kind in ("pending", "unlisted"):
                self._alerts.end(kind, charger.id)
        elif charger.admitted_by == "list":
            self._lost_its_place(charger, just_now=before[0] == "accepted")
        self._add_listed_connectors(charger)
        if before != (charger.registration, charger.admitted_by, charger.installation):
            self._journal.save(charger)

    def _lost_its_place(self, charger: Charger, *, just_now: bool) -> None:
        """A car that was charging there may go on, so it still counts where it was wired."""
        keys = {"id": charger.id, **(charger.installation or {})}
        if keys.get("circuit") not in self.wiring.circuits:
            keys["circuit"] = MAIN_CIRCUIT
        self._set_struck_out(charger, ChargerConfig.model_validate(keys))
        message = "Has no settings here and is not approved, so it may no longer charge."
        if any((charger.id, number) in self._sessions.by_bay for number in charger.connectors):
            message += (
                " A car was charging there, and what it could draw stays reserved. Approve it"
                " under Chargers, or switch it off and remove it."
            )
            self._alerts.begin("unlisted", charger.id, message)
        elif just_now:
            self._alerts.begin(
                "unlisted", charger.id, f"{message} Approve or remove it under Chargers."
            )

    def _set_struck_out(self, charger: Charger, settings: ChargerConfig | None) -> None:
        before = self._struck_out.pop(charger.id.casefold(), None)
        if settings is not None:
            self._struck_out[charger.id.casefold()] = settings
        if settings != before:
            self._outlet.cache_clear()

    def _drop_unseen_connectors(self, charger: Charger, listed_before: int) -> None:
        """Those that only an earlier entry spoke of, and the charger itself never did."""
        reported = (charger.capabilities and charger.capabilities.connectors) or 0
        for number in range(max(self.settings(charger.id).connectors, reported), listed_before):
            connector = charger.connectors.get(number + 1)
            in_use = (charger.id, number + 1) in self._sessions.by_bay
            if connector is not None and connector.status is None and not in_use:
                del charger.connectors[number + 1]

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
