import socket

import pytest

from csms.config import DEFAULT_MECHANISM, load_config
from tests.process import SITE, served


@pytest.mark.fresh_interpreter
def test_init_writes_a_valid_site_and_never_overwrites_one(csms, tmp_path):
    assert csms("init").returncode == 0
    path = tmp_path / "site.toml"
    assert load_config(path).site.mechanism == DEFAULT_MECHANISM
    path.write_text("mine")
    again = csms("init")
    assert (again.returncode, path.read_text()) == (2, "mine")
    assert "exists" in again.stderr


def test_serve_answers_and_ends_cleanly_on_sigterm(tmp_path):
    with served(tmp_path) as server:
        assert server.http.get("/healthz").json() == {"status": "ok"}
    assert server.process.returncode == 0


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("limit_amps", "limit_amp", "did you mean limit_amps"),
        ("http_port = 0", 'http_port = 0\ndatabase = "sqlite:///no/such/folder.db"', "database"),
        ("http_port = 0", 'http_port = 0\ndatabase = "sqlite:///site.toml"', "not a database"),
        ("http_port = 0", 'http_port = 0\ndatabase = "csms.db"', "sqlite:///"),
        ("http_port = 0", "http_port = {taken}", "http_port: cannot listen"),
    ],
)
def test_a_mistake_exits_2_with_the_file_and_the_cause(csms, tmp_path, old, new, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        text = SITE.replace(old, new).format(
            mechanism="edf", slot="1m", ocpp_port=0, taken=taken.getsockname()[1]
        )
        (tmp_path / "site.toml").write_text(text)
        run = csms("serve", "--config", "site.toml")
    assert run.returncode == 2
    assert "site.toml" in run.stderr
    assert cause in run.stderr
    assert "Traceback" not in run.stderr
