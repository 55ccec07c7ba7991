"""Drivers, their cards and their groups."""


class PeopleService:
    pass
