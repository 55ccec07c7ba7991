"""The official JSON schemas, as the `ocpp` package ships them, compiled on first use."""

import json
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from itertools import islice
from typing import Any

import jsonschema_rs

from csms.ocpp.frames import Json

_MOST_VALUES = 5000
"""The validator lists every fault before it gives one, so a larger payload is not gone through."""


class Schemas:
    def __init__(self, folder: str, request_suffix: str) -> None:
        self._folder = files("ocpp") / folder / "schemas"
        self._request_suffix = request_suffix
        self._request_validator = cache(lambda action: self._load(action + request_suffix)[1])
        self._response_validator = cache(lambda action: self._load(f"{action}Response")[1])
        self._compiled: dict[str, tuple[Json, Any]] = {}
        self._fields: dict[str, dict[str, str]] = {}
        names = (path.name for path in self._folder.iterdir())
        self.actions = frozenset(n.removesuffix("Response.json") for n in names if "Response." in n)

    def request_faults(self, action: str, payload: Json) -> list[str]:
        validator = self._request_validator(action)
        return [] if validator.is_valid(payload) else _faults(validator, payload)

    def response_faults(self, action: str, payload: Json) -> list[str]:
        validator = self._response_validator(action)
        return [] if validator.is_valid(payload) else _faults(validator, payload)

    def required(self, action: str) -> list[str]:
        """The fields that a request must have."""
        return list(self._load(action + self._request_suffix)[0].get("required", ()))

    def respelled(self, action: str, payload: Json) -> Json:
        """A request with its field names in the schema's case."""
        if action not in self._fields:
            schema = self._load(action + self._request_suffix)[0]
            names = [name for part in _walk(schema) for name in _properties(part)]
            self._fields[action] = {n.lower(): n for n in names} | {n: n for n in names}
        fields = self._fields[action]
        for part in islice(_walk(payload), _MOST_VALUES):
            if isinstance(part, dict):
                for key in [key for key in part if fields.get(key) != key]:
                    if name := fields.get(key.strip().lower()):
                        part.setdefault(name, part.pop(key))
        return payload

    def _load(self, name: str) -> tuple[Json, Any]:
        if name not in self._compiled:
            schema = json.loads((self._folder / f"{name}.json").read_text(encoding="utf-8-sig"))
            # The files' own ids are not valid URIs, and nothing refers to them.
            schema = {key: value for key, value in schema.items() if key not in ("id", "$id")}
            self._compiled[name] = (
                schema,
                jsonschema_rs.validator_for(schema, validate_formats=True),
            )
        return self._compiled[name]


def _faults(validator: Any, payload: Json) -> list[str]:
    """Each is `kind at path`. Both come from the schema, so that there are only so many."""
    if any(True for _ in islice(_walk(payload), _MOST_VALUES, None)):
        return ["fault in a large payload"]
    faults: dict[str, None] = {}
    for _, error in zip(range(100), validator.iter_errors(payload), strict=False):
        path = ".".join(step for step in error.instance_path if isinstance(step, str))
        faults[f"{error.schema_path[-1]} at {path or 'top level'}"] = None
    return list(faults)


def _walk(value: object) -> Iterator[object]:
    """A JSON value and all that it holds, outermost first."""
    values = [value]
    for found in values:
        yield found
        if isinstance(found, dict | list):
            values += found.values() if isinstance(found, dict) else found


def _properties(part: object) -> Json:
    found = part.get("properties") if isinstance(part, dict) else None
    return found if isinstance(found, dict) else {}
