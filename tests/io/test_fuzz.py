import subprocess
import sys

import pytest

from tests.support import BOUNDS_CHECKS, ROOT, environment


@pytest.mark.slow
def test_mutated_text_under_bounds_checks():
    command = [sys.executable, "-m", "tests.io.fuzz_text", "0", "2000"]
    env = environment(**BOUNDS_CHECKS)
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    read, _, refused, _ = done.stdout.split()
    assert min(int(read), int(refused)) > 400
