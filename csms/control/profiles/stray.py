"""Current at a connector where, by the server's books, no session runs."""

from collections import Counter
from collections.abc import Callable

from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Bay, Charger
from csms.site.draw import least_power_w
from csms.site.events import Reading
from csms.site.installed import InstalledProfiles
from csms.site.registry import ChargerRegistry

ALERT = "ignoring limits"
_PATIENCE = 2
_WINDOW_SECONDS = 30


class StrayCurrent:
    """Such a connector counts at its rating until the current has stopped, or has a session."""

    def __init__(
        self,
        *,
        chargers: ChargerRegistry,
        installed: InstalledProfiles,
        sessions: ActiveSessions,
        alerts: Alerts,
        clock: Callable[[], float],
    ) -> None:
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._alerts = alerts
        self._clock = clock
        self._registers: dict[Bay, tuple[float, float]] = {}
        self._readings: Counter[Bay] = Counter()
        self._seen_at: dict[Bay, float] = {}

    def power_w(self, charger: Charger, connector: int, reading: Reading) -> float | None:
        """The least that the register shows, for a reading with no current or power in it."""
        if reading.import_wh is None:
            return None
        bay, wh = (charger.id, connector), float(reading.import_wh)
        mark = self._registers.get(bay)
        if mark is not None and 0 <= reading.at - mark[0] < _WINDOW_SECONDS:
            return None
        self._registers[bay] = reading.at, wh
        if mark is None or reading.at < mark[0] or wh < mark[1]:
            return None
        watts = least_power_w(wh - mark[1], reading.at - mark[0])
        unclear = wh > mark[1] and not 0 < watts <= 1.5 * self._chargers.outlet(*bay).rating_w
        return None if unclear else watts

    def flows(self, charger: Charger, connector: int, amps: float) -> bool:
        """True once it has lasted so long that the charger should be told its limit otherwise."""
        self._readings[charger.id, connector] += 1
        self._seen_at[charger.id, connector] = self._clock()
        message = (
            f"Draws {amps:.0f} A with no session, so nobody is billed, and its rating is reserved."
            " Unplug the car, or reset the charger."
        )
        self._alerts.begin(ALERT, charger.id, message)
        if not self._installed.of(charger).connector(connector).stray_current:
            charger.record_violation("current with no session")
            self._installed.set_stray_current(charger, connector, flows=True)
            self._chargers.changed(charger)
        return self._readings[charger.id, connector] > _PATIENCE

    def stopped(self, charger: Charger, connector: int) -> None:
        if self._installed.of(charger).connector(connector).stray_current:
            self._installed.set_stray_current(charger, connector, flows=False)
            del self._readings[charger.id, connector]
            held = self._installed.of(charger)
            if not held.ignores_limits and not any(c.stray_current for c in held.connectors):
                self._alerts.end(ALERT, charger.id)
            self._chargers.changed(charger)

    def follow_sessions(self, charger: Charger) -> None:
        for number in list(charger.connectors):
            if (charger.id, number) in self._sessions.by_bay:
                self._registers.pop((charger.id, number), None)
                self.stopped(charger, number)

    def forget(self, charger: Charger) -> None:
        """Its id may come back on hardware with other registers."""
        for number in charger.connectors:
            for by_bay in (self._registers, self._readings, self._seen_at):
                by_bay.pop((charger.id, number), None)

    def unheard(self, charger: Charger, seconds: float) -> list[int]:
        """The connectors that are reserved for stray current, and have shown none for this long."""
        held, since = self._installed.of(charger), self._clock() - seconds
        return [
            number
            for number in charger.connectors
            if held.connector(number).stray_current
            and self._seen_at.get((charger.id, number), 0) < since
        ]

    def release_quiet(self, charger: Charger, connected_at: float, quiet_seconds: float) -> None:
        """Readings end when the car leaves, and the last need not show 0 A."""
        for number, connector in list(charger.connectors.items()):
            since = max(connected_at, self._seen_at.get((charger.id, number), 0))
            vacant = connector.status not in ("occupied", "charging")
            if vacant and self._clock() > since + quiet_seconds:
                self.stopped(charger, number)
