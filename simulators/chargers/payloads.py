"""The `ocpp` package's key renaming, JSON and validation, with the same results in far less time.

The package works out every key's spelling anew for each message, and validates in pure Python.
"""

import json
from collections.abc import Callable
from copy import copy
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import jsonschema_rs
import ocpp.messages
import orjson
from ocpp.charge_point import camel_to_snake_case, snake_to_camel_case
from ocpp.messages import Call, CallError, CallResult, MessageType

ocpp.messages.ASYNC_VALIDATION = False  # A thread for each frame costs more than the check.


class Spelled(list[dict[str, Any]]):
    """Items that are as they go on the wire already."""


_PLAIN = frozenset({str, int, float, Spelled})


def to_json(frame: Call | CallResult | CallError) -> str:
    """As the frame's own method gives it."""
    try:
        if isinstance(frame, Call):
            text = orjson.dumps((MessageType.Call, frame.unique_id, frame.action, frame.payload))
        elif isinstance(frame, CallResult):
            text = orjson.dumps((MessageType.CallResult, frame.unique_id, frame.payload))
        else:
            return str(frame.to_json())
        return text.decode("ascii")
    except (TypeError, UnicodeDecodeError):
        return str(frame.to_json())


def to_wire(value: Any) -> Any:
    """Fields with their keys in camel case, and without those that are None."""
    if isinstance(value, dict):
        return {
            _camel(key): item if type(item) in _PLAIN else to_wire(item)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, list):
        return [to_wire(item) for item in value if item is not None]
    return value


def from_wire(value: Any) -> Any:
    """A payload with its keys in snake case."""
    if isinstance(value, dict):
        return {
            _snake(key): item if type(item) in _PLAIN else from_wire(item)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [from_wire(item) for item in value]
    return value


async def validate_payload(frame: Any, version: str) -> None:
    """Raise the package's `OCPPError` if a call or a result breaks its schema.

    A compiled validator passes what is valid. The package judges the rest, and words the fault.
    """
    if not _is_valid(frame.message_type_id, frame.action, version)(frame.payload):
        # A copy, since the package turns some payloads' floats into decimals.
        await ocpp.messages.validate_payload(copy(frame), version)


@cache
def _is_valid(message_type: int, action: str, version: str) -> Callable[[Any], bool]:
    """False also where the compiled validator cannot tell."""
    suffix = "Response" if message_type == MessageType.CallResult else "Request"
    name = action if (suffix, version) == ("Request", "1.6") else action + suffix
    path = files("ocpp") / f"v{version.replace('.', '')}" / "schemas" / f"{name}.json"
    if not path.is_file():
        return lambda _: False
    schema = json.loads(path.read_text(encoding="utf-8-sig"))
    # The package reads every schema as draft 4, and checks no formats.
    schema = {key: part for key, part in schema.items() if key not in ("id", "$id", "$schema")}
    validator = jsonschema_rs.Draft4Validator(schema, validate_formats=False)

    def is_valid(payload: Any) -> bool:
        try:
            return validator.is_valid(payload)
        except ValueError:  # Such as text with half of a surrogate pair.
            return False

    return is_valid


@cache
def _camel(key: str) -> str:
    return str(*snake_to_camel_case({key: None}))


@lru_cache(maxsize=4096)  # Bounded, since the server chooses these keys.
def _snake(key: str) -> str:
    return str(*camel_to_snake_case({key: None}))
