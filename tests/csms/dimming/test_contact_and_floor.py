"""The floor, the contact's messages and the settings, with no server."""

import re
import tomllib
from importlib.resources import files

import pytest
from pydantic import ValidationError

from csms.config import Config
from csms.config.dimming import floor_w
from csms.config.doubts import doubts
from csms.feeds.contact import is_closed
from mechanisms.fit import Claim, Turns

FACTORS = {2: 0.8, 3: 0.75, 4: 0.7, 5: 0.65, 6: 0.6, 7: 0.55, 8: 0.5, 9: 0.45, 200: 0.45}


def config(dimming, **sections):
    return Config.model_validate({"site": {"limit_amps": 63}, "dimming": dimming} | sections)


def test_the_floor_follows_the_published_table():
    assert [floor_w(points) for points in (0, 1, 20)] == [4200, 4200, 40110]
    for points, factor in FACTORS.items():
        assert floor_w(points) == round(4200 + (points - 1) * factor * 4200)


@pytest.mark.parametrize(
    ("payload", "path", "closed"),
    [
        (b"1", None, True),
        (b"0.0", None, False),
        (b"\xef\xbb\xbfON\r\n", None, True),
        (b'"off"', None, False),
        (b"True", None, True),
        (b"OPEN", None, False),
        (b'{"id": 0, "state": true}', "state", True),
        (b'{"inputs": [{"input": 1}, {"input": 0}]}', "inputs[1].input", False),
    ],
)
def test_a_contact_is_read_as_devices_send_it(payload, path, closed):
    assert is_closed(payload, path) is closed


@pytest.mark.parametrize(
    ("payload", "path", "cause"),
    [
        (b"", None, "is none of"),
        (b"unavailable", None, "'unavailable' is none of"),
        (b"60", None, "'60' is none of"),
        (b"1.0000001", None, "is none of"),
        (b'{"state": null}', "state", "is none of"),
        (b'{"state": true}', None, "point path"),
        (b'{"state": true}', "on", "no 'on' among 'state'"),
        (b'{"state": tr', "state", "not valid JSON"),
        (b"\xff", None, "not UTF-8"),
        (b" " * 70_000 + b"1", None, "larger than"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_anything_else_is_no_state(payload, path, cause):
    with pytest.raises(ValueError, match=cause):
        is_closed(payload, path)


@pytest.mark.parametrize(
    ("dimming", "cause"),
    [
        ({"source": "mqtt"}, "set topic"),
        ({"source": "mqtt", "topic": "a"}, "needs an .mqtt. section"),
        ({"source": "http", "topic": "a"}, "topic has no meaning"),
        ({"source": "modbus", "modbus": "127.0.0.1"}, "and input"),
        ({"source": "modbus", "modbus": "127.0.0.1", "input": 0, "bit": 1}, "is for a register"),
        ({"source": "http", "limit_kw": 5, "points": 2}, "not both"),
        ({"source": "http", "add_solar": True}, "needs a meter"),
        ({"source": "http", "dim_without_server": True}, "'A' has default_amps"),
    ],
)
def test_settings_that_cannot_work_are_refused(dimming, cause):
    with pytest.raises(ValidationError, match=cause):
        config(dimming, chargers=[{"id": "A", "default_amps": 6}])


def test_a_check_warns_of_an_unwatched_sender_and_of_a_floor_below_a_car_s_minimum():
    def warnings(heartbeat, volts):
        site = {"limit_amps": 63, "voltage": volts}
        dimming = {"heartbeat": heartbeat, "firm_guarantees": True}
        found = doubts(config({"source": "http"} | dimming, site=site, chargers=[{"id": "A"}]))
        return [doubt for doubt in found if doubt.startswith("[dimming]")]

    assert warnings(True, 230) == []
    unwatched, starved = warnings(False, 240)
    assert "set heartbeat" in unwatched
    assert "4.2 kW is less than one car's minimum" in starved


def test_a_check_says_what_firm_guarantees_cost_until_the_manager_has_chosen():
    def warns(**keys):
        return any("may pay more" in doubt for doubt in doubts(config({"source": "http"} | keys)))

    assert warns()
    assert not warns(firm_guarantees=True) and not warns(firm_guarantees=False)


def test_the_template_s_meter_and_dimming_work_once_they_are_uncommented():
    text = (files("csms") / "config" / "template.toml").read_text("utf-8")
    blocks = [b for b in text.split("\n\n") if b.startswith(("# [[meters]]", "# [dimming]"))]
    chosen = re.sub(r"(?m)^# ", "", "\n".join(blocks))
    site = Config.model_validate(tomllib.loads(f"{text}\n{chosen}"))
    assert (site.meters[0].source, site.dimming.source) == ("modbus", "modbus")
    assert not [doubt for doubt in doubts(site) if doubt.startswith("[dimming]")]


@pytest.mark.parametrize("other_is_firm", [True, False])
def test_room_for_one_car_goes_whole_to_a_guarantee_when_a_second_does_not_fit(other_is_firm):
    claims = [
        Claim(key=key, amps=5.4, min_amps=6, max_amps=16, loads={"W": 690}, firm=firm)
        for key, firm in (("first", True), ("other", other_is_firm))
    ]
    assert Turns().fit(claims, {"W": 7560}) == {"first": 10, "other": 0}
