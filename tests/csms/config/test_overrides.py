"""Which is in force when site.toml and the API have both spoken."""

import pytest

from csms.config import Config, ConfigError
from csms.config.hashed import HashedSecret, matches
from csms.config.overrides import Overrides

A = {"id": "A", "max_amps": 16, "password": "from-the-file"}


def file(*chargers, **sections):
    return Config.model_validate({"site": {"limit_amps": 40}, "chargers": chargers} | sections)


def restarted(overrides, config):
    return Overrides.load(config, overrides.dump())[0]


def ratings(overrides):
    return {charger.id: charger.max_amps for charger in overrides.config().chargers}


@pytest.mark.parametrize(
    ("edited", "expected"),
    [
        ([A], {"A": 20}),
        ([{"id": "B"}, dict(reversed(A.items()))], {"A": 20, "B": 32}),
        ([A | {"max_amps": 10}], {"A": 10}),
        ([A | {"password": "another"}], {"A": 16}),
        ([], {}),
    ],
)
def test_a_change_stands_until_the_same_entry_of_the_file_is_edited(edited, expected):
    changed = Overrides(file(A)).set("chargers", "a", {"id": "A", "max_amps": 20})
    assert ratings(restarted(changed, file(*edited))) == expected


def test_a_change_that_an_edit_has_ended_does_not_return_when_the_edit_is_undone():
    removed = Overrides(file(A)).set("chargers", "A", None)
    assert ratings(restarted(removed, file(A))) == {}
    edited = restarted(removed, file(A | {"phases": 1}))
    assert ratings(restarted(edited, file(A))) == {"A": 16}


def test_a_section_that_is_no_list_is_changed_in_the_same_way():
    changed = Overrides(file()).set("site", None, {"limit_amps": 32, "slot": "5m"})
    assert restarted(changed, file(A)).config().site.slot == 300
    assert restarted(changed, file(site={"limit_amps": 25})).config().site.limit_amps == 25


def test_no_password_is_stored_as_it_was_given():
    config = file(A)
    kept = Overrides(config).set(
        "chargers", "A", {"id": "A", "password": config.chargers[0].password}
    )
    both = kept.set("chargers", "B", {"id": "B", "password": HashedSecret.of("00ff00ff00ff")})
    assert "from-the-file" not in both.dump()
    assert "00ff00ff00ff" not in both.dump()
    a, b = (charger.password for charger in restarted(both, config).config().chargers)
    assert matches(a, b"from-the-file")
    tried = b"00ff00ff00ff", bytes.fromhex("00ff00ff00ff"), b"00ff", b.get_secret_value().encode()
    assert [matches(b, given) for given in tried] == [True, True, False, False]


def test_a_change_that_the_file_no_longer_fits_is_named():
    shed = file(circuits=[{"id": "shed", "limit_amps": 16}])
    added = Overrides(shed).set("chargers", "B", {"id": "B", "circuit": "shed"})
    with pytest.raises(ConfigError, match="charger 'B': no circuit is called 'shed'"):
        restarted(added, file()).config()
