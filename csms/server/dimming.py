"""Make the service, and start what runs beside it."""

from csms.server.parts import Parts
from csms.services.dimming import DimmingService


async def start_dimming(parts: Parts) -> DimmingService:
    return DimmingService()
