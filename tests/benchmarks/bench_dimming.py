"""What firm guarantees cost on a day with no dimming.

python -m tests.benchmarks.bench_dimming

Four simulated cars on 63 A each ask for 15 kWh in five hours, of which the first half is dearer.
"""

import tempfile
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from csms.server.wiring import configure_logging
from simulators.fastclock import run_fast
from tests.csms.dimming.hardware import SITE, bays, opened
from tests.csms.park import START, Park

CARS, KWH, HOURS = 4, 15, 5
PRICES = {"time_of_use": [{"from": "00:00", "price": 0.34}, {"from": "11:30", "price": 0.22}]}


async def day(clock, folder, dimming):
    park = Park(clock, folder)
    try:
        await (opened(park, prices=PRICES) if dimming else park.open(site=SITE, prices=PRICES))
        async with bays(park, CARS) as row:
            for n, charger in enumerate(row.chargers):
                row.plug(n)
                await park.settle(5)
                bay = SimpleNamespace(name=charger.spec.id)
                await park.request(bay, hours=HOURS, values=[{"kwh": KWH, "price": 9}])
            running = park.server.context.site.sessions.by_id.values()
            promised = sum(session.promise.promised_kwh for session in running)
            await park.settle(HOURS * 3600)
            delivered = sum(charger.unplug(1) for charger in row.chargers)
            await park.settle(60)
        paid = sum(session["payment"] for session in await park.items("sessions"))
        print(f"{dimming=}: {promised:.1f} kWh guaranteed, {delivered:.1f} delivered, {paid:.2f}")
    finally:
        await park.close()


if __name__ == "__main__":
    configure_logging("error")
    for dimming in (False, True):
        with tempfile.TemporaryDirectory() as name:
            run_fast(partial(day, folder=Path(name), dimming=dimming), start=START)
