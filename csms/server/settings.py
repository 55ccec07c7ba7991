"""Make and start the settings service."""

from csms.server.parts import Parts
from csms.services.settings import SettingsService


async def start_settings(parts: Parts) -> SettingsService:
    return SettingsService()
