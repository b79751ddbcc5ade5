"""Compiled code gives right answers however it is built, stored and called."""

import os
import platform
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fastmh import mantel_haenszel
from fastmh.kernels import association
from fastmh.kernels.jit import cache, compiler, machine
from fastmh.kernels.jit.decorators import kernel
from tests.support import BOUNDS_CHECKS, CASES, EXPECTED, ROOT, environment, run_fastmh, run_python

X86 = platform.machine() in ("x86_64", "AMD64")

# One kernel, so that each of these tests compiles little.
SUM_CELLS = """
import logging, sys, numpy as np
from fastmh.kernels.association import sum_cells
from fastmh.stats.batch import Tables
logging.basicConfig(level=logging.INFO)
for dtype in {}:
    tables = Tables.from_dense(np.array([[[1, 2, 3, 4], [10, 20, 30, 40]]], dtype))
    print(*tables.sum_strata(sum_cells, 4).ravel().astype(int))
print("numba" in sys.modules, file=sys.stderr)
"""
ONE_TYPE = SUM_CELLS.format(["i4"])
SUMS = "11 22 33 44\n"


@pytest.mark.slow
def test_stored_code_needs_no_numba_and_damage_is_repaired(tmp_path):
    first, second = (run_python(ONE_TYPE, FASTMH_CACHE_DIR=tmp_path) for _ in range(2))
    assert "compiling" in first.stderr
    assert (second.stdout, second.stderr) == (SUMS, "False\n")
    (entry,) = tmp_path.rglob("*.bin")
    entry.write_bytes(entry.read_bytes()[:-100])
    third = run_python(ONE_TYPE, FASTMH_CACHE_DIR=tmp_path)
    assert third.stdout == SUMS
    assert "compiling" in third.stderr


@pytest.mark.slow
def test_two_processes_compile_at_once(tmp_path):
    orders = [SUM_CELLS.format(types) for types in (["i4", "f8"], ["f8", "i4"])]
    with ThreadPoolExecutor(2) as pool:
        racing = list(pool.map(lambda code: run_python(code, FASTMH_CACHE_DIR=tmp_path), orders))
    later = run_python(orders[0], FASTMH_CACHE_DIR=tmp_path)
    assert [done.stdout for done in (*racing, later)] == [SUMS * 2] * 3
    assert later.stderr == "False\n"


@pytest.fixture
def install(tmp_path):
    shutil.copytree(
        ROOT / "fastmh", tmp_path / "site/fastmh", ignore=shutil.ignore_patterns("*.pyc")
    )
    return tmp_path / "site"


