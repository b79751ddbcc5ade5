"""Reference cases, and running the real command."""

import csv
import math
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from tests import forked

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests/data"
COMMAND = [sys.executable, "-m", "fastmh"]
# Checked code cannot be stored, and LLVM takes a minute to optimise the counter's checks.
BOUNDS_CHECKS = {"NUMBA_BOUNDSCHECK": 1, "NUMBA_OPT": 0}


def environment(**variables):
    return os.environ | {"PYTHONPATH": str(ROOT)} | {k: str(v) for k, v in variables.items()}


def run_fastmh(*args, expect=0, **more):
    """The command in its own process, which is wholly new if `env` or the like is given."""
    words = list(map(str, args))
    if more.keys() <= {"cwd"} and sys.platform == "linux":
        done = forked.run(words, environment(), **more)
    else:
        more.setdefault("env", environment())
        done = subprocess.run([*COMMAND, *words], capture_output=True, text=True, **more)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    # Which run compiles a kernel depends on the cache and on the order of the tests.
    done.stderr = re.sub("(?m)^fastmh: compiling kernels.*\n", "", done.stderr)
    return done


def run_python(code, **variables):
    code = f"import gc; gc.set_threshold(50_000)\n{code}"  # as in conftest.py
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment(**variables)
    )
    assert done.returncode == 0, done.stderr
    return done


def read_tsv(text):
    return pl.read_csv(text.encode(), separator="\t", infer_schema_length=None)


def read_cases(path, columns):
    """Each test's rows as an array."""
    cases = {}
    with open(path, newline="") as file:
        for row in csv.DictReader(file):
            cases.setdefault(row["test"], []).append([float(row[name]) for name in columns])
    return {name: np.array(rows) for name, rows in cases.items()}


def read_expected(path):
    """Each test's expected values. An empty cell was not computed, but nan is an answer."""
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file))
    return {row.pop("test"): {k: float(v) for k, v in row.items() if v} for row in rows}


CASES = read_cases(DATA / "tables.csv", "abcd")
EXPECTED = read_expected(DATA / "expected.csv")


def assert_matches(result, expected):
    """To the tolerance in tests/data/README.md."""
    wrong = {}
    for name, value in expected.items():
        found, is_p = result[name], "p" in name.split("_") and "neg_log10" not in name
        if is_p and value < 1e-300:
            close = found < 1e-300
        else:
            slack = 1e-12 if value == 0 else 1e-15 if name.startswith("log_") else 0
            close = math.isclose(found, value, rel_tol=1e-9, abs_tol=slack)
        if not (close or (math.isnan(found) and math.isnan(value))):
            wrong[name] = (found, value)
    assert not wrong, f"(found, expected): {wrong}"


def assert_identical(left, right):
    """Bit for bit, but for the sign of NaN."""
    assert left.schema == right.schema
    assert left.equals(right), [name for name in left.columns if not left[name].equals(right[name])]


def long_table(tables):
    """An (M, K, 4) array as a row per test and stratum."""
    tests, strata, _ = tables.shape
    return pl.DataFrame(
        {
            "test": np.repeat(np.arange(tests), strata),
            "stratum": np.tile(np.arange(strata), tests),
            **{name: tables[..., i].ravel() for i, name in enumerate("abcd")},
        }
    )


def tally_mutations(try_one, kinds, rounds, seed):
    """How often each kind of mutated file had each outcome of `try_one(kind, rng)`."""
    outcomes = Counter()
    for number, kind in enumerate(kinds):
        for i in range(rounds):
            try:
                outcomes[kind, try_one(kind, np.random.default_rng([seed, number, i]))] += 1
            except Exception as error:
                error.add_note(f"in a mutated {kind} file: default_rng({[seed, number, i]})")
                raise
    return outcomes


# R's mantelhaen.test(correct = FALSE) gives an odds ratio of 4 for these two strata.
TWO_STRATA, TWO_STRATA_CHI2 = [[10, 5, 4, 8], [20, 10, 8, 16]], 8.680619


def assert_of_two_strata(results):
    found = results.select("odds_ratio", "chi2").rows()
    assert found
    np.testing.assert_allclose(found, [(4, TWO_STRATA_CHI2)] * len(found), rtol=1e-7)


def tidy_counts(tables):
    """An (M, K, 4) array as a row per cell."""
    test, stratum, cell = np.indices(np.shape(tables)).reshape(3, -1)
    sides = {"x": 1 - cell // 2, "y": 1 - cell % 2}
    return pl.DataFrame({"test": test, "stratum": stratum, **sides, "n": np.ravel(tables)})


def as_people(counts):
    return counts[np.repeat(np.arange(counts.height), counts["n"])].drop("n")
