"""`csms serve` in a folder that has no site.toml."""

import json
import os
import subprocess
import sys
import threading
from contextlib import contextmanager

import httpx
import pytest
import typer

from csms.cli.serve import _site_here, load_sites
from csms.cli.site_source import SITE_FILE, existing_site

TOKEN = "a-token-for-this-test"


@contextmanager
def serving(folder, *flags, **variables):
    command = [sys.executable, "-m", "csms", "serve", "--log-json", *flags]
    environment = os.environ | {"CSMS_ADMIN_TOKEN": TOKEN} | variables
    with subprocess.Popen(
        command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            lines = []
            while '"serving"' not in (line := process.stderr.readline()):
                assert line, "".join(lines)
                lines.append(line)
            threading.Thread(target=process.stderr.read, daemon=True).start()
            headers = {"Authorization": f"Bearer {TOKEN}"}
            api = json.loads(line)["api"]
            with httpx.Client(base_url=api, headers=headers, trust_env=False, timeout=60) as http:
                yield http
        finally:
            process.terminate()
            process.wait(60)


def test_it_starts_on_loopback_with_no_power_and_keeps_its_settings_under_other_flags(tmp_path):
    with serving(tmp_path, "--http-port", "0", "--ocpp-port", "0") as http:
        assert http.base_url.host == "127.0.0.1"
        assert http.get("/site").json()["limit_kw"] < 0.01
        change = {"site": {"limit_kw": 22}, "server": {"public_url": "https://park.example"}}
        assert http.patch("/settings", json=change).is_success
    assert list(tmp_path.glob("*.toml")) == []
    ports = {"CSMS_HTTP_PORT": "0", "CSMS_OCPP_PORT": "0"}
    with serving(tmp_path, "--host", "localhost", **ports) as http:
        assert http.get("/site").json()["limit_kw"] == 22
        assert http.get("/settings").json()["server"]["public_url"] == "https://park.example"


def test_a_named_file_that_is_missing_is_an_error(tmp_path, capsys):
    with pytest.raises(typer.Exit):
        load_sites([tmp_path / "site.toml"])
    assert "no such file" in " ".join(capsys.readouterr().err.split())


def test_a_site_file_under_another_name_is_not_passed_over(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pyproject.toml").write_text("[project]\n")
    assert len(_site_here()) == 1
    (tmp_path / "garage.toml").write_text("[site]\nlimit_amps = 40\n")
    with pytest.raises(typer.Exit):
        _site_here()
    assert "garage.toml" in capsys.readouterr().err


def test_other_commands_find_the_database_of_a_site_without_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(typer.Exit):
        existing_site(SITE_FILE)
    (tmp_path / "csms.db").touch()
    (served,) = load_sites([tmp_path]).values()
    assert existing_site(SITE_FILE).server.database == served.server.database
    assert served.server.database.endswith(f"{tmp_path.name}/csms.db")
