import json
import socket
from itertools import combinations

import pytest
import structlog
import trustme
from typer.testing import CliRunner

from csms.cli.main import app
from csms.config import load_config

SITE = "[site]\nlimit_amps = 20\n[prices]\nflat = 0.3\n"
PUBLIC = '[server]\npublic_url = "https://charge.example.com"\n'


def charger(name, wiring='"L1", "L2", "L3"', more=""):
    phases = f"phases = {wiring.count('L')}\nwiring = [{wiring}]\n" if wiring else ""
    return f'[[chargers]]\nid = "{name}"\n{phases}{more}\n'


@pytest.fixture
def check(tmp_path):
    logging = structlog.get_config()

    def run(*texts, flags=("--json",)):
        for number, text in enumerate(texts):
            (tmp_path / f"{number}.toml").write_text(text)
        done = CliRunner().invoke(app, ["check", "--config", str(tmp_path), *flags])
        assert done.exit_code in (0, 2), done.exception
        if not flags:
            return done.stdout
        answer = json.loads(done.stdout)
        assert answer["ok"] == (done.exit_code == 0)
        assert answer["ok"] == (not any(file["errors"] for file in answer["files"]))
        return answer["files"][-1]

    yield run
    structlog.configure(**logging)


def test_the_tree_shows_each_circuits_limit_and_the_chargers_on_each_phase(check):
    garage = '[[circuits]]\nid = "garage"\nlimit_kw = 3\n'
    twin = charger("B", '"L2"', 'circuit = "garage"\nconnectors = 3')
    assert check(SITE + garage + charger("A") + twin, flags=()).splitlines()[1:] == [
        "  main: 20 A",
        "    L1  A",
        "    L2  A",
        "    L3  A",
        "    garage: 3 kW",
        "      L2  B/1, B/2, B/3",
        "3 of 4 connectors can charge at once at their minimum, with no other load.",
        "No errors.",
    ]


@pytest.mark.parametrize("limit", [5, 6, 13, 19, 40])
def test_the_cars_at_their_minimum_are_the_most_that_any_choice_gives(check, limit):
    bays = [("123", 6), ("231", 6), ("1", 6), ("1", 8), ("2", 6), ("3", 13), ("3", 6)]
    text = SITE.replace("20", str(limit)) + "".join(
        charger(number, ", ".join(f'"L{line}"' for line in lines), f"min_amps = {amps}")
        for number, (lines, amps) in enumerate(bays)
    )
    most = max(
        size
        for size in range(len(bays) + 1)
        for chosen in combinations(bays, size)
        if all(sum(amps for lines, amps in chosen if line in lines) <= limit for line in "123")
    )
    assert check(text)["site"]["cars_at_minimum"] == most


def test_a_default_current_takes_room_from_the_others(check):
    text = SITE + charger("A", more="default_amps = 16") + charger("B") + charger("C")
    assert check(text)["site"]["cars_at_minimum"] == 1


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (SITE + '[[circuits]]\nid = "a"\nlimit_amps = 25', "25 A is above the 20 A"),
        (SITE + '[[circuits]]\nid = "a"\nlimit_kw = 14', "14 kW is above the 20 A"),
        (SITE + '[[meters]]\nid = "m"\nfallback_amps = 21', "fallback of 21 A is above"),
        (SITE.replace("amps = 20", "kw = 4") + charger("A"), "too small for one car"),
        (SITE + charger("A") + charger("B", '"L1"'), "L1 as its first phase"),
        (SITE + charger("A", wiring=""), "no wiring is stated for A"),
        ("[site]\nlimit_amps = 20", "energy costs nothing"),
        (SITE + PUBLIC + '[access]\nunknown_chargers = "accept"', "add a charger"),
        (SITE + '[server]\nhost = "0.0.0.0"\n[access]\nunknown_tags = "accept"', "any card"),
        (SITE + PUBLIC + charger("A"), "no password is set for A"),
    ],
)
def test_what_is_legal_but_probably_wrong_is_one_warning(check, text, warning):
    report = check(text)
    assert report["errors"] == []
    [given] = report["warnings"]
    assert warning in given


