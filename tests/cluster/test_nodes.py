"""Relaying, handing on, and doing without the database."""

import asyncio
import time
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

import psycopg
import pytest

from simulators.meter import SiteMeter
from tests.chaos import checks
from tests.cluster.nodes import (
    PATIENCE_S,
    Roaming,
    all_leave,
    commissioned,
    controller_of,
    started,
    write_site,
)
from tests.mosquitto import until
from tests.postgres import free_port

PASSWORD = "correct-horse"


def sql(server, statement):
    options = f"-c search_path={server['database_schema']}"
    with psycopg.connect(server["database"], options=options) as db:
        return db.execute(statement).fetchone()[0]


async def test_the_api_and_the_console_work_through_a_node_that_relays(tmp_path, on_postgres):
    with started(write_site(tmp_path / "site.toml", on_postgres, name="Quayside"), 2) as nodes:
        controller = await controller_of(nodes)
        (relay,) = (node for node in nodes if node is not controller)
        async with relay.http() as through, controller.http() as direct:
            (await through.put("/api/v1/limits/heat-pump", json={"kw": 11})).raise_for_status()
            assert "heat-pump" in (await direct.get("/api/v1/limits")).text

            del through.headers["Authorization"]
            assert (await through.get("/api/v1/limits")).status_code == 401
            (told,) = await until(lambda: controller.events("No operator"), PATIENCE_S)
            link = urlsplit(told["event"].split()[-1])
            page = await through.get(f"{link.path}?{link.query}", follow_redirects=True)
            assert page.status_code == 200
            assert 'type="password"' in page.text


async def test_sigterm_hands_the_lease_on_and_leaves_chargers_within_the_limit(
    tmp_path, on_postgres
):
    meter = SiteMeter(limit_amps=20)
    config = write_site(tmp_path / "site.toml", on_postgres)
    with started(config, 2) as nodes:
        first = await controller_of(nodes)
        (second,) = (node for node in nodes if node is not first)
        early, late = chargers = [Roaming(name, "1.6", meter, [first, second]) for name in "AB"]
        transactions = checks.watch_transactions(chargers)
        async with commissioned(chargers):
            early.arrive()
            await early.powered()
            first.process.terminate()
            since = time.monotonic()
            assert await asyncio.to_thread(first.process.wait, PATIENCE_S) == 0
            await controller_of([second])
            print(f"SIGTERM: another node serves after {time.monotonic() - since:.1f} s")
            late.arrive()
            await late.powered()
            print(f"SIGTERM: a new car has power after {time.monotonic() - since:.1f} s")

            # With no successor, the lease shows whether it was given up or left to run out.
            second.process.terminate()
            assert await asyncio.to_thread(second.process.wait, PATIENCE_S) == 0
            left_s = "SELECT expires_at - extract(epoch FROM clock_timestamp()) FROM lease"
            assert sql(on_postgres, left_s) <= 0
            late.unplug(1)
            late.arrive()
            await asyncio.sleep(1)
            assert late.station.connectors[1].taken_kwh(late.now()) == 0
            assert meter.load(time.time()).kw > 0

            second.start()
            await all_leave(chargers)
            sessions = await second.all_of("sessions")
    assert [*checks.overloads(meter), *checks.wrong_sessions(transactions, sessions)] == []


async def test_a_node_restarted_within_its_old_lease_does_not_relay_to_itself(
    tmp_path, on_postgres
):
    ports = {"ocpp_port": free_port(), "http_port": free_port()}
    with started(write_site(tmp_path / "site.toml", on_postgres | ports)) as (node,):
        await controller_of([node])
        node.kill()
        sql(on_postgres, "UPDATE lease SET expires_at = expires_at + 3600 RETURNING epoch")
        node.start()
        assert "own address" in await until(lambda: node.role, PATIENCE_S)
        sql(on_postgres, "UPDATE lease SET expires_at = 0 RETURNING epoch")
        await controller_of([node])
        assert await node.all_of("sessions") == []


@asynccontextmanager
async def cable(port):
    """A port that leads to the given one while the event is set, and else is silent."""
    whole, writers = asyncio.Event(), []
    whole.set()

    async def pour(source, sink):
        with suppress(OSError):
            while data := await source.read(65536):
                await whole.wait()
                sink.write(data)
        sink.close()

    async def carry(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        writers.extend((writer, far_writer))
        await asyncio.gather(pour(reader, far_writer), pour(far_reader, writer))

    async with await asyncio.start_server(carry, "127.0.0.1", 0) as server:
        try:
            yield server.sockets[0].getsockname()[1], whole
        finally:
            whole.set()
            for writer in writers:
                writer.close()


async def test_a_controller_cut_off_from_the_database_confirms_no_start_and_steps_down(
    tmp_path, on_postgres
):
    meter = SiteMeter(limit_amps=20)
    async with cable(urlsplit(on_postgres["database"]).port) as (port, whole):
        url = f"postgresql://csms:{PASSWORD}@127.0.0.1:{port}/postgres"
        with started(write_site(tmp_path / "site.toml", on_postgres | {"database": url})) as nodes:
            node, charger = await controller_of(nodes), Roaming("A", "2.0.1", meter, nodes)
            transactions = checks.watch_transactions([charger])
            async with commissioned([charger]):
                whole.clear()
                visit = charger.arrive()
                await until(lambda: visit.running and not charger.online, PATIENCE_S)
                assert node.events("no longer in control")
                assert not visit.confirmed.is_set()
                assert meter.peak_kw == 0

                whole.set()
                await charger.powered()
                await all_leave([charger])
                assert visit.confirmed.is_set()
            assert list(checks.wrong_sessions(transactions, await node.all_of("sessions"))) == []
    assert PASSWORD not in node.log.read_text()


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://csms:{password}@127.0.0.1:{port}/postgres",
        "postgresql://csms@127.0.0.1:{port}/postgres?password={password}",
        "postgresql://csms:{password}@127.0.0.1:no-port/postgres",
        "postgresql://csms:a@{password}@127.0.0.1:{port}/postgres",
        "mysql://csms:{password}@127.0.0.1:{port}/postgres",
    ],
)
def test_a_database_that_cannot_be_opened_ends_the_start_without_showing_its_password(
    tmp_path, csms, address
):
    url = address.format(password=PASSWORD, port=free_port())
    write_site(tmp_path / "site.toml", {"database": url})
    done = csms("serve", "--log-level", "debug")
    said = "".join((done.stdout + done.stderr).split())
    assert done.returncode != 0
    assert "[server]database" in said
    assert [word for word in (PASSWORD, "Traceback", "serving") if word in said] == []
