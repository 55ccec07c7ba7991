"""Settings that were changed while the site ran, laid over those of site.toml.

The latest word holds. A change stands, also through restarts, until the same setting of site.toml
is edited, added or deleted. From the next start the file's is in force again. A setting is one entry
of a list, one key of another section, or a few keys that mean something only together.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import orjson
from pydantic import BaseModel, SecretStr, TypeAdapter, ValidationError

from csms.config.hashed import HashedSecret
from csms.config.model import EARLIER_DEFAULT_MECHANISM, Config, ServerConfig
from csms.config.prices import SOURCE_KEYS
from csms.config.reader import ConfigError, explain
from csms.config.tables import (
    LISTS,
    Table,
    entries_of,
    entry_key,
    revealed,
    same_value,
    secret_mark,
    stated,
)

_TOGETHER = {
    "prices": SOURCE_KEYS,
    "mqtt": ("host", "port", "tls", "tls_ca", "user", "password"),
    "mail": ("host", "port", "security", "username", "password"),
}
_MECHANISM = "mechanism", "*"

Place = tuple[str, str | None]
"""A section, and the id of one of its entries if it is a list."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Override:
    section: str
    id: str | None
    """Of an entry in a list."""
    key: str | None = None
    """In any other section. With neither, the whole section is removed."""
    keys: Table | None = field(repr=False)
    """As site.toml would have them. `None` removes the entry or the key."""
    hashes: dict[str, str] = field(default_factory=dict, repr=False)
    """Secrets that were given with the change, and are only ever compared."""
    secrets_from_file: tuple[str, ...] = ()
    replaces: str
    """A mark of the file's setting at that time. Empty if it had no such entry or section."""

    @property
    def place(self) -> Place:
        return self.section, entry_key(self.id)

    @property
    def setting(self) -> Place:
        """Equal for those that stand and end together."""
        return self.place if self.key is None else _setting(self.section, self.key)


_STORED = TypeAdapter(tuple[Override, ...])


@dataclass(frozen=True)
class Overrides:
    file: Config
    entries: tuple[Override, ...] = ()
    undoes: int | None = None
    """The revision that these take back. It is not stored with them."""

    @classmethod
    def load(cls, file: Config, stored: str | None) -> tuple["Overrides", list[Override]]:
        """Those that still stand, and those that an edit of the file has ended."""
        marks, standing, ended = _Marks(file), list[Override](), list[Override]()
        for override in _STORED.validate_json(stored or "[]"):
            (standing if marks.agree(override) else ended).append(override)
        return cls(file, tuple(standing)), ended

    def dump(self) -> str:
        return _STORED.dump_json(self.entries).decode()

    def has(self, section: str, name: str | None) -> bool:
        return (section, entry_key(name)) in self._places

    @property
    def has_mechanism(self) -> bool:
        return any(override.setting == _MECHANISM for override in self.entries)

    @cached_property
    def _places(self) -> frozenset[Place]:
        return frozenset(override.place for override in self.entries)

    def set(self, section: str, name: str | None, keys: Mapping[str, Any] | None) -> "Overrides":
        """With one entry or section replaced, or removed. A charger's password is kept hashed."""
        return self.set_all({(section, name): keys})

    def set_all(self, changes: Mapping[Place, Mapping[str, Any] | None]) -> "Overrides":
        marks, by_place = _Marks(self.file), dict[Place, list[Override]]()
        for override in self.entries:
            by_place.setdefault(override.place, []).append(override)
        for (section, name), keys in changes.items():
            made = _for_entry if section in LISTS else _for_section
            by_place[section, entry_key(name)] = made(marks, section, name, keys)
        return Overrides(self.file, tuple(o for each in by_place.values() for o in each))

    def without(self, ended: Iterable[Place]) -> "Overrides":
        """With the file's word on each of these settings."""
        gone = frozenset(ended)
        return Overrides(self.file, tuple(o for o in self.entries if o.setting not in gone))

    def config(self) -> Config:
        """What is in force, checked as a whole as site.toml is. Raises `ConfigError`."""
        return self._config if self.entries else self.file

    @cached_property
    def _config(self) -> Config:
        table = {name: getattr(self.file, name) for name in self.file.model_fields_set}
        for section in {override.section for override in self.entries}:
            own = [override for override in self.entries if override.section == section]
            laid = _laid_list if section in LISTS else _laid_section
            table[section] = laid(self.file, section, own)
        try:
            if isinstance(server := table.get("server"), dict):
                table["server"] = self._server(server.get("public_url"))
            return Config.model_validate(table)
        except ValidationError as error:
            raise ConfigError(explain(error, table)) from None

    def _server(self, public_url: object) -> ServerConfig:
        """Its other keys stay the file's, with whatever the command line has put on them."""
        given = {} if public_url is None else {"public_url": public_url}
        checked = Config.model_validate({"site": self.file.site, "server": given}).server
        return self.file.server.model_copy(update={"public_url": checked.public_url})


