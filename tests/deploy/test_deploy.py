"""The files in deploy/ against the server. Where a file's own tool is installed, it is asked too."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.asyncio.client import connect

from csms.config import load_config
from csms.server.wiring import running
from csms.web.metrics import SiteCollector

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
RULES = (DEPLOY / "prometheus" / "alerts.yml").read_text()


def started(name, folder):
    """The example as it is, but for free ports and its folder."""
    text = (DEPLOY / "sites" / name).read_text()
    (folder / name).write_text(re.sub(r"_port = \d+", "_port = 0", text))
    return running(load_config(folder / name), admin_token="token")


async def metrics(server):
    async with httpx.AsyncClient(trust_env=False) as http:
        answer = await http.get(
            f"http://127.0.0.1:{server.http_port}/metrics",
            headers={"Authorization": "Bearer token"},
        )
    families = text_string_to_metric_families(answer.raise_for_status().text)
    return {family.name: [sample.value for sample in family.samples] for family in families}


@pytest.mark.fresh_interpreter
def test_the_example_sites_pass_the_check_together_and_lack_only_passwords(csms, tmp_path):
    shutil.copytree(DEPLOY / "sites", tmp_path / "sites")
    run = csms("check", "--config", "sites", "--json")
    assert run.returncode == 0, run.stdout
    warnings = [file["warnings"] for file in json.loads(run.stdout)["files"]]
    assert [[text[:18] for text in each] for each in warnings] == [["no password is set"]] * 3


def test_the_compose_site_passes_the_check_with_its_secrets_from_the_environment(csms, monkeypatch):
    monkeypatch.setenv("CSMS_PUBLIC_URL", "https://charge.example.com")
    monkeypatch.setenv("MQTT_PASSWORD", "one")
    monkeypatch.setenv("BAY_1_PASSWORD", "two")
    run = csms("check", "--config", DEPLOY / "compose" / "site.toml", "--file-only", "--json")
    [file] = json.loads(run.stdout)["files"]
    assert (file["errors"], file["warnings"]) == ([], [])


def test_no_secret_in_the_compose_file_has_a_default():
    text = (DEPLOY / "compose" / "compose.yaml").read_text()
    secrets = re.findall(r"^ +\w*(?:PASSWORD|TOKEN): (.*)", text, re.MULTILINE)
    assert secrets
    assert all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in secrets)


@pytest.mark.parametrize("name", sorted(path.name for path in (DEPLOY / "sites").glob("*.toml")))
async def test_an_example_site_starts_plans_and_accepts_its_charger(name, tmp_path):
    async with started(name, tmp_path) as server, asyncio.timeout(120):
        site = server.context.site
        url = f"ws://127.0.0.1:{server.ocpp_port}/ocpp/{site.config.chargers[-1].id}"
        async with connect(url, subprotocols=["ocpp1.6"], proxy=None) as socket:
            boot = {"chargePointVendor": "v", "chargePointModel": "m"}
            await socket.send(json.dumps([2, "1", "BootNotification", boot]))
            while (answer := json.loads(await socket.recv()))[0] == 2:
                pass
        assert answer[2]["status"] == "Accepted"
        while not server.context.controller.plans:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        assert not {"mechanism", "control"} & {kind for kind, _ in site.alerts.active}


async def test_the_server_gives_every_metric_of_the_alert_rules_and_they_follow_it(tmp_path):
    expressions = " ".join(re.findall(r"expr: (.*)", RULES))
    used = set(re.findall(r"[a-z_]{3,}", re.sub(r"\{.*?\}", "", expressions)))
    async with started("workplace-solar.toml", tmp_path) as server, asyncio.timeout(120):
        context = server.context
        while not context.controller.plans:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        given = await metrics(server)
        if sys.platform != "linux":
            used -= {"process_open_fds", "process_max_fds"}
        assert "csms_database_writable" in used
        assert used <= set(given)
        assert given["csms_database_writable"] == [1]
        assert given["csms_plan_overdue_seconds"][0] < 900

        now, context.journal.failure = context.site.clock(), "disk full"
        site = replace(context.site, clock=lambda: now + 3600)
        collector = SiteCollector(replace(context, site=site))
        later = {m.name: m.samples[0].value for m in collector.collect() if m.samples}
        assert later["csms_database_writable"] == 0
        assert later["csms_plan_overdue_seconds"] > 1800


def test_every_kind_of_alert_in_the_rules_is_a_documented_one():
    kinds = "|".join(re.findall(r'kind=~?"(.*?)"', RULES)).split("|")
    documented = re.findall(
        r"^\| `([a-z -]+)` \|", (ROOT / "docs/operator/monitoring.md").read_text(), re.MULTILINE
    )
    assert set(kinds) <= set(documented)


def test_every_rule_has_a_case_which_passes_where_promtool_is_installed():
    cases = DEPLOY / "prometheus" / "alerts.test.yml"
    tested = set(re.findall(r"alertname: (\w+)", cases.read_text()))
    assert tested == set(re.findall(r"alert: (\w+)", RULES))
    if promtool := shutil.which("promtool"):
        run = subprocess.run([promtool, "test", "rules", cases], capture_output=True, check=False)
        assert run.returncode == 0, run.stderr.decode()


def test_the_image_is_given_all_that_the_package_is_built_from():
    copied = " ".join(
        re.findall(r"^COPY (?!--)(.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    )
    let_in = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert {*packages, project["project"]["readme"]} <= set(copied.split()) == set(let_in)
