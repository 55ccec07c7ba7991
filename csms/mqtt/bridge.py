"""Wire the site to its broker."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from csms.config import Config, Settings
from csms.config.in_force import InForce
from csms.config.mqtt import MqttConfig
from csms.feeds import contact, meters
from csms.feeds.live_prices import reading_of
from csms.services.catalogue import Services
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.headroom import Headroom

if TYPE_CHECKING:
    from csms.mqtt.broker import Broker, Message


class Bridge:
    """Connects anew whenever the settings change what it does on the broker."""

    def __init__(
        self,
        make: Callable[[MqttConfig], Broker],
        *,
        config: InForce,
        alerts: Alerts,
        events: EventBus,
    ) -> None:
        """Raises `OSError` if `tls_ca` cannot be used."""
        self._make, self._config, self._alerts = make, config, alerts
        self._outdated = asyncio.Event()
        self._broker = make(config.mqtt) if config.mqtt else None
        events.subscribe(SettingsChanged, self._follow)

    async def run(self) -> None:
        while True:
            if self._broker is None:
                await self._outdated.wait()
            else:
                async with self._broker.running():
                    await self._outdated.wait()
            self._outdated.clear()
            for kind, subject in list(self._alerts.active):
                if kind == "mqtt":
                    self._alerts.end(kind, subject)
            try:
                self._broker = self._make(self._config.mqtt) if self._config.mqtt else None
            except OSError as error:
                self._broker = None
                message = f"[mqtt] tls_ca is no readable PEM file ({error.strerror})."
                self._alerts.begin("mqtt", "broker", message)

    def _follow(self, event: SettingsChanged) -> None:
        if _basis(event.before) != _basis(event.after):
            self._outdated.set()


def _basis(config: Config) -> object:
    if config.mqtt is None:
        return None
    topics = [(meter.id, meter.topic) for meter in config.meters if meter.topic]
    # A new reading of the prices needs the retained message again.
    prices = config.prices.topic and (reading_of(config), config.prices.interval)
    device = config.mqtt.discovery and (config.site.name, config.site.currency)
    dimming = config.dimming
    signal = dimming and dimming.topic and (dimming.topic, dimming.path, dimming.online_topic)
    return config.mqtt, topics, prices, device, signal or None


def broker_for(
    config: MqttConfig,
    services: Services,
    *,
    site: Settings,
    headroom: Headroom,
    alerts: Alerts,
    clock: Callable[[], float],
) -> Broker:
    """Raises `OSError` if `tls_ca` cannot be used."""
    # A site without a broker never loads these.
    from csms.mqtt.api import Api
    from csms.mqtt.broker import Broker
    from csms.mqtt.commands import Commands
    from csms.mqtt.discovery import Discovery
    from csms.mqtt.state import publish_state

    api, prefix = Api(services, clock), config.prefix
    broker = Broker(config, alerts)

    def reader(meter_id: str) -> Callable[[Message], object]:
        def read(heard: Message) -> None:
            # Until this connection has been replaced, it may serve a meter that has changed.
            if any((m.id, m.topic) == (meter_id, heard.topic) for m in site.meters):
                meters.take(headroom, meter_id, heard.payload, heard.retained)

        return read

    for meter in site.meters:
        if meter.topic is not None:
            broker.subscribe(meter.topic, reader(meter.id))
    if topic := site.prices.topic:
        broker.subscribe(topic, lambda heard: services.settings.prices.receive(heard.payload))
    _follow_contact(broker, site, headroom)
    if config.commands:
        commands = Commands(broker)
        commands.offer(f"{prefix}/bays/+/+/request", api.set_request)
        commands.offer(f"{prefix}/limits/+", api.set_limit)
    discovery, settings = None, site.site
    if config.discovery is not None:
        discovery = Discovery(
            config.discovery, prefix, broker.status_topic, settings.name, settings.currency
        )
    broker.while_connected(
        partial(publish_state, broker, prefix, api.snapshot, services.bays.former, discovery)
    )
    return broker


def _follow_contact(broker: Broker, site: Settings, headroom: Headroom) -> None:
    if (settings := site.dimming) is None or settings.topic is None:
        return

    def is_current() -> bool:
        """Until this connection has been replaced, the settings may have moved on."""
        return site.dimming is not None and site.dimming.address == settings.address

    def state(heard: Message) -> None:
        # An empty message only clears a retained one.
        if is_current() and heard.payload:
            contact.take(headroom, heard.payload, retained=heard.retained)

    def presence(heard: Message) -> None:
        if is_current() and heard.payload:
            contact.take_presence(headroom, heard.payload)

    def lost() -> None:
        if is_current():
            headroom.dimming.lose("no state has come since the connection to the broker ended")

    if settings.online_topic is not None:
        broker.subscribe(settings.online_topic, presence)
    broker.subscribe(settings.topic, state)
    broker.on_loss(lost)
