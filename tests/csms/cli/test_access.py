import json
import os
import re
import socket
import ssl
import subprocess
import sys
from urllib.parse import urlsplit

import httpx
import trustme

from tests.process import SITE, TOKEN


def test_an_operator_sets_up_over_https_and_resets_a_lost_password_while_it_runs(tmp_path):
    ca = trustme.CA()
    ca.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "both.pem")
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    ca.configure_trust(trust)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    tls = 'tls_cert = "both.pem"\ntls_key = "both.pem"\ntls_port = 0\nhttps = true'
    site = SITE.format(mechanism="edf", slot="15m", ocpp_port=0)
    (tmp_path / "site.toml").write_text(site.replace("http_port = 0", f"http_port = {port}\n{tls}"))
    (elsewhere := tmp_path / "elsewhere").mkdir()
    options = {"cwd": elsewhere, "env": os.environ | {"CSMS_ADMIN_TOKEN": TOKEN}, "text": True}

    def command(*words):
        return [sys.executable, "-m", "csms", *words, "--config", "../site.toml"]

    def run(*words, typed=""):
        return subprocess.run(
            command(*words), input=typed, capture_output=True, check=False, **options
        )

    with subprocess.Popen(command("serve", "--log-json"), stderr=subprocess.PIPE, **options) as up:
        try:
            events = (json.loads(line)["event"] for line in up.stderr)
            link = next(found[0] for e in events if (found := re.search(r"https://\S+", e)))
            base = f"https://127.0.0.1:{port}"
            with httpx.Client(base_url=base, verify=trust, trust_env=False, timeout=60) as http:
                assert "Create your login" in http.get(link).text
                form = {"name": "ada", "password": "soon forgotten", "repeat": "soon forgotten"}
                http.post("/setup", data=form | {"code": urlsplit(link).query.partition("=")[2]})
                assert http.get("/api/v1/me").json()["name"] == "ada"

                unknown = run("reset-password", "bob")
                assert (unknown.returncode, "there is ada" in unknown.stderr) == (2, True)
                assert run("reset-password", "ada", typed="remembered now\n").returncode == 0
                assert http.get("/api/v1/me").status_code == 401
                form |= {"password": "remembered now", "csrf": http.cookies["csms_form"]}
                assert http.post("/login", data=form).status_code == 303
            assert "no charger 'BAY-1'" in run("charger", "rotate-password", "BAY-1").stderr
        finally:
            up.terminate()
            up.wait(60)
