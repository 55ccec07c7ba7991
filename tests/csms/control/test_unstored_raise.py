"""A raise that the database never took must not reach a charger by another way."""

import asyncio

from csms.site.records import StoreError
from tests.csms.park import both_versions, fast


@both_versions
@fast
async def test_a_charger_that_reconnects_while_its_raise_waits_to_be_stored_does_not_get_it(
    park, version
):
    await park.open()
    first, second = await park.row(2, version)
    await first.start()
    await second.start()
    await park.settle(120)
    assert first.amps() == 20

    context = park.server.context
    run, charger = context.database.run, context.site.chargers.get("BAY-1")

    async def silent(work):
        await asyncio.sleep(8)
        raise StoreError("no answer")

    async def until_the_raise(work):
        held = context.site.installed.of(charger).connector(1)
        if any(profile.schedule.amps > 20 for profile in held.profiles):
            context.database.run = silent
            return await silent(work)
        return await run(work)

    context.database.run = until_the_raise
    await second.stop(100)
    await park.settle(3)
    assert (context.database.run, first.amps()) == (silent, 20)
    await park.connect(first, boot=False)
    await park.settle(60)
    assert first.amps() == 20
