"""`csms study`: reproduce a paper's experiments as tables, CSV files and plots."""

import signal
import sys
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csms.cli import console
from csms.cli.console import JsonFlag, err, fail, mistakes_in, print_json, printable
from csms.cli.session_options import report as report_sessions

if TYPE_CHECKING:
    from csms.analysis.studies.experiment import Experiment
    from csms.analysis.studies.runner import Findings

_MOST_TRIALS = 10_000
_MOST_JOBS = 1024
_INTERRUPTED = 130


def study(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="NAME", help="marginal-cost, v2g, second-price, mva, all, or a mechanism."
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the CSV files and plots go.")
    ] = Path("study-results"),
    trials: Annotated[
        int | None,
        typer.Option(
            min=1, max=_MOST_TRIALS, help="Seeds for each point. Default: the experiment's own."
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**63 - 1, help="The same seed gives the same figures.")
    ] = 0,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=_MOST_JOBS, help="Processes. Default: all cores.")
    ] = None,
    sessions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A session export, for mva and second-price."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Reproduce a paper's experiments: tables, CSV files and plots."""
    from concurrent.futures import BrokenExecutor

    reports = []
    try:
        with _interrupts_remembered() as end_if_interrupted:
            chosen = _choose(name, sessions)
            for paper, _ in chosen:
                _prepare(out / paper)
            with closing(_run(chosen, trials, seed, jobs, end_if_interrupted)) as results:
                for paper, findings in results:
                    reports.append(_save(paper, findings, out / paper))
                    if not json:
                        _print(findings, reports[-1])
    except KeyboardInterrupt:
        kept = f" The experiments that had finished are in {out}." if reports else ""
        err.print(printable(f"Interrupted.{kept}"), soft_wrap=True)
        raise typer.Exit(_INTERRUPTED) from None
    except BrokenExecutor:
        err.print("error: a worker process died. If memory ran out, give a smaller --jobs.")
        raise typer.Exit(1) from None
    if json:
        print_json({"seed": seed, "experiments": reports})


def _choose(name: str | None, sessions: Path | None) -> "list[tuple[str, Experiment]]":
    from csms.analysis.studies.catalogue import (
        ON_SESSIONS,
        UnknownStudyError,
        experiments_of,
        studies_named,
    )
    from csms.formats.session_file import SessionFileError
    from mechanisms import MarketError

    try:
        papers = studies_named(name)
    except UnknownStudyError as error:
        fail(str(error))
    if sessions and not set(papers) & set(ON_SESSIONS):
        fail(
            f"--sessions: the {papers[0]} study draws its own cars. "
            f"Leave this out, or choose from: {', '.join(ON_SESSIONS)}."
        )
    with mistakes_in(sessions, SessionFileError, MarketError) if sessions else nullcontext():
        if sessions:
            _check(sessions)
        return [(paper, one) for paper in papers for one in experiments_of(paper, sessions)]


def _check(sessions: Path) -> None:
    from csms.formats.session_file import SessionFileError, load_sessions

    try:
        report_sessions(sessions, load_sessions(sessions))
    except SessionFileError as error:
        hint = " `csms study` has no such option, so change the file." * (" --" in str(error))
        raise SessionFileError(f"{error}{hint}") from None


def _prepare(folder: Path) -> None:
    """Find out before the work, not after it, that nothing can be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        fail(f"--out: {folder}: {error.strerror or error}. Name a folder that you can write to.")


@contextmanager
def _interrupts_remembered() -> Iterator[Callable[[], None]]:
    """Compiled modules, such as numpy's, swallow a `KeyboardInterrupt` that comes as they load."""
    heard = False

    def hear(*_: object) -> None:
        nonlocal heard
        heard = True
        raise KeyboardInterrupt

    def end_if_interrupted() -> None:
        if heard:
            raise KeyboardInterrupt

    if (before := signal.getsignal(signal.SIGINT)) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, hear)
    try:
        yield end_if_interrupted
    finally:
        signal.signal(signal.SIGINT, before)


def _run(
    chosen: "Sequence[tuple[str, Experiment]]",
    trials: int | None,
    seed: int,
    jobs: int | None,
    after_trial: Callable[[], None],
) -> "Generator[tuple[str, Findings], None, None]":
    from functools import partial

    from rich.progress import MofNCompleteColumn, Progress, TaskID

    from csms.analysis.studies import runner

    def advance(bar: Progress, task: TaskID) -> None:
        bar.advance(task)
        after_trial()

    with runner.workers(jobs or runner.cores()) as pool:
        for number, (paper, experiment) in enumerate(chosen, 1):
            label = f"{number}/{len(chosen)} {paper}: {experiment.name}"
            total = len(experiment.xs) * runner.trials_of(experiment, trials)
            if not err.is_terminal:
                print(f"{label}, {total} runs", file=sys.stderr)
            columns = (*Progress.get_default_columns(), MofNCompleteColumn())
            with Progress(
                *columns, console=err, transient=True, disable=not err.is_terminal
            ) as bar:
                step = partial(advance, bar, bar.add_task(label, total=total))
                findings = runner.run(
                    experiment, trials=trials, seed=seed, pool=pool, on_trial=step
                )
            yield paper, findings


def _save(paper: str, findings: "Findings", folder: Path) -> dict[str, Any]:
    from csms.analysis.studies import plots, tables

    experiment = findings.experiment
    csv, plot = (folder / f"{experiment.name}.{suffix}" for suffix in ("csv", "png"))
    with mistakes_in(csv):
        tables.write_csv(findings, csv)
    with mistakes_in(plot):
        plots.figure(findings).savefig(plot)
    return {
        "study": paper,
        "name": experiment.name,
        "title": experiment.title,
        "x_label": experiment.x_label,
        "trials": findings.trials,
        "csv": printable(str(csv)),
        "plot": printable(str(plot)),
        "rows": tables.rows(findings),
    }


def _print(findings: "Findings", report: dict[str, Any]) -> None:
    from csms.analysis.studies.tables import tables

    out = console.out
    out.print(printable(findings.experiment.title), style="bold")
    if findings.trials > 1:
        out.print(f"Means of {findings.trials} trials, with 95% confidence intervals.")
    for quantity, table in tables(findings, out.width, "+-" if out.options.ascii_only else "±"):
        out.print(f"\n{quantity}", style="underline")
        out.print(table)
    out.print(f"\nWrote {report['csv']} and {report['plot']}\n", soft_wrap=True)