def run_in(install, **variables):
    env = environment(PYTHONPATH=install, **variables)
    command = [sys.executable, "-B", "-c", ONE_TYPE]
    return subprocess.run(command, cwd=install, env=env, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_upgrade_of_a_callee_over_an_old_cache(install, tmp_path):
    callee = install / "fastmh/kernels/simd/lanes_ir.py"
    current = callee.read_text()
    callee.write_text(current.replace("builder.fadd(*pair)", "builder.fsub(*pair)"))
    assert run_in(install, FASTMH_CACHE_DIR=tmp_path / "cache").stdout == "-11 -22 -33 -44\n"
    callee.write_text(current)
    assert run_in(install, FASTMH_CACHE_DIR=tmp_path / "cache").stdout == SUMS


def cache_folders(install):
    """Each package's folder, by the installed cache module as it reads the sources now."""
    path = install / "fastmh/kernels/jit/cache.py"
    module = {"__file__": str(path), "__name__": "fastmh.kernels.jit.cache"}
    exec(path.read_text(), module)
    return lambda package: module["entry_path"](f"fastmh.{package}.f", ()).parent


def test_an_edit_to_any_kernel_source_makes_a_new_cache_folder(install):
    package, before = install / "fastmh", cache_folders(install)
    compiled = re.compile(r"^@(kernel|inline|subroutine|primitive)\b|^(from|import) numba", re.M)
    sources = [path for path in package.rglob("*.py") if compiled.search(path.read_text())]
    sources = {*sources, *package.glob("**/kernels/**/*.py")}
    assert {package / "kernels/simd/lanes_ir.py", package / "gwas/kernels/counting.py"} < sources
    for path in sources:
        owner, text = path.relative_to(package).parts[0], path.read_bytes()
        path.write_bytes(text + b"\n")
        after = cache_folders(install)
        path.write_bytes(text)
        assert after(owner) != before(owner), path
        assert (after("gwas") != before("gwas")) == (owner in ("gwas", "kernels")), path


def test_another_numba_makes_a_new_cache_folder(tmp_path):
    (tmp_path / "numba").mkdir()
    (tmp_path / "numba/__init__.py").write_text("raise ImportError('a warm start needs no numba')")
    code = f"""
import sys; sys.path.insert(0, {str(tmp_path)!r})
from fastmh.kernels.jit import cache
print(cache.entry_path("fastmh.kernels.f", ()))
"""
    paths = []
    for version in ("0.68.1", "0.68.2", "0.68.1"):
        (tmp_path / "numba/_version.py").write_text(f"version = {version!r}")
        paths.append(run_python(code).stdout)
    assert paths[0] == paths[2] != paths[1]


@pytest.mark.slow
def test_numbas_settings_neither_stop_a_run_nor_change_the_stored_code(tmp_path):
    def stored(folder):
        return {path.name: cache.read(path) for path in folder.rglob("*.bin")}

    settings = {"NUMBA_DISABLE_JIT": 1, "NUMBA_OPT": 0, "NUMBA_LOOP_VECTORIZE": 0}
    code = f"{ONE_TYPE}import numba; print(numba.config.DISABLE_JIT, int(numba.config.OPT))"
    done = run_python(code, FASTMH_CACHE_DIR=tmp_path / "set", NUMBA_DEBUGINFO=1, **settings)
    assert done.stdout == f"{SUMS}1 0\n"  # the user's own functions keep the settings
    run_python(ONE_TYPE, FASTMH_CACHE_DIR=tmp_path / "plain")
    assert stored(tmp_path / "set") == stored(tmp_path / "plain") != {}


def test_the_bounds_checks_of_the_fuzz_tests_catch_a_stray_read():
    code = """
import numpy as np, pytest
from fastmh.kernels.jit.decorators import kernel
with pytest.raises(IndexError):
    kernel(lambda x: x[3])(np.ones(3, int))
"""
    run_python(code, **BOUNDS_CHECKS)


def test_bounds_checks_without_compilation_are_refused_in_a_line():
    env = environment(NUMBA_DISABLE_JIT=1, NUMBA_BOUNDSCHECK=1)
    done = run_fastmh("tables", ROOT / "docs/examples/trials.csv", expect=1, env=env)
    (line,) = done.stderr.splitlines()
    assert "NUMBA_DISABLE_JIT" in line


@pytest.mark.slow
def test_read_only_install_with_nowhere_to_store(install, tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can make a folder in it")
    before = sorted(install.rglob("*"))
    done = run_in(install, XDG_CACHE_HOME=tmp_path / "home/cache", FASTMH_CACHE_DIR="")
    assert done.stdout == SUMS
    assert "set FASTMH_CACHE_DIR" in done.stderr
    assert sorted(install.rglob("*")) == before


def test_calls_from_several_threads():
    tables = np.tile(CASES["plain"], (150_000, 1, 1))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(mantel_haenszel, [tables] * 8):
            np.testing.assert_allclose(result["chi2"], EXPECTED["plain"]["chi2"], rtol=1e-9)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_call_after_fork():
    code = f"""
import os, signal, numpy as np, polars as pl, fastmh
tables = np.tile({CASES["plain"].tolist()}, (150_000, 1, 1))
fastmh.mantel_haenszel(tables).select(pl.all().sum())
if os.fork() == 0:
    signal.alarm(60)
    print(fastmh.mantel_haenszel(tables, "crude")["chi2"][-1], flush=True)
    os._exit(0)
assert os.wait()[1] == 0
"""
    assert float(run_python(code).stdout) == pytest.approx(EXPECTED["plain"]["chi2"], rel=1e-9)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_scan_after_fork_is_refused_and_does_not_hang():
    code = f"""
import os, signal, fastmh
scan = fastmh.scan_tables({str(ROOT / "docs/examples/trials.csv")!r})
scan.collect()
if os.fork() == 0:
    signal.alarm(60)
    scan.collect()
os.wait()
"""
    assert "get_context('spawn')" in run_python(code).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "features", "lanes"),
    [("generic", "", 4), ("generic", "", 8), ("haswell", "+avx2,+fma", 4)],
)
def test_reference_cases_on_other_cpus(name, features, lanes):
    """Eight lanes are AVX-512's, whose code can then be run on any machine."""
    if features and not (X86 and machine.has_feature("avx2")):
        pytest.skip("needs AVX2")
    code = f"""
from fastmh.kernels.jit import machine
machine.has_feature = lambda _: {lanes == 8}
import polars as pl, fastmh
from tests.support import *
groups = "score,homogeneity,meta" if {lanes == 4} else None
for row in fastmh.scan_tables(DATA / "tables.csv", stats=groups).collect().rows(named=True):
    assert_matches(row, {{k: v for k, v in EXPECTED[row["test"]].items() if k in row}})
    print(row["test"])
"""
    variables = {"FASTMH_CACHE_DIR": ROOT / f".pytest_cache/kernels{lanes}"}
    done = run_python(code, NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES=features, **variables)
    assert done.stdout.split() == list(EXPECTED)


@pytest.mark.skipif(not (X86 and machine.has_feature("avx2")), reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("loop", "signature"),
    [
        (association.sum_association, ("i2", "l1", (), ("d1",) * 7)),
        (association.fill_test, (("d1",) * 2, ("float",), ("d1",) * 3)),
    ],
)
def test_arithmetic_is_all_in_vectors(loop, signature):
    module = compiler.optimized_module(loop.function, signature)
    lines = machine.target_machine().emit_assembly(module).splitlines()
    assert any("vdivpd" in line and ("ymm" in line or "zmm" in line) for line in lines)
    assert not [line for line in lines if line.split()[:1] in (["vdivsd"], ["vmulsd"])]
    outside = [function.name for function in module.functions if function.is_declaration]
    assert all(name.startswith("llvm.") and "exp" not in name for name in outside)


def test_a_kernel_that_could_raise_is_refused():
    def raises(x):
        if x[0] < 0:
            raise ValueError("negative")

    with pytest.raises(RuntimeError, match="can raise"):
        kernel(raises)(np.ones(1))
