"""Reach a site's database beside its server."""

import pytest
import sqlalchemy as sa

from csms.store.engines import create_engine


def address(settings):
    return settings["database"], settings["database_schema"]


def work_on(settings, work):
    engine = create_engine(*address(settings))
    try:
        with engine.begin() as db:
            return work(db)
    finally:
        engine.dispose()


def sql(settings, *statements):
    """The rows of the last statement."""

    def work(db):
        result = [db.exec_driver_sql(statement) for statement in statements][-1]
        return [tuple(row) for row in result] if result.returns_rows else None

    return work_on(settings, work)


def refuses(settings, statement, cause):
    with pytest.raises(sa.exc.DBAPIError, match=cause):
        sql(settings, statement)


def sqlite_at(file):
    return {"database": f"sqlite:///{file}", "database_schema": None}
