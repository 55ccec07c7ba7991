"""Add, change and remove chargers."""

from collections.abc import Mapping
from typing import Any

from csms.config import ChargerConfig, ConfigError
from csms.control.commissioning import Commissioning, StillCharging, UnknownCharger
from csms.services.refusals import Conflict, Invalid, NotFound, parsed


def charger_in(name: str, keys: Mapping[str, Any]) -> ChargerConfig:
    """From the keys of `[[chargers]]`, among which `id` may be left out. Raises `Invalid`."""
    return parsed(ChargerConfig, {"id": name, **keys})


class ChargerService:
    def __init__(self, commissioning: Commissioning) -> None:
        self._commissioning = commissioning

    async def put(self, name: str, given: ChargerConfig) -> None:
        """Raises `Invalid`, and then changes nothing."""
        try:
            if given.id.casefold() != name.casefold():
                raise ConfigError(f"id: the address is that of {name!r}; leave id out")
            await self._commissioning.put(given)
        except ConfigError as error:
            raise Invalid([{"loc": ["body"], "msg": str(error), "type": "value_error"}]) from None

    async def remove(self, name: str) -> None:
        """Raises `NotFound`, or `Conflict` if a car there would go on charging."""
        try:
            await self._commissioning.remove(name)
        except UnknownCharger:
            raise NotFound(f"there is no charger {name!r}") from None
        except StillCharging as error:
            raise Conflict(str(error)) from None
