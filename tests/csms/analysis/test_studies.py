"""The runner of `csms study`: its intervals, seeds, tables and plots, and the `mva` study."""

import csv
import math
import multiprocessing
import random
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from rich.console import Console
from scipy import stats

from csms.analysis.studies import mva, plots, runner, tables
from csms.analysis.studies.catalogue import PAPERS, UnknownStudyError, studies_named
from csms.analysis.studies.estimate import critical_t, estimate
from csms.analysis.studies.experiment import Experiment
from mechanisms import Block, Car, names


def noisy(x, seed):
    noise = random.Random(seed).gauss(0, 1)
    return {
        "height (m)": {"line": x + noise, "late": x if x > 1 else math.nan},
        "width (m)": {"late": 2 * x},
    }


NOISY = Experiment(name="noisy", title="Noise", x_label="x", xs=(1, 2, 3), trial=noisy, trials=6)


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 9, 29, 100, 9999])
def test_students_t_equals_scipys(freedom):
    assert critical_t(freedom) == approx(stats.t.ppf(0.975, freedom), rel=1e-9)


def test_an_interval_equals_scipys_and_leaves_out_what_is_not_finite():
    samples = [3.1, 4.7, 2.2, 9.0, 5.5]
    found = estimate([math.nan, *samples, math.inf])
    expected = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    assert (found.mean - found.margin, found.mean + found.margin) == approx(tuple(expected))
    assert found.trials == 5


def test_one_trial_has_no_interval_and_none_has_no_estimate():
    assert (estimate([2]).mean, estimate([2]).margin, estimate([math.nan])) == (2, None, None)


def test_findings_depend_on_the_seed_and_not_on_the_number_of_jobs():
    limit = replace(mva.experiments()[0], xs=(1, 2))
    with runner.workers(2) as pool:
        shared = runner.run(limit, trials=2, seed=5, pool=pool)
    assert shared.curves == runner.run(limit, trials=2, seed=5).curves
    assert shared.curves != runner.run(limit, trials=2, seed=6).curves


def test_every_x_meets_the_same_seeds_and_more_trials_keep_the_earlier_ones():
    line = runner.run(NOISY).curves["height (m)"]["line"]
    assert line[3].mean - line[1].mean == approx(2)
    assert runner.trial_seeds(7, 9)[:4] == runner.trial_seeds(7, 4)
    assert not set(runner.trial_seeds(0, 100)) & set(runner.trial_seeds(1, 100))


@pytest.mark.parametrize(("own", "asked", "runs"), [(6, None, 18), (6, 2, 6), (1, 50, 3)])
def test_progress_counts_each_run_and_what_is_not_random_runs_once(own, asked, runs):
    done = []
    runner.run(replace(NOISY, trials=own), trials=asked, on_trial=lambda: done.append(1))
    assert len(done) == runs


def test_a_trial_that_fails_in_a_worker_fails_the_run():
    before = set(multiprocessing.active_children())
    with pytest.raises(ValueError), runner.workers(2) as pool:
        runner.run(replace(NOISY, trial=math.log, xs=[1, -1]), pool=pool)
    assert set(multiprocessing.active_children()) <= before


def test_the_csv_file_has_a_row_for_each_point_that_has_a_value(tmp_path):
    findings = runner.run(NOISY)
    tables.write_csv(findings, tmp_path / "f.csv")
    rows = list(csv.DictReader((tmp_path / "f.csv").read_text().splitlines()))
    assert [(row["series"], row["x"]) for row in rows[2:5]] == [
        ("line", "3.0"),
        ("late", "2.0"),
        ("late", "3.0"),
    ]
    samples = [noisy(1, seed)["height (m)"]["line"] for seed in runner.trial_seeds(0, 6)]
    expected = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    assert (float(rows[0]["low"]), float(rows[0]["high"])) == approx(tuple(expected))


def test_a_table_that_is_too_wide_is_split_and_cuts_no_number():
    def many(x, seed):
        return {"q": {f"series-{n}": n + 0.125 for n in range(1, 10)}}

    console = Console(width=40, record=True)
    for _, table in tables.tables(runner.run(replace(NOISY, trial=many)), 40):
        console.print(table)
    text = console.export_text()
    assert all(text.count(f"{n}.125 ± 0.000") == 3 for n in range(1, 10))


def test_a_plot_has_a_panel_for_each_quantity_and_tells_series_apart_without_colour():
    height, width = plots.figure(runner.run(replace(NOISY, log_x=True))).axes
    (line, late), (late_again,) = height.lines, width.lines
    assert list(late.get_xdata()) == [2, 3]
    assert line.get_marker() != late.get_marker() == late_again.get_marker()
    assert line.get_linestyle() != late.get_linestyle()
    assert (len(height.collections), height.get_xscale()) == (1, "log")


def test_the_mechanisms_of_a_paper_lead_to_its_study():
    assert studies_named("all") == list(PAPERS)
    assert (studies_named("msp"), studies_named("v2g-policy")) == (["second-price"], ["v2g"])
    without_a_paper = set()
    for name in names():
        try:
            studies_named(name)
        except UnknownStudyError:
            without_a_paper.add(name)
    assert without_a_paper == {"fair", "quote", "uncontrolled", "equal-share", "fcfs", "edf", "llf"}


def test_delay_runs_from_arrival_until_the_last_kwh():
    car = Car(id="a", arrival=3, departure=9, max_kw=5, energy_kwh=6)
    assert mva.delay_hours(car, (0, 5, 1, 0), 1) == approx(2.2)
    assert mva.delay_hours(car, (0, 4, 2, 0), 1) == approx(2.5)
    assert math.isnan(mva.delay_hours(car, (0, 5, 0, 0), 1))


def test_where_energy_fills_a_class_each_pays_the_first_bid_that_did_not_fit():
    bids = (60, 9), (30, 7), (40, 4), (20, 2)
    cars = [Car(id="", arrival=0, departure=1, max_kw=7, values=(Block(*bid),)) for bid in bids]
    assert mva.by_size(cars, 1) == [0, 0, 0, 0]
    assert mva.by_size(cars, 2) == [60 * 4, 30 * 4, 40 * 2]


def test_like_drivers_give_the_figures_that_can_be_worked_out_by_hand():
    """100 cars want 7 kWh at 9:00. The mean load of 29.2 kW has four seats: 25 rounds of an hour."""
    pool = np.array([[9, 2, 7.0]])
    found = mva.against_classes(pool, 1, seed=1)
    assert (found["peak (kW)"]["mva"], found["peak (kW)"]["uncontrolled"]) == (28, 700)
    assert found["peak-to-RMS ratio"]["mva"] == approx(1)
    assert found["peak-to-RMS ratio"]["uncontrolled"] == approx(math.sqrt(24))
    costs = sorted((car.delay_cost for car in mva.draw_day(pool, 1).cars), reverse=True)
    delay = sum(cost * (place // 4 + 1) for place, cost in enumerate(costs)) / 100
    assert found["delay cost per driver"]["mva"] == approx(delay)
    assert found["revenue"]["mva"] == approx(4 * sum(costs[4::4]))
