"""A program written against a release keeps working: today's interfaces hold all that it had."""

import pytest

from csms.config import Config
from tests.release import surface
from tests.release.compatibility import breaks, fields_of_schema
from tests.release.snapshots import each_release, read


@each_release
@pytest.mark.parametrize("reader", surface.READERS, ids=lambda reader: reader.__name__)
def test_an_interface_still_holds_all_that_the_release_had(release, reader, tmp_path):
    assert breaks(read(release / f"{reader.__name__}.json"), reader(tmp_path)) == []


@each_release
async def test_mqtt_still_has_the_topics_and_fields_of_the_release(release, tmp_path):
    assert breaks(read(release / "mqtt.json"), await surface.mqtt(tmp_path)) == []


@each_release
def test_the_site_files_that_came_with_the_release_are_still_valid(release):
    for table in read(release / "site_files.json").values():
        assert Config.model_validate(table).site.name == table["site"]["name"]


AMPS = {"type": "number", "minimum": 0, "default": 6}
UNIT = {"type": "string", "enum": ["A", "W"]}
NULL = {"type": "null"}


def body(required=("unit",), **changes):
    properties = {k: v for k, v in ({"amps": AMPS, "unit": UNIT} | changes).items() if v}
    schema = {"type": "object", "properties": properties, "required": required}
    return fields_of_schema({"$ref": "#/$defs/Body"}, {"$defs": {"Body": schema}}, "body")


@pytest.mark.parametrize(
    ("side", "changed", "fault"),
    [
        ("takes", body(amps=None, amperes=AMPS), "amps is gone"),
        ("takes", body(required=["amps"]), "amps is now required"),
        ("takes", body(required=["why"], why=UNIT), "why is new and required"),
        ("takes", body(amps=AMPS | {"type": "integer"}), "amps no longer takes ['number']"),
        ("takes", body(amps=AMPS | {"minimum": 1}), "amps has a tighter minimum: 1"),
        ("takes", body(amps=AMPS | {"maximum": 9}), "amps has a tighter maximum: 9"),
        ("takes", body(amps=AMPS | {"default": 8}), "amps had the default 6, and now has 8"),
        ("takes", body(unit=UNIT | {"enum": ["A"]}), "unit takes only ['A']"),
        ("gives", body(amps=None), "amps is gone"),
        ("gives", body(required=[]), "unit may now be absent"),
        ("gives", body(amps={"anyOf": [AMPS, NULL]}), "amps may now be ['null']"),
    ],
)
def test_the_comparison_names_a_change_that_would_break_a_caller(side, changed, fault):
    assert breaks({side: body()}, {side: changed}) == [f"body > {fault}"]


@pytest.mark.parametrize("side", ["takes", "gives"])
def test_the_comparison_allows_additions(side):
    section = {"type": "object", "properties": {"host": UNIT}, "required": ["host"]}
    more = body(unit=UNIT | {"enum": ["A", "W", "kW"]}, section=section)
    assert breaks({side: body()}, {side: more}) == []
