"""`csms replay`: compare mechanisms on a site's own history, with no sockets."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csms.cli import price_options, series_options
from csms.cli.console import JsonFlag, err, fail, mistakes_in, print_json, printable
from csms.cli.price_options import CurrencyOption, PricesOption, UnitOption, ZoneOption
from csms.cli.series_options import SeriesOptions
from csms.cli.session_options import (
    ColumnsOption,
    DateOrderOption,
    SessionOptions,
    SessionStampsOption,
    SessionTimezoneOption,
    SessionUnitOption,
    TimezoneOption,
    unheard,
)
from csms.formats.session_file import Drivers

if TYPE_CHECKING:
    from csms.cli.replay_files import Files

_MOST_DEMAND_CHARGE = 1e9
_BESIDE_DEFAULT = ("equal-share", "llf")
_KW_RANGE = (0.1, 1_000_000)
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600}
_LONGEST_SLOT_SECONDS = 6 * 3600


def replay(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(help="An export of charging sessions: CSV, xlsx or JSON.")
    ],
    mechanism: Annotated[
        str,
        typer.Option(
            metavar="A,B",
            help="The mechanisms to compare. Default: fair, equal-share and llf; with --json, "
            "equal-share, llf and quote.",
            show_default=False,
        ),
    ] = "equal-share,llf,quote",
    limit_kw: Annotated[
        str | None,
        typer.Option(
            metavar="KW", help="The site limit, or several: 150,75,50. Default: the one advised."
        ),
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Try a range of limits, under every mechanism.")
    ] = False,
    connection: Annotated[
        bool | None,
        typer.Option(
            "--connection/--no-connection",
            help="Search for the connection that leaves nobody short. Default: not for --json alone.",
            show_default=False,
        ),
    ] = None,
    charger_kw: Annotated[
        float | None, typer.Option(help="Each charger's power. Default: judged from the stays.")
    ] = None,
    slot: Annotated[str, typer.Option(help="The length of a slot.")] = "5m",
    min_amps: Annotated[
        int, typer.Option(min=0, help="A car takes nothing or at least this. 0 for any power.")
    ] = 6,
    drivers: Annotated[
        Drivers,
        typer.Option(
            help="What drivers tell: the true departure and energy with a made-up bid, what the "
            "file's stated_ columns say, or nothing. Default: silent if fair is compared, but "
            "exact otherwise and with --json.",
            show_default=False,
        ),
    ] = Drivers.EXACT,
    prices: PricesOption = None,
    zone: ZoneOption = None,
    unit: UnitOption = None,
    currency: CurrencyOption = None,
    demand_charge: Annotated[
        float, typer.Option(help="The price of each kW of a month's peak.", show_default=False)
    ] = 0,
    load: Annotated[
        Path | None, typer.Option(help="A file of the building's load, without the chargers.")
    ] = None,
    solar: Annotated[Path | None, typer.Option(help="A file of solar output.")] = None,
    timezone: TimezoneOption = None,
    columns: ColumnsOption = None,
    date_order: DateOrderOption = None,
    session_unit: SessionUnitOption = None,
    session_stamps: SessionStampsOption = None,
    session_timezone: SessionTimezoneOption = None,
    price_columns: price_options.PriceColumnsOption = None,
    price_stamps: price_options.PriceStampsOption = None,
    price_timezone: price_options.PriceTimezoneOption = None,
    price_date_order: price_options.PriceDateOrderOption = None,
    load_columns: series_options.LoadColumnsOption = None,
    load_unit: series_options.LoadUnitOption = None,
    load_stamps: series_options.LoadStampsOption = None,
    load_timezone: series_options.LoadTimezoneOption = None,
    solar_columns: series_options.SolarColumnsOption = None,
    solar_unit: series_options.SolarUnitOption = None,
    solar_stamps: series_options.SolarStampsOption = None,
    solar_timezone: series_options.SolarTimezoneOption = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report with plots.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Find the grid connection that your past sessions need, and compare mechanisms on them."""
    from csms.analysis.replay.advice import SITE_DEFAULT
    from csms.analysis.replay.case import prepare
    from csms.analysis.replay.compare import compare
    from csms.analysis.replay.inputs import Inputs, ReplayError
    from csms.analysis.replay.summary import Source
    from csms.cli.replay_files import Files

    names = _names(mechanism)
    if connection is None:
        connection = not json or report is not None
    # --json keeps the defaults that programs rely on. People get a new site's: `fair`, and no bids.
    if _is_default(context, "mechanism"):
        names = [*names, *[SITE_DEFAULT] * connection] if json else [SITE_DEFAULT, *_BESIDE_DEFAULT]
    if _is_default(context, "drivers") and SITE_DEFAULT in names and not json:
        drivers = Drivers.SILENT
    limits_kw = [] if limit_kw is None else _limits_kw(limit_kw)
    if not limits_kw and not sweep and not connection:
        fail("give the site limit, as --limit-kw 50, or search with --connection or --sweep.")
    if not 0 <= demand_charge <= _MOST_DEMAND_CHARGE:
        fail(
            f"--demand-charge: {demand_charge:g} is out of range. Give the price of a kW, as 12.5."
        )
    if charger_kw is not None:
        _check_kw("--charger-kw", charger_kw)
    slot_seconds = _slot_seconds(slot)
    if report is not None:
        _check_report(report, [file, load, solar, Path(prices) if prices else None])

    files = Files(
        file,
        columns,
        timezone,
        date_order,
        SessionOptions(session_unit, session_stamps, session_timezone),
    )
    files.warnings += [f"{file.name}: {note}" for note in unheard(files.sessions, drivers)]
    inputs = Inputs(
        visits=files.visits(),
        drivers=drivers,
        zone=files.zone,
        slot_seconds=slot_seconds,
        charger_kw=charger_kw,
        min_amps=min_amps,
        prices=files.prices(
            prices,
            zone,
            unit,
            currency,
            columns=price_columns,
            stamps=price_stamps,
            timezone=price_timezone,
            date_order=price_date_order,
        ),
        demand_charge=demand_charge,
        load_kw=files.power(
            load, SeriesOptions(load_columns, load_unit, load_stamps, load_timezone)
        ),
        solar_kw=files.power(
            solar,
            SeriesOptions(solar_columns, solar_unit, solar_stamps, solar_timezone),
            solar=True,
        ),
    )
    try:
        case = prepare(inputs)
        with err.status("Replaying", refresh_per_second=2) as status:
            comparison = compare(
                case,
                names,
                limits_kw,
                sweep=sweep,
                connection=connection,
                progress=status.update,
            )
    except ReplayError as error:
        fail(str(error))

    assumed = {**files.assumed, **case.assumed}
    source = Source(
        name=printable(file.name),
        currency=files.currency,
        priced=inputs.prices is not None,
        read_as=_read_as(file, files),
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
                "read_as": {
                    "sessions": {"file": source.name, **files.sessions.reading()},
                    **files.read_as,
                },
                "warnings": source.warnings,
            }
        )
    else:
        from csms.cli.replay_text import print_replay

        print_replay(comparison, source)
    if report is not None:
        err.print(f"Wrote {printable(str(report))}", soft_wrap=True)


def _is_default(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name == "DEFAULT"


def _read_as(file: Path, files: "Files") -> dict[str, list[str]]:
    found = {printable(file.name): [printable(line) for line in files.sessions.reading_lines()]}
    for read in files.read_as.values():
        lines = [f"{k[:1].upper()}{k[1:]}: {words}" for k, words in read.items() if k != "file"]
        found.setdefault(read["file"], []).extend(lines)
    return {name: lines for name, lines in found.items() if lines}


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
