"""`csms clear` gives the results that a release gave."""

import pytest

from tests.release.markets import clear
from tests.release.snapshots import FOLDER, read

CASES = [
    pytest.param(case, id=f"{file.parent.name}: {name}")
    for file in sorted(FOLDER.glob("*/clear.json"))
    for name, case in read(file).items()
]
# The command rounds to nine places, so its last digit may fall either way.
TOLERANCE = 2e-9


def differences(old, new, path):
    if isinstance(old, dict):
        return [d for k in old for d in differences(old[k], (new or {}).get(k), f"{path}.{k}")]
    return [] if new == pytest.approx(old, abs=TOLERANCE) else [f"{path} was {old}, and is {new}"]


@pytest.mark.parametrize("case", CASES)
def test_every_mechanism_clears_a_market_as_the_release_did(case, tmp_path):
    results = {mechanism: result for mechanism, result in case.items() if mechanism != "market"}
    found = [
        difference
        for mechanism, result in results.items()
        for difference in differences(result, clear(case["market"], mechanism, tmp_path), mechanism)
    ]
    assert results
    assert found == []
