"""Arrays

`mantel_haenszel` on int32 tables, tests x strata. The NumPy peer computes the same default columns
with no checks, in chunks of its best size, on a thread pool. The last shape is matched pairs.
"""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.measure import seconds, side_by_side
from benchmarks.peers import numpy_mantel_haenszel
from fastmh import mantel_haenszel
from fastmh.kernels.threads import thread_count


def best_numpy(tables, threads):
    sizes = [32_000, 128_000, 512_000]
    return min((partial(numpy_mantel_haenszel, tables, n, threads) for n in sizes), key=seconds)


@pytest.mark.parametrize(
    ("tests", "strata", "target"),
    [(2_000_000, 10, 7), (10_000_000, 2, None), (20_000, 1000, None), (1, 1_000_000, None)],
    ids=["2M x 10", "10M x 2", "20,000 x 1,000", "1 x 1M"],
)
def test_array(benchmark, figures, tests, strata, target):
    rng = np.random.default_rng(1)
    if tests == 1:
        exposed = rng.integers(0, 2, (1, strata, 2), dtype=np.int32)
        tables = np.concatenate([exposed, 1 - exposed], axis=2)  # a case and its control
    else:
        tables = rng.integers(1, 200, (tests, strata, 4), dtype=np.int32)
    threaded, serial = best_numpy(tables, thread_count(None)), best_numpy(tables, 1)
    ours = partial(mantel_haenszel, tables)

    results, time, on_threads, on_one, copy = side_by_side(
        benchmark, ours, threaded, serial, tables.copy, rounds=5 if target else 2
    )

    for name, expected in threaded().items():
        assert_allclose(results[name], expected, rtol=1e-9, atol=1e-12)
    figures.add("time", time * 1e3, "ms")
    figures.add("per stratum", time * 1e9 / (tests * strata), "ns")
    figures.add("against NumPy on the same cores", on_threads / time, "x", at_least=target)
    figures.add("against NumPy on one thread", on_one / time, "x")
    figures.add("in units of `tables.copy()`", time / copy, "x", goal=target and {"at_most": 1})
