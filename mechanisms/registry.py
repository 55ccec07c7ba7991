"""Mechanisms by name. Each is imported only when it is asked for."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

from mechanisms.market import Market, MarketError
from mechanisms.protocol import Mechanism

_BUILT_IN = {
    "fair": "mechanisms.fair:Fair",
    "quote": "mechanisms.quote:Quote",
    "marginal-cost": "mechanisms.marginal_cost:MarginalCost",
    "v2g-threshold": "mechanisms.v2g:Threshold",
    "v2g-policy": "mechanisms.v2g:Policy",
    "v2g-pooled": "mechanisms.v2g:Pooled",
    "msp": "mechanisms.second_price:MultiLevel",
    "psp": "mechanisms.second_price:Progressive",
    "mva": "mechanisms.mva:MultipleVickrey",
    "uncontrolled": "mechanisms.baselines:Uncontrolled",
    "equal-share": "mechanisms.baselines:EqualShare",
    "fcfs": "mechanisms.baselines:FirstCome",
    "edf": "mechanisms.baselines:EarliestDeadline",
    "llf": "mechanisms.baselines:LeastLaxity",
    "greedy": "mechanisms.rivals:Greedy",
    "greedy-cancel": "mechanisms.rivals:GreedyCancel",
    "fcfs-priced": "mechanisms.rivals:FirstComePriced",
    "myopic": "mechanisms.rivals:Myopic",
    "no-v2g": "mechanisms.v2g:NoV2G",
    "vcg": "mechanisms.second_price:Vcg",
    "optimal": "mechanisms.optimal:Optimal",
}
ENTRY_POINT_GROUP = "carpark_csms.mechanisms"


@cache
def _installed() -> dict[str, EntryPoint]:
    """Other packages' mechanisms. None can take the name of one of ours."""
    return {e.name: e for e in entry_points(group=ENTRY_POINT_GROUP) if e.name not in _BUILT_IN}


def names() -> list[str]:
    """Every mechanism that can be created, those of other installed packages last."""
    return [*_BUILT_IN, *sorted(_installed())]


def is_built_in(name: str) -> bool:
    return name in _BUILT_IN


def lookup(name: str) -> type[Mechanism]:
    """The class behind a name."""
    if name in _BUILT_IN:
        module, _, attribute = _BUILT_IN[name].partition(":")
        found: type[Mechanism] = getattr(import_module(module), attribute)
        return found
    if name not in _installed():
        hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, names(), 1))
        raise MarketError(f"unknown mechanism {name!r}.{hint} Choose from: {', '.join(names())}")
    entry = _installed()[name]
    try:
        found = cast(type[Mechanism], entry.load())
    except Exception as error:
        raise MarketError(f"mechanism {name!r} ({entry.value}) fails to load: {error!r}") from error
    if Mechanism not in getattr(found, "__mro__", ()):
        raise MarketError(f"mechanism {name!r}: {entry.value} must subclass mechanisms.Mechanism")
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
    for key in market.options:
        if key not in own and not any(key in options for options in _all_options()):
            known = sorted({option for options in _all_options() for option in options})
            raise MarketError(
                f"options.{key}: no mechanism has this option. "
                f"Remove it, or choose from: {', '.join(known)}"
            )
    return lookup(name)(**{key: market.options[key] for key in own if key in market.options})


def _all_options() -> Iterator[tuple[str, ...]]:
    for name in names():
        with suppress(MarketError):  # Another package's fault is no reason to refuse a market.
            yield option_names(name)
