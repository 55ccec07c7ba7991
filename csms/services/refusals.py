"""Why a service did not do what it was asked."""

from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ValidationError

Model = TypeVar("Model", bound=BaseModel)
Fault = dict[str, Any]
"""The `loc`, `msg` and `type` of one mistake in a document."""

MOST_FAULTS = 20


class Refusal(Exception):
    """HTTP and MQTT both answer with its `status` and `detail`."""

    status: ClassVar[int]

    def __init__(self, detail: str | list[Fault]) -> None:
        super().__init__(detail)
        self.detail = detail


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    """The input is right, but the site's present state does not allow it."""

    status = 409


class TooLarge(Refusal):
    status = 413


class Invalid(Refusal):
    status = 422


def parsed(model: type[Model], document: Any) -> Model:
    """Raises `Invalid`. The faults leave out the input, which may hold a secret."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        faults = [
            {"loc": ["body", *fault["loc"]], "msg": fault["msg"], "type": fault["type"]}
            for fault in error.errors()[:MOST_FAULTS]
        ]
        raise Invalid(faults) from None
