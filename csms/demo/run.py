"""Runs a scenario against the real server on the fast clock, and sums up both sides' books."""

import asyncio
import math
import secrets
from collections.abc import Callable, Collection, Coroutine
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from csms.config import Config
from csms.demo.outcomes import CarOutcome, car_outcomes
from csms.demo.prices import prices_table
from csms.server.wiring import configure_logging, running
from simulators.api import Api, http_client
from simulators.carpark import CarPark
from simulators.chargers.spec import ChargerSpec
from simulators.fastclock import run_fast
from simulators.faults.mix import Faults
from simulators.promises import Promises
from simulators.scenario import Scenario, Stay

Watcher = Callable[[CarPark], Coroutine[Any, Any, None]]

_NEAR_KWH = 0.01
"""A car that lacks no more than this has its charge."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    """What `--json` prints. See docs/researcher/simulators.md for who measures each figure."""

    scenario: str
    mechanism: str
    currency: str
    stays: int
    sessions: int
    ocpp_versions: list[str]
    demand_kwh: float
    energy_kwh: float
    exported_kwh: float
    exported_kwh_by_version: dict[str, float]
    stayed: int
    stayed_and_charged: int
    below_floor: int
    billed_kwh: float
    credited_kwh: float
    cost: float
    payments: float
    drivers_value: float | None
    """What the energy was worth to the drivers, by the scenario's own values, if all have some."""
    ledger_total: float
    ledger_balanced: bool
    promises_kept: int
    promises_declined: int
    promises_broken: int
    limit_kw: float
    peak_kw: float
    peak_amps: float
    peak_export_kw: float
    uncontrolled_peak_kw: float
    overloads: int
    overloads_among_obedient: int
    faults: dict[str, int]
    disobedient: list[str]
    profiles_sent: int
    profiles_rejected: int
    violations: int
    call_errors: int
    requests_failed: int
    alerts: int
    notes: list[str]
    cars: list[CarOutcome]


def run_demo(
    scenario: Scenario,
    mechanism: str,
    *,
    faults: Collection[str] = (),
    seed: int = 0,
    speed: float | None = None,
    watch: Watcher | None = None,
    announce: Callable[[str], None] | None = None,
) -> Summary:
    """Play the scenario to its end. `watch` runs alongside, and is cancelled then.

    With `announce`, visitors are welcome, and it is told the address at which they come in.
    """
    configure_logging(level="warning")

    async def main(clock: Callable[[], float]) -> Summary:
        token, park = secrets.token_urlsafe(), CarPark(scenario, clock)
        mix = Faults(park.chargers.values(), park.meter, faults, seed=seed)
        park.alongside.append(mix.run)
        async with (
            running(config, clock=clock, admin_token=token) as server,
            http_client(f"http://127.0.0.1:{server.http_port}", token) as client,
        ):
            api, promises = Api(client), Promises()
            park.alongside.append(lambda: promises.watch(park, api, config.site.slot))
            if announce:
                from csms.demo.visitors import Visitors

                announce(await Visitors(server, park).welcome())
            async with asyncio.TaskGroup() as group:
                watching = group.create_task(watch(park)) if watch else None
                await park.play(f"ws://127.0.0.1:{server.ocpp_port}/ocpp", api)
                if watching:
                    watching.cancel()
            return await _sum_up(park, mix, promises, api, mechanism, server.profiles_sent)

    with TemporaryDirectory(prefix="csms-demo-") as folder:
        config = site_config(scenario, mechanism, Path(folder) / "csms.db")
        return run_fast(main, start=scenario.start, speed=speed)


def site_config(scenario: Scenario, mechanism: str, database: Path) -> Config:
    """What an operator would write in site.toml for this car park."""
    return Config.model_validate(
        {
            "site": {
                "name": scenario.name[:128],
                "timezone": scenario.timezone,
                "currency": scenario.currency,
                "voltage": scenario.volts,
                "mechanism": mechanism,
                **_finite(scenario, "limit_kw", "limit_amps", "export_limit_kw"),
            },
            "circuits": [
                {"id": c.id, "parent": c.parent, **_finite(c, "limit_kw", "limit_amps")}
                for c in scenario.circuits
            ],
            "prices": prices_table(scenario, database.parent),
            "server": {
                "host": "127.0.0.1",
                "ocpp_port": 0,
                "http_port": 0,
                "database": f"sqlite:///{database}",
                "meter_interval": "5m",
                "heartbeat_interval": "1h",
            },
            "access": {"unknown_tags": "accept"},
            "chargers": [charger_table(spec) for spec in scenario.chargers],
        }
    )


