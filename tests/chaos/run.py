"""Play one random site through its faults, and say what went wrong."""

import asyncio
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog

from simulators.api import Api, http_client
from simulators.carpark import CarPark
from simulators.fastclock import run_fast
from simulators.faults.mix import Faults
from tests.chaos import checks
from tests.chaos.fuses import Fuses
from tests.chaos.manager import Layout, Manager
from tests.chaos.server import TOKEN, UnreliableServer
from tests.chaos.sites import DAY_S, START

PACE_S = 4 * 3600
_THE_CRASH = "the server has crashed"  # What its database says to a server that we have crashed.


@dataclass
class Outcome:
    problems: list[str]
    counts: Counter


def play(site, *, trace=False):
    """With `trace`, print the server's log by the simulated clock."""
    errors = []

    async def main(clock):
        _watch_log(errors, clock, trace)
        asyncio.get_running_loop().set_exception_handler(
            lambda _, context: errors.append(f"{context['message']}: {context.get('exception')!r}")
        )
        async with UnreliableServer(site, clock, Path(folder)) as server:
            return await _play(site, server, clock)

    logging_before = structlog.get_config()
    try:
        with TemporaryDirectory(prefix="csms-chaos-") as folder:
            outcome = run_fast(main, start=START)
    finally:
        structlog.configure(**logging_before)
    outcome.problems += [f"error: {error}" for error in errors]
    return outcome


async def _play(site, server, clock):
    park = CarPark(site.scenario, clock)
    chargers = list(park.chargers.values())
    faults = Faults(chargers, park.meter, site.faults, seed=site.seed, pace_s=PACE_S)
    transactions = checks.watch_transactions(chargers)
    url = f"ws://127.0.0.1:{server.ocpp_port}/ocpp"
    park.alongside += [faults.run, server.misbehave]
    async with http_client(f"http://127.0.0.1:{server.http_port}", TOKEN) as client:
        api, layout = Api(client), Layout.of(server.config)
        obedient = [c for c in chargers if c.spec.id not in faults.disobedient]
        fuses = Fuses(faults.obedient_meter, obedient, faults, site, layout, clock)
        all_fuses = Fuses(park.meter, chargers, faults, site, layout, clock)
        manager = Manager(site, layout, (fuses, all_fuses), client, clock)
        park.alongside += [fuses.run, all_fuses.run, manager.run] if site.managed else []
        await park.play(url, api)
        # The rest of the last day is calm, so that every backlog is delivered.
        await server.recover()
        links = [asyncio.create_task(charger.run(url)) for charger in chargers]
        await asyncio.sleep(START + site.days * DAY_S - clock())
        for link in links:
            link.cancel()
        await asyncio.wait(links)
        sessions, ledger = await api.all_of("sessions"), await api.all_of("ledger")
        alerts = await api.all_of("alerts")
    await server.stop()

    tally = park.tally
    problems = [
        *checks.overloads(faults.obedient_meter),
        *manager.problems,
        *checks.wrong_sessions(transactions, sessions),
        *checks.needless_holds(sessions, faults.dealt),
        *checks.wrong_total(park.energy_kwh, sessions),
        *checks.wrong_ledger(sessions, ledger, site.top_value),
        *(f"error: {a['message']}" for a in alerts if a["kind"] in ("mechanism", "control")),
    ]
    if tally.violations or tally.call_errors:
        problems.append(
            f"error: {tally.violations} invalid frames, {tally.call_errors} CALLERRORs: {tally.notes}"
        )
    counts = Counter(
        {
            "sites": 1,
            "site-days": site.days,
            "stays": len(site.scenario.stays),
            "sessions": len(sessions),
            "bills held": sum(bool(session["held"]) for session in sessions),
            "kWh": round(park.energy_kwh),
            "kWh given back": round(sum(park.exported_kwh.values())),
            "sessions on DC": sum(park.chargers[t.charger].spec.dc for t in transactions),
            "kWh wanted": round(site.scenario.demand_kwh),
            "sites with a disobedient charger": bool(faults.disobedient),
            "overloads among all chargers": len(park.meter.overloads),
            "overloads among those that obey": len(faults.obedient_meter.overloads),
            **{f"sessions over {v}": n for v, n in sorted(tally.transactions.items())},
            **{f"server {name}": n for name, n in server.counts.items()},
            **faults.counts,
            **manager.counts,
            "changes that needed a cut": fuses.cuts,
        }
    )
    return Outcome(problems, counts)


def _watch_log(errors, clock, trace):
    def note(_, level, event):
        if level in ("error", "exception") and _THE_CRASH not in event.values():
            errors.append(str(structlog.processors.format_exc_info(None, level, event)))
        if trace:
            print(checks.iso(clock()), event)
        raise structlog.DropEvent

    structlog.configure(processors=[note], wrapper_class=structlog.make_filtering_bound_logger(20))
