"""Read, change and undo the site's settings."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from csms.config import Config, ConfigError, revisions, sources
from csms.config.doubts import doubts
from csms.config.export import exported
from csms.config.overrides import Overrides
from csms.config.patching import FIXED, patched
from csms.config.revisions import CannotUndo, Revision
from csms.config.tables import Table, shown, stated
from csms.control.commissioning import Commissioning, StillCharging
from csms.control.planning.instances import MechanismInstances, TooManyChanges, check_mechanism
from csms.feeds.live_prices import LivePrices, reading_of
from csms.feeds.price_feed import uploaded_prices
from csms.formats.prices.series import Period, PriceError
from csms.language.choice import site_languages
from csms.services.records import Records
from csms.services.refusals import Conflict, Invalid, NotFound
from csms.services.settings_models import Checked, RevisionOut, Sources, Uploaded
from csms.site.active_sessions import ActiveSessions
from csms.site.records import StoreError
from csms.site.settings import LiveSettings
from csms.store import revisions as store
from mechanisms import registry

Change = Callable[[Overrides], Overrides]


class SettingsService:
    """A refusal changes nothing. A change returns once it is in force and durable."""

    def __init__(
        self,
        settings: LiveSettings,
        prices: LivePrices,
        *,
        commissioning: Commissioning,
        instances: MechanismInstances,
        sessions: ActiveSessions,
        records: Records,
    ) -> None:
        self._settings = settings
        self.prices = prices
        self._commissioning = commissioning
        self._instances = instances
        self._sessions = sessions
        self._records = records

    def read(self) -> Table:
        return shown(self._settings.config)

    def export(self) -> str:
        return exported(self._settings.config)

    def sources(self) -> Sources:
        changed = sources.changed(self._settings.overrides)
        fixed = [f"{section}.{key}" for section, keys in FIXED.items() for key in keys]
        summary = (
            "What was changed in the console is in force, also after a restart. If the same setting"
            " is later edited in site.toml, the file's is in force from the next start."
            if changed
            else "Nothing differs from the settings that the server was started with."
        )
        site = self._settings.config.site
        return Sources(
            summary=summary,
            changed=changed,
            replaced=self._settings.replaced,
            fixed=fixed + ["site.currency"] * bool(self._sessions.last_id),
            languages=site_languages(site.timezone, site.language),
        )

    async def check(self, patch: Mapping[str, Any]) -> Checked:
        await _load_mechanism(patch)
        with _refusing():
            wanted = self._vetted(patched(self._settings.overrides, patch))
            changes = revisions.told(revisions.differences(self._settings.config, wanted))
            _, warnings = await self.prices.read_ahead(wanted)
        return Checked(changes=changes, warnings=[*doubts(wanted), *warnings])

    async def patch(self, patch: Mapping[str, Any], author: str) -> list[str]:
        """Returns what has changed, in words."""
        await _load_mechanism(patch)
        return await self._change(partial(patched, patch=patch), author)

    async def choose_mechanism(self, name: str, options: Mapping[str, Any], author: str) -> None:
        try:
            check_mechanism(name, options)
        except ValueError as error:
            raise Invalid(str(error)) from None
        await self._change(partial(with_mechanism, name=name, options=options), author)

    async def undo(self, number: int, author: str) -> list[str]:
        found = await self._newest(number + 1, 1)
        if not found or found[0][0].id != number:
            raise NotFound(f"there is no change {number}")
        revision = found[0][0]
        if not revision.differences:
            raise Conflict(
                "that was an edit of site.toml; set it anew here, or edit the file again"
            )
        try:
            return await self._change(partial(revisions.undone, revision=revision), author)
        except CannotUndo as error:
            raise Conflict(f"change {number} cannot be undone. {error}") from None

    async def upload_prices(self, data: bytes, keys: Mapping[str, Any], author: str) -> Uploaded:
        """`keys` are those of `[prices]` that say how the file is read.

        One that is `None` stays as it was for the last upload, but not as it was for another feed.
        """
        if self._settings.prices.upload:
            keys = {key: value for key, value in keys.items() if value is not None}
        change = partial(patched, patch={"prices": {"upload": True, **keys}})
        with _refusing():
            wanted = self._vetted(change(self._settings.overrides))
            periods, notes = await asyncio.to_thread(uploaded_prices, data, wanted)
            with suppress(StoreError):  # The prices are queued with it, and then that is raised.
                await self._commit(change, author, wanted, periods)
        if reading_of(self._settings.config) == reading_of(wanted):
            self.prices.take(periods)
        await self._commissioning.stored()
        await self.file()
        if not self.prices.knows_now():
            notes = (*notes, "No upload has a price for this time, so the nearest one is used.")
        return Uploaded(
            periods=len(periods),
            starts=datetime.fromtimestamp(periods[0].start, UTC),
            ends=datetime.fromtimestamp(periods[-1].end, UTC),
            notes=list(notes),
        )

    async def changes(self, before: int | None, limit: int) -> list[RevisionOut]:
        return [
            RevisionOut(
                id=revision.id,
                at=datetime.fromtimestamp(revision.at, UTC),
                author=revision.author,
                changes=revision.told,
                undoes=revision.undoes,
                undone_by=undone_by,
                can_undo=bool(revision.differences) and undone_by is None,
            )
            for revision, undone_by in await self._newest(before, limit)
        ]

    async def file(self) -> None:
        """Move new revisions to their table, once all that is queued is durable."""
        unfiled = self._settings.unfiled
        await self._records.read(partial(store.add, new=unfiled))
        if unfiled:
            self._settings.filed({revision.id for revision in unfiled})

    async def _newest(self, before: int | None, limit: int) -> list[tuple[Revision, int | None]]:
        await self.file()
        return await self._records.read(partial(store.newest, before=before, limit=limit))

    async def _change(self, change: Change, author: str) -> list[str]:
        with _refusing():
            wanted = self._vetted(change(self._settings.overrides))
            told = revisions.told(revisions.differences(self._settings.config, wanted))
            # A slow feed must not hold up other changes, so it is asked before this one's turn.
            periods, _ = await self.prices.read_ahead(wanted)
            await self._commit(change, author, wanted, periods)
        return told

    async def _commit(
        self, change: Change, author: str, read_for: Config, periods: Sequence[Period]
    ) -> None:
        def make(present: Overrides) -> Overrides:
            overrides = change(present)
            wanted = self._vetted(overrides)
            if reading_of(wanted) not in (reading_of(read_for), reading_of(present.config())):
                raise Conflict("the prices were changed by someone else meanwhile; try again")
            self.prices.expect(read_for, periods)
            return overrides

        await self._commissioning.change(make, author)

    def _vetted(self, overrides: Overrides) -> Config:
        """What only the running site can tell."""
        now, wanted = self._settings.config, overrides.config()
        if wanted.site.currency != now.site.currency and self._sessions.last_id:
            raise Conflict(
                f"[site] currency: the site has sessions and prices in {now.site.currency}, so it"
                " cannot change here. Set it in site.toml, and restart when no car is charging"
            )
        self._commissioning.check(wanted)
        self._instances.check_room(wanted.site.mechanism, wanted.mechanism)
        return wanted


def with_mechanism(overrides: Overrides, name: str, options: Mapping[str, Any]) -> Overrides:
    site, in_file = stated(overrides.config().site), stated(overrides.file.site)
    site["mechanism"] = name
    if name == overrides.file.site.mechanism and "mechanism" not in in_file:
        del site["mechanism"]
    return overrides.set_all({("site", None): site, ("mechanism", None): options})


async def _load_mechanism(patch: Mapping[str, Any]) -> None:
    """Importing its solver would hold up the event loop. Validation names any mistake."""
    site = patch.get("site")
    if isinstance(site, dict) and isinstance(name := site.get("mechanism"), str):
        with suppress(ValueError):
            await asyncio.to_thread(registry.lookup, name)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except PriceError as error:
        raise Invalid(f"[prices]: {error}") from None
    except ConfigError as error:
        raise Invalid(str(error)) from None
    except (StillCharging, TooManyChanges) as error:
        raise Conflict(str(error)) from None
