"""Patch, undo, settle and export, with no server."""

import json
import random
import re
import tomllib
from types import SimpleNamespace

import pytest

from csms.config import Config, ConfigError, load_config, sources
from csms.config.built_in import built_in, with_server
from csms.config.export import exported
from csms.config.hashed import matches
from csms.config.patching import patched
from csms.config.revisions import CannotUndo, undone
from csms.config.tables import LISTS, MASK, duration_text, revealed, shown, stated
from csms.site.bus import EventBus
from csms.site.settings import LiveSettings

FILE = {
    "site": {"limit_amps": 40},
    "prices": {"flat": 0.3},
    "mqtt": {"host": "broker.invalid", "user": "u", "password": "FILE-mqtt"},
    "circuits": [{"id": "shed", "limit_amps": 16}],
    "chargers": [
        {"id": "A", "max_amps": 16, "password": "FILE-charger"},
        {"id": "DC", "dc_kw": 20},
    ],
}
METER = {"id": "m", "url": "http://meter.invalid/a", "token": "SECRET-t", "fallback_amps": 6}
MAIL = {"host": "mail.invalid", "sender": "a@example.com", "username": "u", "password": "SECRET-m"}
HOOKS = [f"json://hooks.invalid/SECRET-{n}" for n in range(3)]


class Site:
    def __init__(self, file=None):
        self.notes = {}
        self.restart(file)

    def restart(self, file=None, **sections):
        file = file or Config.model_validate(FILE | sections)
        journal = SimpleNamespace(note=self.notes.__setitem__)
        self.live = LiveSettings(file, dict(self.notes), journal, EventBus(), lambda: 0.0)
        return self.live.config

    def patch(self, **sections):
        return self.live.adopt(patched(self.live.overrides, sections), "ann")

    def undo(self, number):
        return self.live.adopt(undone(self.live.overrides, self.live.unfiled[number - 1]), "ann")


def plain(config):
    """All that is stated, with the secrets."""
    return {
        name: {e.id: revealed(stated(e)) for e in value}
        if name in LISTS
        else revealed(stated(value))
        for name, value in config
    }


def some_patch(rng, now):
    word = f"SECRET-{rng.randrange(10**16, 10**17)}"
    chargers = [c for c in now["chargers"] if rng.random() < 0.8]
    edited = [c | {"phases": rng.choice([1, 3])} for c in chargers]
    rates = [{"from": "07:30", "price": rng.random(), "days": ["mon"]}]
    return rng.choice(
        [
            {"site": {"limit_amps": rng.choice([None, 20, 40]), "limit_kw": rng.choice([None, 9])}},
            {"site": {"name": rng.choice([None, 'Q"uay\n[x]', "Łódź"]), "least_on": "1h0.5s"}},
            {"site": {"mechanism": rng.choice(["quote", "edf", None])}},
            {"mechanism": {"margin": rng.choice([None, 0.1])}},
            {"prices": rng.choice([{"flat": 0.1}, {"time_of_use": rates}, {"topic": "p"}, None])},
            {
                "prices": {
                    "url": f"http://prices.invalid/{word}",
                    "interval": "2h",
                    "unit": "ct/kWh",
                }
            },
            {"drivers": {"stay": rng.choice([None, "90m"]), "prices": [2, 1]}},
            {"mqtt": rng.choice([None, {"prefix": "x"}, {"host": "b.invalid", "password": word}])},
            {"mail": rng.choice([None, MAIL, {"password": word}])},
            {"notices": {"apprise": rng.sample(HOOKS, rng.randrange(3))}},
            {"webhook": rng.choice([None, {"url": "http://hook.invalid", "secret": word}])},
            {"server": {"public_url": rng.choice([None, "https://a.example"])}},
            {"meters": rng.choice([[], [METER], [METER | {"path": "a.b", "circuit": "shed"}]])},
            {"circuits": rng.choice([[], [{"id": "shed", "limit_amps": rng.choice([10, 16])}]])},
            {"chargers": edited},
            {"chargers": [*chargers, {"id": word[-3:], "password": word, "circuit": "shed"}]},
        ]
    )


