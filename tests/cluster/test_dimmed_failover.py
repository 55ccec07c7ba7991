"""A dimming, when the node that heard the contact is killed. Nodes and PostgreSQL are real."""

import time

from simulators.meter import SiteMeter
from tests.cluster.nodes import (
    PATIENCE_S,
    Roaming,
    commissioned,
    controller_of,
    started,
    write_site,
)
from tests.mosquitto import until
from tests.postgres import postgres


async def test_the_node_that_takes_over_keeps_the_site_dimmed_and_logs_the_gap(tmp_path):
    with postgres() as database:
        config = write_site(tmp_path / "site.toml", {"database": database.url}, mechanism="fair")
        config.write_text(config.read_text() + '\n[dimming]\nsource = "http"\nlimit_kw = 4.2\n')
        with started(config, 2) as nodes:
            first, meter = await controller_of(nodes), SiteMeter()
            charger = Roaming("BAY-1", "1.6", meter, nodes)
            async with commissioned([charger]):
                async with first.http() as http:
                    assert (await http.post("/api/v1/dimming/contact", content="1")).is_success
                first.kill()
                second = await controller_of([node for node in nodes if node is not first])
                charger.arrive()
                await until(lambda: meter.load(time.time()).kw > 1, PATIENCE_S)
                [entry] = await second.all_of("dimmings")
    assert meter.peak_kw <= 4.2
    assert (entry["cause"], entry["ended"]) == ("contact", None)
    assert "server_down" in [gap["kind"] for gap in entry["gaps"]]
