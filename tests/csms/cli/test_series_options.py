import json

import pytest

STAY = "station,arrival,departure,energy_kwh\nA,2026-03-02T12:00+01:00,2026-03-02T12:15+01:00,0.001"
USUAL = ("--mechanism", "llf", "--limit-kw", 90, "--min-amps", 0, "--timezone", "Europe/Berlin")


@pytest.fixture
def replay(csms, tmp_path):
    def replay(table, *args):
        (tmp_path / "stay.csv").write_text(STAY)
        (tmp_path / "site.csv").write_text(table)
        return csms("replay", "stay.csv", *USUAL, "--load", "site.csv", *args)

    return replay


def test_the_options_name_each_files_column_unit_zone_and_convention(replay):
    table = "at,a,b\n2026-03-02 11:00,1,500\n2026-03-02 11:15,11,1500\n2026-03-02 11:30,2,250"
    load = "--load-columns power=a --load-unit kWh --load-stamps end --load-timezone UTC"
    solar = "--solar site.csv --solar-columns power=b:Wh --solar-stamps end --solar-timezone UTC+0"
    found = json.loads(replay(table, *load.split(), *solar.split(), "--json").stdout)
    assert found["results"]["llf"]["peak_kw"] == pytest.approx(44 - 6 + 0.001 * 12)
    assert found["read_as"]["load_file"]["first"] == "4, 44, 8 kW from 2026-03-02 11:45+01:00"


def test_solar_beside_a_load_that_shows_export_is_warned_of(replay):
    table = "start,Import kW,Export kW,PV kW\n2026-03-02 12:00,9,0,1\n2026-03-02 12:15,0,4,8"
    done = replay(table, "--solar", "site.csv")
    assert "counts twice" in done.stderr
    assert "'Import kW', less 'Export kW'" in done.stdout
