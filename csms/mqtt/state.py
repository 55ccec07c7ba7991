"""Publish the site and each bay, retained, whenever they change."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Any

import orjson

from csms.mqtt.broker import Broker
from csms.mqtt.discovery import Discovery, Entry
from csms.mqtt.topics import bay_topic

BAYS_A_SECOND = 200
"""A larger site is looked at less often than once a second."""

State = dict[str, Any]
Snapshot = Callable[[], tuple[State, list[State]]]
"""The site, and its bays. Each bay names its `charger` and `connector`."""


async def publish_state(
    broker: Broker,
    prefix: str,
    snapshot: Snapshot,
    former_bays: Callable[[], Iterable[tuple[str, int]]],
    discovery: Discovery | None,
) -> None:
    """For one connection. It begins with everything, as the broker may have forgotten it.

    A bay that is gone has its retained messages deleted, also if it went while nobody published.
    """
    sent: dict[str, State] = {}

    async def describe(entries: Iterable[Entry]) -> None:
        for topic, entry in entries:
            await broker.publish(topic, orjson.dumps(entry), retain=True)

    async def update(topic: str, state: State) -> None:
        if sent.get(topic) != state:
            await broker.publish(topic, orjson.dumps(state), retain=True)
            sent[topic] = state

    async def withdraw(charger: str, connector: int) -> None:
        topic = bay_topic(prefix, charger, connector)
        sent.pop(topic, None)
        sensors = discovery.bay(charger, connector) if discovery else ()
        for retained in (*(sensor for sensor, _ in sensors), topic):
            await broker.publish(retained, b"", retain=True)

    if discovery:
        await describe(discovery.site())
    shown = set(former_bays())
    while True:
        site, bays = snapshot()
        await update(f"{prefix}/site", site)
        before, shown = shown, {(bay["charger"], bay["connector"]) for bay in bays}
        for gone in sorted(before - shown):
            await withdraw(*gone)
        for bay in bays:
            topic = bay_topic(prefix, bay["charger"], bay["connector"])
            if discovery and topic not in sent:
                await describe(discovery.bay(bay["charger"], bay["connector"]))
            await update(topic, bay)
        await asyncio.sleep(max(1.0, len(bays) / BAYS_A_SECOND))
