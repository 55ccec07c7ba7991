"""Start showing prices and costs on chargers' displays."""

from csms.ocpp.display.content import Content
from csms.ocpp.display.displays import Displays
from csms.server.parts import Parts


async def start_displays(parts: Parts) -> None:
    site = parts.site
    content = Content(
        people=site.people,
        passes=site.passes,
        config=site.config,
        prices=site.prices,
        billing=site.billing,
        wishes=site.wishes,
        clock=site.clock,
    )
    displays = Displays(
        content, connections=parts.listener.connections, events=site.events, clock=site.clock
    )
    parts.stack.push_async_callback(displays.close)
