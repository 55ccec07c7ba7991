"""`csms demo`: the server and a simulated car park in one process, on a fast clock."""

import gc
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csms.cli.console import JsonFlag, err, fail, out, print_json, printable
from csms.cli.price_options import (
    CurrencyOption,
    PriceColumnsOption,
    PriceDateOrderOption,
    PricesOption,
    PriceStampsOption,
    PriceTimezoneOption,
    UnitOption,
    ZoneOption,
    prices_from,
)
from csms.cli.session_options import (
    ColumnsOption,
    DateOrderOption,
    DriversOption,
    SessionOptions,
    SessionStampsOption,
    SessionTimezoneOption,
    SessionUnitOption,
    TimezoneOption,
    report,
    sessions_from,
    show_reading,
    unheard,
)
from csms.formats.session_file import Drivers, SessionFile
from simulators.faults.kinds import HELP, parse_faults

if TYPE_CHECKING:
    from csms.demo.run import Summary
    from csms.formats.prices import ReadOptions
    from simulators.scenario import Scenario

_MOST_DAYS = 400


def demo(
    headless: Annotated[
        bool, typer.Option("--headless", help="No live view: run flat out, and summarise.")
    ] = False,
    mechanism: Annotated[
        str | None, typer.Option(help="Who gets power, at what price.  [default: the server's]")
    ] = None,
    scenario_name: Annotated[
        str | None,
        typer.Option(
            "--scenario",
            metavar="workplace|depot",
            help="What to play. Default: depot for V2G mechanisms, and else workplace.",
        ),
    ] = None,
    sessions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A session export to play: CSV, xlsx or ACN-Data."),
    ] = None,
    columns: ColumnsOption = None,
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    session_unit: SessionUnitOption = None,
    session_stamps: SessionStampsOption = None,
    session_timezone: SessionTimezoneOption = None,
    drivers: DriversOption = Drivers.EXACT,
    prices: PricesOption = None,
    zone: ZoneOption = None,
    unit: UnitOption = None,
    currency: CurrencyOption = None,
    price_columns: PriceColumnsOption = None,
    price_stamps: PriceStampsOption = None,
    price_timezone: PriceTimezoneOption = None,
    price_date_order: PriceDateOrderOption = None,
    limit_kw: Annotated[
        float | None, typer.Option(help="The site's limit, in place of the scenario's.")
    ] = None,
    seed: Annotated[
        int, typer.Option(help="Chooses the cars, their stays and values, and the faults.")
    ] = 0,
    faults: Annotated[str | None, typer.Option(metavar="KINDS", help=HELP)] = None,
    speed: Annotated[
        float, typer.Option(help="Simulated seconds in each real second of the live view.")
    ] = 120,
    compare: Annotated[
        bool | None,
        typer.Option(
            help="Play the same day under equal-share too, and show both. Not with --json."
            "  [default: for an invented day without faults]"
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Watch a simulated car park run by the real server, in the terminal and in a browser."""
    for flag, number in (("--limit-kw", limit_kw), ("--speed", speed)):
        if number is not None and not 0 < number <= 1e6:
            fail(f"{flag}: {number:g} is out of range. Give a number above 0, up to a million.")
    if compare and as_json:
        fail("--compare is for reading. With --json, run each mechanism by itself.")
    gc.disable()  # Imports make many objects and little garbage.
    try:
        kinds = parse_faults(faults)
    except ValueError as error:
        fail(f"--faults: {error}")
    mechanism = _live_mechanism(mechanism)
    how = SessionOptions(session_unit, session_stamps, session_timezone)
    if sessions is None:
        if how != SessionOptions():
            fail("The --session- options describe a file. Give --sessions too.")
        if (columns, date_order) != (None, None) or (timezone is not None and prices is None):
            fail("--columns, --timezone and --date-order describe a file. Give --sessions too.")
        if drivers is Drivers.STATED:
            fail("--drivers stated says what a file's columns say. Give --sessions too.")
        scenario = _invented(scenario_name, mechanism, seed, limit_kw)
        scenario = scenario.silenced() if drivers is Drivers.SILENT else scenario
    elif scenario_name is not None:
        fail("--scenario and --sessions each say what to play. Give only one.")
    else:
        file = sessions_from(sessions, columns, timezone, date_order, how)
        scenario = _recorded(sessions, file, timezone, seed, limit_kw, drivers)

    from csms.formats.prices import ReadOptions

    options = ReadOptions(
        zone=zone,
        timezone=price_timezone,
        site_timezone=timezone,
        unit=unit,
        currency=currency,
        columns=price_columns,
        stamps=price_stamps,
        date_order=price_date_order,
        beside_sessions=True,
    )
    scenario = _with_prices(scenario, prices, options)

    from csms.demo.run import run_demo
    from csms.server.process import prepare_for_many_chargers

    prepare_for_many_chargers()
    gc.enable()
    screen = err if as_json else out
    try:
        if headless or not screen.is_terminal:
            summary = run_demo(scenario, mechanism, faults=kinds, seed=seed)
        else:
            from csms.demo.view import LiveView

            view = LiveView(screen, scenario, mechanism, speed)
            summary = run_demo(
                scenario,
                mechanism,
                faults=kinds,
                seed=seed,
                speed=speed,
                watch=view.watch,
                announce=view.announce,
            )
    except KeyboardInterrupt:
        err.print("Stopped before the last car had left.")
        raise typer.Exit(130) from None
    if as_json:
        print_json(summary)
    else:
        from csms.demo.view import summary_table

        out.print(summary_table(summary))
    for note in summary.notes:
        err.print(f"warning: {printable(note)}", soft_wrap=True)
    if not as_json and (compare or (compare is None and sessions is None and not kinds)):
        _compare(scenario, summary, kinds, seed)


def _compare(scenario: "Scenario", summary: "Summary", faults: Collection[str], seed: int) -> None:
    from csms.demo.comparison import BASELINE, comparison_table
    from csms.demo.run import run_demo

    if summary.mechanism != BASELINE:
        with suppress(KeyboardInterrupt), out.status("Playing the same day under equal sharing"):
            out.print(
                comparison_table(summary, run_demo(scenario, BASELINE, faults=faults, seed=seed))
            )


def _live_mechanism(name: str | None) -> str:
    from csms.config import DEFAULT_MECHANISM
    from mechanisms.market import MarketError
    from mechanisms.registry import lookup

    name = DEFAULT_MECHANISM if name is None else name
    try:
        if lookup(name).hindsight:
            fail(f"--mechanism: {name} must know the future, so only `csms clear` can run it.")
    except MarketError as error:
        fail(f"--mechanism: {error}")
    return name


def _invented(name: str | None, mechanism: str, seed: int, limit_kw: float | None) -> "Scenario":
    from simulators.depot import depot_night
    from simulators.workplace import workplace_day

    scenarios = {"workplace": workplace_day, "depot": depot_night}
    if name is None:
        name = "depot" if "v2g" in mechanism else "workplace"
    if name not in scenarios:
        fail(f"--scenario: {name!r} is not known. Choose from: {', '.join(scenarios)}")
    return scenarios[name](seed, limit_kw)


def _recorded(
    path: Path,
    file: SessionFile,
    timezone: str | None,
    seed: int,
    limit_kw: float | None,
    drivers: Drivers,
) -> "Scenario":
    from csms.demo.history import scenario_from

    first, last = file.stays[0], file.stays[-1]
    if (last.arrival - first.arrival).days >= _MOST_DAYS:
        fail(
            f"{path}: line {last.line}: it is over {_MOST_DAYS} days after line {first.line}, "
            "too long to play. Check their dates, split the file, or use `csms replay`."
        )
    show_reading(path, file)
    report(path, file)
    for warning in unheard(file, drivers):
        err.print(printable(f"warning: {path}: {warning}"), soft_wrap=True)
    name = printable(path.name)
    return scenario_from(
        file.stays, name=name, seed=seed, limit_kw=limit_kw, timezone=timezone, drivers=drivers
    )


def _with_prices(scenario: "Scenario", given: str | None, options: "ReadOptions") -> "Scenario":
    from csms.demo.prices import covers, priced
    from csms.formats.prices import Series
    from csms.formats.timestamps import iso

    if options.currency is not None:
        if not re.fullmatch("[A-Z]{3}", code := options.currency.strip().upper()):
            fail("--currency: use three letters, such as EUR.")
        scenario = replace(scenario, currency=code)
    prices = prices_from(given, options)
    if isinstance(prices, Series):
        how = [f"{label.capitalize()}: {words}." for label, words in prices.read_as.items()]
        for note in filter(None, (" ".join(how), *prices.notes)):
            err.print(printable(f"note: {given}: {note}"), soft_wrap=True)
        if not covers(prices, scenario):
            warning = (
                f"warning: {given} runs from {iso(prices.periods[0].start)} to "
                f"{iso(prices.periods[-1].end)}, and lacks prices for some of the time with cars, "
                f"{iso(scenario.start)} to {iso(scenario.end)}. There, the same time of an earlier "
                "day counts, or else the nearest price."
            )
            err.print(printable(warning), soft_wrap=True)
    return scenario if prices is None else priced(scenario, prices)
