"""Runs an experiment's trials on several cores, and sums them up."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from csms.analysis.studies.estimate import Estimate, estimate
from csms.analysis.studies.experiment import Experiment, Measures

Curve = Mapping[float, Estimate]
"""By x. A series need not have a value at every x."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Findings:
    """What an experiment showed: for each quantity, a curve for each series."""

    experiment: Experiment
    trials: int
    curves: Mapping[str, Mapping[str, Curve]]


def trials_of(experiment: Experiment, asked: int | None) -> int:
    """Seeds for each x. An experiment with nothing random in it is never repeated."""
    return experiment.trials if asked is None or experiment.trials == 1 else asked


def trial_seeds(seed: int, trials: int) -> list[int]:
    """Unrelated for different `seed`s. Asking for more trials keeps the earlier ones."""
    return [int(word) for word in np.random.SeedSequence(seed).generate_state(trials)]


def run(
    experiment: Experiment,
    *,
    trials: int | None = None,
    seed: int = 0,
    pool: Executor | None = None,
    on_trial: Callable[[], None] = lambda: None,
) -> Findings:
    """Every x meets the same seeds, so that a curve's shape is not the luck of the draw."""
    seeds = trial_seeds(seed, trials_of(experiment, trials))
    tasks = [(x, one) for x in experiment.xs for one in seeds]
    measured = []
    if pool is None:
        for task in tasks:
            measured.append(experiment.trial(*task))
            on_trial()
    else:
        with _interrupts_held():  # Workers start here, and must not hear a Ctrl-C as they load.
            futures = [pool.submit(experiment.trial, *task) for task in tasks]
        for future in as_completed(futures):
            future.result()
            on_trial()
        measured = [future.result() for future in futures]
    curves = _curves([x for x, _ in tasks], measured)
    return Findings(experiment=experiment, trials=len(seeds), curves=curves)


def cores() -> int:
    """Those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def workers(jobs: int) -> Iterator[Executor | None]:
    """A pool for `run`, or none for one job. An error or Ctrl-C ends its trials at once."""
    if jobs == 1:
        yield None
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _serve_parent) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _curves(xs: Sequence[float], measured: Sequence[Measures]) -> dict[str, dict[str, Curve]]:
    samples: dict[tuple[str, str], dict[float, list[float]]] = {}
    for x, measures in zip(xs, measured, strict=True):
        for quantity, by_series in measures.items():
            for series, value in by_series.items():
                samples.setdefault((quantity, series), {}).setdefault(float(x), []).append(value)
    curves: dict[str, dict[str, Curve]] = {}
    for (quantity, series), by_x in samples.items():
        if curve := {x: found for x, values in by_x.items() if (found := estimate(values))}:
            curves.setdefault(quantity, {})[series] = curve
    return curves


@contextmanager
def _interrupts_held() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve_parent() -> None:
    """In a worker: leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
