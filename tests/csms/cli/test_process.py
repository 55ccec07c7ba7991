import os
import subprocess
import sys

import pytest

pytest.importorskip("resource")

SCRIPT = """
import resource
from csms.server.process import prepare_for_many_chargers
resource.setrlimit(resource.RLIMIT_NOFILE, (64, 200))
prepare_for_many_chargers()
print(*resource.getrlimit(resource.RLIMIT_NOFILE))
"""


def test_the_soft_file_limit_is_raised_to_the_hard_one():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT]).split() == [b"200", b"200"]


def test_the_command_gives_numpy_one_thread_unless_told_otherwise():
    code = "import csms.cli.main, os; print(os.environ['OPENBLAS_NUM_THREADS'])"
    rest = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    for given, threads in (({}, "1"), ({"OPENBLAS_NUM_THREADS": "2"}, "2")):
        said = subprocess.check_output([sys.executable, "-c", code], env=rest | given, text=True)
        assert said.strip() == threads
