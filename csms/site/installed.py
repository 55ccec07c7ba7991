"""The one owner of which charging profiles each charger holds, or may hold.

It does no I/O. It is told of each exchange, follows the site's events, and hands out frozen values,
so nothing else can write them. Every change is queued for storage and announced on the bus.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import orjson
from pydantic import TypeAdapter

from csms.site.bus import EventBus
from csms.site.changes import (
    ChargerBooted,
    ChargerConnected,
    ChargerDisconnected,
    ChargerRemoved,
    ChargerSettingsChanged,
    ClockChanged,
    ConnectorAvailable,
    ProfilesChanged,
    SessionEnded,
    SessionReopened,
)
from csms.site.chargers import Charger
from csms.site.profiles import (
    ChargerProfiles,
    ConnectorProfiles,
    Outcome,
    Profile,
    ProfileVariant,
    Purpose,
    Schedule,
)
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session

_NOTE = "profiles:"
_STORED = TypeAdapter(ChargerProfiles)
_NOTHING_KNOWN = ChargerProfiles()
_UNLIMITED_AMPS = 100_000
"""Above any rating, so it counts as the rating, whatever that is changed to."""


class ProfileReader(Protocol):
    """For those who only read."""

    def of(self, charger: Charger) -> ChargerProfiles: ...


@dataclass(frozen=True, slots=True)
class Sent:
    """A profile on its way. Give it back to `answered`."""

    charger: Charger
    profile: Profile
    epoch: int
    is_news: bool
    """It allows more than any profile of its kind on record, so a restart should know of it."""


class InstalledProfiles:
    def __init__(
        self,
        notes: Mapping[str, str],
        save: Callable[[str, str], None],
        *,
        chargers: ChargerRegistry,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        """`save` queues a note, which `notes` gives back after a restart."""
        self._save = save
        self._chargers = chargers
        self._events = events
        self._clock = clock
        self._held = _load(notes)
        self._epochs: dict[str, int] = {}
        """Counts the moments at which a charger may have lost its profiles."""
        for charger in chargers:
            self._follow_clock(charger)
        self._forget_offline(chargers)
        events.subscribe(ChargerBooted, lambda event: self._booted(event.charger))
        events.subscribe(ClockChanged, lambda event: self._follow_clock(event.charger))
        events.subscribe(ChargerConnected, lambda event: self._connected(event.charger))
        events.subscribe(ChargerDisconnected, lambda event: self._was_offline(event.charger))
        events.subscribe(ChargerSettingsChanged, lambda event: self._forget_offline(event.chargers))
        events.subscribe(ChargerRemoved, self._removed)
        events.subscribe(SessionEnded, self._session_ended)
        events.subscribe(SessionReopened, self._session_reopened)
        events.subscribe(ConnectorAvailable, self._connector_available)

    def of(self, charger: Charger) -> ChargerProfiles:
        return self._held.get(charger.id, _NOTHING_KNOWN)

    def sending(self, charger: Charger, profile: Profile) -> Sent:
        """Count a profile as applied, from before it is sent."""
        held = self.of(charger)
        sent = Sent(charger, profile, self._epochs.get(charger.id, 0), not held.covers(profile))
        self._set(charger, held.plus(profile), profile.connector)
        return sent

    def answered(self, sent: Sent, outcome: Outcome) -> None:
        """A profile that gets no answer, or is never given back, stays counted."""
        charger, profile = sent.charger, sent.profile
        held, number = self.of(charger), profile.connector
        if outcome == "accepted" and sent.epoch != self._epochs.get(charger.id, 0):
            outcome = "unanswered"  # It may have lost the profile since it said so.
        candidates = held.connector(number).profiles if number else held.unconfirmed_defaults
        place = next((n for n, p in enumerate(candidates) if p is profile), None)
        if place is None:  # Its session has ended.
            return
        others = candidates[:place] + candidates[place + 1 :]
        if outcome == "accepted":
            self._accepted(charger, profile, others)
        elif outcome != "unanswered" or profile in others:
            if number:
                self._change(charger, number, replace(held.connector(number), profiles=others))
            else:
                self._set(charger, replace(held, unconfirmed_defaults=others))

    def superseded(self, charger: Charger, accepted: Profile) -> list[Profile]:
        """Our other profiles that could override or cap the one just accepted.

        On some chargers the default of connector 0 outranks a connector's own.
        """
        held, purpose = self.of(charger), accepted.variant.purpose
        if accepted.connector == 0:
            return []
        stale = {
            profile.variant.purpose: profile
            for profile in held.connector(accepted.connector).profiles
            if profile.variant.purpose != purpose
        }
        defaults = held.defaults[:1] if purpose != "session" else ()
        return [*defaults, *stale.values()]

    def clearing(self, charger: Charger, profile: Profile) -> bool:
        """Stop relying on a profile, from before it is cleared.

        False if it must stay, because a connector would be left with no limit for the next car.
        """
        held, number = self.of(charger), profile.connector
        if number == 0:
            after = held.without_default()
        elif held.connector(number).lasting_purpose == profile.variant.purpose:
            after = held.at(number, replace(held.connector(number), lasting_purpose=None))
        else:
            return True
        if any(held.limits_new_cars(n) > after.limits_new_cars(n) for n in charger.connectors):
            return False
        self._set(charger, after)
        return True

    def cleared(self, charger: Charger, profile: Profile) -> None:
        """The charger has confirmed that it holds nothing of this purpose at this connector."""
        held, number = self.of(charger), profile.connector
        if number == 0:
            self._set(charger, replace(held, default=None, unconfirmed_defaults=()))
            return
        connector, purpose = held.connector(number), profile.variant.purpose
        after = replace(
            connector,
            profiles=_without(connector.profiles, purpose),
            lasting_purpose=connector.lasting_purpose
            if connector.lasting_purpose != purpose
            else None,
        )
        self._set(charger, held.at(number, after))

    def cleared_unknown(self, charger: Charger, connector: int) -> None:
        """Whatever the connector held without our knowledge is gone."""
        self._change(
            charger, connector, replace(self.of(charger).connector(connector), unknown=False)
        )

    def refuses_all(self, charger: Charger) -> None:
        """It takes no variant of profile any more, so nothing that it took is relied on."""
        self._forget(charger)

    def exceeded_limit(self, charger: Charger, connector: int) -> None:
        self._set(charger, replace(self.of(charger), ignores_limits=True), connector)

    def obeyed_limit(self, charger: Charger) -> None:
        self._set(charger, replace(self.of(charger), ignores_limits=False))

    def set_stray_current(self, charger: Charger, connector: int, *, flows: bool) -> None:
        held = self.of(charger)
        after = replace(held.connector(connector), stray_current=flows)
        self._set(charger, held.at(connector, after))

    def measured_under_negative_limit(self, charger: Charger, *, exports: bool) -> None:
        self._set(charger, replace(self.of(charger), obeys_negative_limits=exports))

    def keep_counting(self, charger: Charger, session: Session) -> bool:
        """Before a session is closed without its charger's word, so that its profiles outlive it.

        They count until the charger next connects or is removed. False if none allows any current.
        """
        if session.connector is None:
            return False
        connector = self.of(charger).connector(session.connector)
        profiles = tuple(
            replace(p, session=None)
            if p.session == session.id and (p.schedule.amps or p.schedule.last_amps)
            else p
            for p in connector.profiles
        )
        self._change(charger, session.connector, replace(connector, profiles=profiles))
        return any(map(_is_left_over, profiles))

    def _accepted(self, charger: Charger, profile: Profile, others: tuple[Profile, ...]) -> None:
        """It replaces all others of its purpose, since they share one profile id."""
        held, purpose = self.of(charger), profile.variant.purpose
        if held.limited_since is None:
            held = replace(held, limited_since=self._clock())
            self._set(charger, held)
        if profile.connector == 0:
            held = replace(held, default=profile, unconfirmed_defaults=())
            self._set(charger, held, *charger.connectors)
            return
        connector = held.connector(profile.connector)
        connector = replace(
            connector,
            profiles=(*_without(others, purpose), profile),
            lasting_purpose=connector.lasting_purpose if purpose == "session" else purpose,
        )
        self._change(charger, profile.connector, connector)

    def _booted(self, charger: Charger) -> None:
        self._forget(charger)
        self._follow_clock(charger)

    def _follow_clock(self, charger: Charger) -> None:
        self._set(charger, replace(self.of(charger), clock_is_right=charger.clock.is_right))

    def _forget_offline(self, chargers: Iterable[Charger]) -> None:
        for charger in chargers:
            if charger.id not in self._chargers.online:
                self._was_offline(charger)

    def _connected(self, charger: Charger) -> None:
        """Profiles that outlived their session become unknown ones, which the sender clears."""
        self._was_offline(charger)
        for number, connector in enumerate(self.of(charger).connectors, start=1):
            others = tuple(p for p in connector.profiles if not _is_left_over(p))
            if others != connector.profiles:
                self._change(charger, number, replace(connector, profiles=others, unknown=True))

    def _was_offline(self, charger: Charger) -> None:
        if self._chargers.settings(charger.id).forgets_offline:
            self._forget(charger)

    def _forget(self, charger: Charger) -> None:
        """Count it at its rating until it has acknowledged a lasting profile again."""
        self._epochs[charger.id] = self._epochs.get(charger.id, 0) + 1
        self._set(charger, self.of(charger).forgotten())

    def _removed(self, event: ChargerRemoved) -> None:
        """Its id may come back, on the same hardware with our profiles still on it, or on other."""
        self._forget(event.charger)
        connectors = tuple(
            ConnectorProfiles(
                profiles=tuple(p for p in connector.profiles if p.variant.purpose == "default"),
                unknown=connector.unknown or bool(connector.profiles),
            )
            for connector in self.of(event.charger).connectors
        )
        self._set(event.charger, ChargerProfiles(connectors=connectors))

    def _session_ended(self, event: SessionEnded) -> None:
        charger, session = event.charger, event.session
        if session.connector is not None:
            connector = self.of(charger).connector(session.connector)
            left = tuple(p for p in connector.profiles if p.session != session.id)
            self._change(charger, session.connector, replace(connector, profiles=left))

    def _session_reopened(self, event: SessionReopened) -> None:
        """The connector may still hold any profile of this session, in either direction."""
        held, number = self.of(event.charger), event.session.connector or 1
        for amps in (-_UNLIMITED_AMPS, _UNLIMITED_AMPS):
            held = held.plus(
                Profile(
                    connector=number,
                    variant=ProfileVariant(),
                    schedule=Schedule(amps),
                    session=event.session.id,
                )
            )
        self._set(event.charger, held)

    def _connector_available(self, event: ConnectorAvailable) -> None:
        """For a charger that takes limits but would not clear them: they left with the car."""
        held = self.of(event.charger)
        if held.connector(event.connector).unknown and held.default is not None:
            self.cleared_unknown(event.charger, event.connector)
            self._chargers.changed(event.charger)

    def _change(self, charger: Charger, number: int, connector: ConnectorProfiles) -> None:
        self._set(charger, self.of(charger).at(number, connector), number)

    def _set(self, charger: Charger, held: ChargerProfiles, *unsettled: int) -> None:
        """The only write. Cars at the `unsettled` connectors get time to follow."""
        for number in filter(None, unsettled):
            held = held.at(number, replace(held.connector(number), changed_at=self._clock()))
        if held != self.of(charger):
            self._held[charger.id] = held
            self._save(_NOTE + charger.id, orjson.dumps(held).decode())
            self._events.publish(ProfilesChanged(charger))


def ceiling_amps(profiles: Iterable[Profile], rating_amps: int) -> int:
    """The most that a connector could carry: its rating, or more if it still holds a higher limit.

    A rating that was lowered in the settings may be a cap that the hardware does not know of.
    """
    limits = (abs(amps) for p in profiles for amps in (p.schedule.amps, p.schedule.last_amps))
    return max([rating_amps, *(amps for amps in limits if amps != _UNLIMITED_AMPS)])


def may_hold_anything(connector: ConnectorProfiles) -> bool:
    """Whether its session was reopened, and it has taken no profile since."""
    return any(profile.schedule.amps == _UNLIMITED_AMPS for profile in connector.profiles)


def after_restore(
    notes: Mapping[str, str], chargers: Iterable[Charger], now: float
) -> dict[str, str]:
    """The notes to store over those of a backup: any profile may have been sent since."""
    stored, changed = _load(notes), {}
    for charger in chargers:
        held = ChargerProfiles(
            connectors=(ConnectorProfiles(unknown=True, changed_at=now),)
            * max(charger.connectors, default=0),
            ignores_limits=stored.get(charger.id, _NOTHING_KNOWN).ignores_limits,
        )
        changed[_NOTE + charger.id] = orjson.dumps(held).decode()
    return changed


def _load(notes: Mapping[str, str]) -> dict[str, ChargerProfiles]:
    return {
        key.removeprefix(_NOTE): _STORED.validate_json(text)
        for key, text in notes.items()
        if key.startswith(_NOTE)
    }


def _is_left_over(profile: Profile) -> bool:
    return profile.variant.purpose == "session" and profile.session is None


def _without(profiles: tuple[Profile, ...], purpose: Purpose) -> tuple[Profile, ...]:
    return tuple(profile for profile in profiles if profile.variant.purpose != purpose)
