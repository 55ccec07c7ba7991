"""Whether the grid operator's contact dims the site, and to what. It does no I/O."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter

from csms.config import Settings
from csms.config.dimming import SMALLEST_POINT_W, DimmingConfig, floor_w
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import HeadroomChanged
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry

NOTE = "dimming"
ALERT = "dimming signal"

Cause = Literal["contact", "failsafe", "test"]


@dataclass(slots=True, kw_only=True)
class Spell:
    """One dimming, for as long as it has the same cause."""

    id: int
    cause: Cause
    source: str
    started: float
    limit_w: int
    """At its start, without solar."""
    points: int | None
    """What the floor was worked out from. `None` for a set power."""
    counted: bool = False
    """The server counted those points, so the floor may follow the chargers."""
    noticed_late: bool = False
    """The contact was not being heard just before, so it may have switched earlier."""
    signals: int = 0
    """How often the contact asked for it."""
    released: float | None = None
    """When the contact last stopped asking for it."""
    ended: float | None = None
    ended_by_settings: bool = False
    raised_by_settings: bool = False
    restored: bool = False
    """The database was put back to a moment within it, and the log has yet to say so."""


@dataclass(frozen=True, slots=True)
class DimmingChanged:
    """A dimming has begun or ended. No charger has been told yet."""


@dataclass(slots=True)
class _State:
    closed: bool | None = None
    """As last heard."""
    source: str = ""
    restored: bool = False
    """`closed` is from a backup, and has not been heard since."""
    silent: bool = False
    test_until: float = 0.0
    last_id: int = 0
    spells: list[Spell] = field(default_factory=list)
    """Those that the log has yet to close. Only the last can be running."""


_STATE = TypeAdapter(_State)


def after_restore(notes: Mapping[str, str]) -> dict[str, str]:
    """The notes to store over those of a backup: the contact may have switched since."""
    if NOTE not in notes:
        return {}
    state = _STATE.validate_json(notes[NOTE])
    state.restored = True
    for spell in state.spells:
        spell.restored = spell.ended is None
    return {NOTE: _STATE.dump_json(state).decode()}


class Dimming:
    """A dimming begins at once, and ends only on the contact's word. It outlasts a restart."""

    def __init__(
        self,
        config: Settings,
        notes: Mapping[str, str],
        *,
        chargers: ChargerRegistry,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config, self._chargers, self._alerts = config, chargers, alerts
        self._journal, self._events, self._clock = journal, events, clock
        self._state = _STATE.validate_json(notes.get(NOTE, "{}"))
        self._saved = _STATE.dump_json(self._state)
        self.heard_at: float | None = None
        self.fault = ""
        """Why the contact is not being heard, if that is known."""
        self._alive_at = clock()
        # Nothing repeats a state that came by HTTP, so a restart must not call it into doubt.
        told = config.dimming is not None and config.dimming.source == "http"
        known = self._state.closed is not None and not self._state.restored
        self._lost_at = None if told and known else clock()
        self._unreachable = False
        self._counted = 0

    @property
    def settings(self) -> DimmingConfig | None:
        return self._config.dimming

    @property
    def closed(self) -> bool | None:
        return self._state.closed

    @property
    def silent(self) -> bool:
        return self._state.silent

    @property
    def spells(self) -> list[Spell]:
        return list(self._state.spells)

    @property
    def running(self) -> Spell | None:
        spells = self._state.spells
        return spells[-1] if spells and spells[-1].ended is None else None

    @property
    def points(self) -> int:
        return (self.settings and self.settings.points) or self._counted

    @property
    def limit_w(self) -> int | None:
        """What a dimming leaves, whether or not one runs. `None` if none can come."""
        if (settings := self.settings) is None:
            return None
        if settings.limit_kw is None:
            return floor_w(self.points)
        return int(settings.limit_kw * 1000 + 1e-6)

    @property
    def ends_at(self) -> float | None:
        """Of the running dimming, if that is known."""
        spell, settings = self.running, self.settings
        if spell is None or settings is None:
            return None
        if spell.released is not None:
            return spell.released + settings.release_after
        return self._state.test_until if spell.cause == "test" else None

    @property
    def due_at(self) -> float:
        """When it may next change with no news."""
        moments = (self.ends_at or math.inf, self._silent_at)
        return min((moment for moment in moments if moment > self._clock()), default=math.inf)

    def hear(self, closed: bool, *, retained: bool = False) -> None:
        """A `retained` message is the contact's state, but no sign that its sender is alive."""
        if self.settings is None:
            return
        now, state = self._clock(), self._state
        late = self._lost_at is not None or state.silent or retained
        state.closed, state.restored = closed, False
        self._unreachable &= retained
        if not (retained and self.settings.repeats):
            self.heard_at = self._alive_at = now
        if not self._unreachable:
            self._lost_at, self.fault = None, ""
            state.silent &= retained and self.settings.repeats
        self.look(heard=True, noticed_late=late)

    def lose(self, fault: str) -> None:
        """From now on the contact's state is in doubt, until it is heard again."""
        self.fault = fault
        if self._lost_at is None:
            self._lost_at = self._clock()
            self._events.publish(HeadroomChanged())

    def sender_is(self, *, online: bool) -> None:
        """What a sender that is gone has left at the broker is not to be trusted."""
        was_gone, self._unreachable = self._unreachable, not online
        if not online:
            self.lose("its sender is offline")
        elif was_gone and self.closed is not None and self.heard_at is not None:
            self.hear(self.closed, retained=True)

    def test(self, seconds: float) -> None:
        """Dim for this long, or end a test with 0. It never lifts a dimming of another cause."""
        self._state.test_until = self._clock() + seconds if seconds else 0.0
        self.look()

    def filed(self, spell: Spell) -> None:
        """The log has its end."""
        self._state.spells.remove(spell)
        self._save()

    def look(self, *, heard: bool = False, noticed_late: bool = False) -> None:
        """Bring it up to this moment."""
        now, state, settings = self._clock(), self._state, self.settings
        self._follow_source(now)
        state.silent = settings is not None and (state.silent or now >= self._silent_at)
        spell, cause = self.running, self._cause(now, heard)
        changed = cause != (spell and spell.cause)
        if changed and spell is not None:
            # A test may have run out while the server was down.
            over = state.test_until if spell.cause == "test" and state.test_until else now
            spell.ended = min(now, over)
            # A failsafe that ends while the contact is still silent has been switched off.
            spell.ended_by_settings |= settings is None or (
                spell.cause == "failsafe" and state.silent and cause != "contact"
            )
        elif spell is not None and (self.limit_w or 0) > spell.limit_w:
            spell.raised_by_settings |= not (spell.counted and self._counts_points)
        if changed and cause is not None and settings is not None:
            state.last_id += 1
            state.spells.append(
                Spell(
                    id=state.last_id,
                    cause=cause,
                    source=settings.address,
                    started=now,
                    limit_w=self.limit_w or 0,
                    points=self.points if settings.limit_kw is None else None,
                    counted=self._counts_points,
                    noticed_late=noticed_late and cause == "contact",
                    signals=int(cause == "contact"),
                )
            )
        self._alert()
        if changed:
            self._events.publish(DimmingChanged())
        if self._save():
            self._events.publish(HeadroomChanged())

    def _follow_source(self, now: float) -> None:
        state, settings = self._state, self.settings
        source = settings.address if settings else ""
        if source != state.source:
            # What the old source said stands until the new one speaks.
            state.source, self._lost_at, self._alive_at = source, now, now
            self.heard_at, self.fault, self._unreachable = None, "", False
        if settings is None:
            state.closed, state.test_until = None, 0.0
        else:
            self._counted = sum(
                self._is_a_point(charger.id, number)
                for charger in self._chargers
                if charger.registration == "accepted"
                for number in charger.connectors
            )

    @property
    def _counts_points(self) -> bool:
        settings = self.settings
        return settings is not None and settings.limit_kw is None and settings.points is None

    def _is_a_point(self, charger: str, connector: int) -> bool:
        outlet = self._chargers.outlet(charger, connector)
        return outlet.max_amps * outlet.volts * outlet.phases > SMALLEST_POINT_W

    @property
    def _silent_at(self) -> float:
        if (settings := self.settings) is None:
            return math.inf
        since = min(self._lost_at or math.inf, self._alive_at if settings.repeats else math.inf)
        return since + settings.stale_after

    def _cause(self, now: float, heard: bool) -> Cause | None:
        state, settings, spell = self._state, self.settings, self.running
        if settings is None:
            return None
        asks = state.closed is not None and state.closed != settings.inverted
        if spell is not None and spell.cause == "contact":
            if asks and spell.released is not None:
                spell.signals, spell.released = spell.signals + 1, None
                spell.ended_by_settings = False
            elif not asks and spell.released is None:
                spell.released = now
                spell.ended_by_settings = not heard or spell.source != settings.address
            asks |= spell.released is not None and now < spell.released + settings.release_after
        if asks:
            return "contact"
        if state.silent and settings.failsafe == "dim":
            return "failsafe"
        return "test" if now < state.test_until else None

    def _alert(self) -> None:
        settings = self.settings
        if settings is None or not self.silent:
            self._alerts.end(ALERT, "grid operator")
            return
        effect = "is dimmed" if settings.failsafe == "dim" else "keeps to what it last said"
        cause = f" The last fault: {self.fault}." if self.fault else ""
        message = f"Its contact is not being heard, so the site {effect} until it is.{cause}"
        standing = self._alerts.active.get((ALERT, "grid operator"))
        if standing is not None and effect not in standing.message:
            self._alerts.end(ALERT, "grid operator")
        self._alerts.begin(ALERT, "grid operator", message)

    def _save(self) -> bool:
        if (state := _STATE.dump_json(self._state)) == self._saved:
            return False
        self._saved = state
        self._journal.note(NOTE, state.decode())
        return True
