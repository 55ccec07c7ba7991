"""Alembic migrations. `csms serve` runs them when it starts."""
