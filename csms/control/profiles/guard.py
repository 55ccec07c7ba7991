"""The fuse rule.

On every circuit and phase, the most that all connectors could draw under the profiles that they
have acknowledged, or may have received, stays within the limit: now and at every later moment,
even if the server never speaks again. The same holds for what they could feed back, and neither
direction is counted on to offset the other. Nothing is sent that the guard does not admit, and the
guard knows nothing of plans or mechanisms. It only reads what chargers hold.
"""

from collections.abc import Callable, Iterable
from types import MappingProxyType

from csms.config import MAIN_CIRCUIT, Settings
from csms.control.profiles.accounts import Account, AccountView, Entry, envelope
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.changes import ChargerChanged, ChargerSettingsChanged, ProfilesChanged
from csms.site.chargers import Bay, Charger
from csms.site.headroom import Headroom
from csms.site.installed import ProfileReader, ceiling_amps
from csms.site.outlets import Outlet
from csms.site.profiles import ChargerProfiles, Profile, Schedule
from csms.site.registry import ChargerRegistry
from mechanisms.circuits import Loads

EXPORT_LIMIT = f"{MAIN_CIRCUIT}/export/W"


class Guard:
    """Its sums follow the site's events, so they are up to date whenever it is asked."""

    def __init__(
        self,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        installed: ProfileReader,
        sessions: ActiveSessions,
        headroom: Headroom,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._clock = clock
        self._dimming = headroom.dimming
        self._export_limits: dict[str, int] = {}
        self._imports = Account(headroom.limits, headroom.lasting)
        self._exports = Account(MappingProxyType(self._export_limits))
        self.imports: AccountView = self._imports
        self.exports: AccountView = self._exports
        self._counted: dict[str, list[int]] = {}
        self._follow_settings()
        events.subscribe(ChargerSettingsChanged, lambda _: self._follow_settings())
        events.subscribe(ChargerChanged, lambda event: self._count(event.charger))
        events.subscribe(ProfilesChanged, lambda event: self._count(event.charger))

    def counted_connectors(self, charger: Charger) -> list[int]:
        """All of an accepted charger's. Of one that has lost its place, those with a car charging."""
        if charger.registration == "accepted":
            return list(charger.connectors)
        return [n for n in charger.connectors if (charger.id, n) in self._sessions.by_bay]

    def default_amps(self, charger: Charger) -> int:
        """While the site is dimmed a new car waits, unless 0 A would end its session."""
        if self._dimming.running and not charger.needs_nonzero_default:
            return 0
        return self._chargers.default_amps(charger)

    def admits(self, charger: Charger, profile: Profile) -> bool:
        """Whether the rule holds even if nobody learns whether this profile was applied."""
        schedule = profile.schedule
        if schedule.last_amps < 0 or (schedule.amps < 0 and profile.connector == 0):
            return False  # Discharge must end by itself, and is for one car.
        imports, exports = self._if_sent(charger, profile)
        now = self._clock()
        return self._imports.admits(imports, now) and self._exports.admits(exports, now)

    def raises(self, charger: Charger, profile: Profile) -> bool:
        """Whether this profile lets a connector carry more than it already could."""
        imports, exports = self._if_sent(charger, profile)
        now = self._clock()
        return self._imports.raises(imports, now) or self._exports.raises(exports, now)

    def peak_amps(self, bay: Bay) -> int:
        return self._imports.peak_amps(bay, self._clock())

    def could_draw(self, limit: str, moment: float) -> int:
        return self._imports.total(limit, moment)

    def outlet(self, charger: Charger, connector: int) -> Outlet:
        """The connector, with the phases on which it is counted up to `terminals_up_to_amps`."""
        return self._outlet(charger, connector, self._installed.of(charger), 0)

    def trusts_discharge(self, charger: Charger) -> bool:
        """If not, a negative limit counts as none, so as charging at the charger's rating."""
        return charger.discharges or self._installed.of(charger).obeys_negative_limits

    def export_loads(self, outlet: Outlet) -> Loads:
        if EXPORT_LIMIT not in self._export_limits:
            return outlet.loads
        return {**outlet.loads, EXPORT_LIMIT: outlet.volts * outlet.phases}

    def _follow_settings(self) -> None:
        self._export_limits.clear()
        self._export_limits.update(self._chargers.wiring.limits)
        if (export_kw := self._config.site.export_limit_kw) is not None:
            self._export_limits[EXPORT_LIMIT] = int(export_kw * 1000)
        for charger in self._chargers:
            self._count(charger)

    def _count(self, charger: Charger) -> None:
        numbers = self.counted_connectors(charger)
        for number in self._counted.get(charger.id, ()):
            if number not in numbers:
                self._imports.remove((charger.id, number))
                self._exports.remove((charger.id, number))
        self._counted[charger.id] = numbers
        imports, exports = self._entries(charger, numbers, self._installed.of(charger))
        self._imports.count(imports)
        self._exports.count(exports)

    def _if_sent(
        self, charger: Charger, profile: Profile
    ) -> tuple[dict[Bay, Entry], dict[Bay, Entry]]:
        numbers = [profile.connector] if profile.connector else charger.connectors
        return self._entries(charger, numbers, self._installed.of(charger).plus(profile))

    def _outlet(self, charger: Charger, connector: int, held: ChargerProfiles, amps: int) -> Outlet:
        """A car's own phases count only while the next car at its connector would get nothing.

        Nor do they count if it may get more `amps` than they were seen at.
        """
        lasting = (p for p in held.connector(connector).profiles if p.session is None)
        own = (
            held.is_limited(connector)
            and held.default_amps == 0
            and all(p.schedule.amps == p.schedule.last_amps == 0 for p in lasting)
        )
        session = self._sessions.by_bay.get((charger.id, connector)) if own else None
        if session is not None and amps > (session.draw.terminals_up_to_amps or amps):
            session = None
        return self._chargers.outlet(charger.id, connector, session)

    def _entries(
        self, charger: Charger, numbers: Iterable[int], held: ChargerProfiles
    ) -> tuple[dict[Bay, Entry], dict[Bay, Entry]]:
        imports, exports = {}, {}
        for number in numbers:
            connector, whole = held.connector(number), self._chargers.outlet(charger.id, number)
            # A session may end and another begin at any moment, so the defaults always count.
            profiles = (*held.defaults, *connector.profiles)
            schedules = [profile.in_amps(whole.watts_per_amp) for profile in profiles]
            back = [Schedule(-s.amps, s.until, -s.then_amps) for s in schedules if s.amps < 0]
            if back and not self.trusts_discharge(charger):
                schedules = [
                    Schedule(whole.rating_amps, s.until, s.then_amps) if s.amps < 0 else s
                    for s in schedules
                ]
            most_amps = max((max(abs(s.amps), s.last_amps) for s in schedules), default=0)
            outlet = self._outlet(charger, number, held, most_amps)
            if not held.clock_is_right:
                schedules = [Schedule(max(s.amps, s.last_amps)) for s in schedules]
                back = [Schedule(s.amps) for s in back]
            if connector.unknown:
                back.append(Schedule(outlet.rating_amps))
            least = 0 if held.is_limited(number) else outlet.rating_amps
            bay, most = (charger.id, number), ceiling_amps(profiles, outlet.rating_amps)
            imports[bay] = outlet.loads, envelope(schedules, least, most)
            exports[bay] = self.export_loads(outlet), envelope(back, 0, most)
        return imports, exports
