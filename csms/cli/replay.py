"""`csms replay`: compare mechanisms on a site's own history, with no sockets."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csms.cli.console import JsonFlag, err, fail, mistakes_in, out, print_json, printable
from csms.cli.price_options import CurrencyOption, PricesOption, UnitOption, ZoneOption
from csms.cli.session_options import (
    ColumnsOption,
    DateOrderOption,
    DriversOption,
    TimezoneOption,
    unheard,
)
from csms.formats.session_file import Drivers

if TYPE_CHECKING:
    from csms.analysis.replay.compare import Comparison
    from csms.analysis.replay.summary import Source

_KW_RANGE = (0.1, 1_000_000)
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600}
_LONGEST_SLOT_SECONDS = 6 * 3600


def replay(
    file: Annotated[Path, typer.Argument(help="An export of charging sessions: CSV or xlsx.")],
    mechanism: Annotated[
        str, typer.Option(metavar="A,B", help="The mechanisms to compare.")
    ] = "equal-share,llf,quote",
    limit_kw: Annotated[
        str | None, typer.Option(metavar="KW", help="The site limit, or several: 150,75,50.")
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Find the smallest site limit that will do.")
    ] = False,
    charger_kw: Annotated[
        float | None, typer.Option(help="Each charger's power. Default: judged from the stays.")
    ] = None,
    slot: Annotated[str, typer.Option(help="The length of a slot.")] = "5m",
    min_amps: Annotated[
        int, typer.Option(min=0, help="A car takes nothing or at least this. 0 for any power.")
    ] = 6,
    drivers: DriversOption = Drivers.EXACT,
    prices: PricesOption = None,
    zone: ZoneOption = None,
    unit: UnitOption = None,
    currency: CurrencyOption = None,
    load: Annotated[
        Path | None, typer.Option(help="A file of the building's load, without the chargers.")
    ] = None,
    solar: Annotated[Path | None, typer.Option(help="A file of solar output.")] = None,
    timezone: TimezoneOption = None,
    columns: ColumnsOption = None,
    date_order: DateOrderOption = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report with plots.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Compare mechanisms on your own past sessions, and see how small a limit will do."""
    from csms.analysis.replay.case import prepare
    from csms.analysis.replay.compare import compare
    from csms.analysis.replay.inputs import Inputs, ReplayError
    from csms.analysis.replay.summary import Source
    from csms.cli.replay_files import Files

    names = _names(mechanism)
    limits_kw = [] if limit_kw is None else _limits_kw(limit_kw)
    if not limits_kw and not sweep:
        fail("give the site limit, as --limit-kw 50, or search for one with --sweep.")
    if charger_kw is not None:
        _check_kw("--charger-kw", charger_kw)
    slot_seconds = _slot_seconds(slot)
    if report is not None:
        _check_report(report, [file, load, solar, Path(prices) if prices else None])

    files = Files(file, columns, timezone, date_order)
    files.warnings += [f"{file.name}: {note}" for note in unheard(files.sessions, drivers)]
    inputs = Inputs(
        visits=files.visits(),
        drivers=drivers,
        zone=files.zone,
        slot_seconds=slot_seconds,
        charger_kw=charger_kw,
        min_amps=min_amps,
        prices=files.prices(prices, zone, unit, currency),
        load_kw=files.power(load),
        solar_kw=files.power(solar, solar=True),
    )
    try:
        case = prepare(inputs)
        with err.status("Replaying") as status:
            comparison = compare(
                case,
                names,
                limits_kw,
                sweep=sweep,
                on_run=lambda name, kw: status.update(f"Replaying {name} at {kw:g} kW"),
            )
    except ReplayError as error:
        fail(str(error))

    assumed = {**files.assumed, **case.assumed}
    source = Source(
        name=printable(file.name),
        currency=files.currency,
        skipped=len(files.sessions.skipped),
        skip_notes=[printable(note) for note in files.sessions.skipped_summary()],
        assumed=[printable(note) for note in assumed.values()],
        warnings=[printable(note) for note in (*files.warnings, *comparison.warnings)],
    )
    if report is not None:
        from csms.analysis.replay.report import report as page

        with mistakes_in(report):
            report.write_text(page(comparison, source), encoding="utf-8")
    for warning in source.warnings:
        err.print(f"warning: {warning}", soft_wrap=True)
    if json:
        print_json(
            comparison.as_json()
            | files.skipped_json()
            | {
                "currency": source.currency,
                "assumed": dict(zip(assumed, source.assumed, strict=True)),
                "warnings": source.warnings,
            }
        )
    else:
        _print(comparison, source)
    if report is not None:
        err.print(f"Wrote {printable(str(report))}", soft_wrap=True)


