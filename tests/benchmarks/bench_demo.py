"""The CPU of `csms demo` on one real day, beside another checkout such as a release's. Not on Windows.

python -m tests.benchmarks.bench_demo acn_jpl_2019-10.csv OTHER_CHECKOUT
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

DAY, LIMIT_KW, RUNS = "2019-10-21", 50, 3
HERE = Path(__file__).resolve().parents[2]


def children_seconds():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def play(checkout, day):
    """The CPU of all its processes, and its summary."""
    command = f"-m csms demo --headless --json --limit-kw {LIMIT_KW} --sessions".split()
    before = children_seconds()
    done = subprocess.run(
        [sys.executable, *command, day],
        cwd=checkout,
        env={**os.environ, "PYTHONPATH": str(checkout)},
        capture_output=True,
        check=True,
    )
    return children_seconds() - before, json.loads(done.stdout)


def main(month, other):
    title, *rows = Path(month).read_text().splitlines(keepends=True)
    runs = {HERE: [], Path(other).resolve(): []}
    with tempfile.TemporaryDirectory() as folder:
        day = Path(folder, "day.csv")
        day.write_text("".join([title, *(row for row in rows if row.startswith(DAY))]))
        for _ in range(RUNS):
            for checkout, results in runs.items():
                results.append(play(checkout, day))
    seconds = [statistics.median(cpu for cpu, _ in results) for results in runs.values()]
    for name, cpu, results in zip(("this", "other"), seconds, runs.values(), strict=True):
        summary = results[-1][1]
        assert summary["overloads"] == 0
        print(
            f"{name:5} {summary['mechanism']:6} {cpu:5.1f} s, {cpu / seconds[1]:.2f} of the other; "
            f"{summary['energy_kwh']:.0f} kWh in {summary['sessions']} sessions, "
            f"{summary['profiles_sent'] / summary['sessions']:.1f} profiles each"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
