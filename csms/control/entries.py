"""Make a charger's entry in the settings from an earlier one. Each raises `ValidationError`."""

from collections.abc import Mapping
from typing import Any

from pydantic import SecretStr

from csms.config import ChargerConfig
from csms.config.hashed import HashedSecret, matches
from csms.site.chargers import Charger

_OF_THE_MODEL = {
    *("protocol", "purpose", "unit", "kind", "stack_level", "max_periods"),
    *("energy_scale", "timezone", "reports_site_phases"),
}
"""These make up for one model's faults. On another they would spoil bills or limits."""


def amended(entry: ChargerConfig, keys: Mapping[str, Any]) -> ChargerConfig:
    """With these keys in place of its own. Null drops one. Its password is left unstated."""
    return _merged(entry.model_dump(exclude_unset=True, exclude={"password"}), keys)


def inherited(
    old: ChargerConfig, name: str, keys: Mapping[str, Any], *, same_model: bool
) -> ChargerConfig:
    """For the charger that takes the place of `old`."""
    left_out = {"password", "serial_number", "meter_keys", *(() if same_model else _OF_THE_MODEL)}
    return _merged(old.model_dump(exclude_unset=True, exclude=left_out) | {"id": name}, keys)


def same_model(old: Charger | None, new: Charger | None) -> bool:
    if old is None or new is None or not old.boot.model:
        return False
    return (old.boot.vendor, old.boot.model) == (new.boot.vendor, new.boot.model)


def stored(given: ChargerConfig, present: SecretStr | None) -> dict[str, Any]:
    """Its keys as an override keeps them. The `present` password stays unless one is stated."""
    keys, new = given.model_dump(exclude_unset=True, exclude_none=True), given.password
    # The same password again must not undo a rotation, as a new one does.
    same = present and new and matches(present, new.get_secret_value().encode())
    if present and (same or "password" not in given.model_fields_set):
        keys["password"] = present
    elif new:
        keys["password"] = HashedSecret.of(new.get_secret_value())
    return keys


def _merged(own: dict[str, Any], keys: Mapping[str, Any]) -> ChargerConfig:
    for one, other in (("dc_kw", "max_amps"), ("max_amps", "dc_kw")):
        if keys.get(one) is not None:
            own.pop(other, None)
    merged = own | dict(keys)
    dropped = {key for key in ChargerConfig.model_fields if merged.get(key) is None} - {"password"}
    return ChargerConfig.model_validate({k: v for k, v in merged.items() if k not in dropped})
