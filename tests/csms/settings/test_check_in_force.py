"""`csms check` checks what the next start would run with."""

import pytest
import structlog
from typer.testing import CliRunner

from csms.cli.main import app
from csms.config import load_config
from csms.config.built_in import built_in, with_server
from csms.server.wiring import running
from mechanisms import registry
from simulators.fastclock import run_fast
from tests.csms.park import START, InlineHost

SITE = '[site]\nlimit_amps = 40\nname = "{}"\n'


def change(config, patch):
    async def main(clock):
        free_ports = with_server(config, ocpp_port=0, http_port=0)
        planner = InlineHost(registry.create(config.site.mechanism))
        async with running(free_ports, admin_token="t", clock=clock, planner=planner) as server:
            await server.context.services.settings.patch(patch, "ann")

    run_fast(main, start=START)


@pytest.fixture
def check(tmp_path):
    logging = structlog.get_config()

    def run():
        before = set(tmp_path.iterdir())
        done = CliRunner().invoke(app, ["check", "--config", str(tmp_path / "site.toml")])
        assert (done.exit_code, set(tmp_path.iterdir())) == (0, before), done.output
        return done.stdout

    yield run
    structlog.configure(**logging)


def test_it_says_what_stands_and_what_an_edit_of_the_file_will_end(tmp_path, check):
    (file := tmp_path / "site.toml").write_text(SITE.format("Old"))
    change(load_config(file), {"site": {"limit_amps": 16, "name": "Console"}})
    file.write_text(SITE.format("New"))
    said = check()
    assert "main: 16 A" in said
    assert "Site, limit in A: 16 (file: 40)" in said
    assert "from the next start: Site, name: site.toml was edited" in said


def test_a_site_with_no_file_is_checked_from_its_database(tmp_path, check):
    change(built_in(tmp_path), {"site": {"limit_kw": 22}})
    assert "main: 22 kW" in check()