def charger_table(spec: ChargerSpec) -> dict[str, Any]:
    return {
        "id": spec.id,
        "phases": spec.phases,
        "voltage": spec.volts,
        **({"dc_kw": spec.dc_kw} if spec.dc else {"max_amps": spec.max_amps}),
        "connectors": spec.connectors,
        "station_amps": spec.station_amps,
        "circuit": spec.circuit,
        "wiring": [f"L{phase + 1}" for phase in spec.wiring],
        "discharge": "negative-limit" if spec.negative_limits else "off",
    }


def _finite(source: object, *limits: str) -> dict[str, float]:
    return {key: value for key in limits if (value := getattr(source, key)) < math.inf}


def _value(stay: Stay, kwh: float) -> float:
    total = 0.0
    for block in stay.values:
        total += max(0.0, min(block.kwh, kwh)) * block.price
        kwh -= block.kwh
    return total


async def _sum_up(
    park: CarPark, mix: Faults, promises: Promises, api: Api, mechanism: str, profiles_sent: int
) -> Summary:
    scenario, meter, tally = park.scenario, park.meter, park.tally
    sessions, ledger = await api.all_of("sessions"), await api.all_of("ledger")
    owed = {session["id"]: Decimal(str(session["payment"] or 0)) for session in sessions}
    booked = dict.fromkeys(owed, Decimal(0))
    for entry in ledger:
        booked[entry["session"]] = booked.get(entry["session"], 0) + Decimal(str(entry["amount"]))
    stayed = [stay for stay in scenario.stays if stay.leaves >= stay.departure]
    return Summary(
        scenario=scenario.name,
        mechanism=mechanism,
        currency=scenario.currency,
        stays=len(scenario.stays),
        sessions=sum(session["state"] == "ended" for session in sessions),
        ocpp_versions=sorted(tally.transactions),
        demand_kwh=round(scenario.demand_kwh, 3),
        energy_kwh=round(park.energy_kwh, 3),
        exported_kwh=round(sum(park.exported_kwh.values()), 3),
        exported_kwh_by_version={v: round(kwh, 3) for v, kwh in park.exported_kwh.items()},
        stayed=len(stayed),
        stayed_and_charged=sum(
            park.delivered_kwh[stay] >= stay.car.demand_kwh - _NEAR_KWH for stay in stayed
        ),
        below_floor=sum(
            kwh
            < min(stay.car.arrival_kwh, stay.battery.min_kwh if stay.battery else math.inf) - 1e-6
            for stay, kwh in park.lowest_kwh.items()
        ),
        billed_kwh=round(sum(session["energy_wh"] for session in sessions) / 1000, 3),
        credited_kwh=round(sum(session["exported_wh"] for session in sessions) / 1000, 3),
        cost=round(park.cost, 2),
        payments=float(sum(owed.values())),
        drivers_value=round(sum(map(_value, park.delivered_kwh, park.delivered_kwh.values())), 2)
        if all(stay.values for stay in scenario.stays)
        else None,
        ledger_total=float(sum(booked.values())),
        ledger_balanced=booked == owed,
        promises_kept=promises.kept,
        promises_declined=promises.declined,
        promises_broken=len(promises.broken),
        limit_kw=round(scenario.most_kw, 3),
        peak_kw=round(meter.peak_kw, 3),
        peak_amps=round(meter.peak_amps, 2),
        peak_export_kw=round(meter.peak_export_kw, 3),
        uncontrolled_peak_kw=round(max(load.kw for load in scenario.uncontrolled_loads()), 3),
        overloads=len(meter.overloads),
        overloads_among_obedient=len(mix.obedient_meter.overloads),
        faults=dict(mix.counts),
        disobedient=mix.disobedient,
        profiles_sent=profiles_sent,
        profiles_rejected=tally.profiles_rejected,
        violations=tally.violations,
        call_errors=tally.call_errors,
        requests_failed=park.requests_failed,
        alerts=len(await api.all_of("alerts")),
        notes=[*tally.notes, *promises.broken],
        cars=car_outcomes(park.delivered_kwh, sessions),
    )
