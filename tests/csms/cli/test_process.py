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
