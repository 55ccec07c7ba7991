"""What the API says about dimming."""

from datetime import datetime

from pydantic import BaseModel, Field

from csms.config.fields import Strict
from csms.services.dimming.tally import Outcome, outcome
from csms.services.fields import Numbered, utc
from csms.site.dimming import Cause
from csms.store.dimmings import Entry, GapKind, Sample


class TrialIn(Strict):
    minutes: int = Field(5, ge=1, le=60, strict=True)


class DimmedOut(BaseModel):
    id: int = Field(description="Of its entry in the log.")
    cause: Cause
    since: datetime
    ends: datetime | None = Field(description="Known for a test, and once the contact has let go.")
    limit_kw: float = Field(description="With any spare solar.")


class DimmingStateOut(BaseModel):
    dimmed: DimmedOut | None
    limit_kw: float | None = Field(description="What a dimming leaves. Null if none is set up.")
    points: int | None = Field(description="The charge points that the floor is worked out from.")
    closed: bool | None = Field(description="The contact, as last heard.")
    heard_at: datetime | None
    silent: bool
    fault: str = Field(description="Why the contact is not being heard, if that is known.")


class GapOut(BaseModel):
    kind: GapKind
    charger: str | None
    starts: datetime
    ends: datetime


class DimmingOut(Numbered):
    started: datetime
    ended: datetime | None
    cause: Cause
    outcome: Outcome = Field(description="`kept` only if readings show that for the whole time.")
    source: str
    limit_kw: float = Field(description="At the start, without solar. Each sample has its own.")
    lowest_limit_kw: float | None
    highest_limit_kw: float | None = Field(description="With solar, and chargers added meanwhile.")
    points: int | None = Field(description="Null for a set power.")
    before_kw: float | None = Field(description="The chargers' last readings before the start.")
    confirmed_after_seconds: float | None = Field(
        description="Until the limits that all chargers had acknowledged fitted."
    )
    under_after_seconds: float | None = Field(
        description="Until all were measured, and together under the limit. Null if never."
    )
    peak_kw: float | None = Field(description="From the start, so with the load before the cut.")
    peak_after_kw: float | None = Field(description="From when they were first under the limit.")
    over_seconds: float = Field(description="For which the readings were above the limit.")
    over_later_seconds: float = Field(
        description="The part of that after the first minute, or once they had been under it."
    )
    unmeasured_seconds: float = Field(description="For which some load was not known.")
    grid_before_kw: float | None
    grid_peak_kw: float | None
    signals: int = Field(description="How often the contact asked for it.")
    released: datetime | None = Field(description="When the contact let go.")
    noticed_late: bool = Field(description="The contact may have switched before `started`.")
    ended_by_settings: bool
    raised_by_settings: bool
    gaps: list[GapOut]
    gaps_left_out: int


class SampleOut(Numbered):
    at: datetime
    limit_kw: float
    chargers_kw: float | None = Field(description="Of the connectors that were measured.")
    unmeasured: int = Field(description="Connectors that may have drawn more.")
    allowed_kw: float = Field(description="The most that all could draw, by the limits they hold.")
    grid_kw: float | None = Field(description="At the grid meter, with the building.")


class DimmingWithSamples(DimmingOut):
    samples: list[SampleOut]


def dimming_out(entry: Entry) -> DimmingOut:
    spell = entry.spell

    def after(moment: float | None) -> float | None:
        return None if moment is None else round(moment - spell.started, 1)

    return DimmingOut(
        id=spell.id,
        started=utc(spell.started),
        ended=moment(spell.ended),
        cause=spell.cause,
        outcome=outcome(entry),
        source=spell.source,
        limit_kw=spell.limit_w / 1000,
        lowest_limit_kw=_kw(entry.lowest_limit_w),
        highest_limit_kw=_kw(entry.highest_limit_w),
        points=spell.points,
        before_kw=_kw(entry.before_w),
        confirmed_after_seconds=after(entry.confirmed_at),
        under_after_seconds=after(entry.under_at),
        peak_kw=_kw(entry.peak_w),
        peak_after_kw=_kw(entry.peak_after_w),
        over_seconds=round(entry.over_seconds, 1),
        over_later_seconds=round(entry.over_later_seconds, 1),
        unmeasured_seconds=round(entry.unmeasured_seconds, 1),
        grid_before_kw=_kw(entry.grid_before_w),
        grid_peak_kw=_kw(entry.grid_peak_w),
        signals=spell.signals,
        released=moment(spell.released),
        noticed_late=spell.noticed_late,
        ended_by_settings=spell.ended_by_settings,
        raised_by_settings=spell.raised_by_settings,
        gaps=[
            GapOut(kind=gap.kind, charger=gap.charger, starts=utc(gap.starts), ends=utc(gap.ends))
            for gap in entry.gaps
        ],
        gaps_left_out=entry.gaps_left_out,
    )


def sample_out(sample: Sample) -> SampleOut:
    return SampleOut(
        id=sample.number,
        at=utc(sample.at),
        limit_kw=sample.limit_w / 1000,
        chargers_kw=_kw(sample.chargers_w),
        unmeasured=sample.unmeasured,
        allowed_kw=sample.allowed_w / 1000,
        grid_kw=_kw(sample.grid_w),
    )


def moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else utc(seconds)


def _kw(watts: float | None) -> float | None:
    return None if watts is None else round(watts / 1000, 3)