def _laid_list(file: Config, section: str, overrides: list[Override]) -> list[Any]:
    entries = entries_of(file, section)
    for override in overrides:
        in_file = entries.get(key := entry_key(override.id))
        entries[key] = override.keys and {
            **override.keys,
            **{name: HashedSecret(text) for name, text in override.hashes.items()},
            **{name: revealed(getattr(in_file, name)) for name in override.secrets_from_file},
        }
    return [entry for entry in entries.values() if entry is not None]


def _laid_section(file: Config, section: str, overrides: list[Override]) -> Table | None:
    keys: Table = revealed(stated(getattr(file, section)))
    for override in overrides:
        if override.key is None and override.keys is None:
            return None
        keys.pop(override.key or "", None)
        keys |= override.keys or {}
    return keys


def _for_entry(
    marks: "_Marks", section: str, name: str | None, keys: Mapping[str, Any] | None
) -> list[Override]:
    in_file, mark = marks.entry(section, name), marks.of(section, name, None)
    if keys is None:
        return [Override(section=section, id=name, keys=None, replaces=mark)] if in_file else []
    plain, hashes, from_file = {}, {}, []
    for key, value in keys.items():
        if not isinstance(value, SecretStr):
            plain[key] = value
        elif isinstance(value, HashedSecret):
            hashes[key] = value.get_secret_value()
        elif value == getattr(in_file, key, None):
            from_file.append(key)
        elif section == "chargers":
            hashes[key] = HashedSecret.of(value.get_secret_value()).get_secret_value()
        else:
            plain[key] = value.get_secret_value()
    return [
        Override(
            section=section,
            id=name,
            keys=plain,
            hashes=hashes,
            secrets_from_file=tuple(from_file),
            replaces=mark,
        )
    ]


def _for_section(
    marks: "_Marks", section: str, name: str | None, keys: Mapping[str, Any] | None
) -> list[Override]:
    def override(key: str | None, value: Table | None) -> Override:
        mark = marks.of(section, None, key)
        return Override(section=section, id=None, key=key, keys=value, replaces=mark)

    in_file = marks.entry(section, None)
    if keys is None and Config.model_fields[section].default is None:
        return [] if in_file is None else [override(None, None)]
    old, new = revealed(stated(in_file)), revealed(dict(keys or {}))
    if in_file is None and not new:  # So that its missing keys are named.
        return [override(None, {})]
    return [
        override(key, {key: new[key]} if key in new else None)
        for key in old | new
        if key not in old or key not in new or not same_value(old[key], new[key])
    ]


def _setting(section: str, key: str) -> Place:
    if section == "mechanism" or (section, key) == ("site", "mechanism"):
        return _MECHANISM
    return section, "*" if key in _TOGETHER.get(section, ()) else key


class _Marks:
    """Of the keys that the file states, so a later release's new keys do not pass for an edit."""

    def __init__(self, file: Config) -> None:
        self._file = file
        self._entries: dict[str, dict[str | None, Any]] = {}

    def entry(self, section: str, name: str | None) -> Any:
        if section not in self._entries:
            self._entries[section] = entries_of(self._file, section)
        return self._entries[section].get(entry_key(name))

    def of(self, section: str, name: str | None, key: str | None) -> str:
        entry = self.entry(section, name)
        if entry is None or key is None:
            return "" if entry is None else _mark(entry)
        setting = _setting(section, key)
        if setting == _MECHANISM:
            return _mark([stated(self._file.site).get("mechanism"), self._file.mechanism])
        return _mark({k: v for k, v in stated(entry).items() if _setting(section, k) == setting})

    def agree(self, override: Override) -> bool:
        marks = {self.of(override.section, override.id, override.key)}
        if override.setting == _MECHANISM and "mechanism" not in self._file.site.model_fields_set:
            # A new default is no change to a file that names no mechanism.
            marks.add(_mark([EARLIER_DEFAULT_MECHANISM, self._file.mechanism]))
        return override.replaces in marks


def _mark(entry: object) -> str:
    given = entry.model_dump(exclude_unset=True) if isinstance(entry, BaseModel) else entry
    return hashlib.sha256(orjson.dumps(given, _plain, orjson.OPT_SORT_KEYS)).hexdigest()


def _plain(value: object) -> str:
    return secret_mark(value) if isinstance(value, SecretStr) else str(value)
