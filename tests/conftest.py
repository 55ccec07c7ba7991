"""Shared by all tests: seeded property tests, the command line, and the optional public data."""

import os
import signal
import subprocess
from pathlib import Path
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, settings

from tests import forked
from tests.postgres import postgres

pytest_plugins = ["tests.sharing_out", "tests.shortcuts"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which are not part of this repository."""
    folder = Path(os.environ.get("CSMS_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set CSMS_TEST_DATA to their folder")
    return folder


@pytest.fixture
def csms(request, tmp_path):
    """Run the real command in an empty folder. With options for `subprocess`, it starts afresh."""
    fresh = request.node.get_closest_marker("fresh_interpreter")

    def run(*args, **kwargs):
        if not (fresh or kwargs):
            return forked.run(args, cwd=tmp_path, timeout=900)
        return subprocess.run(
            [*forked.COMMAND, *map(str, args)],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            timeout=900,
            check=False,
            **kwargs,
        )

    return run


@pytest.fixture(scope="session")
def postgres_url():
    with postgres() as server:
        yield server.url


@pytest.fixture
def on_postgres(postgres_url):
    """`[server]` settings for an empty PostgreSQL schema."""
    return {"database": postgres_url, "database_schema": f"site_{uuid4().hex}"}


@pytest.fixture(params=["sqlite", "postgresql"])
def each_database(request, tmp_path):
    """`[server]` settings for an empty database of each kind."""
    if request.param == "sqlite":
        return {"database": f"sqlite:///{tmp_path / 'csms.db'}", "database_schema": None}
    return request.getfixturevalue("on_postgres")
