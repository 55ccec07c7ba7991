"""Signed meter records, and the keys that they are checked against."""


class SignedReadingService:
    pass
