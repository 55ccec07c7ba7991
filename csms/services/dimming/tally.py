"""Sum one dimming up, look by look. It does no I/O."""

from dataclasses import replace
from typing import Literal

from csms.services.dimming.load import Measured
from csms.store.dimmings import Entry, Gap, GapKind, Sample

SAMPLE_SECONDS = 30
"""A sample is kept whenever the chargers' figures change, and at least this often."""
BRIEF_SECONDS = 30
"""A shorter wait for a reading shows in the samples, but is not listed as a gap."""
REACT_SECONDS = 60
"""The load has this long to be shown under the limit."""
MOST_GAPS = 200
_MOST_WAITING = 20_000

Outcome = Literal["kept", "exceeded", "overridden", "not_shown", "measuring"]
_Key = tuple[GapKind, str | None]


def outcome(entry: Entry) -> Outcome:
    """It is `kept` only if that was shown for the whole time."""
    spell = entry.spell
    if entry.over_later_seconds:
        return "exceeded"
    if spell.ended_by_settings or spell.raised_by_settings:
        return "overridden"
    if entry.gaps or entry.unbounded or spell.noticed_late:
        return "not_shown"
    due = spell.started + REACT_SECONDS
    if entry.under_at is None:
        return "measuring" if spell.ended is None and entry.watched_until <= due else "not_shown"
    return "kept" if entry.under_at <= due else "not_shown"


class Tally:
    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.unsaved: list[Sample] = []
        self._last: Sample | None = None
        self._kept: Sample | None = None
        self._open: dict[_Key, Gap] = {}
        self._listed: set[_Key] = set()

    def begin(self, load: Measured, limit_w: int, grid_w: float | None) -> None:
        """With the readings from before any charger was told."""
        self.look(self.entry.spell.started, load, limit_w, grid_w, contact_heard=True)
        assert self._last is not None
        self.entry.before_w, self.entry.grid_before_w = self._last.chargers_w, grid_w

    def unwatched(self, until: float) -> None:
        entry = self.entry
        kind: GapKind = "restored" if entry.spell.restored else "server_down"
        entry.spell.restored = False
        if until > entry.watched_until:
            self._list(Gap(kind=kind, starts=entry.watched_until, ends=until))
            entry.unmeasured_seconds += until - entry.watched_until
            entry.watched_until = until

    def look(
        self, now: float, load: Measured, limit_w: int, grid_w: float | None, *, contact_heard: bool
    ) -> None:
        entry = self.entry
        self.pass_time(now)
        watts = round(load.watts) if load.known or not load.unmeasured else None
        self._last = sample = Sample(
            number=entry.samples + 1,
            at=now,
            limit_w=limit_w,
            chargers_w=watts,
            unmeasured=load.unmeasured,
            allowed_w=load.allowed_w,
            grid_w=grid_w,
        )
        if entry.confirmed_at is None and load.allowed_w <= limit_w:
            entry.confirmed_at = now
        # A car that is allowed more may have sped up since a reading from before the start.
        sure = load.allowed_w <= limit_w or load.oldest_at >= entry.spell.started
        if entry.under_at is None and sure and not load.unmeasured and (watts or 0) <= limit_w:
            entry.under_at = now
        entry.lowest_limit_w = min(limit_w, limit_w if (w := entry.lowest_limit_w) is None else w)
        entry.highest_limit_w = _higher(entry.highest_limit_w, limit_w)
        entry.peak_w = _higher(entry.peak_w, watts)
        entry.grid_peak_w = _higher(entry.grid_peak_w, grid_w)
        if entry.under_at is not None:
            entry.peak_after_w = _higher(entry.peak_after_w, watts)

        missing: list[_Key] = [("offline", charger) for charger, _ in load.offline]
        missing += [("no_readings", charger) for charger, _ in load.unheard]
        missing += [] if contact_heard else [("contact_unheard", None)]
        self._open = {
            key: self._open.get(key) or Gap(kind=key[0], charger=key[1], starts=now, ends=now)
            for key in missing
        }
        self._listed &= self._open.keys()

        kept = self._kept
        same = kept and kept == replace(sample, number=kept.number, at=kept.at, grid_w=kept.grid_w)
        due = not (same and kept) or now - kept.at >= SAMPLE_SECONDS
        if due and len(self.unsaved) < _MOST_WAITING:
            self.unsaved.append(sample)
            self._kept, entry.samples = sample, sample.number

    def pass_time(self, now: float) -> None:
        """All stayed as it was at the last look."""
        entry, last = self.entry, self._last
        seconds = max(0.0, now - entry.watched_until)
        entry.watched_until += seconds
        if last is not None:
            late = entry.watched_until - entry.spell.started - REACT_SECONDS
            later = seconds if entry.under_at is not None else max(0.0, min(seconds, late))
            if (last.chargers_w or 0) > last.limit_w:
                entry.over_seconds += seconds
                entry.over_later_seconds += later
            if last.unmeasured:
                entry.unmeasured_seconds += seconds
                entry.unbounded |= later > 0 and last.allowed_w > last.limit_w
        for key, gap in self._open.items():
            gap.ends = entry.watched_until
            brief = gap.kind == "no_readings" and gap.ends - gap.starts < BRIEF_SECONDS
            if not brief and key not in self._listed:
                self._listed.add(key)
                self._list(gap)

    def _list(self, gap: Gap) -> None:
        if len(self.entry.gaps) < MOST_GAPS:
            self.entry.gaps.append(gap)
        else:
            self.entry.gaps_left_out += 1


def _higher(one: float | None, other: float | None) -> float | None:
    return max((watts for watts in (one, other) if watts is not None), default=None)
