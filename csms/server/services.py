"""Give each service the parts that it needs."""

from collections.abc import Mapping
from contextlib import AsyncExitStack

from csms.control.commissioning import Commissioning
from csms.control.loop import Controller
from csms.ocpp.listener import Listener
from csms.server.dimming import start_dimming
from csms.server.displays import start_displays
from csms.server.guests import start_guests
from csms.server.history import start_history
from csms.server.messages import start_messages
from csms.server.money import start_money
from csms.server.my_charging import start_my_charging
from csms.server.notices import start_notices, start_outbox
from csms.server.parts import Parts
from csms.server.people import start_people
from csms.server.settings import start_settings
from csms.server.signed_readings import start_signed_readings
from csms.services.bays import BayService
from csms.services.catalogue import Services
from csms.services.chargers import ChargerService
from csms.services.closing import ClosingService
from csms.services.limits import LimitService
from csms.services.power import PresentPower
from csms.services.records import Records
from csms.services.sessions import SessionService
from csms.site.site import Site
from csms.site.transactions import Transactions
from csms.store.database import Database


async def start_services(
    stack: AsyncExitStack,
    site: Site,
    notes: Mapping[str, str],
    transactions: Transactions,
    controller: Controller,
    listener: Listener,
    database: Database,
) -> Services:
    connected = listener.connections
    records = Records(journal=site.journal, database=database)
    power = PresentPower(
        meter_interval=site.config.server.meter_interval,
        sessions=site.sessions,
        connected=connected,
        clock=site.clock,
    )
    sessions = SessionService(
        config=site.config,
        chargers=site.chargers,
        sessions=site.sessions,
        wishes=site.wishes,
        billing=site.billing,
        transactions=transactions,
        power=power,
        records=records,
        clock=site.clock,
    )
    commissioning = Commissioning(
        site.settings,
        chargers=site.chargers,
        sessions=site.sessions,
        transactions=transactions,
        guard=controller.guard,
        dispatcher=controller.dispatcher,
        listener=listener,
        journal=site.journal,
        clock=site.clock,
    )
    parts = Parts(
        site=site,
        notes=notes,
        controller=controller,
        listener=listener,
        commissioning=commissioning,
        database=database,
        records=records,
        sessions=sessions,
        stack=stack,
    )
    outbox = await start_outbox(parts)
    await start_messages(parts, outbox)
    await start_displays(parts)
    return Services(
        bays=BayService(
            config=site.config,
            chargers=site.chargers,
            connected=connected,
            installed=site.installed,
            sessions=site.sessions,
            tags=site.tags,
            wishes=site.wishes,
            billing=site.billing,
            headroom=site.headroom,
            alerts=site.alerts,
            controller=controller,
            power=power,
            clock=site.clock,
        ),
        chargers=ChargerService(commissioning),
        closing=ClosingService(
            notes,
            session_service=sessions,
            connections=connected,
            chargers=site.chargers,
            installed=site.installed,
            sessions=site.sessions,
            transactions=transactions,
            controller=controller,
            alerts=site.alerts,
            journal=site.journal,
            events=site.events,
            clock=site.clock,
        ),
        limits=LimitService(
            config=site.config,
            chargers=site.chargers,
            headroom=site.headroom,
            journal=site.journal,
            clock=site.clock,
        ),
        power=power,
        records=records,
        sessions=sessions,
        settings=await start_settings(parts),
        people=await start_people(parts),
        money=await start_money(parts, outbox),
        notices=await start_notices(parts, outbox),
        history=await start_history(parts),
        my_charging=await start_my_charging(parts, outbox),
        guests=await start_guests(parts),
        dimming=await start_dimming(parts),
        signed_readings=await start_signed_readings(parts),
    )
