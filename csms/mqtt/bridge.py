"""Wire the site to its broker."""

from collections.abc import Callable
from functools import partial

from csms.config.mqtt import MqttConfig
from csms.feeds import meters
from csms.feeds.price_feed import PriceFeed
from csms.mqtt import api
from csms.mqtt.broker import Broker, Message
from csms.mqtt.commands import Commands
from csms.mqtt.discovery import Discovery
from csms.mqtt.state import publish_state
from csms.web.context import Context


def broker_for(context: Context, config: MqttConfig, prices: PriceFeed | None) -> Broker:
    """Raises `OSError` if `tls_ca` cannot be used."""
    site, prefix = context.site, config.prefix
    broker = Broker(config, site.alerts)

    def reader(meter_id: str) -> Callable[[Message], object]:
        return lambda heard: meters.take(site.headroom, meter_id, heard.payload, heard.retained)

    for meter in site.config.meters:
        if meter.topic is not None:
            broker.subscribe(meter.topic, reader(meter.id))
    if prices and (topic := site.config.prices.topic):
        broker.subscribe(topic, lambda heard: prices.receive(heard.payload))
    if config.commands:
        commands = Commands(broker)
        commands.offer(f"{prefix}/bays/+/+/request", partial(api.set_request, context))
        commands.offer(f"{prefix}/limits/+", partial(api.set_limit, context))
    discovery, settings = None, site.config.site
    if config.discovery is not None:
        discovery = Discovery(
            config.discovery, prefix, broker.status_topic, settings.name, settings.currency
        )
    snapshot = partial(api.snapshot, context)

    def former_bays() -> list[tuple[str, int]]:
        return [(c.id, number) for c in site.chargers.former() for number in c.connectors]

    broker.while_connected(partial(publish_state, broker, prefix, snapshot, former_bays, discovery))
    return broker
