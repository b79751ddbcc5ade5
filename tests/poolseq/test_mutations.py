from ast import literal_eval

import pytest

from tests.support import BOUNDS_CHECKS, run_python


@pytest.mark.slow
def test_mutated_sync_files_under_bounds_checks():
    code = "from tests.poolseq import mutation; print(dict(mutation.run(300)))"
    outcomes = literal_eval(run_python(code, **BOUNDS_CHECKS).stdout)
    assert min(outcomes["plain", "read"], outcomes["plain", "refused"]) > 50
    assert min(outcomes["bgzf", "refused"], outcomes["gzip", "refused"]) > 50
