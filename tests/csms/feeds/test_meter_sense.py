"""Which readings are believed, what they take of a limit, and which settings are refused."""

import math
import re
from datetime import UTC, datetime
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csms.config import Config, ConfigError, load_config
from csms.config.meters import MeterConfig
from csms.config.model import SiteConfig
from csms.feeds.meters.cross_check import Values, checked
from csms.site.meter_readings import MeterError, Reading
from csms.site.records import Saved
from csms.site.site import make_site
from csms.site.site_meters import Meter

HOUSE = {"id": "house", "modbus": "127.0.0.1:1", "model": "eastron-sdm630", "fallback_amps": 6}
NOON = datetime(2026, 3, 2, 11, tzinfo=UTC).timestamp()


class Building:
    def __init__(self, site=None, **keys):
        self.now = NOON
        site = {"limit_amps": 40, "timezone": "Europe/Amsterdam"} | (site or {})
        config = Config.model_validate({"site": site, "meters": [HOUSE | keys]})
        saved = Saved(chargers=[], sessions=[], last_session_id=0, notes={})
        self.room = make_site(config, None, Mock(), saved, lambda: self.now).headroom

    def shows(self, watts, amps=None, *, after=61):
        self.now += after
        values = Values(amps=amps or [abs(w) / 230 for w in watts], watts=watts, total=sum(watts))
        self.room.measure("house", checked(values, self.room.meters["house"].config, 230))
        return [self.room.limits[f"main/{line}"] for line in ("L1", "L2", "L3")]


@given(
    st.floats(207, 253),
    st.lists(st.tuples(st.floats(0.01, 2000), st.floats(-1, 1)), min_size=2, max_size=2),
    st.floats(0.01, 2000),
)
def test_no_honest_building_is_taken_for_nonsense(volts, loads, resistive_amps):
    loads = [*loads, (max(resistive_amps, *(a / 10 for a, _ in loads)), 1)]
    amps, watts = [a for a, _ in loads], [round(volts * a * factor, 1) for a, factor in loads]
    values = Values(amps=amps, watts=watts, total=round(sum(watts), 1))
    assert list(checked(values, MeterConfig(**HOUSE), 230).watts) == watts


@pytest.mark.parametrize(
    ("watts", "amps", "left"),
    [
        ((0, 0, 0), (0.3, 0.2, 0.4), [39, 39, 39]),
        ((1380, 1380, 1380), (30, 30, 30), [10, 10, 10]),
        ((140, 140, 140), (30, 30, 30), [10, 10, 10]),
        ((4600, 0, -3), (20, 12, 12), [20, 28, 28]),
        ((0, 0, 0), (15, 0, 0), [25, 40, 40]),
        ((2, -1, 0), (4, 4, 4), [36, 36, 36]),
        ((-6900, -6200, 2300), (30, 30, 10), [40, 40, 30]),
    ],
    ids=[
        "idle",
        "motors",
        "capacitors",
        "solar cancels load",
        "on the only loaded phase",
        "a battery cancels all",
        "export",
    ],
)
def test_a_limit_in_amps_counts_current_but_not_export(watts, amps, left):
    assert Building(exports=True).shows(watts, amps) == left


@given(st.floats(0, 40), st.floats(-1, 0), st.floats(0, 40))
def test_export_never_offsets_more_of_another_meters_load_than_the_fuse_allows(amps, factor, other):
    real, reactive = amps * factor, amps * math.sqrt(1 - factor**2)
    reading = Reading(watts=(real * 230, 0, 0), amps=(-amps, 0, 0))
    counted = max(0, other + reading.volt_amps(230)[0] / 230)
    assert counted > 40 or math.hypot(real + other + 40 - counted, reactive) <= 40.001


@given(st.floats(0, 40), st.floats(-1, 1))
def test_the_room_that_is_left_keeps_the_fuse_whole_at_any_power_factor(amps, factor):
    real, reactive = amps * factor, amps * math.sqrt(1 - factor**2)
    left, _, _ = Building(exports=True).shows(
        (round(real * 230, 6), 2300, 2300), (round(amps, 9), 10, 10)
    )
    assert math.hypot(real + left, reactive) <= 40.001


def test_with_only_a_total_a_phase_that_may_import_is_load_while_the_others_export():
    values = Values(amps=(30, 30, 8), total=-52 * 230)
    reading = checked(values, MeterConfig(**HOUSE), 230)
    first, second, third = reading.volt_amps(230)
    assert (first < 0, second < 0, third) == (True, True, 8 * 230)


def test_a_grid_meter_that_reads_nothing_while_cars_charge_is_not_believed():
    config, site = (
        MeterConfig(**HOUSE, measures="grid", may_read_zero=True),
        SiteConfig(limit_amps=40),
    )
    zeros = checked(Values(amps=(0,) * 3, watts=(0,) * 3), config, 230)
    meter = Meter(config)
    with pytest.raises(MeterError, match="while cars are charging"):
        meter.measure(zeros, NOON, site, lambda _: np.full((2, 3), 2300))
    meter.measure(zeros, NOON, site, lambda _: np.zeros((2, 3)))
    assert meter.is_fresh(NOON)


