"""Files of counts

A long file has 20M rows, 10 for each test, and is scanned to Parquet in process. The polars peer
computes only the sums, by `group_by`, and writes nothing. The limit is polars reading the input and
writing the same results. In a scattered file a test's rows are apart, so fastmh holds the rows in
memory, or sorts them on disk if there are 200M, where polars holds every test's sums. The other
benchmarks run the command; the small file has 62 rows.
"""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from benchmarks.measure import FASTMH, peak_megabytes, run, seconds, side_by_side
from benchmarks.peers import polars_sums
from fastmh import scan_tables

STRATA = 10
EXAMPLE = Path(__file__).parents[1] / "docs/examples/trials.csv"


def long_rows(rows):
    """The rows with these numbers. Their cells are a hash of the number, so any order agrees."""
    bits = pl.Series(rows).hash().to_numpy()
    cells = {c: ((bits >> 16 * i) % 65536 % 199 + 1).astype(np.int32) for i, c in enumerate("abcd")}
    return pl.DataFrame({"test": rows // STRATA, "stratum": (rows % STRATA).astype("i4"), **cells})


def write_long(path, rows, shuffled=False):
    order = np.random.default_rng(1).permutation(rows) if shuffled else np.arange(rows)
    if rows <= 20_000_000:
        return long_rows(order).write_parquet(path)
    with pq.ParquetWriter(path, long_rows(order[:1]).to_arrow().schema, compression="zstd") as file:
        for start in range(0, rows, 10_000_000):
            file.write_table(long_rows(order[start : start + 10_000_000]).to_arrow())
    return None


def assert_matches_sums(results, sums):
    results = results.cast({"test": sums["test"].dtype})
    results, sums = results.sort("test"), sums.sort("test")
    assert results["test"].equals(sums["test"])
    assert_allclose(results["odds_ratio"], sums["r"] / sums["s"], rtol=1e-9)
    chi2 = (sums["r"] - sums["s"]) ** 2 / sums["variance"]
    assert_allclose(results["chi2"], chi2, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("suffix", ["parquet", "csv"], ids=["Parquet", "CSV"])
def test_long_file(benchmark, figures, scratch, suffix):
    source, out = scratch / f"long.{suffix}", scratch / "results.parquet"
    rows = long_rows(np.arange(20_000_000))
    getattr(rows, f"write_{suffix}")(source)
    scan = getattr(pl, f"scan_{suffix}")(source)
    results = scan_tables(source).collect()

    def read_and_write():
        scan.collect()
        results.write_parquet(scratch / "alone.parquet", compression="snappy")

    _, time, peer, floor = side_by_side(
        benchmark,
        lambda: scan_tables(source).write(out),
        lambda: polars_sums(scan),
        read_and_write,
        rounds=3 if suffix == "csv" else 5,
        before=lambda: [path.unlink(missing_ok=True) for path in (out, scratch / "alone.parquet")],
    )

    assert_matches_sums(pl.read_parquet(out), polars_sums(scan))
    figures.add("time", time, "s")
    goal = {"at_least": 3} if suffix == "csv" else None
    figures.add("against polars' sums", peer / time, "x", at_least=1.5, goal=goal)
    goal = {"at_most": 1.3} if suffix == "parquet" else None
    figures.add("in units of reading and writing alone", time / floor, "x", goal=goal)


@pytest.mark.parametrize("order", ["sorted by stratum", "shuffled", "shuffled, text labels"])
def test_scattered_file(benchmark, figures, scratch, order):
    source, out = scratch / "long.parquet", scratch / "results.parquet"
    numbers = np.arange(20_000_000).reshape(-1, STRATA).T.ravel()
    if order.startswith("shuffled"):
        np.random.default_rng(1).shuffle(numbers)
    texts = ["test", "stratum"] if "text" in order else []
    long_rows(numbers).cast(dict.fromkeys(texts, pl.String)).write_parquet(source)
    peer = partial(polars_sums, pl.scan_parquet(source))

    _, time, theirs = side_by_side(
        benchmark,
        lambda: scan_tables(source).write(out),
        peer,
        rounds=3,
        before=lambda: out.unlink(missing_ok=True),
    )

    assert_matches_sums(pl.read_parquet(out), peer())
    figures.add("time", time, "s")
    aims = {} if texts else {"at_least": 1.5, "goal": {"at_least": 2.5}}
    figures.add("against polars' sums", theirs / time, "x", **aims)
    peak = peak_megabytes(FASTMH, "tables", source, "--out", out)
    figures.add("peak memory of the command", peak, "MB", at_most=2000)


@pytest.mark.parametrize("rows", [20_000_000, 200_000_000], ids=["20M rows", "200M rows"])
@pytest.mark.parametrize(
    ("order", "limit"), [("grouped", 600), ("shuffled", 2000)], ids=["grouped", "shuffled"]
)
def test_memory(benchmark, figures, scratch, rows, order, limit):
    source, out = scratch / "long.parquet", scratch / "results.parquet"
    write_long(source, rows, order == "shuffled")
    scan_tables(long_rows(np.arange(100))).collect()  # so that nothing is left to compile

    peak = benchmark.pedantic(peak_megabytes, (FASTMH, "tables", source, "--out", out))

    results = pl.scan_parquet(out)
    assert results.select(pl.len(), n=pl.col("test").n_unique()).collect().row(0) == (
        (rows // STRATA,) * 2
    )
    some = pl.col("test") % 101 == 0
    assert_matches_sums(
        results.filter(some).collect(), polars_sums(pl.scan_parquet(source).filter(some))
    )
    figures.add("peak memory", peak, "MB", at_most=limit)


def test_small_file(benchmark, figures, scratch):
    environment = os.environ | {"FASTMH_CACHE_DIR": str(scratch)}
    outputs = []

    def command():
        outputs.append(run(FASTMH, "tables", EXAMPLE, env=environment))

    first = seconds(command)
    imports = []

    def import_alone():
        imports.append(seconds(lambda: run(sys.executable, "-c", "import numpy, polars")))

    benchmark.pedantic(command, setup=import_alone, rounds=9)

    assert "compiling" in outputs[0].stderr
    assert outputs[-1].stderr == ""
    assert_matches_sums(
        pl.read_csv(outputs[-1].stdout.encode(), separator="\t"), polars_sums(pl.scan_csv(EXAMPLE))
    )
    figures.add("very first run", first, "s", at_most=10)
    figures.add("later runs", benchmark.stats.stats.min, "s", at_most=1, goal={"at_most": 0.5})
    figures.add("Python importing NumPy and polars alone", min(imports), "s")
