"""Make and start the drivers' own service."""

from csms.notify.outbox import Outbox
from csms.server.parts import Parts, keep_running
from csms.services.my_charging import MyChargingService
from csms.services.my_charging.account import Accounts
from csms.services.my_charging.download import Downloads
from csms.services.my_charging.entrance import Entrance
from csms.services.my_charging.erasure import Erasure
from csms.services.my_charging.office import Office
from csms.services.my_charging.sign_ins import SignIns


def make_sign_ins(parts: Parts) -> SignIns:
    site = parts.site
    return SignIns(
        config=site.config,
        people=site.people,
        tags=site.tags,
        database=parts.database,
        clock=site.clock,
    )


async def start_my_charging(parts: Parts, outbox: Outbox) -> MyChargingService:
    site, records, sign_ins = parts.site, parts.records, make_sign_ins(parts)
    config, people, tags, clock = site.config, site.people, site.tags, site.clock
    entrance = Entrance(
        sign_ins, config=config, people=people, tags=tags, outbox=outbox, clock=clock
    )
    accounts = Accounts(
        people=people, tags=tags, records=records, journal=site.journal, clock=clock
    )
    erasure = Erasure(
        parts.notes,
        config=config,
        people=people,
        tags=tags,
        habits=site.habits,
        access=site.access,
        sessions=site.sessions,
        held_bills=site.held_bills,
        chargers=site.chargers,
        connected=parts.listener.connections,
        outbox=outbox,
        records=records,
        journal=site.journal,
        events=site.events,
        clock=clock,
    )
    keep_running(parts.stack, entrance.run())
    keep_running(parts.stack, erasure.run())
    return MyChargingService(
        sign_ins=sign_ins,
        entrance=entrance,
        accounts=accounts,
        downloads=Downloads(
            accounts,
            config=config,
            people=people,
            tags=tags,
            habits=site.habits,
            records=records,
            clock=clock,
        ),
        erasure=erasure,
        office=Office(people=people, entrance=entrance, erasure=erasure, clock=clock),
    )
