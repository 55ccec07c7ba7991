"""Settings as plain tables in the shape of site.toml, and back."""

import hashlib
from collections.abc import Iterator, Mapping
from datetime import date, time
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, SecretStr

from csms.config.fields import Seconds
from csms.config.hashed import HashedSecret
from csms.config.model import Config

Table = dict[str, Any]
"""Durations, times and paths are text. A secret is a `SecretStr`."""

MASK = "********"
LISTS = ("circuits", "chargers", "meters", "tags")
"""The sections with many entries, each under its `id`. Any other section is one entry."""


class Key(NamedTuple):
    attribute: str
    default: Any
    is_duration: bool
    is_secret: bool
    is_path: bool


@cache
def model_of(section: str) -> type[BaseModel] | None:
    """Of the section, or of each of its entries. `[mechanism]` has none."""
    kinds = _parts(Config.model_fields[section].annotation)
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)


@cache
def keys_of(model: type[BaseModel] | None) -> dict[str, Key]:
    keys = {}
    for name, field in (model.model_fields if model else {}).items():
        parts = [*_parts(field.annotation), *field.metadata]
        is_duration = get_args(Seconds)[1] in parts
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        keys[field.alias or name] = Key(
            name, _plain(default, is_duration), is_duration, SecretStr in parts, Path in parts
        )
    return keys


def _parts(kind: Any) -> Iterator[Any]:
    yield kind
    for part in get_args(kind):
        yield from _parts(part)


def stated(entry: BaseModel | Mapping[str, Any] | None) -> Table:
    """The keys of a section or an entry that were given, and not left to their defaults."""
    if not isinstance(entry, BaseModel):
        return dict(entry or {})
    given = entry.model_fields_set
    return {
        name: value
        for name, key in keys_of(type(entry)).items()
        if key.attribute in given and (value := _value(entry, key)) is not None
    }


def whole(entry: BaseModel | Mapping[str, Any]) -> Table:
    if not isinstance(entry, BaseModel):
        return dict(entry)
    return {name: _value(entry, key) for name, key in keys_of(type(entry)).items()}


def entries_of(config: Config, section: str) -> dict[str | None, Any]:
    """By `entry_key`. A section that is absent has none."""
    value = getattr(config, section)
    if section in LISTS:
        return {entry_key(entry.id): entry for entry in value}
    return {} if value is None else {None: value}


def entry_key(name: str | None) -> str | None:
    return name and name.casefold()


def shown(config: Config) -> Table:
    """Every key with its value in force, as JSON, and no secret."""
    table: Table = {}
    for section, value in config:
        entries = [masked(whole(entry)) for entry in entries_of(config, section).values()]
        table[section] = entries if section in LISTS else None if value is None else entries[0]
    return table


def masked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: masked(item) for key, item in value.items()}
    if isinstance(value, list):
        return [masked(item) for item in value]
    return MASK if isinstance(value, SecretStr) else value


def revealed(value: Any) -> Any:
    """With secrets as text, which is how they are validated. A hashed one stays as it is."""
    if isinstance(value, dict):
        return {key: revealed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [revealed(item) for item in value]
    hidden = isinstance(value, SecretStr) and not isinstance(value, HashedSecret)
    return value.get_secret_value() if hidden else value


def secret_mark(secret: SecretStr) -> str:
    """Enough to notice another, and too little to find it by."""
    return hashlib.sha256(secret.get_secret_value().encode()).hexdigest()[:6]


def duration_text(seconds: float) -> str:
    rest, parts = Decimal(str(seconds)), []
    for unit, size in (("d", 86400), ("h", 3600), ("m", 60)):
        count, rest = divmod(rest, size)
        parts.append(f"{count:f}{unit}" if count else "")
    return "".join(parts) + (f"{rest.normalize():f}s" if rest else "")


def _value(entry: BaseModel, key: Key) -> Any:
    value = getattr(entry, key.attribute)
    if key.attribute == "database" and ("@" in value or "password" in value):
        return SecretStr(value)
    return _plain(value, key.is_duration)


def same_value(one: object, other: object) -> bool:
    """To Python, `true` equals 1. In a setting it does not."""
    return one == other and isinstance(one, bool) == isinstance(other, bool)


def _plain(value: Any, is_duration: bool = False) -> Any:
    match value:
        case int() | float() if is_duration:
            return duration_text(value)
        case float() if value.is_integer():
            return int(value)
        case time():
            return f"{value:%H:%M}"
        case date() | Path() | Decimal():
            return str(value)
        case list() | tuple():
            return [_plain(item) for item in value]
        case BaseModel():
            return {name: item for name, item in whole(value).items() if item is not None}
    return value
