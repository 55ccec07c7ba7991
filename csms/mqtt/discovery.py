"""Describe the site and its bays to Home Assistant, as sensors that read the state topics."""

from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from csms.mqtt.topics import bay_topic, slug

Entry = tuple[str, dict[str, Any]]
"""A discovery topic and its payload."""

_MEASURED = {"state_class": "measurement"}
_POWER = {"device_class": "power", "unit_of_measurement": "kW", **_MEASURED}
_BAY: dict[str, dict[str, str]] = {
    "state": {"name": "State"},
    "power_kw": {"name": "Power", **_POWER},
    "limit_kw": {"name": "Limit", **_POWER},
    "energy_kwh": {
        "name": "Session energy",
        "device_class": "energy",
        "unit_of_measurement": "kWh",
        "state_class": "total_increasing",
    },
    "soc": {"name": "Battery", "device_class": "battery", "unit_of_measurement": "%", **_MEASURED},
    "departure": {"name": "Departure", "device_class": "timestamp"},
}


class Discovery:
    def __init__(self, root: str, prefix: str, status_topic: str, name: str, currency: str) -> None:
        self._root, self._prefix, self._name, self._currency = root, prefix, name, currency
        self._site_id = f"{prefix}/site"
        self._common = {
            "availability_topic": status_topic,
            "origin": {"name": "carpark-csms", "sw_version": version("carpark-csms")},
        }

    def site(self) -> Iterator[Entry]:
        sensors = {
            "power_kw": {"name": "Power", **_POWER},
            "limit_kw": {"name": "Limit", **_POWER},
            "price": {"name": "Price", "unit_of_measurement": f"{self._currency}/kWh", **_MEASURED},
            "sessions": {"name": "Sessions", **_MEASURED},
            "free_bays": {"name": "Free bays", **_MEASURED},
            "alerts": {"name": "Alerts", **_MEASURED},
        }
        return self._sensors("site", f"{self._prefix}/site", {"name": self._name}, sensors)

    def bay(self, charger: str, connector: int) -> Iterator[Entry]:
        device = {"name": f"{charger} connector {connector}", "via_device": self._site_id}
        topic = bay_topic(self._prefix, charger, connector)
        return self._sensors(f"bay-{slug(charger)}-{connector}", topic, device, _BAY)

    def _sensors(
        self, thing: str, topic: str, device: dict[str, str], sensors: dict[str, dict[str, str]]
    ) -> Iterator[Entry]:
        for key, sensor in sensors.items():
            yield (
                f"{self._root}/sensor/{slug(self._prefix)}/{thing}-{key}/config",
                {
                    **sensor,
                    **self._common,
                    "unique_id": f"{topic}/{key}",
                    "state_topic": topic,
                    "value_template": f"{{{{ value_json.{key} }}}}",
                    "device": {"identifiers": [topic], **device},
                },
            )
