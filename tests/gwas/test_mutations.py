from ast import literal_eval

import pytest

from tests.support import BOUNDS_CHECKS, run_python


@pytest.mark.slow
def test_mutated_files_and_the_counter_under_bounds_checks():
    """In one process, since compiling with the checks takes much of the time."""
    code = """
from tests.gwas import mutation, test_counter
test_counter.check_edges()
print(dict(mutation.run(200)))
"""
    outcomes = literal_eval(run_python(code, **BOUNDS_CHECKS).stdout)
    for kind in ("vcf", "bgzf", ".bed", ".bim", ".fam", ".pgen"):
        assert outcomes[kind, "read"] > 0
        assert outcomes[kind, "refused"] > 0
