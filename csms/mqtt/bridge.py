"""Wire the site to its broker."""

from collections.abc import Callable
from functools import partial

from csms.config import Settings
from csms.config.mqtt import MqttConfig
from csms.feeds import meters
from csms.feeds.price_feed import PriceFeed
from csms.mqtt.api import Api
from csms.mqtt.broker import Broker, Message
from csms.mqtt.commands import Commands
from csms.mqtt.discovery import Discovery
from csms.mqtt.state import publish_state
from csms.services.catalogue import Services
from csms.site.alerts import Alerts
from csms.site.headroom import Headroom


def broker_for(
    config: MqttConfig,
    services: Services,
    prices: PriceFeed | None,
    *,
    site: Settings,
    headroom: Headroom,
    alerts: Alerts,
    clock: Callable[[], float],
) -> Broker:
    """Raises `OSError` if `tls_ca` cannot be used."""
    api, prefix = Api(services, clock), config.prefix
    broker = Broker(config, alerts)

    def reader(meter_id: str) -> Callable[[Message], object]:
        return lambda heard: meters.take(headroom, meter_id, heard.payload, heard.retained)

    for meter in site.meters:
        if meter.topic is not None:
            broker.subscribe(meter.topic, reader(meter.id))
    if prices and (topic := site.prices.topic):
        broker.subscribe(topic, lambda heard: prices.receive(heard.payload))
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
