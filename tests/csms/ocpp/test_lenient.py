from decimal import Decimal

import pytest

from csms.ocpp.samples import read_meter_values


@pytest.mark.parametrize(
    ("written", "wh"),
    [("1e-99", "0"), ("1e-999999999", "0"), ("0e999999999", "0"), ("5e-3", "0.005")],
)
def test_a_register_with_an_endless_exponent_is_read_as_a_short_number(written, wh):
    (reading,) = read_meter_values([{"sampledValue": [{"value": written}]}], lambda _: 0.0)
    assert reading.import_wh.as_tuple() == Decimal(wh).as_tuple()
