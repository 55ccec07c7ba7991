"""Make the service for signed readings."""

from csms.server.parts import Parts
from csms.services.signed_readings import SignedReadingService


async def start_signed_readings(parts: Parts) -> SignedReadingService:
    return SignedReadingService(
        sessions=parts.sessions, chargers=parts.site.chargers, records=parts.records
    )
