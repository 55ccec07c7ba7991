"""A misread meter must not hand the chargers room, and an honest one must not be doubted."""

from unittest.mock import Mock

import numpy as np
import pytest

from csms.config import Config
from csms.config.meters import MeterConfig
from csms.config.model import SiteConfig
from csms.feeds.meters import read_once
from csms.feeds.meters.cross_check import Values, checked
from csms.site.meter_readings import MeterError
from csms.site.records import Saved
from csms.site.site import make_site
from csms.site.site_meters import Meter
from tests.csms.feeds.test_meter_sense import HOUSE, NOON, Building
from tests.csms.feeds.test_modbus_meters import assert_reads, integers, meter, sunspec
from tests.csms.feeds.test_p1_meters import read, telegram
from tests.modbus import image, modbus_server, words


@pytest.fixture(scope="module")
def running():
    with modbus_server() as server:
        yield server


@pytest.fixture
def server(running):
    running.behave()
    return running


async def test_a_wrong_model_that_is_answered_with_zeros_is_no_idle_building(server):
    server.hold(image("abb", (6900,) * 3))
    server.behave(unmapped=0)
    with pytest.raises(MeterError, match=r"exactly 0.*model.*may_read_zero"):
        await read_once(meter(server.address))
    assert_reads(await read_once(meter(server.address, may_read_zero=True)), (0,) * 3, (0,) * 3)
    roof = MeterConfig(id="roof", measures="solar", modbus=server.address, model="janitza-umg")
    assert (await read_once(roof)).warning == ""


def test_the_zeros_of_a_p1_telegram_are_believed():
    assert read(telegram((0, 0, 0), (0, 0, 0))).watts == (0, 0, 0)


def test_the_export_of_the_utilitys_own_meter_is_believed_unless_its_sign_is_turned():
    p1 = {"p1": "127.0.0.1:1", "modbus": None, "model": None, "measures": "grid"}
    assert Building(**p1).shows((2300, -6900, 2300)) == [30, 40, 30]
    with pytest.raises(MeterError, match="export on L1, L2, L3"):
        Building(**p1, sign=-1).shows((2300, 6900, 2300))


@pytest.mark.parametrize("measures", ["building", "grid"])
def test_by_default_a_reversed_clamp_brings_the_fallback(measures):
    building = Building(measures=measures)
    with pytest.raises(MeterError, match=r'export on L2.*exports = "solar"'):
        building.shows((2300, -6900, 2300))
    assert building.room.limits["main/L2"] == 6


async def test_a_single_reading_is_doubted_as_the_running_site_would(server):
    server.hold(image("eastron", (2300, -6900, 2300)))
    grid = meter(server.address, measures="grid", exports=None)
    roof = MeterConfig(id="roof", measures="solar")
    with pytest.raises(MeterError, match="export on L2"):
        await read_once(grid)
    assert "export on L2" in (await read_once(grid, 230, [roof])).warning
    with pytest.raises(MeterError, match="count twice"):
        await read_once(meter(server.address, exports=None), 230, [roof])


@pytest.mark.parametrize(
    ("measures", "sun_w", "believed"),
    [("grid", 7000, True), ("grid", 1000, False), ("grid", None, False), ("building", 7000, False)],
)
def test_a_grid_meter_may_export_what_the_solar_meters_show(measures, sun_w, believed):
    meters = [HOUSE | {"measures": measures}, {"id": "roof", "measures": "solar"}]
    config = Config.model_validate({"site": {"limit_amps": 40}, "meters": meters})
    saved = Saved(chargers=[], sessions=[], last_session_id=0, notes={})
    room = make_site(config, None, Mock(), saved, lambda: NOON).headroom
    if sun_w:
        room.measure("roof", sun_w)
    reading = checked(Values(watts=(2300, -6900, 2300)), config.meters[0], 230)
    if believed:
        room.measure("house", reading)
    else:
        with pytest.raises(MeterError, match="export on L2"):
            room.measure("house", reading)
    assert room.limits["main/L2"] == (40 if believed else 6)


@pytest.mark.parametrize("source", [{}, {"p1": "127.0.0.1:1"}])
def test_a_one_phase_car_hides_none_of_the_building_from_a_meter_with_only_a_total(source):
    config = MeterConfig(id="mains", measures="grid", fallback_amps=6, **source)
    total_w, car_w = 3 * 4600 + 4600, np.array([4600.0, 0, 0])
    value = checked(Values(total=total_w), config, 230) if source else total_w
    mains = Meter(config)
    mains.measure(value, NOON, SiteConfig(limit_amps=40), lambda _: (car_w, car_w))
    assert mains.latest == mains.latest_va == pytest.approx((4600,) * 3)


def test_phases_that_cancel_in_a_total_are_no_nonsense():
    reading = read(telegram((10,), (15, 15, 0), by_phase=False))
    assert reading.volt_amps(230) == (15 * 230, 15 * 230, 0)


async def test_whole_amps_beside_a_small_power_are_no_nonsense(server):
    own = {"function": 3, "type": "int16", "current": [0, 1, 2], "power": [3, 4, 5]}
    server.hold({3: words(0, "h", [0, 10, 9, 184, 2300, 2300])})
    reading = await read_once(meter(server.address, registers=own))
    assert_reads(reading, (184, 2300, 2300), (0.8, 10, 10))
    values = words(2, "h", [19, 0, 10, 9, 0]) | words(18, "h", [4784, 184, 2300, 2300, 0])
    server.hold(sunspec(40000, (203, 105, values)))
    assert await read_once(meter(server.address, "sunspec")) == reading


@pytest.mark.parametrize(("base", "lacking"), [(0, "ignore"), (50000, "ignore"), (0, "gateway")])
async def test_sunspec_is_found_on_a_device_that_ignores_other_addresses(server, base, lacking):
    server.hold(sunspec(base, integers(203, (10, 20, 10), (2300, 4600, 2300))))
    server.behave(unmapped=lacking)
    reading = await read_once(meter(server.address, "sunspec", interval="1s", stale_after="2s"))
    assert_reads(reading, (2300, 4600, 2300), (10, 20, 10))


async def test_a_sunspec_device_that_answers_nothing_is_called_silent(server):
    server.behave("hang")
    with pytest.raises(MeterError, match="no answer within"):
        await read_once(meter(server.address, "sunspec", interval="1s", stale_after="2s"))
