"""Biobanks

A .pgen of 100,000 people in 10 strata, in which a third of the variants are singletons and about 60
calls of each are missing. It repeats 65,536 variants, which no reader can exploit. The 1,000
phenotypes have prevalences from 0.1% to 10%, and are read from Parquet. Times are of whole
processes. `plink2 --geno-counts` has no strata and no test, and does not decode who the carriers
are. `mantel_haenszel` runs in process on 2M x 10 ready tables.
"""

import shutil
from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import fastmh
from benchmarks.biobank_files import diagnoses, write_exome
from benchmarks.measure import CORES, FASTMH, best_times, peak_megabytes, run

SAMPLES, PHENOTYPES = 100_000, 1_000


@pytest.fixture(scope="module")
def exome(tmp_path_factory):
    """Gives the prefix of a fileset of some size, which is written once."""
    folder = tmp_path_factory.mktemp("biobank")

    def prefix_of(variants, samples=SAMPLES):
        prefix = folder / f"{samples}x{variants}"
        if not prefix.with_suffix(".pgen").exists():
            write_exome(prefix, samples, variants)
        return prefix

    yield prefix_of
    shutil.rmtree(folder)


def command(prefix, sheet, phenotype, out, *more):
    roles = "--samples", sheet, "--phenotype", phenotype, "--strata", "cluster"
    return (FASTMH, "gwas", prefix, *roles, "--out", out, *more)


def test_exome(benchmark, figures, scratch, exome):
    diagnoses(SAMPLES, 1).write_csv(sheet := scratch / "people.csv")
    prefix, out = exome(1_000_000), scratch / "results.parquet"
    ours = command(prefix, sheet, "d0", out)
    tiny = command(exome(1_000), sheet, "d0", scratch / "tiny.parquet")
    jobs = [partial(run, *ours), partial(run, *tiny)]
    if shutil.which("plink2"):
        flags = "--geno-counts", "--threads", CORES, "--memory", 4000, "--out", scratch / "plink"
        jobs.append(partial(run, "plink2", "--pfile", prefix, *flags))

    _, time, starting, *peer = best_times(benchmark, *jobs, rounds=3)

    figures.add("1,000,000 variants", time, "s")
    figures.add("1,000 variants, which is start-up", starting, "s")
    if peer:
        theirs = pl.read_csv(scratch / "plink.gcount", separator="\t")
        results = pl.read_parquet(out)
        called, copies = SAMPLES - theirs["MISSING_CT"], theirs[:, 5] + 2 * theirs[:, 6]
        assert (results["n"] == called).all()
        assert_allclose(results["frequency"], copies / (2 * called), 1e-12)
        figures.add("plink2 --geno-counts", peer[0], "s")
        figures.add("in units of that", time / peer[0], "x", at_most=4, goal={"at_most": 1.5})
    peak = peak_megabytes(*ours)
    figures.add("peak memory", peak, "MB", at_most=1000)
    growth = peak_megabytes(*command(exome(4_000_000), sheet, "d0", out)) / peak
    figures.add("peak memory at four times the variants", growth, "x", at_most=1.2)


def test_phenome(benchmark, figures, scratch, exome):
    tables = np.random.default_rng(1).integers(1, 200, (2_000_000, 10, 4), dtype=np.int32)
    prefix, sheets = exome(100_000), [scratch / "whole.parquet", scratch / "gaps.parquet"]
    for sheet, missing in zip(sheets, (0, 0.05), strict=True):
        diagnoses(SAMPLES, PHENOTYPES, missing).write_parquet(sheet)
    commands = [command(prefix, x, "d*", x.with_suffix(".arrow"), "--max-p", 1e-3) for x in sheets]
    peer = partial(fastmh.mantel_haenszel, tables)

    _, time, with_gaps, *ready = best_times(
        benchmark, *(partial(run, *x) for x in commands), peer, peer, rounds=1
    )

    for sheet in sheets:
        joint = pl.read_ipc(sheet.with_suffix(".arrow")).filter(phenotype="d500").drop("phenotype")
        run(*command(prefix, sheet, "d500", scratch / "own.parquet"))
        own = pl.read_parquet(scratch / "own.parquet").filter(pl.col("p_calibrated") <= 1e-3)
        assert joint.height
        assert joint.equals(own)
    each, each_ready = time / (100_000 * PHENOTYPES), min(ready) / len(tables)
    figures.add("1,000 phenotypes x 100,000 variants", time, "s")
    figures.add("a test", each * 1e9, "ns")
    figures.add("in units of a ready one", each / each_ready, "x", at_most=5, goal={"at_most": 1})
    figures.add("with 5% of each phenotype missing", with_gaps / time, "x", at_most=3)
    peak = peak_megabytes(*commands[1])
    figures.add("peak memory of that", peak, "MB", at_most=1000)
    longer = command(exome(300_000), *commands[1][4:7:2], scratch / "a.arrow", "--max-p", 1e-3)
    figures.add("at three times the variants", peak_megabytes(*longer) / peak, "x", at_most=1.2)


@pytest.mark.parametrize("phenotypes", [1, PHENOTYPES], ids=["one phenotype", "1,000 phenotypes"])
def test_half_a_million_people(benchmark, figures, scratch, exome, phenotypes):
    """The cost of a variant is the difference between two files, so it leaves out start-up."""
    diagnoses(500_000, phenotypes).write_parquet(sheet := scratch / "people.parquet")
    few, many = (20_000, 65_000) if phenotypes > 1 else (65_000, 650_000)
    more = ("--max-p", 1e-5) if phenotypes > 1 else ()
    out = scratch / "results.parquet"
    commands = [command(exome(n, 500_000), sheet, "d*", out, *more) for n in (few, many)]

    _, short, long = best_times(benchmark, *(partial(run, *x) for x in commands), rounds=1)

    each, size = (long - short) / (many - few), exome(many, 500_000).with_suffix(".pgen").stat()
    figures.add("start-up", short - few * each, "s")
    figures.add("a variant, on one core", CORES * each * 1e6, "µs")
    figures.add("a variant in the file", size.st_size / many, "bytes")
    figures.add("peak memory", peak_megabytes(*commands[1]), "MB")
