"""Shuffles of case status within strata, against slow twins and a full enumeration."""

import itertools
import json
from collections import Counter

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binomtest, chi2, chisquare

from fastmh import InputError
from fastmh.engine.execute import discard, execute
from fastmh.engine.shuffled import Minima
from fastmh.gwas import source
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.shuffles import Shuffles
from fastmh.gwas.counting.tiles import TILE_ORDER
from tests.gwas.support import (
    Study,
    at_every_frequency,
    naive_cmh,
    naive_tables,
    ploidy_of,
    quietly,
)
from tests.gwas.test_counter import WEIGHTS, as_calls
from tests.support import run_fastmh


def shuffles_of(scan, count, seed=1959):
    cohort = scan.source.analyses[0].cohort
    return Shuffles(cohort.designs[0], cohort.ids.order(), count, seed)


def cases_in(shuffles):
    """(shuffles, samples)"""
    lines = shuffles.draw(0, shuffles.count)
    bits = np.unpackbits(lines.reshape(len(lines), -1, 32), axis=2, bitorder="little")
    in_order = bits[:, :-1, np.argsort(TILE_ORDER)]
    return np.vstack(in_order.transpose(0, 2, 1))[: shuffles.count].astype(bool)


def strongest_chi2(study, case):
    ploidy = np.array([ploidy_of(chromosome, study.male) for chromosome in study.chromosomes])
    return np.nanmax(naive_cmh(naive_tables(study.copies, case, study.site, ploidy))[1])


def check_tables(folder, strata, count):
    study, rng = Study(folder, 700, strata=strata), np.random.default_rng(strata)
    copies, left_out = at_every_frequency(rng, 12, 700), rng.random(700) < 0.1
    scan = study.scan(study.bed(), remove=np.array(study.names)[left_out])
    shuffles = shuffles_of(scan, count)
    stratum, cases = shuffles.design.strata_of_samples, cases_in(shuffles)
    for (model, weights), name in zip(WEIGHTS.items(), ["X", "Y", "MT", "1"], strict=True):
        for kind in {Inheritance.DIPLOID, scan.source.selection.chromosome_set.inheritance(name)}:
            ploidy = ploidy_of(name if kind else "1", study.male)
            found = np.full((12, count, stratum.max() + 1, len(weights[0]), 2), -1)
            for rows, some, tables in shuffles.tables(
                as_calls(copies), np.arange(12), kind, weights
            ):
                found[rows, some] = tables
            for i in {0, count // 2, count - 1, *rng.integers(count, size=3)}:
                assert_array_equal(
                    found[:, i], naive_tables(copies, cases[i], stratum, ploidy, model)
                )


@pytest.mark.parametrize(("strata", "count"), [(1, 1), (3, 255), (9, 257), (17, 1100)])
def test_each_shuffle_has_its_own_margins_where_calls_are_missing(tmp_path, strata, count):
    check_tables(tmp_path, strata, count)


@pytest.fixture
def tiny(tmp_path):
    """Two strata, whose 3 of 6 and 2 of 5 cases can be chosen in 200 ways."""
    study = Study(tmp_path, 11, ["1"] * 6, seed=4)
    study.site, study.case = np.arange(11) // 6, np.isin(np.arange(11), [0, 1, 2, 6, 7])
    study.copies[0] = 2 * study.case
    study.sheet = study.sheet.with_columns(site=study.site, status=study.case)
    ways = itertools.product(
        *(itertools.combinations(*x) for x in ((range(6), 3), (range(6, 11), 2)))
    )
    return study, [np.isin(np.arange(11), first + second) for first, second in ways]


def test_every_arrangement_within_strata_is_equally_likely(tiny):
    study, ways = tiny
    drawn = Counter(map(tuple, cases_in(shuffles_of(study.scan(study.bed()), 20_000))))
    assert set(drawn) == set(map(tuple, ways))
    assert chisquare(list(drawn.values())).pvalue > 0.001


def test_familywise_p_is_that_of_a_full_enumeration(tiny):
    study, ways = tiny
    scan = study.scan(study.bed(), permutations=20_000, calibrated=False)
    results = quietly(scan.collect)
    strongest = {tuple(case): strongest_chi2(study, case) for case in ways}
    drawn = np.array([strongest[tuple(case)] for case in cases_in(shuffles_of(scan, 20_000))])
    for observed, p in results["chi2", "p_familywise"].rows():
        assert p == (1 + (count := (drawn >= observed * (1 - 1e-12)).sum())) / 20_001
        exact = np.mean(np.array(list(strongest.values())) >= observed * (1 - 1e-12))
        assert binomtest(count, 20_000, exact).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"calibrated": False}, *({"model": x} for x in ("recessive", "trend", "genotypic"))],
)
def test_the_minima_are_those_of_scanning_each_shuffle_as_a_phenotype(tmp_path, options):
    """That scan works out every p-value, and the shuffles only those that could be the least."""
    study = Study(tmp_path, 3000, ["1"] * 500 + ["X"] * 100, strata=4)
    study.copies = at_every_frequency(np.random.default_rng(1), 600, 3000)
    study.sheet = study.sheet.with_columns(status=np.arange(3000) % 15 == 0)
    scan = study.scan(study.bed(), permutations=300, **options)
    found = quietly(lambda: execute(scan, discard))[Minima].logs[""]
    cases = cases_in(shuffles_of(scan, 300))
    study.sheet = study.sheet.with_columns(**{f"y{i}": x for i, x in enumerate(cases)})
    results = study.results(study.bed(), phenotype="y*", **options)
    logs = results.get_column("neg_log10_p_calibrated", default=results["neg_log10_p"])
    assert_array_equal(found, np.nanmax(logs.to_numpy().reshape(600, 300), axis=0))


