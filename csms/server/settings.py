"""Put prices, the mechanism and the time zone in force as they change, and make their service."""

import asyncio
import json
from contextlib import suppress

from csms.billing.tariff import LiveTariff
from csms.feeds.live_prices import LivePrices
from csms.formats.prices import PriceError
from csms.server.parts import Parts, keep_running
from csms.server.ports import StartError
from csms.services.settings import SettingsService, with_mechanism
from csms.site.changes import SettingsChanged
from csms.site.records import StoreError

_SLOTS_NOTE = "slots counted in"
_REPLACED_ALERT_SECONDS = 86400


async def start_prices(parts: Parts) -> LivePrices:
    site = parts.site
    assert isinstance(site.prices.tariff, LiveTariff)
    prices = LivePrices(
        site.prices.tariff,
        parts.notes,
        parts.controller.prices_changed,
        config=site.settings,
        alerts=site.alerts,
        journal=site.journal,
        clock=site.clock,
    )
    try:
        await prices.start()
    except PriceError as error:
        raise StartError(f"[prices] file: {error}") from error
    keep_running(parts.stack, prices.run())
    parts.controller.post_prices()
    for session in site.sessions.by_id.values():
        site.prices.reach_back(session.started_at)
    return prices


async def start_settings(parts: Parts) -> SettingsService:
    site, controller = parts.site, parts.controller
    settings, instances = site.settings, controller.instances
    _keep_slot_numbers(parts)
    prices = await start_prices(parts)
    unfiled = asyncio.Event()

    def follow(event: SettingsChanged) -> None:
        before, after = event.before, event.after
        unfiled.set()
        controller.slots.use_zone(after.site.timezone)
        instances.follow(after)
        if (before.prices, before.site) != (after.prices, after.site):
            prices.follow(before, after)
        controller.prices_changed()

    site.events.subscribe(SettingsChanged, follow)
    if (
        not instances.as_configured
    ):  # An earlier release kept such a choice apart from the settings.
        chosen = instances.current
        settings.adopt(with_mechanism(settings.overrides, chosen.name, chosen.options), "upgrade")
    if settings.replaced:
        more = len(settings.replaced) - 1
        message = f"{settings.replaced[0]}." + f" Settings lists {more} more." * bool(more)
        site.alerts.begin("settings", "site.toml", message, lasts_seconds=_REPLACED_ALERT_SECONDS)
    service = SettingsService(
        settings,
        prices,
        commissioning=parts.commissioning,
        instances=instances,
        sessions=site.sessions,
        records=parts.records,
    )

    async def keep_filing() -> None:
        while True:
            await unfiled.wait()
            unfiled.clear()
            with suppress(StoreError):  # They wait with the settings, for the next time.
                await service.file()

    keep_running(parts.stack, keep_filing())
    return service


def _keep_slot_numbers(parts: Parts) -> None:
    """Promises and mechanisms' memory name slots by number, so a new time zone must not shift them."""
    site, slots = parts.site, parts.controller.slots
    zone = site.config.site.timezone
    if (stored := parts.notes.get(_SLOTS_NOTE)) is not None:
        earlier = json.loads(stored)
        if site.sessions.by_id or slots.lines_up_with(earlier):
            slots.count_in(earlier)
            return
    site.journal.note(_SLOTS_NOTE, json.dumps(zone))
