"""Read, change and undo the site's settings."""


class SettingsService:
    pass
