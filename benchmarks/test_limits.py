"""Growth and interrupts

The command's cost on 10M CSV rows over that on 1M, and how soon it obeys Ctrl-C.
"""

import signal
import subprocess
import time

import numpy as np
import polars as pl
import pytest

from benchmarks.measure import FASTMH, peak_megabytes, run, seconds
from benchmarks.peers import polars_sums
from benchmarks.test_tables import assert_matches_sums, long_rows


def one_large_test(rows):
    """Half the rows are the strata of one test."""
    numbers = np.arange(rows)
    small = pl.Series(numbers >= rows // 2)
    table = long_rows(numbers)
    return table.with_columns(
        pl.col("test") * small,
        stratum=table["stratum"].zip_with(small, pl.Series(numbers, dtype=pl.Int32)),
    )


@pytest.mark.parametrize("shape", ["even", "one large test"])
def test_ten_times_the_rows(benchmark, figures, scratch, shape):
    times, peaks = [], []

    def measure():
        for rows in (1_000_000, 10_000_000):
            table = long_rows(np.arange(rows)) if shape == "even" else one_large_test(rows)
            table.write_csv(scratch / "long.csv")
            command = FASTMH, "tables", scratch / "long.csv", "--out", scratch / "out.parquet"
            peaks.append(peak_megabytes(*command))
            times.append(seconds(lambda: run(*command)))  # noqa: B023
            assert_matches_sums(pl.read_parquet(scratch / "out.parquet"), polars_sums(table.lazy()))

    benchmark.pedantic(measure)
    figures.add("time, 10M rows over 1M", times[1] / times[0], "x", at_most=12)
    figures.add("memory, 10M rows over 1M", peaks[1] / peaks[0], "x", at_most=12)
    figures.add("peak memory at 10M rows", peaks[1], "MB")


def test_interrupt(benchmark, figures, scratch):
    long_rows(np.arange(100)).write_parquet(scratch / "small.parquet")
    long_rows(np.arange(5_000_000)).write_parquet(scratch / "long.parquet")
    run(FASTMH, "tables", scratch / "small.parquet", "--stats", "all")
    command = [
        FASTMH,
        "tables",
        scratch / "long.parquet",
        "--stats",
        "all",
        "-o",
        scratch / "x.parquet",
    ]

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert benchmark.pedantic(process.wait) == 130

    figures.add("from Ctrl-C to exit", benchmark.stats.stats.max, "s", at_most=1)
