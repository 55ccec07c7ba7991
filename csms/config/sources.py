"""Settle what is in force at a start, when site.toml may have been edited, and say so."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from csms.config.chargers import MAIN_CIRCUIT
from csms.config.model import Config
from csms.config.overrides import Override, Overrides, Place
from csms.config.reader import ConfigError
from csms.config.revisions import differences, setting_name, value_text
from csms.config.tables import LISTS, MASK, Table, entries_of, entry_key, keys_of, model_of, stated

NOTE = "settings"
CIRCUITS_NOTE = "circuits of site.toml"
_ELECTRICAL = ("limit_amps", "limit_kw", "voltage", "export_limit_kw", "trust_measured_phases")


@dataclass(frozen=True, slots=True, kw_only=True)
class Changed:
    """A setting that differs from the file's."""

    setting: str
    in_force: str
    in_file: str


def settle(file: Config, notes: Mapping[str, str]) -> tuple[Overrides, list[str]]:
    """What stands, and a sentence on each change that an edit of the file has ended or affected.

    A change that no longer fits the file ends too. But a fuse may rest on a limit, a circuit, a
    charger or a meter, so if one of those does not fit, it raises `ConfigError`.
    """
    overrides, ended = Overrides.load(file, notes.get(NOTE))
    news = [
        f"{_name(o)}: site.toml was edited, so its {_in_file(file, o)} is in force, and no longer"
        f" the console's {_own(o)}"
        for o in ended
        if _in_file(file, o) != _own(o)
    ]
    if (misfit := _misfit(overrides)) is not None:
        overrides, kept = _with_needed_circuits(
            overrides, json.loads(notes.get(CIRCUITS_NOTE, "[]"))
        )
        news += [
            f"Circuit {name}: it was removed, but stays in force, since something still hangs on it"
            for name in kept
        ]
        misfit = _misfit(overrides)
    if misfit is not None:
        fitting = _fitting(overrides, misfit)
        news += [
            f"{_name(o)}: the console's {_own(o)} does not fit site.toml as it is now, so the"
            f" file's {_in_file(file, o)} is in force"
            for o in overrides.entries
            if o not in fitting.entries
        ]
        overrides = fitting
    return overrides, news


def circuits_note(file: Config) -> str:
    return json.dumps([stated(circuit) for circuit in file.circuits])


def changed(overrides: Overrides) -> list[Changed]:
    return [
        Changed(
            setting=setting_name(each.section, each.id, each.key),
            in_force=value_text(each.section, each.key, each.after),
            in_file=value_text(each.section, each.key, each.before),
        )
        for each in differences(overrides.file, overrides.config())
        if each.before != each.after
    ]


def _name(override: Override) -> str:
    return setting_name(override.section, override.id, override.key)


def _own(override: Override) -> str:
    known = keys_of(model_of(override.section))
    keys = override.keys and {
        key: MASK if key in known and known[key].is_secret else value
        for key, value in {
            **override.keys,
            **dict.fromkeys([*override.hashes, *override.secrets_from_file]),
        }.items()
    }
    return _value(override, keys)


def _in_file(file: Config, override: Override) -> str:
    entry = entries_of(file, override.section).get(entry_key(override.id))
    return _value(override, None if entry is None else stated(entry))


def _value(override: Override, keys: Table | None) -> str:
    value = (keys or {}).get(override.key) if override.key else keys
    return f"value ({value_text(override.section, override.key, value)})"


def _misfit(overrides: Overrides) -> ConfigError | None:
    try:
        overrides.config()
    except ConfigError as error:
        return error
    return None


def _with_needed_circuits(overrides: Overrides, former: list[Table]) -> tuple[Overrides, list[str]]:
    """A circuit that one side has removed stays, as long as the other has something on it."""
    file, kept = overrides.file, list[str]()
    known = {keys["id"]: keys for keys in [*former, *map(stated, file.circuits)]}
    while True:
        entries = {
            (section, name): stated(entry)
            for section in LISTS
            for name, entry in entries_of(file, section).items()
        } | {o.place: o.keys or {} for o in overrides.entries if o.section in LISTS}
        present = {
            keys.get("id") for (section, _), keys in entries.items() if section == "circuits"
        }
        needed = {keys.get("circuit") or keys.get("parent") for keys in entries.values()}
        missing = sorted((needed - present - {MAIN_CIRCUIT, *kept}) & known.keys(), key=str)
        if not missing:
            return overrides, kept
        kept += map(str, missing)
        overrides = overrides.set_all({("circuits", name): known[name] for name in missing})


def _fitting(overrides: Overrides, misfit: ConfigError) -> Overrides:
    """As many as fit: all but one if that will do, or else each that can be added."""
    spare: list[Place] = list(
        dict.fromkeys(
            o.setting
            for o in overrides.entries
            if o.section not in LISTS and not (o.section == "site" and o.key in _ELECTRICAL)
        )
    )
    for setting in spare:
        if _misfit(fewer := overrides.without([setting])) is None:
            return fewer
    sections = dict.fromkeys(section for section, _ in spare)
    for section in sections:
        if _misfit(fewer := overrides.without(s for s in spare if s[0] == section)) is None:
            return fewer
    for _ in range(2):  # One may need another that comes after it.
        for section in sections:
            with suppress(ConfigError):
                others = [setting for setting in spare if setting[0] != section]
                overrides.without(others).config()
                spare = others
    if _misfit(fewer := overrides.without(spare)) is None:
        return fewer
    raise ConfigError(
        f"site.toml does not fit what was changed through the API: {misfit}. Undo the edit"
        " of site.toml, or give that entry anew there, which then replaces the API's"
    )
