"""One node's part in one site on PostgreSQL: control it, or relay to the node that does."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from uuid import uuid4

import structlog

from csms.config import Config
from csms.server.ports import Ports, StartError, port_numbers
from csms.server.relay import relaying
from csms.server.wiring import Server, running
from csms.site.records import StoreError
from csms.store import leases
from csms.store.database import Database

log = structlog.get_logger()

POLL_SECONDS = 1


async def take_part(
    config: Config,
    ports: Ports,
    *,
    host: str,
    admin_token: str,
    on_control: Callable[[Server], Awaitable[None]],
) -> None:
    """Until cancelled. `host` is where the other nodes reach this one."""
    me = leases.Holder(str(uuid4()), host, port_numbers(ports))
    database = Database(config.server.database, config.server.database_schema)
    try:
        try:
            await database.open()
        except StoreError as error:
            raise StartError(f"[server] database: {error}") from error
        complaint = None
        while True:
            try:
                term = await database.run(lambda db: leases.contend(db, me))
                complaint = None
                while term.holder != me:
                    term = await _follow(ports, database, me, term)
                await _control(config, ports, database, term.epoch, admin_token, on_control)
            except (StoreError, StartError) as error:
                if isinstance(error, StartError) and not isinstance(error.__cause__, StoreError):
                    raise
                if complaint is None:
                    log.error("no database; chargers keep their last profiles", cause=str(error))
                complaint = error
                await asyncio.sleep(POLL_SECONDS)
    finally:
        await database.close()


async def _control(
    config: Config,
    ports: Ports,
    database: Database,
    epoch: int,
    admin_token: str,
    on_control: Callable[[Server], Awaitable[None]],
) -> None:
    """Each term starts from what is stored, as after a crash."""
    renewal = asyncio.create_task(_renew(database, epoch))
    try:
        async with running(config, admin_token=admin_token, ports=ports, epoch=epoch) as server:
            await on_control(server)
            lost = asyncio.create_task(server.context.database.lost.wait())
            try:
                await asyncio.wait([renewal, lost], return_when=asyncio.FIRST_COMPLETED)
            finally:
                lost.cancel()
            log.warning("no longer in control", epoch=epoch)
            # At once: a tidy stop takes seconds, and would refuse starts that a successor can store.
            for connection in list(server.context.listener.connections.values()):
                connection.drop()
            await server.context.controller.dispatcher.close()
    finally:
        renewal.cancel()
        with suppress(StoreError):
            await database.run(lambda db: leases.extend(db, epoch, 0))


async def _renew(database: Database, epoch: int) -> None:
    """Ends when the lease may have, even if the database never answers."""
    now = asyncio.get_running_loop().time
    with suppress(StoreError, TimeoutError):
        async with asyncio.timeout(leases.LEASE_SECONDS) as deadline:
            while True:
                asked_at = now()
                if not await database.run(lambda db: leases.extend(db, epoch)):
                    return
                deadline.reschedule(asked_at + leases.LEASE_SECONDS)
                await asyncio.sleep(POLL_SECONDS)


async def _follow(
    ports: Ports, database: Database, me: leases.Holder, term: leases.Term
) -> leases.Term:
    """Returns the next term."""
    # A node that was killed and restarted finds its own address, and must not relay to itself.
    mine = (term.holder.host, term.holder.ports) == (me.host, me.ports)
    if mine:
        log.warning("waiting for a lease that names this node's own address", host=me.host)
    else:
        log.info("relaying", to=term.holder.host, epoch=term.epoch, **me.ports)
    async with relaying({} if mine else ports, term.holder):
        while True:
            await asyncio.sleep(POLL_SECONDS)
            if (current := await database.run(lambda db: leases.contend(db, me))) != term:
                return current