def _names(text: str) -> list[str]:
    from mechanisms import MarketError, registry

    names = list(dict.fromkeys(text.replace(",", " ").split())) or [text]
    for name in names:
        try:
            registry.lookup(name)
        except MarketError as error:
            fail(f"--mechanism: {error}")
    return names


def _limits_kw(text: str) -> list[float]:
    try:
        limits_kw = [float(part) for part in text.split(",")]
    except ValueError:
        fail(f"--limit-kw: {text!r} is not a number of kW. Write it as 50, 22.5 or 150,75,50.")
    for kw in limits_kw:
        _check_kw("--limit-kw", kw)
    return limits_kw


def _check_kw(flag: str, kw: float) -> None:
    least, most = _KW_RANGE
    if not (math.isfinite(kw) and least <= kw <= most):
        fail(f"{flag}: {kw:g} is out of range. Give kW, from {least} to {most:,}.")


def _slot_seconds(text: str) -> float:
    """Read here, since loading site.toml's models would take longer than a week's replay."""
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*(s|m|min|h)", text.strip().lower())
    seconds = float(found[1]) * _UNIT_SECONDS[found[2][0]] if found else 0.0
    if not 1 <= seconds <= _LONGEST_SLOT_SECONDS:
        fail(f"--slot: {text!r} is no length from 1s to 6h. Write it with a unit, as 5m or 1h.")
    return seconds


def _check_report(report: Path, inputs: list[Path | None]) -> None:
    """Before the replay, which may take minutes."""
    with mistakes_in(report):
        if report.is_dir() or not report.parent.is_dir():
            fail(f"--report: {report} cannot be written. Name a file in a folder that exists.")
        if any(path and path.resolve() == report.resolve() for path in inputs):
            fail(f"--report: {report} is an input, and would be lost. Choose another name.")


def _print(comparison: "Comparison", source: "Source") -> None:
    from rich.table import Table

    from csms.analysis.replay import summary

    out.print(f"{source.name}: {summary.headline(comparison, source)}")
    for limit_kw, runs in sorted(comparison.tables.items(), reverse=True):
        table = Table(box=None, pad_edge=False, collapse_padding=True)
        table.add_column(f"at {limit_kw:,g} kW", overflow="fold", min_width=13)
        for heading in summary.COLUMNS:
            table.add_column(heading, justify="right", overflow="fold")
        for run in runs:
            table.add_row(run.mechanism, *summary.cells(run))
        out.print()
        out.print(table)
    out.print(f"\n{summary.legend(source)}", style="dim")
    if comparison.smallest:
        out.print(f"\n{summary.ENOUGH}:", style="bold")
        for name, found in comparison.smallest.items():
            answer = found and f"{found.limit_kw:,g} kW, with {found.unserved:,} unserved"
            out.print(f"  {name}: {answer or 'none of those tried'}")
    for title, notes in (("Skipped", source.skip_notes), ("Assumed", source.assumed)):
        if notes:
            out.print(f"\n{title}", style="bold")
        for note in notes:
            out.print(f"- {note}", soft_wrap=True)
