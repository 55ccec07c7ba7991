"""Read and change the mechanism that the site runs."""

import asyncio
import inspect
import sys
from contextlib import suppress
from functools import cache
from typing import Any, Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from csms.config.fields import Name, Strict
from csms.web.access.guard import Caller
from csms.web.context import Ctx
from mechanisms import registry
from mechanisms.market import MarketError

router = APIRouter(tags=["site"])


class MechanismIn(Strict):
    name: Name
    options: dict[str, Any] = Field(default_factory=dict, description="As in [mechanism].")


class Finishing(BaseModel):
    name: str
    options: dict[str, Any]
    sessions: int


class Option(BaseModel):
    name: str
    type: str
    default: Any


class Available(BaseModel):
    name: str
    summary: str
    options: list[Option]


class MechanismOut(BaseModel):
    name: str
    options: dict[str, Any]
    source: Literal["site.toml", "api"]
    finishing: list[Finishing] = Field(description="Earlier ones that still serve sessions.")
    available: list[Available]


@router.get("/site/mechanism")
async def get_mechanism(context: Ctx) -> MechanismOut:
    available = await asyncio.to_thread(_available)  # The first call imports every solver.
    instances = context.controller.instances
    return MechanismOut(
        name=instances.current.name,
        options=instances.current.options,
        source="api" if context.site.settings.overrides.has_mechanism else "site.toml",
        finishing=[
            Finishing(name=instance.name, options=instance.options, sessions=count)
            for instance in instances.all[:-1]
            if (count := instances.sessions(instance))
        ],
        available=available,
    )


@router.put("/site/mechanism")
async def put_mechanism(context: Ctx, caller: Caller, body: MechanismIn) -> MechanismOut:
    """For sessions that start from now on. Running ones keep their mechanism and terms."""
    await asyncio.to_thread(_available)
    await context.services.settings.choose_mechanism(body.name, body.options, caller.name)
    return await get_mechanism(context)


@cache
def _available() -> list[Available]:
    found = []
    for name in registry.names():
        with suppress(MarketError):  # Another package's mechanism may fail to load.
            if not (kind := registry.lookup(name)).hindsight:
                parameters = inspect.signature(kind.__init__).parameters
                about = kind.__doc__ or sys.modules[kind.__module__].__doc__ or ""
                found.append(
                    Available(
                        name=name,
                        summary=" ".join(about.split("\n\n")[0].split()),
                        options=[_option(parameters[n]) for n in registry.option_names(name)],
                    )
                )
    return found


def _option(parameter: inspect.Parameter) -> Option:
    default, kind = parameter.default, parameter.annotation
    return Option(
        name=parameter.name,
        type="" if kind is parameter.empty else inspect.formatannotation(kind),
        default=default if isinstance(default, str | int | float | list | tuple) else None,
    )