@pytest.mark.parametrize("seed", range(8))
def test_any_changes_survive_a_restart_and_an_export_and_can_all_be_undone(
    seed, tmp_path, monkeypatch
):
    rng, site = random.Random(seed), Site()
    states = [plain(site.live.config)]
    while len(states) < 25:
        try:
            config = site.patch(**some_patch(rng, shown(site.live.config)))
        except ConfigError as error:
            assert not re.search("SECRET|FILE", str(error))
            config = site.live.config
        states += [plain(config)] * (plain(config) != states[-1])
        assert plain(site.patch(**json.loads(json.dumps(shown(config))))) == states[-1]
        assert len(site.live.unfiled) == len(states) - 1
    config = site.restart()
    assert plain(config) == states[-1]
    assert "FILE" not in json.dumps(site.notes)
    text = exported(config)
    seen = [text, shown(config), sources.changed(site.live.overrides), site.live.unfiled]
    assert not re.search("SECRET-|FILE-", repr(seen))

    def fill(gap, secret):
        if isinstance(gap, dict) and list(gap) == ["env"]:
            monkeypatch.setenv(gap["env"], secret)
        elif isinstance(gap, dict) and "hash" not in gap:
            for key in gap:
                fill(gap[key], secret[key])
        elif isinstance(gap, list):
            for pair in zip(gap, secret.values() if isinstance(secret, dict) else secret):  # noqa: B905
                fill(*pair)

    fill(tomllib.loads(text), states[-1])
    (tmp_path / "site.toml").write_text(text)
    loaded = plain(load_config(tmp_path / "site.toml"))
    del loaded["server"]["database"]  # It is anchored at the file's folder.
    assert loaded == states[-1]
    for number in range(len(states) - 1, 0, -1):
        assert plain(site.undo(number)) == states[number - 1]
    assert site.live.overrides.entries == ()


def test_an_undo_leaves_later_changes_of_other_keys_of_the_same_charger():
    site = Site()
    site.patch(chargers=[{"id": "A", "max_amps": 20}])
    site.patch(chargers=[{"id": "A", "max_amps": 20, "phases": 1}])
    a, dc = site.undo(1).chargers
    assert (a.max_amps, a.phases, dc.dc_kw) == (16, 1, 20)
    assert matches(a.password, b"FILE-charger")


def test_an_undo_that_would_leave_a_charger_without_its_circuit_is_refused():
    site = Site()
    site.patch(circuits=[*FILE["circuits"], {"id": "roof", "limit_amps": 10}])
    site.patch(chargers=[{"id": "B", "circuit": "roof"}])
    with pytest.raises(CannotUndo, match="no circuit is called 'roof'"):
        site.undo(1)


@pytest.mark.parametrize(
    ("patch", "said"),
    [
        ({"site": {"limit_amp": 3}}, "did you mean limit_amps"),
        ({"site": {"limit_amps": None}}, "set limit_amps"),
        ({"site": {"slot": "5m"}}, "restart the server"),
        ({"server": {"http_port": 1}}, "restart the server"),
        ({"server": {"public_url": "a.example"}}, "a scheme and a host"),
        ({"sight": {}}, "is no section"),
        ({"site": [1]}, "give a table"),
        ({"chargers": {"id": "A"}}, "give a list"),
        ({"tags": [{"id": "X"}]}, "/api/v1/tags"),
        ({"mail": {}}, "host: missing"),
        ({"prices": {"file": "p.csv"}}, "Upload the file instead"),
        ({"mqtt": {"tls": True, "tls_ca": "ca.pem"}}, "only site.toml may name a file"),
        ({"prices": {"flat": 1, "url": "http://a.invalid"}}, "not both"),
        ({"site": {"name": {"env": "HOME"}}}, "should be a valid string"),
        ({"site": {"name": "\ud800"}}, "no valid Unicode"),
        ({"mechanism": {"margin": [[[[[[[[1]]]]]]]]}}, "nested too deeply"),
        ({"webhook": {"url": MASK, "secret": MASK}}, "none is set"),
        ({"mqtt": {"host": "other.invalid"}}, "password: give it again"),
        ({"mqtt": {"port": 1, "password": MASK}}, "password: give it again"),
        ({"meters": [METER | {"url": "http://b.invalid", "token": MASK}]}, "token: give it again"),
    ],
)
def test_a_wrong_patch_is_refused_with_the_cause(patch, said):
    site = Site()
    site.patch(meters=[METER])
    with pytest.raises(ConfigError, match=said):
        site.patch(**patch)


