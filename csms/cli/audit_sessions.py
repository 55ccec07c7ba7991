"""The part of `csms audit` that replays a session file: the gain of a standing lie."""

from pathlib import Path
from typing import Any

from rich.progress import Progress
from rich.table import Table

from csms.analysis.audit.rules import RULES
from csms.analysis.audit.standing import standing_lies
from csms.analysis.replay.case import prepare
from csms.analysis.replay.inputs import Inputs, ReplayError, Steps
from csms.cli.console import err, fail, out, printable
from csms.cli.replay_files import Files
from mechanisms import MarketError
from mechanisms.linear import SolverError

_SLOT_SECONDS = 900


def measure(
    files: Files,
    path: Path,
    mechanism: str,
    limit_kw: float,
    *,
    prices: Steps | float | None,
    rounds: int,
    silent_share: float,
    seed: int,
) -> dict[str, Any]:
    inputs = Inputs(
        visits=files.visits(),
        zone=files.zone,
        slot_seconds=_SLOT_SECONDS,
        prices=prices,
    )
    try:
        case = prepare(inputs)
        for warning in (*files.warnings, *files.sessions.skipped_summary(), *case.warnings):
            err.print(f"warning: {printable(warning)}", soft_wrap=True)
        with Progress(
            console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False
        ) as progress:
            bar = progress.add_task("Replaying", total=rounds * (len(RULES) + 1))
            found = standing_lies(
                case,
                mechanism,
                limit_kw,
                rounds=rounds,
                silent_share=silent_share,
                seed=seed,
                on_replay=lambda: progress.advance(bar),
            )
    except (ReplayError, MarketError, SolverError) as error:
        fail(f"cannot replay {printable(path.name)} under {mechanism}: {error}")
    return {
        "limit_kw": limit_kw,
        "silent_share": silent_share,
        **found.to_dict(),
        "assumed": case.assumed["values"],
    }


def show_prices(files: Files) -> None:
    """How the price file was read, if there is one."""
    how = [f"{label}: {words}" for label, words in files.read_as.get("price_file", {}).items()]
    for line in filter(None, ("; ".join(how), files.assumed.get("price_file"))):
        err.print(f"note: {printable(line)}", soft_wrap=True)


def print_standing(found: dict[str, Any]) -> None:
    table = Table("standing lie", box=None, pad_edge=False)
    table.add_column("mean gain a stay", justify="right")
    for name, estimate in found["rules"].items():
        table.add_row(name, _with_error(estimate))
    out.print(
        f"\nAt {found['limit_kw']:g} kW, with {found['silent_share']:.0%} of the others silent:"
        f" {found['stays']:,} stays on {found['days']:,} days",
        style="bold",
    )
    out.print(table)
    out.print(
        f"\nThe best is {found['best_lie']}: {_with_error(found)}, where the truth leaves a driver"
        f" {found['truthful_surplus']:.2f}."
    )
    if found["held_out"]:
        out.print(f"A rule chosen on the other days gains {_with_error(found['held_out'])}.")
    out.print(f"± is one standard error, over days. {found['assumed']}", style="dim")


def _with_error(estimate: dict[str, Any]) -> str:
    error = estimate["standard_error"]
    return f"{estimate['mean_gain']:+.2f}" + ("" if error is None else f" ± {error:.2f}")
