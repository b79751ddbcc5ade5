"""AVX2 alone

The kernels compiled for a Haswell CPU, which has AVX2 and nothing later, beside those compiled for
this machine. The jobs are in process: the 2M x 10 array, a .bed of 100,000 samples x 20,000
variants in 10 strata, and DIF in 1M people x 200 items.
"""

import json
import os
import sys

import pytest

from benchmarks.genotype_files import write_clusters, write_fileset
from benchmarks.measure import run
from fastmh.kernels.jit.machine import has_feature

_JOBS = """
import json, sys, timeit, numpy as np, fastmh
rng = np.random.default_rng(1)
tables = rng.integers(1, 200, (2_000_000, 10, 4), dtype=np.int32)
responses = rng.integers(0, 2, (1_000_000, 200), dtype=np.int8)
group = rng.integers(0, 2, 1_000_000)
jobs = {
    "array": lambda: fastmh.mantel_haenszel(tables),
    ".bed": fastmh.scan_genotypes(sys.argv[1], within=sys.argv[2]).collect,
    "DIF": lambda: fastmh.screen_items(responses, group, 0),
}
found = {name: (job()["chi2"].sum(), timeit.repeat(job, number=1)) for name, job in jobs.items()}
print(json.dumps(found))
"""


@pytest.mark.skipif(not has_feature("avx2"), reason="this CPU has no AVX2")
def test_haswell(benchmark, figures, scratch):
    write_fileset(prefix := scratch / "cohort", 100_000, 20_000, 1)
    write_clusters(within := scratch / "clusters.txt", 100_000, 10)

    def measure(**variables):
        command = sys.executable, "-c", _JOBS, prefix, within
        return json.loads(run(*command, env=os.environ | variables).stdout)

    haswell = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    runs = benchmark.pedantic(lambda: [(measure(), measure(**haswell)) for _ in range(2)])

    for job, (chi2, _) in runs[0][0].items():
        assert runs[0][1][job][0] == pytest.approx(chi2, rel=1e-12)
        own, narrow = (min(min(pair[i][job][1]) for pair in runs) for i in (0, 1))
        figures.add(f"{job}: time", narrow * 1e3, "ms")
        figures.add(f"{job}: in units of this CPU's own code", narrow / own, "x")
