"""Add, approve, change, replace and remove chargers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel, ValidationError

from csms.config import ChargerConfig, ConfigError
from csms.config.fields import Name
from csms.control.commissioning import AlreadyListed, Commissioning, StillCharging, UnknownCharger
from csms.services.refusals import MOST_FAULTS, Conflict, Invalid, NotFound, parsed


def charger_in(name: str, keys: Mapping[str, Any]) -> ChargerConfig:
    """From the keys of `[[chargers]]`, among which `id` may be left out. Raises `Invalid`."""
    return parsed(ChargerConfig, {"id": name, **keys})


class ChargerService:
    """Each change raises a `Refusal`, and then changes nothing."""

    def __init__(self, commissioning: Commissioning) -> None:
        self._commissioning = commissioning

    async def put(self, name: str, given: ChargerConfig, author: str) -> None:
        with _refusals(name):
            if given.id.casefold() != name.casefold():
                raise ConfigError(f"id: the address is that of {name!r}; leave id out")
            await self._commissioning.put(given, author)

    async def approve(self, name: str, keys: Mapping[str, Any], author: str) -> None:
        with _refusals(name):
            await self._commissioning.approve(name, _without_id(name, keys), author)

    async def replace(
        self, name: str, keys: Mapping[str, Any], author: str, *, switched_off: bool
    ) -> str:
        """`keys` are `by`, and any that the new charger is not to inherit. Returns its id."""
        by = parsed(_Successor, keys).by
        others = {key: value for key, value in keys.items() if key != "by"}
        with _refusals(name):
            await self._commissioning.replace(
                name, by, _without_id(by, others), author, switched_off=switched_off
            )
        return by

    async def remove(self, name: str, author: str, *, switched_off: bool) -> None:
        with _refusals(name):
            await self._commissioning.remove(name, author, switched_off=switched_off)

    def may_charge_unseen(self, name: str) -> bool:
        return self._commissioning.may_charge_unseen(name)


class _Successor(BaseModel):
    by: Name


def _without_id(name: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    if str(keys.get("id", name)).casefold() != name.casefold():
        raise ConfigError(f"id: these are the settings of {name!r}; leave id out")
    return {key: value for key, value in keys.items() if key != "id"}


@contextmanager
def _refusals(name: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        faults = [
            {"loc": ["body", *fault["loc"]], "msg": fault["msg"], "type": fault["type"]}
            for fault in error.errors()[:MOST_FAULTS]
        ]
        raise Invalid(faults) from None
    except ConfigError as error:
        raise Invalid([{"loc": ["body"], "msg": str(error), "type": "value_error"}]) from None
    except UnknownCharger:
        raise NotFound(f"there is no charger {name!r}") from None
    except (StillCharging, AlreadyListed) as error:
        raise Conflict(str(error)) from None
