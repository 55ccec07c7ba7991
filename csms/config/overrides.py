"""Settings that were changed while the site ran, laid over those of site.toml.

The latest word holds. A change stands, also through restarts, until the same entry of site.toml is
edited, added or deleted. From the next start that entry of the file is in force again, as a whole.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import orjson
from pydantic import BaseModel, SecretStr, TypeAdapter, ValidationError

from csms.config.hashed import HashedSecret
from csms.config.model import Config
from csms.config.reader import ConfigError, explain

_LISTS = ("circuits", "chargers", "meters", "tags")
"""The sections with many entries, each under its `id`. Any other section is one entry."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Override:
    section: str
    id: str | None
    """`None` for a section that is no list."""
    keys: dict[str, Any] | None
    """As site.toml would have them, except for secrets. `None` removes the entry."""
    hashes: dict[str, str] = field(default_factory=dict)
    """Secrets that were given with the change, and are only ever compared."""
    secrets_from_file: tuple[str, ...] = ()
    replaces: str
    """A mark of the file's entry at that time. Empty if it had none."""


_STORED = TypeAdapter(tuple[Override, ...])


@dataclass(frozen=True)
class Overrides:
    file: Config
    entries: tuple[Override, ...] = ()

    @classmethod
    def load(cls, file: Config, stored: str | None) -> tuple["Overrides", list[Override]]:
        """Those that still stand, and those that an edit of the file has ended."""
        entries = _STORED.validate_json(stored or "[]")
        given = {section: _entries(file, section) for section in {o.section for o in entries}}
        ended = [o for o in entries if o.replaces != _mark(given[o.section].get(_key(o.id)))]
        return cls(file, tuple(o for o in entries if o not in ended)), ended

    def dump(self) -> str:
        return _STORED.dump_json(self.entries).decode()

    def has(self, section: str, name: str | None) -> bool:
        return (section, _key(name)) in self._places

    @cached_property
    def _places(self) -> frozenset[tuple[str, str | None]]:
        return frozenset((o.section, _key(o.id)) for o in self.entries)

    def set(self, section: str, name: str | None, keys: Mapping[str, Any] | None) -> "Overrides":
        """With one entry replaced, or removed. A secret is a `HashedSecret`, or the file's own."""
        in_file = _entries(self.file, section).get(_key(name))
        others = tuple(o for o in self.entries if (o.section, _key(o.id)) != (section, _key(name)))
        if keys is None and in_file is None:
            return Overrides(self.file, others)
        secrets = {key: v for key, v in (keys or {}).items() if isinstance(v, SecretStr)}
        hashes = {k: v.get_secret_value() for k, v in secrets.items() if type(v) is HashedSecret}
        from_file = tuple(key for key in secrets if key not in hashes)
        if any(secrets[key] != getattr(in_file, key, None) for key in from_file):
            raise ValueError("a secret that is not in site.toml must be hashed")
        override = Override(
            section=section,
            id=name,
            keys=None if keys is None else {k: v for k, v in keys.items() if k not in secrets},
            hashes=hashes,
            secrets_from_file=from_file,
            replaces=_mark(in_file),
        )
        return Overrides(self.file, (*others, override))

    def config(self) -> Config:
        """What is in force, checked as a whole as site.toml is. Raises `ConfigError`."""
        if not self.entries:
            return self.file
        table = {name: getattr(self.file, name) for name in self.file.model_fields_set}
        for section in {override.section for override in self.entries}:
            entries: dict[str | None, Any] = _entries(self.file, section)
            for override in (o for o in self.entries if o.section == section):
                in_file = entries.get(key := _key(override.id))
                entries[key] = override.keys and {
                    **override.keys,
                    **{name: HashedSecret(text) for name, text in override.hashes.items()},
                    **{name: getattr(in_file, name) for name in override.secrets_from_file},
                }
            kept = [entry for entry in entries.values() if entry is not None]
            table[section] = kept if section in _LISTS else entries[None]
        try:
            return Config.model_validate(table)
        except ValidationError as error:
            raise ConfigError(explain(error, table)) from None


def _key(name: str | None) -> str | None:
    return name and name.casefold()


def _entries(config: Config, section: str) -> dict[str | None, Any]:
    value = getattr(config, section)
    return {_key(entry.id): entry for entry in value} if section in _LISTS else {None: value}


def _mark(entry: object) -> str:
    """Of the keys that the file states, so a later release's new keys do not pass for an edit."""
    if entry is None:
        return ""
    stated = entry.model_dump(exclude_unset=True) if isinstance(entry, BaseModel) else entry
    return hashlib.sha256(orjson.dumps(stated, _plain, orjson.OPT_SORT_KEYS)).hexdigest()


def _plain(value: object) -> str:
    if isinstance(value, SecretStr):  # Enough to notice another, and too little to find it by.
        return hashlib.sha256(value.get_secret_value().encode()).hexdigest()[:6]
    return str(value)
