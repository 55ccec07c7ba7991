"""Does several replays at once, on the machine's cores where that repays starting them."""

from collections.abc import Callable, Mapping
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from csms.analysis.replay.case import Case
from csms.analysis.replay.inputs import ReplayError

K = TypeVar("K")
T = TypeVar("T")

QUICK = frozenset({"uncontrolled", "equal-share", "fcfs", "edf", "llf"})
"""These decide the present slot only, and replay ten times faster than those that plan."""
_LEAST_CAR_SLOTS = 10_000
_MOST_JOBS = 4


def do_all(case: Case, work: Mapping[K, Callable[[], T]]) -> dict[K, T]:
    """The work starts in its order, so put the slowest first."""
    from csms.analysis.studies.runner import cores, workers

    if case.timeline.parked().sum() < _LEAST_CAR_SLOTS:
        return {key: task() for key, task in work.items()}

    try:
        with workers(min(cores(), len(work), _MOST_JOBS)) as pool:
            if pool is None:
                return {key: task() for key, task in work.items()}
            futures = {key: pool.submit(task) for key, task in work.items()}
            return {key: future.result() for key, future in futures.items()}
    except BrokenProcessPool as error:
        raise ReplayError(
            "a process of the replay died, perhaps for lack of memory. Choose a longer --slot, or "
            "split the file."
        ) from error
