"""`csms fleet`: simulated chargers against any central system, in real time."""

import math
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlsplit

import typer

from csms.cli.console import JsonFlag, err, fail, out, print_json, printable
from simulators.faults.kinds import HELP, parse_faults

if TYPE_CHECKING:
    from simulators.chargers.engine import Charger
    from simulators.fleet import Fleet

_MOST_LISTED = 20


def fleet(
    url: Annotated[
        str, typer.Option(help="The central system. Each charger adds /<its id>.")
    ] = "ws://127.0.0.1:9000/ocpp",
    chargers: Annotated[int, typer.Option(min=1, max=10_000, help="How many chargers.")] = 4,
    ocpp: Annotated[str, typer.Option(help="Versions, taken in turn.")] = "1.6,2.0.1",
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop then, and not only at Ctrl-C.")
    ] = None,
    password: Annotated[
        str | None, typer.Option(help="For HTTP Basic, the same on every charger.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Chooses the cars, their stays and the faults.")] = 0,
    faults: Annotated[str | None, typer.Option(metavar="KINDS", help=HELP)] = None,
    try_out: Annotated[
        bool,
        typer.Option(
            "--try-out",
            help="Play the driver yourself: SIM-001 waits for a start by phone, the others' cards"
            " open the driver's page, and stays are short.",
        ),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Connect simulated chargers, with cars that come and go, to any central system."""
    import asyncio

    from simulators.chargers.engine import LINKS
    from simulators.fleet import Fleet, Unreachable

    versions = [version.strip() for version in ocpp.split(",")]
    for version in versions:
        if version not in LINKS:
            fail(f"--ocpp: {version!r} is not a simulated version. Choose from: {', '.join(LINKS)}")
    if duration is not None and not 0 < duration < math.inf:
        fail(f"--duration: {duration:g} is not a number of seconds above 0.")
    _check_url(url)
    try:
        kinds = parse_faults(faults)
    except ValueError as error:
        fail(f"--faults: {error}")
    simulated = Fleet(
        chargers,
        versions,
        clock=time.time,
        password=password,
        seed=seed,
        faults=kinds,
        try_out=try_out,
    )
    _introduce(simulated)

    async def run() -> None:
        commentary = asyncio.create_task(_comment_on(simulated))
        try:
            await simulated.run(url, duration)
        finally:
            commentary.cancel()

    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(run())
    except Unreachable as error:
        fail(f"no charger could connect to {url}: {error}. {_cure(str(error))}")
    if as_json:
        print_json(simulated.summary())
    else:
        _print_summary(simulated.summary())


def _introduce(simulated: "Fleet") -> None:
    if not simulated.try_out:
        err.print("To open these cars' pages as their driver, add --try-out.", soft_wrap=True)
        return
    for charger in simulated.chargers[:_MOST_LISTED]:
        name, card = charger.spec.id, simulated.card(charger)
        car = f"shows the card {card}" if card else "has no card, and waits for a start by phone"
        err.print(f"{name}: its car {car}. Its page is /bay/{name}/1", soft_wrap=True)


def _check_url(url: str) -> None:
    from websockets.exceptions import InvalidURI
    from websockets.uri import parse_uri

    try:
        parse_uri(url).host.encode("idna")
    except (InvalidURI, ValueError):
        fail(f"--url: {url!r} is not a WebSocket address, such as ws://127.0.0.1:9000/ocpp")
    parts = urlsplit(url)
    if parts.query or parts.username:
        fail("--url: leave out any query or login. The id ends the path, and --password logs in.")


def _cure(trouble: str) -> str:
    if "HTTP 401" in trouble:
        return "Give the chargers' password with --password."
    if "HTTP 403" in trouble or "HTTP 404" in trouble:
        return "Check the path, and that the server admits chargers named SIM-001 and up."
    if "does not speak" in trouble:
        return "Choose another version with --ocpp."
    return "Check that the server is running, and that this is its OCPP address."


async def _comment_on(simulated: "Fleet") -> None:
    """Print what changes: for each charger in a small fleet, and in total for a large one."""
    import asyncio

    listed = len(simulated.chargers) <= _MOST_LISTED
    shown: dict[str, str] = {}
    while True:
        await asyncio.sleep(0.5 if listed else 3)
        if listed:
            lines = {f"{c.spec.id} {c.spec.version:<5}": _doing(c) for c in simulated.chargers}
        else:
            lines = {"fleet": _totals(simulated)}
        for name, line in lines.items():
            if shown.get(name) != line:
                err.print(f"{time.strftime('%X')}  {name}  {printable(line)}", soft_wrap=True)
        shown = lines


def _doing(charger: "Charger") -> str:
    if not charger.online:
        return f"offline, retrying: {charger.trouble}" if charger.trouble else "connecting"
    if charger.registration is None:
        return "booting"
    if not charger.accepted:
        return f"boot answered {charger.registration}: the server has yet to admit this charger"
    connector, visit = charger.station.connectors[1], charger.visits.get(1)
    if visit and not visit.tag and not visit.running:
        return "plugged in, waiting for a start by phone"
    if visit and visit.refused:
        return f"the server refused tag {visit.tag}"
    if kw := connector.flow.start_kw:
        return f"charging at {kw:.1f} kW, offered {connector.offer.amps:.1f} A"
    return connector.state.value


def _totals(simulated: "Fleet") -> str:
    chargers = simulated.chargers
    return (
        f"{sum(c.online for c in chargers)} of {len(chargers)} online, "
        f"{sum(c.accepted for c in chargers)} accepted, "
        f"{sum(len(c.visits) for c in chargers)} cars, "
        f"{simulated.meter.load(simulated.clock()).kw:.1f} kW"
    )


def _print_summary(summary: dict[str, Any]) -> None:
    lines = (
        "Chargers accepted  {accepted} of {chargers}",
        "Sessions           {sessions} ({tags_refused} tags refused)",
        "Energy             {energy_kwh:.3f} kWh, at up to {peak_kw:.1f} kW",
        "Profiles           {profiles_accepted} accepted, {profiles_rejected} rejected",
        "From the server    {call_errors} CALLERRORs, {violations} protocol violations",
    )
    for line in lines:
        out.print(line.format(**summary), soft_wrap=True)
    if summary["faults"]:
        struck = ", ".join(f"{kind} {count}" for kind, count in summary["faults"].items())
        out.print(f"Faults             {struck}", soft_wrap=True)
    if summary["disobedient"]:
        out.print(f"Disobedient        {', '.join(summary['disobedient'])}", soft_wrap=True)
    for note in summary["notes"]:
        out.print(f"  {printable(note)}", soft_wrap=True)
