"""The registry alone, as its settings change."""

from unittest.mock import Mock

from csms.config import Config
from csms.site.changes import ChargerChanged, ChargerSettingsChanged
from csms.site.records import Saved
from csms.site.site import make_site


def config(*chargers):
    return Config.model_validate({"site": {"limit_amps": 40}, "chargers": chargers})


def site_with(*chargers):
    saved = Saved(chargers=[], sessions=[], last_session_id=0, notes={})
    return make_site(config(*chargers), Mock(), Mock(), saved, lambda: 0.0)


def test_new_settings_reach_the_outlet_and_only_the_changed_charger_is_announced():
    site, heard = site_with({"id": "A"}, {"id": "B"}), []
    a, _ = (site.chargers.connect(name, "any") for name in "AB")
    assert site.chargers.outlet("A", 1).max_amps == 32
    site.events.subscribe(ChargerSettingsChanged, heard.append)
    site.events.subscribe(ChargerChanged, heard.append)

    site.chargers.reconfigure(config({"id": "A", "max_amps": 16, "connectors": 2}, {"id": "B"}))

    assert site.chargers.outlet("A", 1).max_amps == 16
    assert list(a.connectors) == [1, 2]
    assert heard == [ChargerSettingsChanged((a,)), ChargerChanged(a)]


def test_a_waiting_charger_is_accepted_once_it_is_listed():
    site = site_with()
    charger = site.chargers.connect("A", "any")
    assert (charger.standing, list(site.alerts.active)) == ("pending", [("pending", "A")])

    site.chargers.reconfigure(config({"id": "A"}))

    assert (charger.standing, list(site.alerts.active)) == ("accepted", [])
