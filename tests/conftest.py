import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from fastmh.kernels.threads import thread_count

# The idle threads of BLAS would spin on the cores that other tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # numba makes millions of objects as it compiles

# Between them, these files either compile most kernels, each its own set, or use no stored
# kernels. Run side by side, they fill an empty cache without compiling a kernel twice.
FIRST = [
    "kernels/test_loading.py",
    "stats/test_reference.py",
    "gwas/test_counter.py",
    "dif/test_matching.py",
    "gwas/test_mutations.py",
    "io/test_fuzz.py",
    "poolseq/test_mutations.py",
    "gwas/test_scan.py",
    "tables/test_long.py",
    "poolseq/test_reference.py",
    "engine/test_parts.py",
    "dif/test_statistics.py",
]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure can take minutes
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    return min(thread_count(None), 8)


def pytest_collection_modifyitems(items):
    """After `FIRST` come the files with slow tests, so that the workers finish together."""
    first = {Path(__file__).parent / name: place for place, name in enumerate(FIRST)}
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (first.get(item.path, len(first)), item.path not in slow))


@pytest.fixture(scope="session", autouse=True)
def _compile_silently():
    """Only a process's first compilation is announced, and no test's log should depend on it."""
    from fastmh.kernels.jit import cache

    cache.announce_compilation()


@pytest.fixture(scope="session")
def reference_dir():
    """Data whose licence keeps it out of this repository. Mark its tests `external`."""
    folder = os.environ.get("FASTMH_REFERENCE_DIR")
    if not folder:
        pytest.skip("FASTMH_REFERENCE_DIR is not set")
    return Path(folder)
