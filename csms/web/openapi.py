"""The OpenAPI file: FastAPI's own, with the error answers that this server really gives."""

from collections.abc import Iterator
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, Field

from csms.ocpp.operations.results import Code

Json = dict[str, Any]

_MODELS = "#/components/schemas/"
_MEANINGS = {
    400: "The body cannot be decoded.",
    401: "The token or login is missing or wrong.",
    403: "The caller may not do this.",
    404: "There is no such thing.",
    409: "The site's present state does not allow it.",
    413: "The body is too large.",
    415: "The body is of the wrong kind.",
    422: "The input is wrong.",
    429: "There were too many tries.",
    500: "The server failed; its log says why.",
    502: "The charger answered with an error.",
    503: "The database, the planner or the charger is not available.",
    504: "The charger did not answer in time.",
}


class Fault(BaseModel):
    loc: list[str | int] = Field(description="Where in the request it is.")
    msg: str
    type: str


class Error(BaseModel):
    detail: str
    code: Code | None = Field(default=None, description="Only from an operation on a charger.")


class InvalidInput(BaseModel):
    detail: str | list[Fault] = Field(description="One sentence, or the faults field by field.")
    code: Code | None = Field(default=None, description="Only from an operation on a charger.")


def may_answer(*statuses: int) -> dict[int | str, Json]:
    """A route's `responses`, for errors beyond those that any route of its shape can give."""
    return {status: {} for status in statuses}


def document(app: FastAPI) -> Json:
    described = app.openapi()
    models = described["components"]["schemas"]
    for stock in ("HTTPValidationError", "ValidationError"):
        models.pop(stock, None)
    for model in (Error, InvalidInput):
        schema = model.model_json_schema(ref_template=_MODELS + "{model}")
        models |= schema.pop("$defs", {}) | {model.__name__: schema}
    for path, operations in described["paths"].items():
        for method, operation in operations.items():
            if "security" in operation:
                answers = operation["responses"]
                own = {int(status) for status in answers if int(status) >= 400}
                statuses = sorted(own.union(_usual_statuses(path, method, operation)))
                answers |= {str(status): _error_answer(status) for status in statuses}
    return described


def _usual_statuses(path: str, method: str, operation: Json) -> Iterator[int]:
    yield from (401, 403, 500, 503)
    if "{" in path:
        yield 404
    if method != "get":
        yield from (409, 413)
    if "requestBody" in operation:
        yield from (400, 422)


def _error_answer(status: int) -> Json:
    model = InvalidInput if status == 422 else Error
    return {
        "description": _MEANINGS[status],
        "content": {"application/json": {"schema": {"$ref": _MODELS + model.__name__}}},
    }
