"""`csms audit`: search a mechanism for a lie that pays."""

from pathlib import Path
from typing import Annotated, Any

import orjson
import typer

from csms.cli.console import JsonFlag, err, fail, out, print_json
from csms.cli.price_options import (
    CurrencyOption,
    PriceColumnsOption,
    PriceDateOrderOption,
    PricesOption,
    PriceStampsOption,
    PriceTimezoneOption,
    UnitOption,
    ZoneOption,
)
from csms.cli.session_options import (
    ColumnsOption,
    DateOrderOption,
    SessionOptions,
    SessionStampsOption,
    SessionTimezoneOption,
    SessionUnitOption,
    TimezoneOption,
    show_reading,
)

_TRIES_APART = 500
_LEAST_KW, _MOST_KW = 0.1, 1_000_000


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
    sessions: Annotated[
        Path | None,
        typer.Option(help="Also replay these stays, and measure what a standing lie gains."),
    ] = None,
    limit_kw: Annotated[float | None, typer.Option(help="The site limit for --sessions.")] = None,
    silent_percent: Annotated[
        int, typer.Option(min=0, max=100, help="So many of the other drivers only tap a card.")
    ] = 0,
    rounds: Annotated[
        int, typer.Option(min=1, max=10, help="Each tries every rule on a tenth of the stays.")
    ] = 3,
    prices: PricesOption = None,
    zone: ZoneOption = None,
    unit: UnitOption = None,
    currency: CurrencyOption = None,
    price_columns: PriceColumnsOption = None,
    price_stamps: PriceStampsOption = None,
    price_timezone: PriceTimezoneOption = None,
    price_date_order: PriceDateOrderOption = None,
    timezone: TimezoneOption = None,
    columns: ColumnsOption = None,
    date_order: DateOrderOption = None,
    session_unit: SessionUnitOption = None,
    session_stamps: SessionStampsOption = None,
    session_timezone: SessionTimezoneOption = None,
    json: JsonFlag = False,
) -> None:
    """Search for a lie that pays a driver, and print the worst as a market file."""
    from rich.progress import Progress

    from csms.analysis import audit as auditor
    from csms.analysis.audit.rerun import MechanismError
    from csms.cli import audit_sessions
    from csms.cli.replay_files import Files
    from csms.site.wishes import makes_promises
    from mechanisms import MarketError, registry

    if sessions is None and (limit_kw is not None or silent_percent or prices):
        fail("--limit-kw, --silent-percent and --prices are for a replay. Add --sessions FILE.")
    if sessions is not None and limit_kw is None:
        fail("--sessions needs the site limit. Add it, as --limit-kw 50.")
    if limit_kw is not None and not _LEAST_KW <= limit_kw <= _MOST_KW:
        fail(
            f"--limit-kw: {limit_kw:g} is out of range. Give kW, from {_LEAST_KW} to {_MOST_KW:,}."
        )
    options = SessionOptions(session_unit, session_stamps, session_timezone)
    if sessions is None and options != SessionOptions():
        fail("the --session- options describe a file. Add --sessions FILE.")
    files = sessions and Files(sessions, columns, timezone, date_order, options)
    if sessions and files and not json:
        show_reading(sessions, files.sessions)
    how = {
        "columns": price_columns,
        "stamps": price_stamps,
        "timezone": price_timezone,
        "date_order": price_date_order,
    }
    if prices is None and any((zone, unit, currency, *how.values())):
        fail("--zone, --unit, --currency and the --price- options go with --prices. Add it.")
    tariff = files.prices(prices, zone, unit, currency, **how) if files else None
    if files and not json:
        audit_sessions.show_prices(files)

    try:
        with Progress(
            console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False
        ) as progress:
            bar = progress.add_task("Trying lies", total=tries)
            settings = auditor.USUAL_SETTINGS if setting is None else [setting]
            disclaimed = registry.lookup(mechanism).disclaims if lie is None else ()
            claimed = [kind for kind in auditor.KINDS if kind not in disclaimed]
            kinds = claimed if lie is None else [kind.strip() for kind in lie.split(",")]
            report = auditor.audit(
                mechanism,
                tries,
                seed=seed,
                kinds=kinds,
                settings=settings,
                on_progress=lambda tried: progress.update(bar, completed=tried),
            )
            apart = {
                kind: auditor.audit(
                    mechanism, min(tries, _TRIES_APART), seed=seed, kinds=[kind], settings=settings
                ).to_dict()
                for kind in disclaimed
            }
            parts = {
                measure: auditor.audit(
                    mechanism, count, seed=seed, kinds=kinds, settings=settings, measure=measure
                ).to_dict()
                for measure, count in (("guarantee", tries), ("unbooked", min(tries, _TRIES_APART)))
                if makes_promises(registry.lookup(mechanism))
            }
    except MarketError as error:
        fail(str(error))
    except MechanismError as error:
        fail(f"cannot audit {mechanism}: {error}")

    found = {"mechanism": mechanism, "seed": seed, **report.to_dict()}
    found["disclaimed"] = {
        kind: {key: part[key] for key in ("tried", "largest_gain")} for kind, part in apart.items()
    }
    found |= {"guarantee": None, "unbooked": None, "standing": None} | parts
    if sessions and files and limit_kw:
        found["standing"] = audit_sessions.measure(
            files,
            sessions,
            mechanism,
            limit_kw,
            prices=tariff,
            rounds=rounds,
            silent_share=silent_percent / 100,
            seed=seed,
        )
        found["read_as"] = {"sessions": {"file": sessions.name, **files.sessions.reading()}}
        found["read_as"] |= files.read_as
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
        if parts:
            _print_parts(found["guarantee"], found["unbooked"])
        if found["standing"]:
            audit_sessions.print_standing(found["standing"])


def _print_parts(guarantee: dict[str, Any], unbooked: dict[str, Any]) -> None:
    if guarantee["worst_case"] is None:
        out.print(f"No lie got a guarantee cheaper in {guarantee['tried']:,} more tries.")
    else:
        out.print("\nA lie got a guarantee cheaper.", style="bold")
        _print_worst(guarantee)
    out.print(
        f"In power that was not guaranteed, the largest gain in {unbooked['tried']:,} more tries"
        f" was {unbooked['largest_gain']:.4g}."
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
