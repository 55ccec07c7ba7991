"""What a study is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

Measures = Mapping[str, Mapping[str, float]]
"""For each quantity, with its unit in its name, the value of each series, such as a mechanism."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Experiment:
    """One sweep: a table, a CSV file, and a plot with a panel for each quantity."""

    name: str
    """The stem of its files."""
    title: str
    x_label: str
    xs: Sequence[float]
    trial: Callable[[float, int], Measures]
    """From an x and a seed. It runs in other processes, so it must be picklable."""
    trials: int
    """Seeds for each x by default. 1 means that there is nothing random in it."""
    log_x: bool = False
    log_y: bool = False
