"""The registry alone, as its settings change."""

from unittest.mock import Mock

import pytest

from csms.config import Config
from csms.site.changes import ChargerChanged, ChargerSettingsChanged
from csms.site.records import Saved
from csms.site.site import make_site
from tests.csms.limits import Limits, profile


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
    assert (charger.registration, list(site.alerts.active)) == ("pending", [("pending", "A")])

    site.chargers.reconfigure(config({"id": "A"}))

    assert (charger.registration, list(site.alerts.active)) == ("accepted", [])


def under(policy):
    return {"unknown_chargers": policy}


@pytest.mark.parametrize(
    ("policy", "may_connect", "registration"),
    [("reject", False, "pending"), ("pending", True, "pending"), ("accept", True, "accepted")],
)
@pytest.mark.parametrize("first_seen", ["listed", "unlisted"])
def test_a_charger_that_is_struck_out_is_treated_as_any_unknown_one(
    policy, may_connect, registration, first_seen
):
    site = Limits(chargers=[{"id": "A"}] if first_seen == "listed" else [])
    site.connect("A")
    site.reconfigure(chargers=[{"id": "A"}])
    site.journal.commit()
    site.restart(chargers=[], access=under(policy))
    assert site.chargers.admits("a") == may_connect
    assert site.chargers.get("A").registration == registration
    assert site.could_draw() == (32 if policy == "accept" else 0)


def test_an_approval_outlasts_an_entry_in_the_list():
    site = Limits(access=under("pending"))
    site.chargers.approve(site.chargers.connect("A", "any"))
    site.reconfigure(chargers=[{"id": "A"}])
    site.journal.commit()
    site.restart(chargers=[], access=under("reject"))
    assert site.chargers.admits("A")


def test_chargers_that_were_let_in_stay_when_the_site_is_closed_to_new_ones():
    site = Limits()
    site.connect("A")
    site.journal.commit()
    site.restart(access=under("reject"))
    assert (site.chargers.admits("A"), site.chargers.admits("B")) == (True, False)


def test_a_car_at_a_charger_that_is_struck_out_counts_on_its_circuit_until_it_is_gone():
    shed = [{"id": "shed", "limit_amps": 16}]
    site = Limits(circuits=shed, chargers=[{"id": "A", "circuit": "shed"}], access=under("reject"))
    charger = site.ready("A")
    session = site.start(charger)
    site.install(charger, profile(10, session=session))
    for _ in range(2):
        site.journal.commit()
        site.restart(chargers=[])
        assert (site.could_draw("shed/L1"), list(site.alerts.active)) == (10, [("unlisted", "A")])
    site.end(site.chargers.get("A"), session)
    assert site.could_draw("shed/L1") == 0


def test_a_connector_that_was_only_ever_listed_goes_with_its_entry():
    site = Limits(chargers=[{"id": "A", "connectors": 3}])
    charger = site.connect("A")
    site.start(charger, 2)
    site.reconfigure(chargers=[{"id": "A"}])
    assert (list(charger.connectors), site.could_draw()) == ([1, 2], 64)
