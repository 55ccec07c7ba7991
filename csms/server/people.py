"""Make and start the people service."""

from csms.server.parts import Parts
from csms.services.people import PeopleService


async def start_people(parts: Parts) -> PeopleService:
    return PeopleService()