def test_open_access_on_loopback_alone_is_no_warning(check):
    text = SITE + '[access]\nunknown_chargers = "accept"\nunknown_tags = "accept"\n' + charger("A")
    assert check(text)["warnings"] == []


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("[site]\nlimit_amp = 20", "did you mean limit_amps"),
        (SITE + '[server]\ntls_cert = "no.pem"\ntls_key = "no.pem"', "tls_cert: cannot read"),
        (SITE + '[server]\ndatabase = "csms.db"', "sqlite:///"),
        (SITE + '[server]\ndatabase = "sqlite:///no/such.db"', "no folder"),
        (SITE + '[server]\ndatabase = "sqlite:///0.toml"', "not a database"),
        (SITE + '[mqtt]\nhost = "broker"\ntls = true\ntls_ca = "0.toml"', "tls_ca"),
        (SITE + charger("A", more="security_profile = 1"), "needs a password"),
        (SITE + charger("A", more='password = { env = "CSMS_UNSET" }'), "CSMS_UNSET"),
        (SITE.replace("flat = 0.3", 'file = "no.csv"'), "[prices] file"),
    ],
)
def test_what_serve_would_refuse_is_an_error(check, text, error):
    [given] = check(text)["errors"]
    assert error in given


def test_a_folder_with_no_site_is_an_error(check):
    assert "csms init" in check()["errors"][0]


def test_a_key_must_be_that_of_its_certificate(check, tmp_path):
    text = SITE + '[server]\ntls_cert = "cert.pem"\ntls_key = "key.pem"'
    ours, other = (trustme.CA().issue_cert("localhost") for _ in range(2))
    ours.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    other.private_key_pem.write_to_path(tmp_path / "key.pem")
    assert "is not the key" in check(text)["errors"][0]
    ours.private_key_pem.write_to_path(tmp_path / "key.pem")
    assert check(text)["errors"] == []


def test_a_price_file_is_read_as_the_server_reads_it(check, tmp_path):
    rows = "start,price (EUR/kWh)\n2020-03-14T00:00Z,0.2\n2020-03-14T01:00Z,0.3\n"
    (tmp_path / "prices.csv").write_text(rows)
    text = SITE.replace("flat = 0.3", 'file = "prices.csv"')
    assert "no price for this time" in check(text)["warnings"][0]
    assert "exchange_rate" in check(text.replace("[site]", '[site]\ncurrency = "GBP"'))["errors"][0]


def test_two_sites_may_share_no_port_database_or_topic(check):
    database, port = check(SITE, SITE + "[server]\nocpp_port = 8000\nhttp_port = 0")["errors"]
    assert "database is also that of" in database
    assert "port 8000" in port
    apart = '[server]\nocpp_port = 9001\nhttp_port = 8001\ndatabase = "sqlite:///b.db"'
    assert check(SITE, SITE + apart)["errors"] == []
    broker = '\n[mqtt]\nhost = "broker"'
    assert "prefix" in check(SITE + broker, SITE + apart + broker)["errors"][0]


def test_it_passes_beside_a_running_server_and_writes_nothing(check, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert check(SITE + f"[server]\nhttp_port = {taken.getsockname()[1]}")["errors"] == []
    assert [path.name for path in tmp_path.iterdir()] == ["0.toml"]


def test_a_secret_comes_from_the_environment_and_is_not_shown(check, tmp_path, monkeypatch):
    monkeypatch.setenv("BAY_PASSWORD", "kept-elsewhere")
    report = check(SITE + PUBLIC + charger("A", more='password = { env = "BAY_PASSWORD" }'))
    assert report["warnings"] == []
    assert "kept-elsewhere" not in str(report)
    [listed] = load_config(tmp_path / "0.toml").chargers
    assert listed.password.get_secret_value() == "kept-elsewhere"
