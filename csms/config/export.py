"""Write the settings in force as one site.toml."""

import re
from typing import Any

import tomli_w
from pydantic import SecretStr

from csms.config.hashed import HashedSecret
from csms.config.model import Config
from csms.config.tables import LISTS, Table, entries_of, keys_of, model_of, stated, whole

_HEAD = """\
# The settings in force, from site.toml and from the console together.
# Drivers, cards that were added in the console and uploaded prices are data: a backup holds them.
"""
_GAPS = """\
#
# No secret is written here. Before you use this file, set each of these environment variables,
# or put the secret, in quotes, in the place of the table that names it:
"""


def exported(config: Config) -> str:
    gaps: dict[str, None] = {}
    table: Table = {}
    for section in Config.model_fields:
        entries = [
            _without_secrets(
                _keys(section, entry), [section, entry.id] if name else [section], gaps
            )
            for name, entry in entries_of(config, section).items()
        ]
        if any(entries):
            table[section] = entries if section in LISTS else entries[0]
    listed = _GAPS + "".join(f"#   {name}\n" for name in gaps) if gaps else ""
    return f"{_HEAD}{listed}\n{tomli_w.dumps(table)}"


def _keys(section: str, entry: Any) -> Table:
    if section != "server":
        return stated(entry)
    # The command line can set these without stating them.
    known = keys_of(model_of(section))
    return {k: v for k, v in whole(entry).items() if v != known[k].default} | stated(entry)


def _without_secrets(value: Any, place: list[str], gaps: dict[str, None]) -> Any:
    if isinstance(value, dict):
        given = {key: item for key, item in value.items() if item is not None}
        return {key: _without_secrets(item, [*place, key], gaps) for key, item in given.items()}
    if isinstance(value, list):
        return [_without_secrets(v, [*place, str(n)], gaps) for n, v in enumerate(value, start=1)]
    if isinstance(value, HashedSecret):
        return {"hash": value.get_secret_value()}
    if not isinstance(value, SecretStr):
        return value
    name = re.sub("[^A-Z0-9]+", "_", "_".join(["CSMS", *place]).upper())
    while name in gaps:
        name += "_"
    gaps[name] = None
    return {"env": name}
