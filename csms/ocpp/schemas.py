"""The official JSON schemas, as the `ocpp` package ships them, compiled on first use."""

import json
from importlib.resources import files
from typing import Any

import jsonschema_rs

from csms.ocpp.frames import Json


class Schemas:
    def __init__(self, folder: str, request_suffix: str) -> None:
        self._folder = files("ocpp") / folder / "schemas"
        self._request_suffix = request_suffix
        self._compiled: dict[str, tuple[Json, Any]] = {}
        names = (path.name for path in self._folder.iterdir())
        self.actions = frozenset(n.removesuffix("Response.json") for n in names if "Response." in n)

    def request_faults(self, action: str, payload: Json) -> list[str]:
        return self._faults(action + self._request_suffix, payload)

    def response_faults(self, action: str, payload: Json) -> list[str]:
        return self._faults(f"{action}Response", payload)

    def required(self, action: str) -> list[str]:
        """The fields that a request must have."""
        return list(self._load(action + self._request_suffix)[0].get("required", ()))

    def _faults(self, name: str, payload: Json) -> list[str]:
        """Each is `kind at path`. Both come from the schema, so that there are only so many."""
        validator = self._load(name)[1]
        if validator.is_valid(payload):
            return []
        faults: dict[str, None] = {}
        for _, error in zip(range(100), validator.iter_errors(payload), strict=False):
            path = ".".join(step for step in error.instance_path if isinstance(step, str))
            faults[f"{error.schema_path[-1]} at {path or 'top level'}"] = None
        return list(faults)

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
