"""One route for each operation on a charger."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, get_type_hints

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from pydantic import ValidationError

from csms.ocpp.operations.calls import offline
from csms.ocpp.operations.operations import Operations
from csms.ocpp.operations.results import Code, OperationError, Result
from csms.web.chargers import Known
from csms.web.context import Ctx
from csms.web.openapi import may_answer

router = APIRouter(tags=["operations"])

_STATUSES: Mapping[Code, int] = {
    "forbidden": 403,
    "conflict": 409,
    "invalid": 422,
    "call-error": 502,
    "offline": 503,
    "timeout": 504,
}


FAILURES = may_answer(*_STATUSES.values())


async def failed(request: Request, error: Exception) -> Response:
    assert isinstance(error, OperationError)
    return JSONResponse({"detail": str(error), "code": error.code}, _STATUSES[error.code])


def _add_route(operation: Callable[[Operations, Any], Awaitable[Result]]) -> None:
    """The operation's own name, types and docstring make the route and its description."""
    types = get_type_hints(operation)

    async def route(context: Ctx, charger: Known, body: Any) -> Result:
        connection = context.listener.connections.get(charger.id)
        if connection is None:
            raise offline(charger.id)
        return await operation(Operations(connection), body)

    route.__annotations__["body"] = types["request"]
    with suppress(ValidationError):  # A body whose fields are all optional may be left out.
        route.__defaults__ = (types["request"](),)
    router.add_api_route(
        f"/chargers/{{charger_id:path}}/{operation.__name__.replace('_', '-')}",
        route,
        methods=["POST"],
        name=operation.__name__,
        description=operation.__doc__,
        response_model=types["return"],
        responses=FAILURES,
    )


for _operation in (
    Operations.start,
    Operations.stop,
    Operations.reset,
    Operations.unlock,
    Operations.availability,
    Operations.get_config,
    Operations.set_config,
    Operations.trigger,
    Operations.send_list,
    Operations.list_version,
    Operations.reserve,
    Operations.cancel_reservation,
    Operations.update_firmware,
    Operations.get_logs,
    Operations.get_schedule,
    Operations.call,
):
    _add_route(_operation)
