"""Sparse tables

`exact` has 10,000 tests of 10 strata with 10 to 100 carriers, beside a loop over R's
`mantelhaen.test`. `calibrated` has 1M null tests of 100,000 people, whose allele frequencies are
even on a log scale from 5 copies to 50%, so that three in five are below 1%.
"""

import shutil

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.measure import run, side_by_side
from fastmh import mantel_haenszel

STRATA = 10

R_LOOP = """
args <- commandArgs(TRUE)
cells <- scan(args[1], quiet = TRUE)
tables <- array(cells, c(2, 2, 10, length(cells) / 40))
p <- numeric(dim(tables)[4])
time <- system.time(for (m in seq_along(p)) {
    p[m] <- mantelhaen.test(tables[, , , m], exact = TRUE)$p.value
})
cat(time[["elapsed"]], sprintf("%.17g", p))
"""


def null_alleles(frequency, cases, controls, rng):
    """Allele counts in ten equal strata, for variants with these frequencies and no effect."""
    sizes = [2 * people // STRATA for people in (cases, controls)]
    a, b = (rng.binomial(size, frequency[:, None], (len(frequency), STRATA)) for size in sizes)
    return np.stack([a, b, sizes[0] - a, sizes[1] - b], axis=-1).astype(np.int32)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_exact(benchmark, figures, scratch):
    rng = np.random.default_rng(1)
    tables = null_alleles(rng.uniform(10, 100, 10_100) / 40_000, 2_000, 18_000, rng)
    tables = tables[tables[..., :2].sum(axis=(1, 2)) > 0][:10_000]
    np.savetxt(scratch / "cells.txt", tables.reshape(-1, 4), "%d")
    (scratch / "loop.R").write_text(R_LOOP)

    in_r, *p = map(float, run("Rscript", scratch / "loop.R", scratch / "cells.txt").stdout.split())
    results, time, on_one = side_by_side(
        benchmark,
        lambda: mantel_haenszel(tables, "exact"),
        lambda: mantel_haenszel(tables, "exact", threads=1),
    )

    assert_allclose(results["exact_p"], p, rtol=1e-9)
    figures.add("time", time * 1e3, "ms")
    figures.add("against a loop in R", in_r / time, "x")
    figures.add("the same, both on one core", in_r / on_one, "x", at_least=100)


@pytest.mark.parametrize(
    ("cases", "controls"), [(50_000, 50_000), (1_000, 99_000)], ids=["balanced", "1 case to 99"]
)
def test_calibrated(benchmark, figures, cases, controls):
    rng = np.random.default_rng(2)
    frequency = np.exp(rng.uniform(np.log(5 / 200_000), np.log(0.5), 1_000_000))
    tables = null_alleles(frequency, cases, controls, rng)

    results, time, default = side_by_side(
        benchmark, lambda: mantel_haenszel(tables, "calibrated"), lambda: mantel_haenszel(tables)
    )

    hits = results.with_row_index().filter(pl.col("p") < 1e-3).head(100)
    exact = mantel_haenszel(tables[hits["index"]], "exact")["exact_p"]
    assert_allclose(np.log(hits["p_calibrated"]), np.log(exact), atol=np.log(1.25))
    figures.add("time", time * 1e3, "ms")
    figures.add("in units of the default columns", time / default, "x", at_most=3)
