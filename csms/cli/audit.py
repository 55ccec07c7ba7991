"""`csms audit`: search a mechanism for a lie that pays."""

from typing import Annotated, Any

import orjson
import typer

from csms.cli.console import JsonFlag, err, fail, out, print_json

_TRIES_APART = 500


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

    from csms.analysis import audit as auditor
    from csms.analysis.audit.rerun import MechanismError
    from mechanisms import MarketError, registry

    try:
        with Progress(
            console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False
        ) as progress:
            bar = progress.add_task("Trying lies", total=tries)
            settings = auditor.USUAL_SETTINGS if setting is None else [setting]
            disclaimed = registry.lookup(mechanism).disclaims if lie is None else ()
            claimed = [kind for kind in auditor.KINDS if kind not in disclaimed]
            report = auditor.audit(
                mechanism,
                tries,
                seed=seed,
                kinds=claimed if lie is None else [kind.strip() for kind in lie.split(",")],
                settings=settings,
                on_progress=lambda tried: progress.update(bar, completed=tried),
            )
            apart = {
                kind: auditor.audit(
                    mechanism, min(tries, _TRIES_APART), seed=seed, kinds=[kind], settings=settings
                ).to_dict()
                for kind in disclaimed
            }
    except MarketError as error:
        fail(str(error))
    except MechanismError as error:
        fail(f"cannot audit {mechanism}: {error}")

    found = {"mechanism": mechanism, "seed": seed, **report.to_dict()}
    found["disclaimed"] = {
        kind: {key: part[key] for key in ("tried", "largest_gain")} for kind, part in apart.items()
    }
    if found["tried"] < tries and report.refusal:
        err.print(f"{mechanism} refused too many markets for {tries:,} tries: {report.refusal}")
    if json:
        print_json(found)
    else:
        _print_gains(found)
        _print_worst(found)
        for kind, part in found["disclaimed"].items():
            out.print(
                f"{mechanism} makes no claim about {kind}, so that is not counted above. In"
                f" {part['tried']:,} more tries its largest gain was {part['largest_gain']:.4g}."
                f" See --lie {kind}."
            )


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
