"""A pytest plugin. What each of thousands of servers would work out anew is worked out once."""

import gc
import os
import shutil
import tempfile
from dataclasses import dataclass

import httpx
import pytest
import sqlalchemy as sa

from csms.store import database

WITHOUT = (
    "tests/csms/store/test_backup.py",
    "tests/csms/store/test_database.py",
    "tests/csms/store/test_fresh_database.py",
    "tests/csms/store/test_migrations.py",
    "tests/release/",
)
"""These are about migrations and schemas, so they take no shortcut to a database."""
_MEMORY = "/dev/shm"

_migrate = database.migrate
_migrations = {}
_compiled = {}


@dataclass(frozen=True)
class _Migration:
    """What `migrate` made of an empty database."""

    statements: list
    file: bytes | None


def migrate_as_before(connection, revision="head"):
    """An empty database is sent the very SQL that `migrate` sent to the first of its kind."""
    if revision != "head" or sa.inspect(connection).get_table_names():
        _migrate(connection, revision)
    elif known := _migrations.get(connection.dialect.name):
        for statement, parameters in known.statements:
            connection.exec_driver_sql(statement, parameters)
    else:
        _migrations[connection.dialect.name] = _recorded_migration(connection)


def lay_empty_database(path):
    """Where there is no file yet, put a copy of the first one that `migrate` made."""
    if _taken and (known := _migrations.get("sqlite")) and not path.exists():
        path.write_bytes(known.file)


def _recorded_migration(connection):
    statements = []

    def record(_connection, _cursor, statement, parameters, *_):
        if not statement.lstrip().upper().startswith("SELECT"):
            statements.append((statement, parameters))

    sa.event.listen(connection, "before_cursor_execute", record)
    try:
        _migrate(connection)
    finally:
        sa.event.remove(connection, "before_cursor_execute", record)
    is_file = connection.dialect.name == "sqlite"
    file = connection.connection.driver_connection.serialize() if is_file else None
    return _Migration(statements, file)


class _CompiledByAnyEngine:
    """SQLAlchemy's keys start with an engine's own dialect object. Here its name is enough."""

    def get(self, key):
        return _compiled.get((key[0].name, key[1:]))

    def __setitem__(self, key, compiled):
        _compiled[key[0].name, key[1:]] = compiled


_taken = False
_make_tls_context = httpx._transports.default.create_ssl_context
_tls_contexts = {}


def _tls_context(verify=True, cert=None, trust_env=True):
    """Each httpx client reads all public authorities' certificates, even if it speaks no TLS."""
    if cert is not None or not isinstance(verify, bool):
        return _make_tls_context(verify=verify, cert=cert, trust_env=trust_env)
    key = verify, trust_env, os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR")
    if key not in _tls_contexts:
        _tls_contexts[key] = _make_tls_context(verify=verify, trust_env=trust_env)
    return _tls_contexts[key]


def _keep_files_in_memory():
    """No test can tell whether a commit has reached a disk. A container may lack the room."""
    if os.access(_MEMORY, os.W_OK) and shutil.disk_usage(_MEMORY).free > 4 * 2**30:
        os.environ.setdefault("TMPDIR", _MEMORY)
        tempfile.tempdir = None


def pytest_configure():
    httpx._transports.default.create_ssl_context = _tls_context
    _keep_files_in_memory()


@sa.event.listens_for(sa.Engine, "engine_connect")
def _share_compiled_statements(connection):
    if _taken:
        connection.execution_options(compiled_cache=_CompiledByAnyEngine())


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    global _taken
    _taken = not item.nodeid.startswith(WITHOUT)
    database.migrate = migrate_as_before if _taken else _migrate


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Modules and tests live to the end, so the garbage collector need never go through them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(50_000, 5, 10)
        gc.enable()
