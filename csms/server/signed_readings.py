"""Make the service, and start what runs beside it."""

from csms.server.parts import Parts
from csms.services.signed_readings import SignedReadingService


async def start_signed_readings(parts: Parts) -> SignedReadingService:
    return SignedReadingService()
