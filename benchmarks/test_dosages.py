"""Dosages

A BGEN 1.2 file (zlib, 8 bits) of 50,000 people in 10 strata, from `plink2 --dummy` with 1% of the
genotypes missing and 10% uncertain. Times are of whole processes, but for inflating the blocks,
which libdeflate does in process on the same cores. `plink2 --freq` imports the file and tests
nothing.
"""

import shutil
import struct
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import bgen
import deflate
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.measure import CORES, FASTMH, best_times, peak_megabytes, run

SAMPLES, VARIANTS = 50_000, 20_000


def write_imputed(prefix, variants):
    dummy = "--dummy", SAMPLES, variants, 0.01, "acgt", "dosage-freq=0.1", "--seed", 1
    run("plink2", *dummy, "--export", "bgen-1.2", "bits=8", "ref-first", "--out", prefix)
    return prefix.with_suffix(".bgen")


def blocks_of(path):
    """Each one's compressed bytes, and their plain size."""
    with bgen.BgenReader(path, delay_parsing=True) as reader, open(path, "rb") as file:
        for variant in reader:
            names = variant.varid, variant.rsid, variant.chrom, *variant.alleles
            file.seek(variant.fileoffset + sum(map(len, names)) + 20)
            stored, plain = struct.unpack("<II", file.read(8))
            yield file.read(stored - 4), plain


def inflate(blocks):
    def some(first):
        return sum(len(deflate.zlib_decompress(*block)) for block in blocks[first::CORES])

    with ThreadPoolExecutor(CORES) as pool:
        return sum(pool.map(some, range(CORES)))


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
def test_imputed(benchmark, figures, scratch):
    rng, sheet, out = np.random.default_rng(1), scratch / "people.csv", scratch / "out.parquet"
    columns = {name: rng.random(SAMPLES) < share for name, share in (("even", 0.5), ("few", 0.02))}
    columns |= {"IID": [f"per{i}" for i in range(SAMPLES)], "site": rng.integers(10, size=SAMPLES)}
    pl.DataFrame(columns).write_csv(sheet)
    path = write_imputed(scratch / "imputed", VARIANTS)
    scan = FASTMH, "gwas", "--samples", sheet, "--strata", "site", "--out", out, "--phenotype"
    peer = "plink2", "--bgen", path, "ref-first", "--sample", path.with_suffix(".sample"), "--freq"
    peer += "--threads", CORES, "--memory", 4000, "--out", scratch / "plink"
    jobs = [partial(run, *x) for x in ((*scan, "even", path), (*scan, "few", path), peer)]

    _, time, few, theirs, inflating = best_times(
        benchmark, *jobs, partial(inflate, list(blocks_of(path))), rounds=2
    )

    frequencies = pl.read_csv(scratch / "plink.afreq", separator="\t")["ALT_FREQS"]
    assert_allclose(pl.read_parquet(out)["frequency"], frequencies, atol=1e-5)
    figures.add("20,000 variants", time, "s")
    figures.add("with 2% cases, where more tests are refitted", few, "s")
    figures.add("speed over plink2's import", theirs / time, "x", at_least=2.5)
    figures.add("in units of inflating the blocks", time / inflating, "x", goal={"at_most": 1.3})
    peak = peak_megabytes(*scan, "even", path)
    figures.add("peak memory", peak, "MB", at_most=1000)
    smaller = peak_megabytes(*scan, "even", write_imputed(scratch / "small", VARIANTS // 4))
    figures.add("over that at a quarter of the variants", peak / smaller, "x", at_most=1.2)
