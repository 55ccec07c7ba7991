"""Make the service, and start what runs beside it."""

from csms.feeds import contact
from csms.server.parts import Parts, keep_running
from csms.services.dimming import DimmingService
from csms.services.dimming.load import ChargersLoad
from csms.services.dimming.recorder import Recorder


async def start_dimming(parts: Parts) -> DimmingService:
    site = parts.site
    load = ChargersLoad(
        parts.controller.guard,
        config=site.config,
        chargers=site.chargers,
        sessions=site.sessions,
        events=site.events,
        clock=site.clock,
    )
    recorder = Recorder(
        load,
        parts.controller.dispatcher,
        headroom=site.headroom,
        records=parts.records,
        events=site.events,
        clock=site.clock,
    )
    await recorder.resume()
    service = DimmingService(
        recorder,
        config=site.config,
        headroom=site.headroom,
        records=parts.records,
        journal=site.journal,
    )
    parts.stack.push_async_callback(service.close)
    keep_running(parts.stack, recorder.run())
    keep_running(parts.stack, contact.keep_polling(site.headroom, site.events))
    return service
