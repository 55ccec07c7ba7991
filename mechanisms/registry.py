"""Mechanisms by name. Each is imported only when it is asked for."""

import inspect
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache
from importlib import import_module
from typing import Any

from mechanisms.market import Market, MarketError
from mechanisms.protocol import Mechanism

_BUILT_IN = {
    "marginal-cost": "mechanisms.marginal_cost:MarginalCost",
    "uncontrolled": "mechanisms.baselines:Uncontrolled",
    "equal-share": "mechanisms.baselines:EqualShare",
    "fcfs": "mechanisms.baselines:FirstCome",
    "edf": "mechanisms.baselines:EarliestDeadline",
    "llf": "mechanisms.baselines:LeastLaxity",
    "optimal": "mechanisms.optimal:Optimal",
}
_RESERVED_OPTIONS = frozenset({"speeds_kw"})
"""Part of the market file's format, whether or not a mechanism here takes them."""


def names() -> list[str]:
    """Every mechanism that can be created."""
    return list(_BUILT_IN)


def lookup(name: str) -> type[Mechanism]:
    """The class behind a name."""
    if name not in _BUILT_IN:
        hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, names(), 1))
        raise MarketError(f"unknown mechanism {name!r}.{hint} Choose from: {', '.join(names())}")
    module, _, attribute = _BUILT_IN[name].partition(":")
    found: type[Mechanism] = getattr(import_module(module), attribute)
    return found


@cache
def option_names(name: str) -> tuple[str, ...]:
    """The options that a mechanism takes."""
    parameters = inspect.signature(lookup(name).__init__).parameters.values()
    named = (inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return tuple(parameter.name for parameter in parameters if parameter.kind in named)[1:]


def create(name: str, options: Mapping[str, Any] | None = None) -> Mechanism:
    """A mechanism with its options checked."""
    known = option_names(name)
    for key in options or {}:
        if key not in known:
            has = f"its options are {', '.join(known)}" if known else "it takes none"
            raise MarketError(f"options.{key}: {name} has no such option; {has}")
    return lookup(name)(**(options or {}))


def create_for(name: str, market: Market) -> Mechanism:
    """A mechanism with a market's options. Those of other mechanisms are passed over."""
    own = option_names(name)
    if foreign := [key for key in market.options if key not in own]:
        known = _RESERVED_OPTIONS.union(*map(option_names, names()))
        for key in foreign:
            if key not in known:
                raise MarketError(
                    f"options.{key}: no mechanism has this option. "
                    f"Remove it, or choose from: {', '.join(sorted(known))}"
                )
    return lookup(name)(**{key: market.options[key] for key in own if key in market.options})
