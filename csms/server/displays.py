"""Start showing prices and costs on chargers' displays."""

from csms.server.parts import Parts


async def start_displays(parts: Parts) -> None:
    pass