def test_the_threshold_and_the_sex_chromosomes(tmp_path):
    study = Study(tmp_path, 120, ["1"] * 5 + ["X"] * 5 + ["Y"] * 3, seed=2)
    study.copies[2] = 0
    scan = study.scan(study.bed(), permutations=99, seed=7, calibrated=False)
    quietly(lambda: scan.write(tmp_path / "out.parquet"))
    results = pl.read_parquet(tmp_path / "out.parquet")
    drawn = np.array([strongest_chi2(study, case) for case in cases_in(shuffles_of(scan, 99, 7))])
    expected = [(1 + (drawn >= x).sum()) / 100 if x == x else np.nan for x in results["chi2"]]
    assert_array_equal(results["p_familywise"], expected)
    stored = json.loads(pl.read_parquet_metadata(tmp_path / "out.parquet")["fastmh.thresholds"])
    assert_allclose(stored[""], chi2.sf(np.sort(drawn)[-5], 1), 1e-9)


@pytest.mark.slow
def test_the_level_holds_with_confounded_strata_and_linked_variants(tmp_path):
    """400 null phenotypes, each with its own shuffles, on variants in blocks of ten."""
    study, rng = Study(tmp_path, 400, ["1"] * 100), np.random.default_rng(8)
    frequencies = rng.uniform(0.02, 0.6, (10, 3))[:, study.site]
    alleles = np.repeat(rng.random((2, 10, 400)) < frequencies, 10, axis=1)
    study.copies = (alleles ^ (rng.random(alleles.shape) < 0.02)).sum(axis=0)
    study.copies[rng.random(study.copies.shape) < 0.05] = -1
    risk = np.array([0.1, 0.4, 0.8])[study.site]
    study.sheet = study.sheet.with_columns(**{f"y{i}": rng.random(400) < risk for i in range(400)})
    results = study.results(study.bed(), phenotype="y*", permutations=199)
    least = results.group_by("phenotype").agg(pl.col("p_familywise").min())["p_familywise"]
    for level in (0.05, 0.25, 0.5):
        assert binomtest((least <= level).sum(), 400, level).pvalue > 0.001


@pytest.mark.slow
def test_the_same_bits_however_the_scan_is_run(tmp_path, monkeypatch):
    study = Study(tmp_path, 150, ["1"] * 600 + ["X"] * 100)
    study.sheet = study.sheet.with_columns(other=np.arange(150) % 3 == 0)
    options = {"phenotype": ["status", "other"], "permutations": 300, "min_maf": 0.2}
    expected = study.results(study.bed(), threads=1, **options)
    alone = study.results(study.bed(), **options | {"phenotype": "other"})
    assert expected.filter(phenotype="other").drop("phenotype").equals(alone)
    assert not expected.equals(study.results(study.bed(), seed=1, **options))
    small = study.results(study.bed(), max_p=0.05, **options)
    assert small.equals(expected.filter(pl.col("p_calibrated") <= 0.05))

    monkeypatch.setattr(source, "_MOST_VARIANTS", 256)
    monkeypatch.setattr("fastmh.gwas.counting.shuffles._MOST_BITS_KEPT", 0)
    study.names, study.copies = study.names[::-1], study.copies[:, ::-1]
    assert study.results(study.vcf(), **options).equals(expected)
    study.male, study.case = study.male[::-1], study.case[::-1]
    scan = study.scan(study.pgen(), **options)
    for shard in (3, 1, 2):
        quietly(lambda shard=shard: scan.write(tmp_path / "parts", shard=(shard, 3)))
    said = run_fastmh("merge", tmp_path / "parts", "--out", tmp_path / "all.parquet").stderr
    assert pl.read_parquet(tmp_path / "all.parquet").equals(expected)
    assert "From 300 shuffles, the study-wide 5% threshold of p_calibrated is" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"permutations": 0}, "permutations must be a whole number"),
        ({"permutations": 1.5}, "permutations must be a whole number"),
        ({"permutations": 9, "seed": -1}, "seed must be"),
        ({"seed": 1}, "only used with --permutations"),
        ({"permutations": 9, "format": "gwas-ssf"}, "without adjusted p-values"),
    ],
)
def test_bad_options(study, options, message):
    with pytest.raises(InputError, match=message):
        study.scan(study.bed(), **options)
