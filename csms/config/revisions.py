"""What a change of settings changed: in words, and so that it can be taken back."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import SecretStr, ValidationError

from csms.config.hashed import HashedSecret
from csms.config.model import NO_LIMIT_AMPS, Config
from csms.config.overrides import Overrides
from csms.config.patching import SENT_TO, towards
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
    secret_mark,
    stated,
)

_SECTIONS = {"chargers": "Charger", "circuits": "Circuit", "meters": "Meter", "mqtt": "MQTT"}
_WORDS = {
    "limit_amps": "limit in A",
    "limit_kw": "limit in kW",
    "max_amps": "rating in A",
    "flat": "flat price",
    "url": "address",
    "public_url": "public address",
    "upload": "uploaded prices",
    "unknown_tags": "unknown cards",
    "timezone": "time zone",
}
_LONGEST_VALUE = 300
_IN_FILE, _HASH, _SECRET = "$file", "$hash", "$secret"


class CannotUndo(Exception):
    """The message says why, and what to do."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Difference:
    section: str
    id: str | None
    key: str | None
    """`None` if a whole entry or section came or went."""
    before: Any = field(repr=False)
    after: Any = field(repr=False)
    """`None` where it is not stated."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Revision:
    id: int
    at: float
    author: str
    undoes: int | None
    told: list[str]
    """Each difference in words, with no secret."""
    differences: list[Difference]
    """As JSON. A secret of site.toml is only pointed to; any other is kept as the settings keep it."""


def differences(before: Config, after: Config) -> list[Difference]:
    """A secret and its destination are listed together, even if only one of them differs."""
    found = []
    for section in Config.model_fields:
        old, new = entries_of(before, section), entries_of(after, section)
        for name in old | new:
            if old.get(name) is new.get(name):
                continue
            one, other = (stated(e[name]) if name in e else None for e in (old, new))
            entry_id = (old.get(name) or new[name]).id if name else None
            if one is None or other is None:
                pairs: list[tuple[str | None, Any, Any]] = [(None, one, other)]
            else:
                keys = {key for key in one | other if one.get(key) != other.get(key)}
                if section in SENT_TO:
                    bound = {SENT_TO[section][0], *SENT_TO[section][1]}
                    keys |= bound if keys & bound else set()
                order = keys_of(model_of(section)) or sorted(keys)
                pairs = [(key, one.get(key), other.get(key)) for key in order if key in keys]
            found += [
                Difference(section=section, id=entry_id, key=key, before=a, after=b)
                for key, a, b in pairs
            ]
    return found


def told(found: list[Difference]) -> list[str]:
    return [_sentence(each) for each in found if each.before != each.after]


def setting_name(section: str, name: str | None, key: str | None) -> str:
    head = _SECTIONS.get(section, section.capitalize()) + (f" {name}" if name else "")
    return f"{head}, {_word(key)}" if key else head


def value_text(section: str, key: str | None, value: Any) -> str:
    known = keys_of(model_of(section)).get(key or "")
    if value is None and known and known.default not in (None, [], ""):
        return f"{_text(known.default)} (the default)"
    if (section, key, value) == ("site", "limit_amps", NO_LIMIT_AMPS):
        value = None
    text = _text(masked(value))
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _word(key: str) -> str:
    return _WORDS.get(key, key.replace("_", " "))


def _text(value: Any) -> str:
    match value:
        case None:
            return "not set"
        case bool():
            return "yes" if value else "no"
        case list():
            return ("; " if any(isinstance(v, dict) for v in value) else ", ").join(
                map(_text, value)
            ) or "none"
        case dict() if "from" in value and "price" in value:
            days = value.get("days") or ()
            on = f" ({', '.join(days)})" if 0 < len(days) < 7 else ""
            sale = "" if value.get("sell") is None else f", fed back {value['sell']}"
            return f"{value['price']} from {value['from']}{on}{sale}"
        case dict():
            said = {k: v for k, v in value.items() if k != "id" and (k != "days" or len(v) < 7)}
            return ", ".join(f"{_word(k)} {_text(v)}" for k, v in said.items()) or "the defaults"
    return value if value == MASK else json.dumps(value, ensure_ascii=False, default=str)


def _sentence(change: Difference) -> str:
    name = setting_name(change.section, change.id, change.key)
    before, after = (
        value_text(change.section, change.key, v) for v in (change.before, change.after)
    )
    if change.key is None:
        return f"{name}: added, with {after}" if change.before is None else f"{name}: removed"
    if before == f"{after} (the default)":
        return f"{name}: confirmed as {after}"
    return f"{name}: replaced" if before == after else f"{name}: from {before} to {after}"


def to_keep(found: list[Difference], file: Config) -> list[Difference]:
    return [
        replace(each, before=_kept(each.before, in_file), after=_kept(each.after, in_file))
        for each, in_file in zip(found, values_in(file, found), strict=True)
    ]


def values_in(config: Config, places: list[Difference]) -> Iterator[Any]:
    entries = {section: entries_of(config, section) for section in {p.section for p in places}}
    for place in places:
        entry = entries[place.section].get(entry_key(place.id))
        if entry is None:
            yield None
        else:
            yield stated(entry).get(place.key) if place.key else stated(entry)


def _kept(value: Any, in_file: Any) -> Any:
    if isinstance(value, dict):
        return {key: _kept(item, _within(in_file, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_kept(item, in_file) for item in value]
    if not isinstance(value, SecretStr):
        return value
    if isinstance(value, HashedSecret):
        return {_HASH: value.get_secret_value()}
    if value in _as_list(in_file):
        return {_IN_FILE: secret_mark(value)}
    return {_SECRET: value.get_secret_value()}


def _restored(value: Any, in_file: Any) -> Any:
    """Raises `LookupError` if it points to a secret that site.toml no longer has."""
    if isinstance(value, list):
        return [_restored(item, in_file) for item in value]
    if not isinstance(value, dict):
        return value
    if _HASH in value or _SECRET in value:
        return HashedSecret(value[_HASH]) if _HASH in value else SecretStr(value[_SECRET])
    if _IN_FILE in value:
        secrets = (s for s in _as_list(in_file) if isinstance(s, SecretStr))
        return {secret_mark(secret): secret for secret in secrets}[value[_IN_FILE]]
    return {key: _restored(item, _within(in_file, key)) for key, item in value.items()}


def _within(table: Any, key: str) -> Any:
    return table.get(key) if isinstance(table, dict) else None


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def undone(overrides: Overrides, revision: Revision) -> Overrides:
    """With what it changed as it was before, and all else as it is now. Raises `CannotUndo`."""
    now, changes = overrides.config(), revision.differences
    sections = {change.section: entries_of(now, change.section) for change in changes}
    values = zip(changes, values_in(now, changes), values_in(overrides.file, changes), strict=True)
    for change, present, in_file in values:
        name = setting_name(change.section, change.id, change.key)
        try:
            before, after = (_restored(v, in_file) for v in (change.before, change.after))
        except LookupError:
            raise CannotUndo(f"{name}: site.toml has been edited since. Set it anew") from None
        entries, key = sections[change.section], entry_key(change.id)
        if change.key is not None and key not in entries:
            name = setting_name(change.section, change.id, None)
            raise CannotUndo(f"{name}: it has been removed since. Undo that first")
        if present != after:
            raise CannotUndo(
                f"{name}: it has been changed again since, and is now"
                f" {value_text(change.section, change.key, present)}."
                " Undo the later change first, or set it anew"
            )
        if change.key is None:
            entries[key] = before
        else:
            entries[key] = {k: v for k, v in stated(entries[key]).items() if k != change.key}
            entries[key] |= {} if before is None else {change.key: before}
    table: Table = dict(now)
    for section, entries in sections.items():
        kept = [revealed(entry) for entry in entries.values() if entry is not None]
        table[section] = kept if section in LISTS else kept[0] if kept else None
    try:
        return replace(towards(overrides, Config.model_validate(table)), undoes=revision.id)
    except ValidationError as error:
        cause = explain(error, table, hint="")
    except ConfigError as error:
        cause = str(error)
    raise CannotUndo(f"it does not fit what has been changed since: {cause}")
