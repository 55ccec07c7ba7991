"""Each dimming by the grid operator, and the load that was measured."""

revision = "014"
down_revision = "013"


def upgrade() -> None:
    pass
