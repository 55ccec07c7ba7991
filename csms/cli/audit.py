"""`csms audit`: search a mechanism for a lie that pays."""

from typing import Annotated, Any

import orjson
import typer

from csms.cli.console import JsonFlag, err, fail, out, print_json


def audit(
    mechanism: Annotated[str, typer.Option(help="Such as marginal-cost, greedy or edf.")],
    tries: Annotated[int, typer.Option(min=1, max=10**7, help="How many lies to try.")] = 2000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same report.")] = 0,
    lie: Annotated[
        str | None,
        typer.Option(
            help="Only these, with commas between: values, energy, arrival, early-departure, "
            "late-departure, wear-cost, delay-cost."
        ),
    ] = None,
    setting: Annotated[
        str | None,
        typer.Option(
            help="Only this: unlimited, limited (a site limit binds), or one-round (it binds, "
            "and all cars come at once). Default: the first two."
        ),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Search for a lie that pays a driver, and print the worst as a market file."""
    from rich.progress import Progress

    from mechanisms import MarketError
    from simulators import audit as auditor
    from simulators.audit.rerun import MechanismError

    try:
        with Progress(
            console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False
        ) as progress:
            bar = progress.add_task("Trying lies", total=tries)
            report = auditor.audit(
                mechanism,
                tries,
                seed=seed,
                kinds=auditor.KINDS if lie is None else [kind.strip() for kind in lie.split(",")],
                settings=auditor.USUAL_SETTINGS if setting is None else [setting],
                on_progress=lambda tried: progress.update(bar, completed=tried),
            )
    except MarketError as error:
        fail(str(error))
    except MechanismError as error:
        fail(f"cannot audit {mechanism}: {error}")

    found = {"mechanism": mechanism, "seed": seed, **report.to_dict()}
    if found["tried"] < tries and report.refusal:
        err.print(f"{mechanism} refused too many markets for {tries:,} tries: {report.refusal}")
    if json:
        print_json(found)
    else:
        _print_gains(found)
        _print_worst(found)


def _print_gains(found: dict[str, Any]) -> None:
    from rich.table import Table

    table = Table("setting", "lie", box=None, pad_edge=False)
    for heading in ("tried", "paid", "largest gain"):
        table.add_column(heading, justify="right")
    for setting, kinds in found["gains"].items():
        for kind, cell in kinds.items():
            gain = f"{cell['largest_gain']:.4g}"
            table.add_row(setting, kind, f"{cell['tried']:,}", f"{cell['paid']:,}", gain)
    out.print(f"{found['mechanism']}, on markets of {', '.join(found['markets'])}", style="bold")
    out.print(table)
    out.print()


def _print_worst(found: dict[str, Any]) -> None:
    if found["worst_case"] is None:
        out.print(f"No lie paid in {found['tried']:,} tries. That is evidence, not proof.")
        return
    market = dict(found["worst_case"])
    cars = market.pop("cars")
    told = next(car for car in cars if car["id"] == found["liar"])
    print(
        f"{found['liar']} gains {found['largest_gain']:.4g} ({found['lie']}, {found['setting']}).",
        f"The truth: {_text(found['true_report'])}",
        f"The lie:   {_text(told)}",
        "",
        "The market with the lie in it, for csms clear:",
        f'{_text(market)[:-1]},"cars":[',
        ",\n".join(f"  {_text(car)}" for car in cars),
        "]}",
        sep="\n",
    )


def _text(value: object) -> str:
    return orjson.dumps(value).decode()
