"""The parts of one car park, made together. Only the server and the routes hold them all."""

from collections.abc import Callable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from csms.billing.prices import PostedPrices
from csms.billing.service import Billing
from csms.billing.tariff import Tariff
from csms.config import Config, Settings
from csms.people.directory import People
from csms.people.habits import DriverHabits, EndedStay, Habits
from csms.people.tags import Tags
from csms.site.access import Access
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.car_load import CarLoads
from csms.site.changes import ChargerRemoved, LedgerGrew, SessionEnded, SettingsChanged
from csms.site.frame_log import FrameLogs
from csms.site.headroom import Headroom
from csms.site.held_bills import HeldBills
from csms.site.installed import InstalledProfiles
from csms.site.passes import Passes
from csms.site.readings import SessionReadings
from csms.site.records import Journal, Saved
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.settings import LiveSettings
from csms.site.wishes import Wishes


@dataclass(frozen=True, slots=True, kw_only=True)
class Site:
    config: Settings
    """Those in force. Chargers' settings and the wiring are read from `chargers`."""
    settings: LiveSettings
    chargers: ChargerRegistry
    installed: InstalledProfiles
    sessions: ActiveSessions
    tags: Tags
    people: People
    habits: Habits
    passes: Passes
    access: Access
    wishes: Wishes
    readings: SessionReadings
    prices: PostedPrices
    billing: Billing
    held_bills: HeldBills
    headroom: Headroom
    alerts: Alerts
    frame_logs: FrameLogs
    journal: Journal
    events: EventBus
    clock: Callable[[], float]


def make_site(
    config: Config, tariff: Tariff, journal: Journal, saved: Saved, clock: Callable[[], float]
) -> Site:
    events, alerts = EventBus(), Alerts(journal, clock)
    settings = LiveSettings(config, saved.notes, journal, events, clock)
    sessions = ActiveSessions(saved.sessions, saved.last_session_id, saved.skipped_to)
    chargers = ChargerRegistry(
        settings.config,
        saved.chargers,
        sessions=sessions,
        alerts=alerts,
        journal=journal,
        events=events,
        clock=clock,
    )
    installed = InstalledProfiles(
        saved.notes, journal.note, chargers=chargers, events=events, clock=clock
    )
    tags = Tags(settings.tags, saved.tags, journal, clock)
    people = People(tags, saved.people, journal, clock)
    passes = Passes(
        saved.notes,
        tags=tags,
        people=people,
        sessions=sessions,
        journal=journal,
        events=events,
        clock=clock,
    )
    cars = CarLoads(settings, chargers, sessions, clock)
    headroom = Headroom(
        settings,
        saved.notes,
        cars.bounds_w,
        chargers=chargers,
        alerts=alerts,
        journal=journal,
        events=events,
        clock=clock,
    )
    held_bills = HeldBills(saved.notes, alerts, journal)
    events.subscribe(ChargerRemoved, lambda event: held_bills.charger_removed(event.charger.id))
    readings = SessionReadings(
        chargers=chargers,
        sessions=sessions,
        held_bills=held_bills,
        journal=journal,
        events=events,
        clock=clock,
    )
    for session in saved.sessions:
        readings.resume(session, saved.readings.get(session.id, ()))
    prices = PostedPrices(tariff, journal, saved.prices, saved.notes, clock)
    habits = DriverHabits(ZoneInfo(settings.site.timezone), saved.stays, tags, people)
    events.subscribe(SettingsChanged, lambda event: habits.set_zone(event.after.site.timezone))
    events.subscribe(SessionEnded, lambda event: habits.record(_as_stay(event.session)))
    return Site(
        config=settings,
        settings=settings,
        chargers=chargers,
        installed=installed,
        sessions=sessions,
        tags=tags,
        people=people,
        habits=habits,
        passes=passes,
        access=Access(
            settings,
            tags,
            people,
            passes=passes,
            chargers=chargers,
            sessions=sessions,
            alerts=alerts,
            journal=journal,
            events=events,
            clock=clock,
        ),
        wishes=Wishes(settings, tags, passes, prices, clock),
        readings=readings,
        prices=prices,
        billing=Billing(prices, journal, lambda: events.publish(LedgerGrew()), clock),
        held_bills=held_bills,
        headroom=headroom,
        alerts=alerts,
        frame_logs=FrameLogs(),
        journal=journal,
        events=events,
        clock=clock,
    )


def _as_stay(session: Session) -> EndedStay:
    ended_at = session.ended_at or 0.0
    return EndedStay(session.tag, session.started_at, ended_at, session.net_kwh, session.driver)
