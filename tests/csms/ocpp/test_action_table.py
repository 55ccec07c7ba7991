"""docs/operator/ocpp.md names every action of every version, under the side that sends it."""

import re
from importlib.resources import files
from pathlib import Path

import pytest

from csms.ocpp.versions import VERSIONS
from tests.csms.scripted import FOLDERS

PAGE = Path(__file__).parents[3] / "docs/operator/ocpp.md"


def listed(heading, version):
    section = PAGE.read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if " | " in line]
    return [name for row in rows if version in row[1].split(", ") for name in row[0].split(", ")]


@pytest.mark.parametrize("version", FOLDERS)
def test_the_docs_list_each_action_that_has_a_schema_exactly_once(version):
    schemas = (files("ocpp") / FOLDERS[version] / "schemas").iterdir()
    actions = {re.sub(r"(Request|Response)?\.json$", "", schema.name) for schema in schemas}
    received = listed("Calls from the charger", version)
    assert sorted(received + listed("Calls from the server", version)) == sorted(actions)
    unanswered = {"NotifyPeriodicEventStream"}
    assert set(received) - unanswered == set(VERSIONS[f"ocpp{version}"].routes)
