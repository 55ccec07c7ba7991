"""Take the contact's word, try a dimming, and read the log."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from functools import partial
from zoneinfo import ZoneInfo

from csms.config import Settings
from csms.config.dimming import DimmingConfig
from csms.feeds import contact
from csms.services.dimming import export
from csms.services.dimming.models import (
    DimmedOut,
    DimmingOut,
    DimmingStateOut,
    SampleOut,
    dimming_out,
    moment,
    sample_out,
)
from csms.services.dimming.recorder import Recorder
from csms.services.fields import utc
from csms.services.records import Records
from csms.services.refusals import Conflict, Invalid, NotFound
from csms.site.headroom import Headroom
from csms.site.records import Journal, StoreError
from csms.store import dimmings as store

_BATCH = 500

Days = tuple[date | None, date | None]
"""The first and the last, in the site's time zone."""


class DimmingService:
    def __init__(
        self,
        recorder: Recorder,
        *,
        config: Settings,
        headroom: Headroom,
        records: Records,
        journal: Journal,
    ) -> None:
        self._recorder, self._config, self._headroom = recorder, config, headroom
        self._dimming, self._records, self._journal = headroom.dimming, records, journal

    def dimmed(self) -> DimmedOut | None:
        if (spell := self._dimming.running) is None:
            return None
        return DimmedOut(
            id=spell.id,
            cause=spell.cause,
            since=utc(spell.started),
            ends=moment(self._dimming.ends_at),
            limit_kw=(self._headroom.dimmed_w or 0) / 1000,
        )

    def state(self) -> DimmingStateOut:
        dimming, settings = self._dimming, self._config.dimming
        return DimmingStateOut(
            dimmed=self.dimmed(),
            limit_kw=None if dimming.limit_w is None else dimming.limit_w / 1000,
            points=dimming.points if settings and settings.limit_kw is None else None,
            closed=dimming.closed,
            heard_at=moment(dimming.heard_at),
            silent=dimming.silent,
            fault=dimming.fault,
        )

    async def hear(self, payload: bytes) -> DimmingStateOut:
        """Raises `Conflict` or `Invalid`."""
        if (source := self._settings().source) != "http":
            raise Conflict(f"the contact is read by {source}, so it cannot be set here")
        if fault := contact.take(self._headroom, payload):
            raise Invalid(f"that is no state of a contact: {fault}")
        await self._journal.durable()
        return self.state()

    async def test(self, minutes: int) -> DimmingStateOut:
        """Raises `Conflict`."""
        self._settings()
        if (spell := self._dimming.running) and spell.cause != "test":
            raise Conflict("the site is dimmed already")
        return await self._test_for(60 * minutes)

    async def end_test(self) -> DimmingStateOut:
        """Raises `Conflict`."""
        if (spell := self._dimming.running) and spell.cause != "test":
            raise Conflict("this dimming is no test, and only the grid operator's contact ends it")
        return await self._test_for(0)

    async def page(self, before: int | None, limit: int, days: Days) -> list[DimmingOut]:
        await self._recorder.save()
        first, last = days
        since = None if first is None else self._seconds(first, time.min)
        until = None if last is None else self._seconds(last, time.max)
        query = partial(store.newest, before=before, limit=limit, since=since, until=until)
        return [dimming_out(entry) for entry in await self._records.read(query)]

    async def one(self, number: int) -> DimmingOut:
        """Raises `NotFound`."""
        await self._recorder.save()
        if (entry := await self._records.read(partial(store.one, number=number))) is None:
            raise NotFound(f"there is no dimming {number}")
        return dimming_out(entry)

    async def samples(self, number: int, after: int, limit: int) -> list[SampleOut]:
        query = partial(store.samples, dimming=number, after=after, limit=limit)
        return [sample_out(sample) for sample in await self._records.read(query)]

    async def log_csv(self, days: Days) -> AsyncIterator[bytes]:
        return export.log_csv(await self._all(days), self._zone)

    async def log_json(self, days: Days) -> AsyncIterator[bytes]:
        entries = await self._all(days)
        return export.log_json((entry, self._batches(entry.id)) async for entry in entries)

    async def samples_csv(self, number: int) -> AsyncIterator[bytes]:
        """Raises `NotFound`."""
        await self.one(number)
        return export.samples_csv(self._batches(number), self._zone)

    async def close(self) -> None:
        with suppress(StoreError):
            await self._recorder.save()

    async def _all(self, days: Days) -> AsyncIterator[DimmingOut]:
        """The first page is read at once, so that a failure is an error and not an empty file."""

        async def following(batch: list[DimmingOut]) -> AsyncIterator[DimmingOut]:
            while batch:
                for entry in batch:
                    yield entry
                batch = await self.page(batch[-1].id, _BATCH // 10, days)

        return following(await self.page(None, _BATCH // 10, days))

    async def _batches(self, number: int) -> AsyncIterator[Sequence[SampleOut]]:
        after = 0
        while batch := await self.samples(number, after, _BATCH):
            yield batch
            after = batch[-1].id

    async def _test_for(self, seconds: float) -> DimmingStateOut:
        self._dimming.test(seconds)
        self._headroom.refresh()
        await self._journal.durable()
        return self.state()

    def _settings(self) -> DimmingConfig:
        if self._config.dimming is None:
            raise Conflict("no dimming is set up; do that under Settings, Grid operator")
        return self._config.dimming

    @property
    def _zone(self) -> ZoneInfo:
        return ZoneInfo(self._config.site.timezone)

    def _seconds(self, day: date, at: time) -> float:
        return datetime.combine(day, at, self._zone).timestamp()
