"""Genes and permutation

Sizes are people x variants, and times are of whole processes. Genes have 3 masks and 3 limits, in
10 strata with 10% cases. The .bed has 1,000 genes and 100 missing calls a variant; the .pgen is
that of the biobank benchmarks. The shuffles of variants have 5 strata and 1% of calls missing,
beside PLINK 1.9's `--assoc mperm --within`, whose statistic ignores the strata.
"""

from functools import partial

import numpy as np
import polars as pl
from numpy.testing import assert_allclose
from statsmodels.stats.contingency_tables import StratifiedTable

from benchmarks.biobank_files import diagnoses, write_annotations, write_exome, write_rare_bed
from benchmarks.genotype_files import write_clusters, write_fileset
from benchmarks.measure import CORES, FASTMH, best_times, peak_megabytes, run, seconds
from tests.gwas.support import unpack

LIMITS = "--max-frequency", "0.001,0.01", "--max-count", 1
SHUFFLES = "--permutations", 1000


def roles(scratch, samples):
    diagnoses(samples, 1).write_csv(sheet := scratch / "people.csv")
    return "--samples", sheet, "--phenotype", "d0", "--strata", "cluster"


def check_first_gene(results, prefix, samples):
    with open(f"{prefix}.bed", "rb") as bed:
        copies = unpack(bed.read(3 + 40 * samples // 4), samples)
    damaging = [line.split()[2] != "synonymous" for line in open(f"{prefix}.anno")][:40]  # noqa: SIM115
    rare = copies.clip(0).sum(axis=1) <= 0.01 * 2 * (copies >= 0).sum(axis=1)
    people = diagnoses(samples, 1).with_columns(exposed=(copies[damaging & rare] > 0).any(axis=0))
    table = StratifiedTable.from_data(
        "exposed", "d0", "cluster", people["exposed", "d0", "cluster"].cast(int).to_pandas()
    )
    found = results.filter(test="G0.damaging.0.01")
    assert_allclose(found["chi2"], table.test_null_odds().statistic, 1e-9)


def test_genes(benchmark, figures, scratch):
    write_rare_bed(prefix := scratch / "rare", 50_000, 40_000)
    shared = prefix, *roles(scratch, 50_000), "--out"
    masks = *write_annotations(prefix, 40_000, 1000), *LIMITS
    plain, shuffled = scratch / "plain.parquet", scratch / "shuffled.parquet"

    _, time, with_shuffles, of_variants = best_times(
        benchmark,
        partial(run, FASTMH, "genes", *shared, plain, *masks),
        partial(run, FASTMH, "genes", *shared, shuffled, *masks, *SHUFFLES),
        partial(run, FASTMH, "gwas", *shared, scratch / "variants.parquet"),
    )

    check_first_gene(results := pl.read_parquet(plain), prefix, 50_000)
    assert pl.read_parquet(shuffled).drop("p_familywise").equals(results)
    figures.add(f"50,000 x 40,000, {results.height:,} tests", time, "s")
    figures.add(
        "in units of fastmh gwas", time / of_variants, "x", at_most=2, goal={"at_most": 1.2}
    )
    figures.add(
        "1,000 permutations, in units of none",
        with_shuffles / time,
        "x",
        at_most=4,
        goal={"at_most": 2},
    )


def test_shuffles_of_variants(benchmark, figures, scratch):
    write_fileset(prefix := scratch / "common", 4_000, 100_000)
    write_clusters(within := scratch / "clusters.txt", 4_000, 5)
    flags = "--bfile", prefix, "--within", within, "--threads", CORES, "--memory", 4000, "--out"
    out = scratch / "results.parquet"

    peer, time, drop_in = best_times(
        benchmark,
        partial(run, FASTMH, "gwas", prefix, "--within", within, *SHUFFLES, "--out", out),
        partial(run, FASTMH, "plink", *flags, scratch / "ours", "--mh", "--mperm", 1000),
        peer=("plink1.9", *flags, scratch / "plink", "--assoc", "mperm=1000"),
        rounds=1,
    )

    # The variants are independent, so that the family-wise p-values are Šidák's.
    best = pl.read_parquet(out).sort("p_calibrated").head(5)
    assert_allclose(
        best["p_familywise"], -np.expm1(-1e5 * best["p_calibrated"].to_numpy()), atol=0.06
    )
    figures.add("4,000 x 100,000, 1,000 permutations", time, "s")
    if peer:
        figures.add("against PLINK", peer / time, "x", at_least=1, goal={"at_least": 3})
        figures.add(
            "fastmh plink --mperm, which also gives EMP1, against PLINK", peer / drop_in, "x"
        )


def test_a_whole_exome(benchmark, figures, scratch):
    write_exome(prefix := scratch / "exome", 100_000, 2_000_000)
    masks, out = write_annotations(prefix, 2_000_000, 18_000), scratch / "results.parquet"
    command = (
        FASTMH,
        "genes",
        prefix,
        *roles(scratch, 100_000),
        *masks,
        *LIMITS,
        *SHUFFLES,
        "--out",
        out,
    )
    peaks = []

    time = benchmark.pedantic(seconds, [lambda: peaks.append(peak_megabytes(*command))])

    assert pl.read_parquet(out)["gene"].n_unique() == 18_000
    figures.add("100,000 x 2M, 18,000 genes, 1,000 permutations", time, "s")
    figures.add("peak memory", peaks[0], "MB", at_most=2000)
