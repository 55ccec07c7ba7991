"""Drivers' sign-in links and signed-in phones."""

revision = "012"
down_revision = "011"


def upgrade() -> None:
    pass
