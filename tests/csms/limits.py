"""The parts that keep the fuse rule, put together with no server, socket or database."""

from types import SimpleNamespace

from csms.config import Config
from csms.control.profiles.guard import Guard
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import SessionEnded, SessionReopened
from csms.site.chargers import Charger
from csms.site.draw import Draw
from csms.site.headroom import Headroom
from csms.site.installed import InstalledProfiles
from csms.site.profiles import Profile, ProfileVariant, Schedule
from csms.site.records import StoreError
from csms.site.registry import ChargerRegistry
from csms.store.rows import CHARGER


class MemoryJournal:
    """Like the real one, it keeps only what was committed."""

    def __init__(self):
        self.chargers, self.notes, self.down = {}, {}, False
        self.crash()

    def crash(self):
        self._chargers, self._notes = {}, {}

    def save(self, changed):
        if isinstance(changed, Charger):
            self._chargers[changed.id] = changed

    def note(self, key, text):
        self._notes[key] = text

    def append(self, record):
        pass

    def commit(self):
        self.chargers |= {name: CHARGER.dump_json(c) for name, c in self._chargers.items()}
        self.notes |= self._notes
        self.crash()

    async def durable(self):
        if self.down:
            raise StoreError("down")
        self.commit()


class Limits:
    def __init__(self, **table):
        self.now = 0.0
        self.journal, self.sessions = MemoryJournal(), ActiveSessions()
        self.table = {"site": {"limit_amps": 32}, "access": {"unknown_chargers": "accept"}}
        self.restart(**table)

    def clock(self):
        return self.now

    def restart(self, **table):
        """As after a crash, with these sections of the settings replaced."""
        self.table |= table
        config, journal, clock = Config.model_validate(self.table), self.journal, self.clock
        journal.crash()
        self.events, self.alerts = EventBus(), Alerts(journal, clock)
        shared = {"events": self.events, "clock": clock}
        stores = {"alerts": self.alerts, "journal": journal}
        known = map(CHARGER.validate_json, journal.chargers.values())
        self.chargers = ChargerRegistry(config, known, sessions=self.sessions, **stores, **shared)
        shared["chargers"] = self.chargers
        self.installed = InstalledProfiles(journal.notes, journal.note, **shared)
        self.headroom = Headroom(config, journal.notes, None, **stores, **shared)
        self.guard = Guard(
            config=config,
            installed=self.installed,
            sessions=self.sessions,
            headroom=self.headroom,
            **shared,
        )

    def reconfigure(self, **table):
        self.table |= table
        self.chargers.reconfigure(Config.model_validate(self.table))

    def connect(self, name):
        charger = self.chargers.connect(name, "any")
        self.chargers.set_online(charger)
        return charger

    def ready(self, name):
        """A connected charger with a right clock and a default of 0 A."""
        charger = self.connect(name)
        self.chargers.observe_clock(charger, self.now)
        self.install(charger, profile(0, connector=0))
        return charger

    def install(self, charger, sent, outcome="accepted"):
        self.installed.answered(self.installed.sending(charger, sent), outcome)

    def start(self, charger, connector=1, terminals=None):
        session = SimpleNamespace(
            id=self.sessions.next_id(),
            charger=charger.id,
            connector=connector,
            transaction="any",
            seen_at=self.now,
            needs=None,
            draw=Draw(terminals=terminals),
        )
        self.sessions.add(session)
        self.chargers.changed(charger)
        return session

    def end(self, charger, session):
        self.sessions.remove(session)
        self.events.publish(SessionEnded(charger, session))
        self.chargers.changed(charger)

    def reopen(self, charger, session):
        self.sessions.add(session)
        self.events.publish(SessionReopened(charger, session))
        self.chargers.changed(charger)

    def could_draw(self, limit="main/L1", at=None):
        return self.guard.could_draw(limit, self.now if at is None else at)


def profile(*schedule, connector=1, session=None, purpose=None, watts_per_amp=0):
    """With a session it ends with that, and otherwise it lasts."""
    return Profile(
        connector=connector,
        variant=ProfileVariant(purpose=purpose or ("session" if session else "default")),
        schedule=Schedule(*schedule),
        session=session and session.id,
        watts_per_amp=watts_per_amp,
    )
