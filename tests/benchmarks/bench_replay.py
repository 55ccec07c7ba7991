"""`python -m tests.benchmarks.bench_replay jpl_week.csv [PYTHON_WITH_ACNPORTAL]`

With an interpreter, times replay beside ACN-Sim. Without, shows how time and memory grow with
the rows: the week is repeated, back to back or with a year between the copies. Linux only.
"""

import csv
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from pathlib import Path

from csms.analysis.replay.case import prepare
from csms.analysis.replay.inputs import Inputs
from csms.analysis.replay.run import run
from csms.cli.replay_files import Files
from csms.formats.session_file import read_sessions


def replayed(path, name, limit_kw, slot_seconds=300):
    """From the file to the figures. Returns the case, the run and the CPU seconds."""
    started = time.process_time()
    files = Files(path, None, None, None)
    inputs = Inputs(
        visits=files.visits(),
        zone=files.zone,
        slot_seconds=slot_seconds,
        charger_kw=6.656,
        min_amps=0,
    )
    case = prepare(inputs)
    return case, run(case, name, limit_kw), time.process_time() - started


def beside_acn_sim(path, python):
    print("mechanism  kW   ours %  ACN-Sim %  ours s  ACN-Sim s  ratio")
    for name in ("llf", "edf", "fcfs"):
        for limit_kw in (150, 75, 50, 30):
            case, ours, seconds = replayed(path, name, limit_kw)
            stays = [
                (visit.station, car.arrival, car.departure, visit.energy_kwh)
                for visit, car in zip(case.visits, case.cars, strict=True)
            ]
            done = subprocess.run(
                [python, Path(__file__).with_name("acn_sim.py")],
                input=json.dumps({"stays": stays, "mechanism": name, "limit_kw": limit_kw}),
                stdout=subprocess.PIPE,
                text=True,
                check=True,
            )
            kwh, their_seconds = json.loads(done.stdout)
            percent = 100 * kwh / case.demand_kwh.sum()
            print(
                f"{name:9}{limit_kw:4}{ours.delivered_percent:9.2f}{percent:11.2f}"
                f"{seconds:8.3f}{their_seconds:11.2f}{their_seconds / seconds:7.1f}",
                flush=True,
            )
            assert abs(ours.delivered_percent - percent) < 1


def growth(path):
    stays = read_sessions(path)
    print("mechanism  weeks apart  rows        CPU s       ratio  peak MB     ratio")
    for name, slot_seconds, copies, apart in (
        ("llf", 300, 3, 1),
        ("llf", 300, 3, 52),
        ("quote", 900, 2, 1),
    ):
        measured = []
        for weeks in (copies, 10 * copies):
            with tempfile.TemporaryDirectory() as folder:
                repeated = Path(folder, "sessions.csv")
                _write(repeated, stays, [timedelta(weeks=apart * week) for week in range(weeks)])
                tiny = Path(folder, "tiny.csv")
                _write(tiny, stays[:5], [timedelta()])
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                    used = fresh.submit(_used, tiny, repeated, name, slot_seconds).result()
                measured.append((weeks * len(stays), *used))
        (rows, seconds, size), (more_rows, more_seconds, more_size) = measured
        print(
            f"{name:9}{apart:13}{rows:6}{more_rows:6}{seconds:6.2f}{more_seconds:6.2f}"
            f"{more_seconds / seconds:7.1f}{size / 1e6:6.1f}{more_size / 1e6:6.1f}"
            f"{more_size / size:7.1f}",
            flush=True,
        )


def _used(tiny, path, name, slot_seconds):
    """CPU seconds, and the bytes of peak resident memory beyond those of a tiny replay."""
    replayed(tiny, name, 75, slot_seconds)
    before = _peak_bytes()
    *_, seconds = replayed(path, name, 75, slot_seconds)
    return seconds, _peak_bytes() - before


def _peak_bytes():
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _write(path, stays, shifts):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["station", "arrival", "departure", "energy_kwh"])
        writer.writerows(
            (stay.station, stay.arrival + shift, stay.departure + shift, stay.energy_kwh)
            for shift in shifts
            for stay in stays
        )


if __name__ == "__main__":
    if len(sys.argv) > 2:
        beside_acn_sim(Path(sys.argv[1]), sys.argv[2])
    else:
        growth(Path(sys.argv[1]))