def test_a_grid_meter_has_the_cars_taken_off_and_their_discharge_is_no_wrong_sign():
    config, site = MeterConfig(**HOUSE, measures="grid", exports=False), SiteConfig(limit_amps=40)
    for watts, amps, cars_w, other in [
        (4600, 25, 2300, (2300, 3450)),
        (-2300, 10, -3450, (1150,) * 2),
    ]:
        meter, reading = (
            Meter(config),
            checked(Values(amps=[amps] * 3, watts=[watts] * 3), config, 230),
        )
        meter.measure(reading, NOON, site, lambda _, w=cars_w: np.full((2, 3), w))
        assert (meter.latest[0], meter.latest_va[0]) == other


def test_a_limit_in_kw_counts_power_and_not_current():
    building = Building({"limit_amps": 100, "limit_kw": 20})
    building.shows((1000, 1000, 1000), (30, 30, 30))
    assert building.room.limit_kw == 17
    assert building.room.other_load("main") == {"L1": 30, "L2": 30, "L3": 30, "total": 3}


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (Values(amps=(18.8,) * 3, watts=(1e-31,) * 3), "1e-31 W, which cannot be"),
        (Values(amps=(30,) * 3, watts=(0,) * 3), "only 0 W on all phases"),
        (Values(amps=(30,) * 3, watts=(6.9,) * 3), "only 20.7 W on all phases"),
        (Values(amps=(0,) * 3, watts=(6900,) * 3), "too little current"),
        (Values(amps=(math.inf,) * 3, watts=(0,) * 3), "inf A"),
        (Values(amps=(10,) * 3, watts=(math.nan,) * 3, total=math.nan), "missing"),
        (Values(amps=(10,) * 3, watts=(2300,) * 3, total=-6900), "differ in sign"),
        (Values(amps=(10,) * 3, watts=(2300,) * 3, total=50), "its total is 50 W"),
    ],
)
def test_nonsense_is_named(values, cause):
    with pytest.raises(MeterError, match=cause):
        checked(values, MeterConfig(**HOUSE), 230)


def test_export_is_a_fault_where_nothing_generates_and_the_sign_cures_it():
    with pytest.raises(MeterError, match="export on L2, but exports = false"):
        Building(exports=False).shows((2300, -2300, 2300))
    assert Building(exports=False, sign=-1).shows((-2300, -4600, 20)) == [30, 20, 40]


def test_a_phase_that_exports_at_night_is_not_believed_until_it_imports_at_night():
    building, reversed_clamp = Building(exports="solar"), (2300, -2300, 2300)
    assert building.shows(reversed_clamp) == [30, 40, 30]
    building.shows(reversed_clamp, after=11 * 3600)
    building.shows(reversed_clamp, after=800)
    for later in (200, 12 * 3600):
        with pytest.raises(MeterError, match="export on L2 at night"):
            building.shows(reversed_clamp, after=later)
    assert building.shows((2300, 2300, 2300)) == [30, 30, 30]
    with pytest.raises(MeterError, match="at night"):
        building.shows(reversed_clamp)
    building.shows((2300, 2300, 2300), after=12 * 3600)
    assert building.shows(reversed_clamp, after=12 * 3600) == [30, 40, 30]


def test_a_battery_may_export_all_night():
    building = Building(exports=True)
    for _ in range(48):
        assert building.shows((-2300,) * 3, after=1800) == [40, 40, 40]
    assert building.room.meters["house"].reading.warning == ""


MODBUS = 'modbus = "127.0.0.1"\nmodel = "Eastron SDM72"\n'
OWN = 'modbus = "127.0.0.1"\n[meters.registers]\nfunction = 3\ntype = "int32"\n'


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('modbus = "127.0.0.1"', "needs either model"),
        ('modbus = "127.0.0.1"\nmodel = "sdm999"', "use one of eastron-sdm630"),
        ('modbus = "tcp://127.0.0.1"\nmodel = "sunspec"', "write a host and its port"),
        ('modbus = "127.0.0.1:70000"\nmodel = "sunspec"', "write a host and its port"),
        ('model = "sunspec"', "model needs modbus"),
        (MODBUS + 'url = "http://127.0.0.1"', "set modbus or url, not both"),
        (MODBUS + 'unit = "kW"', "unit has no meaning with modbus"),
        (MODBUS + "baud = 9600", "baud is for a serial port"),
        (MODBUS + 'interval = "20s"', "at least twice interval"),
        (MODBUS + 'framing = "rtu"\ndevice_id = 0', "broadcast"),
        (MODBUS + 'wiring = ["L1", "L1"]', "a phase twice"),
        (OWN, "give the addresses"),
        (OWN + "power = [1, 2, 3]", "values overlap"),
        (OWN + "power = [0, 2]\ncurrent = [4]", "the same number of phases"),
        ('p1 = "127.0.0.1"', "give the port"),
        ('p1 = "127.0.0.1:1"\nstale_after = "5s"\ninterval = "1s"', "interval needs url or modbus"),
        ('path = "p"\ncurrent_path = ["a", "b", "c"]', "current_path needs a path"),
        ("exports = false", "exports needs modbus"),
    ],
)
def test_a_wrong_setting_names_its_cause(tmp_path, lines, cause):
    path = tmp_path / "site.toml"
    path.write_text(f'[site]\nlimit_amps = 40\n[[meters]]\nid = "m"\nfallback_amps = 6\n{lines}')
    with pytest.raises(ConfigError, match=re.escape(cause)):
        load_config(path)