def test_an_undo_sends_no_secret_to_another_host():
    site = Site()
    site.patch(mqtt={"password": "new"})
    site.patch(mqtt={"host": "other.invalid", "password": "new"})
    with pytest.raises(CannotUndo, match="MQTT, host: it has been changed again"):
        site.undo(1)


def test_secrets_in_a_list_are_kept_and_removed_by_their_place():
    site = Site()
    site.patch(notices={"apprise": HOOKS[:2]})
    with pytest.raises(ConfigError, match="not clear which"):
        site.patch(notices={"apprise": [MASK]})
    config = site.patch(notices={"apprise": [None, MASK, HOOKS[2]]})
    assert revealed(config.notices.apprise) == HOOKS[1:]


def test_sending_back_the_default_cost_of_delay_consents_for_nobody():
    config = Site().patch(drivers={"delay_cost": 1, "stay": "2h"})
    assert config.drivers.model_fields_set == {"stay"}


def test_an_edit_of_the_files_price_source_ends_the_consoles_but_not_its_margin():
    site = Site()
    site.patch(prices={"url": "http://a.invalid/SECRET", "unit": "ct/kWh", "margin": 0.1})
    assert stated(site.restart(prices={"flat": 0.4}).prices) == {"flat": 0.4, "margin": 0.1}
    assert "SECRET" not in str(site.live.replaced)


def test_a_change_that_no_longer_fits_the_file_ends_alone():
    site = Site()
    site.patch(prices={"topic": "p"}, site={"limit_amps": 10}, drivers={"energy_kwh": 5})
    config = site.restart(mqtt=None)
    assert (config.prices.flat, config.site.limit_amps, config.drivers.energy_kwh) == (0.3, 10, 5)
    assert "does not fit site.toml" in site.live.replaced[0]


def test_a_circuit_that_the_file_loses_stays_while_a_charger_hangs_on_it():
    site = Site()
    site.patch(chargers=[{"id": "B", "circuit": "shed"}])
    for _ in range(2):
        assert [(c.id, c.limit_amps) for c in site.restart(circuits=[]).circuits] == [("shed", 16)]


def test_a_lowered_limit_is_never_given_up_to_make_the_file_fit():
    site = Site()
    site.patch(site={"limit_amps": 10})
    with pytest.raises(ConfigError, match=r"default_amps together exceed.*Undo the edit"):
        site.restart(chargers=[{"id": "A", "default_amps": 16}])


def test_a_site_with_no_file_keeps_its_settings_and_takes_new_ports(tmp_path):
    site = Site(built_in(tmp_path))
    site.patch(site={"limit_kw": 22}, server={"public_url": "https://a.example"})
    config = site.restart(with_server(built_in(tmp_path), http_port=81))
    assert (config.site.limit_amps, config.site.limit_kw) == (None, 22)
    assert (config.server.http_port, config.server.public_url) == (81, "https://a.example")


def test_a_database_address_with_a_password_is_a_secret():
    server = {"database": "postgresql://u:SECRET@db.invalid/x"}
    config = Config.model_validate(FILE | {"server": server})
    assert "SECRET" not in json.dumps(shown(config)) + exported(config)


def test_durations_read_as_people_write_them():
    assert [duration_text(s) for s in (900, 5400.0, 1.5, 14 * 86400.0, 70.0)] == [
        *("15m", "1h30m", "1.5s", "14d", "1m10s")
    ]
