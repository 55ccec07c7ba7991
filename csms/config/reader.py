"""Read site.toml, and say in the file's own terms what is wrong with it."""

import os
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from csms.config.hashed import HashedSecret
from csms.config.model import Config
from mechanisms.text import decode

MAX_BYTES = 8 * 2**20
_SQLITE = "sqlite:///"
_SECRET_KEYS = {"password", "webhook", "url", "token", "apprise", "database"}


class ConfigError(ValueError):
    """A mistake in site.toml. The message names the place and the cure."""


def load_config(path: Path) -> Config:
    """The site that a file describes. Paths in it are relative to the file."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ConfigError(f"larger than {MAX_BYTES // 2**20} MiB, so it is hardly a site file")
    try:
        text = decode(data).replace("\r\n", "\n").replace("\r", "\n")
        table = _from_environment(tomllib.loads(text))
        _read_hashes(table)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(
            f'not valid TOML: {error}. Text needs straight "quotes", and numbers a decimal point'
        ) from None
    except RecursionError:
        raise ConfigError("nested too deeply to be a site file") from None
    except ValueError as error:
        raise ConfigError(str(error)) from None
    try:
        config = Config.model_validate(table)
    except ValidationError as error:
        raise ConfigError(explain(error, table)) from None
    return _anchored(config, path.resolve().parent)


def explain(
    error: ValidationError, table: dict[str, Any], hint: str = " (`csms init` writes an example)"
) -> str:
    """What is wrong with a table in the shape of site.toml, and where."""
    return "\n  ".join(_explain(fault, table, hint) for fault in error.errors()[:20])


def _from_environment(value: Any) -> Any:
    """Put the variable's text in place of each `{ env = "NAME" }`."""
    if isinstance(value, list):
        return [_from_environment(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if list(value) == ["env"] and isinstance(name := value["env"], str):
        if not (text := os.environ.get(name)):
            raise ValueError(f"the environment variable {name} is empty or not set; set it")
        return text
    return {key: _from_environment(entry) for key, entry in value.items()}


def _read_hashes(table: dict[str, Any]) -> None:
    """An export gives a charger's password as `{ hash = "..." }`."""
    chargers = table.get("chargers")
    for charger in chargers if isinstance(chargers, list) else ():
        password = charger.get("password") if isinstance(charger, dict) else None
        if isinstance(password, dict) and list(password) == ["hash"]:
            if not HashedSecret.is_whole(str(password["hash"])):
                raise ValueError(
                    f"charger {charger.get('id')!r}: the hash of its password is damaged;"
                    " export it again, or give the password itself"
                )
            charger["password"] = HashedSecret(password["hash"])


def _anchored(config: Config, folder: Path) -> Config:
    if config.mqtt and config.mqtt.tls_ca:
        mqtt = config.mqtt.model_copy(update={"tls_ca": folder / config.mqtt.tls_ca})
        config = config.model_copy(update={"mqtt": mqtt})
    if config.prices.file:
        prices = config.prices.model_copy(update={"file": folder / config.prices.file})
        config = config.model_copy(update={"prices": prices})
    server = config.server
    moved: dict[str, object] = {name: folder / v for name, v in server if isinstance(v, Path)}
    if server.database.startswith(_SQLITE) and server.database != f"{_SQLITE}:memory:":
        moved["database"] = f"{_SQLITE}{folder / server.database.removeprefix(_SQLITE)}"
    return config.model_copy(update={"server": server.model_copy(update=moved)})


def _explain(error: ErrorDetails, table: dict[str, Any], hint: str) -> str:
    place = error["loc"]
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] == "extra_forbidden":
        keys = _keys_at(place[:-1])
        near = get_close_matches(str(place[-1]).lower(), keys, 1)
        message = (
            f"unknown key; did you mean {near[0]}?"
            if near
            else f"unknown key; use {', '.join(keys)}"
        )
    elif error["type"] == "missing":
        message = f"missing; add it{hint}"
    elif error["type"] != "value_error" and not _may_be_secret(place, error["input"]):
        message += f", not {error['input']!r}"[:80]
    return f"{_place(place, table)}: {message}" if place else message


def _may_be_secret(place: tuple[int | str, ...], given: object) -> bool:
    if isinstance(given, list):
        return _may_be_secret(place, None) or any(_may_be_secret(place, item) for item in given)
    address = isinstance(given, str) and "://" in given
    return address or isinstance(given, dict) or bool(_SECRET_KEYS & set(place))


def _place(place: tuple[int | str, ...], table: dict[str, Any]) -> str:
    section, *rest = place
    if rest and isinstance(rest[0], int):
        entry = table[str(section)][rest[0]]
        name = f" ({entry['id']})" if isinstance(entry, dict) and "id" in entry else ""
        head = f"[[{section}]] number {rest[0] + 1}{name}"
        rest = rest[1:]
    else:
        head = f"[{section}]"
    return " ".join([head, *(f"entry {p + 1}" if isinstance(p, int) else p for p in rest)])


def _keys_at(place: tuple[int | str, ...]) -> list[str]:
    model: type[BaseModel] = Config
    for step in place:
        if isinstance(step, str):
            kinds = [model.model_fields[step].annotation]
            while kinds:
                kind = kinds.pop()
                if isinstance(kind, type) and issubclass(kind, BaseModel):
                    model = kind
                    break
                kinds.extend(get_args(kind))
    return [field.alias or name for name, field in model.model_fields.items()]
