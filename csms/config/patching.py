"""Change settings by a table in the shape of site.toml, in which only what is named changes."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import orjson
from pydantic import SecretStr, ValidationError

from csms.config.hashed import HashedSecret, matches
from csms.config.model import NO_LIMIT_AMPS, Config
from csms.config.overrides import Overrides, Place
from csms.config.prices import FEED_KEYS, FEEDS, SOURCES
from csms.config.reader import ConfigError, explain
from csms.config.tables import (
    LISTS,
    MASK,
    Table,
    entries_of,
    entry_key,
    keys_of,
    masked,
    model_of,
    revealed,
    same_value,
    stated,
    whole,
)
from mechanisms import registry

SENT_TO = {
    "mail": ("password", ("host", "port", "security")),
    "mqtt": ("password", ("host", "port", "tls", "tls_ca")),
    "meters": ("token", ("url",)),
}
"""A secret that leaves the server, and the keys that say where it goes."""
FIXED = {
    "site": ("slot",),
    "server": tuple(k for k in keys_of(model_of("server")) if k != "public_url"),
}
"""These are read once, at the start."""
_DEEPEST = 8


def patched(overrides: Overrides, patch: Mapping[str, Any]) -> Overrides:
    """Tables merge key by key, `None` removes, and a list replaces a list. Raises `ConfigError`."""
    _check_shape(patch)
    now = overrides.config()
    table: Table = dict(now)
    for section, given in patch.items():
        if section in LISTS:
            table[section] = _list(now, section, given)
        else:
            table[section] = _section(now, section, given)
    _drop_outdated(now, table, patch)
    table = revealed(table)
    try:
        wanted = Config.model_validate(table)
    except ValidationError as error:
        raise ConfigError(explain(error, table, hint="")) from None
    return towards(overrides, wanted)


def towards(overrides: Overrides, wanted: Config) -> Overrides:
    """Those that put `wanted` in force. An entry that is as in the file is left to the file."""
    now, file = overrides.config(), overrides.file
    changes: dict[Place, Table | None] = {}
    as_in_file: list[Place] = []
    for section, value in wanted:
        if value is getattr(now, section):
            continue
        old, new, in_file = (entries_of(config, section) for config in (now, wanted, file))
        for name in old | new:
            before, after = (stated(e[name]) if name in e else None for e in (old, new))
            if before == after:
                continue
            if section in LISTS and name in in_file and after == stated(in_file[name]):
                as_in_file.append((section, name))
            else:
                changes[section, (new | old)[name].id if name else None] = after
    return overrides.set_all(changes).without(as_in_file)


def _check_shape(patch: Mapping[str, Any]) -> None:
    level: list[Any] = [patch]
    for _ in range(_DEEPEST):
        nested = (value for value in level if isinstance(value, dict | list))
        level = [item for v in nested for item in (v.values() if isinstance(v, dict) else v)]
    if level:
        raise ConfigError("nested too deeply to be settings")
    try:
        orjson.dumps(patch)
    except TypeError:
        raise ConfigError("some text is no valid Unicode, or a number is too large") from None
    for section, given in patch.items():
        if section not in Config.model_fields:
            raise ConfigError(
                f"{section[:60]!r} is no section; use {', '.join(Config.model_fields)}"
            )
        if section in LISTS:
            entries = [] if given is None else given
            if not (isinstance(entries, list) and all(isinstance(e, dict) for e in entries)):
                raise ConfigError(f"[[{section}]]: give a list, with a table for each entry")
        elif not isinstance(given, dict | None):
            raise ConfigError(f"[{section}]: give a table of keys, or null to remove it")


def _section(now: Config, section: str, given: Table | None) -> Any:
    present = getattr(now, section)
    if given is None:
        if Config.model_fields[section].default is None:
            return None
        given = dict.fromkeys(stated(present))
    if section in FIXED:
        given = _only_live(section, whole(present), given)
    return _merged(section, f"[{section}]", stated(present), stated(present), given)


def _only_live(section: str, present: Table, given: Table) -> Table:
    keys = keys_of(model_of(section))
    for name in set(given) & set(FIXED[section]):
        value = keys[name].default if given[name] is None else given[name]
        if value != masked(present[name]):
            raise ConfigError(
                f"[{section}] {name}: this cannot change while the site runs."
                " Set it in site.toml, and restart the server"
            )
    return {name: value for name, value in given.items() if name not in FIXED[section]}


def _list(now: Config, section: str, given: list[Table] | None) -> list[Any]:
    present = entries_of(now, section)
    entries = []
    for number, keys in enumerate(given or (), start=1):
        name = keys.get("id")
        old = stated(present.get(entry_key(name)) if isinstance(name, str) else None)
        # Nobody can read a secret back to send it again, so one that is left out stays.
        kept = {key: value for key, value in old.items() if isinstance(value, SecretStr)}
        if section == "meters" and (
            any(map(keys.get, ("topic", "modbus", "p1"))) or keys.get("url", MASK) is None
        ):
            kept = {}
        where = f"[[{section}]] number {number}"
        entries.append(_merged(section, where, old, kept, keys))
    if section == "tags" and entries != [stated(tag) for tag in now.tags]:
        raise ConfigError("[[tags]]: cards are changed at /api/v1/tags, and on the console's page")
    return entries


def _merged(section: str, where: str, old: Table, start: Table, given: Table) -> Table:
    keys, known = dict(start), keys_of(model_of(section))
    for name, value in given.items():
        key = known.get(name)
        if value is None and (key or section == "mechanism"):
            keys.pop(name, None)
        elif key and name not in old and same_value(value, key.default):
            continue  # To state a default can mean more than to leave it out.
        elif key and key.is_secret:
            keys[name] = _secret(f"{where} {name}", old.get(name), value)
        elif key and key.is_path and value != old.get(name):
            cure = "Upload the file instead" if section == "prices" else "Set it in site.toml"
            raise ConfigError(
                f"{where} {name}: only site.toml may name a file of the server. {cure}"
            )
        else:
            keys[name] = value
    if section in SENT_TO:
        secret, address = SENT_TO[section]
        kept = secret in keys and secret in old and given.get(secret, MASK) == MASK
        for name in address if kept else ():
            before, after = (_destination(t.get(name, known[name].default)) for t in (old, keys))
            if before != after:
                raise ConfigError(
                    f"{where} {secret}: give it again, since {name} changes where it is sent"
                )
    return keys


def _secret(where: str, old: Any, given: Any) -> Any:
    if isinstance(given, list):
        present = old if isinstance(old, list) else []
        if MASK in given and len(given) < len(present):
            raise ConfigError(
                f"{where}: it is not clear which of the {len(present)} should go."
                " Put null in the place of each one to remove"
            )
        return [
            _secret(where, present[n] if n < len(present) else None, item)
            for n, item in enumerate(given)
            if item is not None and not isinstance(item, list)
        ]
    if given == MASK:
        if old is None:
            raise ConfigError(
                f"{where}: none is set that {MASK} could keep; give the secret itself"
            )
        return old
    # The same password again must not undo a rotation, as a new one does.
    if isinstance(old, HashedSecret) and isinstance(given, str) and matches(old, given.encode()):
        return old
    return given


def _destination(value: Any) -> Any:
    text = revealed(value)
    if isinstance(text, str) and "://" in text:
        with suppress(ValueError):
            parts = urlsplit(text)
            return parts.scheme, parts.hostname, parts.port
    return text


def _drop_outdated(now: Config, table: Table, patch: Mapping[str, Any]) -> None:
    """Remove the keys that the patch leaves without a meaning, unless it changes them too."""
    site, prices = patch.get("site") or {}, patch.get("prices") or {}
    if site.get("limit_kw") and table["site"].get("limit_amps") == NO_LIMIT_AMPS:
        del table["site"]["limit_amps"]

    if prices:
        keys, old = table["prices"], stated(now.prices)
        outdated: list[str] = []
        if new := [name for name in SOURCES if name in keys and name not in old]:
            outdated += [name for name in SOURCES if name not in new]
        sources = {name for name in SOURCES if name in keys and name not in outdated}
        outdated += () if sources & set(FEEDS) else FEED_KEYS
        outdated += () if "url" in sources else ["interval"]
        for name in outdated:
            if name in old and keys.get(name) == old[name]:
                del keys[name]

    if "mechanism" in site:
        name = table["site"].get("mechanism", keys_of(model_of("site"))["mechanism"].default)
        if name in registry.names():
            with suppress(ValueError):  # It fails to load, which validation will say.
                takes, named = registry.option_names(name), patch.get("mechanism") or {}
                table["mechanism"] = {
                    key: value
                    for key, value in table["mechanism"].items()
                    if key in takes or (key in named and value != now.mechanism.get(key))
                }
