"""The studies by name. Each paper's module is imported only when it is asked for."""

from difflib import get_close_matches
from importlib import import_module
from pathlib import Path

from csms.analysis.studies.experiment import Experiment

PAPERS = {
    "marginal-cost": "Hayakawa et al. 2015: efficiency against fleet size, profit against alpha",
    "v2g": "Gerding et al. 2016: what discharging saves, in five sweeps",
    "second-price": "Bhattacharya et al. 2014: the gap against levels, utility against bid",
    "mva": "Valogianni et al.: peak, delay cost and revenue against speed classes",
}
ON_SESSIONS = ("second-price", "mva")
"""The studies that can run on a file of past stays."""
_MECHANISMS = {
    "marginal-cost": ("greedy", "greedy-cancel", "fcfs-priced", "myopic", "optimal"),
    "v2g": ("v2g-threshold", "v2g-policy", "v2g-pooled", "no-v2g"),
    "second-price": ("msp", "psp", "vcg"),
}


class UnknownStudyError(ValueError):
    """The message lists the studies."""


def studies_named(name: str | None) -> list[str]:
    """The studies that a name stands for: its own, those of `all`, or a mechanism's paper's."""
    known = {"all": list(PAPERS)} | {study: [study] for study in PAPERS}
    known |= {one: [study] for study, several in _MECHANISMS.items() for one in several}
    if name in known:
        return known[name]
    problem = "name a study." if name is None else f"unknown study {name!r}."
    hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name or "", known, 1))
    choices = PAPERS | {"all": "each of these"}
    listed = "".join(f"\n  {study:<14} {about}" for study, about in choices.items())
    raise UnknownStudyError(f"{problem}{hint} Choose from:{listed}")


def experiments_of(study: str, sessions: Path | None = None) -> list[Experiment]:
    module = import_module(f"csms.analysis.studies.{study.replace('-', '_')}")
    experiments: list[Experiment] = module.experiments(sessions)
    return experiments
