"""The connectors that the settings list, and what each loads."""

from collections.abc import Iterator
from dataclasses import dataclass

from csms.config.chargers import ChargerConfig
from csms.config.model import Config
from mechanisms.circuits import Loads, Wiring


@dataclass(frozen=True, slots=True)
class Connector:
    name: str
    charger: ChargerConfig
    number: int
    loads: Loads


def connectors_of(config: Config, wiring: Wiring) -> Iterator[Connector]:
    for charger in config.chargers:
        watts_per_amp = (charger.voltage or config.site.voltage) * charger.phases
        for number in range(1, charger.connectors + 1):
            name = charger.id if charger.connectors == 1 else f"{charger.id}/{number}"
            loads = wiring.loads(charger.feed, charger.lines(number), watts_per_amp)
            yield Connector(name, charger, number, loads)
