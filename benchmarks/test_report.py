"""Reports and the demo.

The whole process of `fastmh report` on a Parquet file of simulated results, with and without
positions. Every hit must be in the page. The demo's time includes its simulation and four pages.
"""

import json
import re

import numpy as np
import polars as pl
import pytest
from scipy import special

from benchmarks.measure import FASTMH, peak_megabytes, run

TESTS, PER_FILE_PART = 10_000_000, 1_000_000


def simulated_results(start, placed):
    """The columns of a genome scan. One test in 100,000 has a real effect."""
    rng, row = np.random.default_rng(start), np.arange(start, start + PER_FILE_PART)
    z = rng.normal(size=len(row)) + np.where(row % 100_000 == 7, rng.uniform(6, 45, len(row)), 0)
    log, se = -(special.log_ndtr(-abs(z)) + np.log(2)) / np.log(10), rng.uniform(0.02, 0.2, len(z))
    chromosome, place = np.divmod(row, TESTS // 22 + 1)
    keys = {"test": "t" + pl.Series(row).cast(pl.String)}
    if placed:
        keys = {
            "chromosome": pl.Series(chromosome + 1).cast(pl.String),
            "position": place * 300 + 1,
            "id": "rs" + pl.Series(row).cast(pl.String),
            "effect_allele": "A",
            "other_allele": "G",
            **{f"frequency{x}": rng.random(len(z)) for x in ("", "_cases", "_controls")},
            "n": 9000,
            "n_cases": 4000,
            "n_controls": 5000,
        }
    figures = {
        "n_strata": 10,
        "odds_ratio": np.exp(z * se),
        "log_odds_ratio": z * se,
        "log_odds_ratio_se": se,
        "odds_ratio_low": np.exp((z - 1.96) * se),
        "odds_ratio_high": np.exp((z + 1.96) * se),
        "chi2": z * z,
        "p": 10**-log,
        "neg_log10_p": log,
        "p_calibrated": 10**-log,
        "neg_log10_p_calibrated": log,
    }
    return pl.DataFrame(keys | figures)


@pytest.mark.parametrize("picture", ["manhattan", "volcano"])
def test_ten_million_results(benchmark, figures, scratch, picture):
    placed, results, page = picture == "manhattan", scratch / "all.parquet", scratch / "all.html"
    for start in range(0, TESTS, PER_FILE_PART):
        simulated_results(start, placed).write_parquet(
            scratch / f"{start:08}.part", compression="snappy"
        )
    pl.scan_parquet(scratch / "*.part").sink_parquet(results, compression="snappy")
    command = FASTMH, "report", results, "--out", page

    peak = peak_megabytes(*command)
    benchmark.pedantic(run, command, rounds=3)

    data = json.loads(re.search('id="data">(.*?)</script>', page.read_text())[1])
    line = -np.log10(5e-8 if placed else 0.05 / TESTS)
    hits = pl.scan_parquet(results).filter(pl.col("neg_log10_p") > line).collect()
    assert hits.height > 90
    assert set(hits["id" if placed else "test"]) <= set(data["names"])
    figures.add("10M results to a page", benchmark.stats.stats.min, "s", at_most=10)
    figures.add("the page", page.stat().st_size / 1e6, "MB", at_most=5)
    figures.add("peak memory", peak, "MB")


def test_demo(benchmark, figures, scratch):
    benchmark.pedantic(run, (FASTMH, "demo"), {"cwd": scratch}, rounds=2, warmup_rounds=1)

    assert (scratch / "fastmh-demo-3/index.html").exists()
    figures.add("once compiled", benchmark.stats.stats.min, "s", at_most=30)
