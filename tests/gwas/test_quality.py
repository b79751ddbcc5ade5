"""`--hwe`, `--max-missing-difference` and `--mind`, against exact arithmetic."""

import functools
import itertools
import json
from fractions import Fraction
from math import comb

import numpy as np
import polars as pl
import pytest

from fastmh import InputError
from fastmh.gwas.kernels.quality import judge_equilibrium
from tests.gwas.support import Study, at_every_frequency, ploidy_of, quietly
from tests.support import assert_identical, run_fastmh

CHROMOSOMES = ["1"] * 300 + ["X"] * 60 + ["Y"] * 30 + ["MT"] * 10


@functools.cache
def exact_p(two, one, none, mid_p=False):
    people, rare = two + one + none, 2 * min(two, none) + one
    ways = {
        hets: 2**hets * comb(people, hets) * comb(people - hets, (rare - hets) // 2)
        for hets in range(rare % 2, rare + 1, 2)
    }
    less, same = (
        sum(x for x in ways.values() if is_(x)) for is_ in (ways[one].__gt__, ways[one].__eq__)
    )
    return Fraction(2 * less + (2 - mid_p) * same, 2 * sum(ways.values()))


def passes(genotypes, least_p, mid_p):
    out, tables = np.empty((1, 1), np.bool_), np.array(genotypes, np.int32).reshape(1, 1, 3, 1)
    judge_equilibrium(tables, 0, np.arange(2), least_p, mid_p, out)
    return out.item()


def account_of(scan, path):
    quietly(lambda: scan.write(path))
    return json.loads(pl.read_parquet_metadata(path)["fastmh.account"])


@pytest.mark.parametrize("mid_p", [False, True])
def test_the_verdict_turns_at_the_exact_p_value(mid_p):
    large = [(250, 500, 250), (200, 600, 200), (400, 200, 400), (3, 40, 3000), (0, 800, 0)]
    for genotypes in [*itertools.product(range(11), repeat=3), *large]:
        p = float(exact_p(*genotypes, mid_p))
        assert passes(genotypes, p, mid_p), genotypes
        assert passes(genotypes, p / 1e6, mid_p), genotypes
        assert not passes(genotypes, p * (1 + 1e-8), mid_p), genotypes


def test_a_p_value_that_underflows_fails_any_limit_but_zero():
    assert [passes((0, 500_000, 0), p, False) for p in (1e-250, 0.0)] == [False, True]


@pytest.fixture
def study(tmp_path):
    study, rng = Study(tmp_path, 400, CHROMOSOMES), np.random.default_rng(3)
    study.copies[:200] = at_every_frequency(rng, 200, 400)
    study.copies[rng.random(study.copies.shape) < (np.arange(400) % 40 == 0) * 0.2] = -1
    study.copies[360:390, ~study.male] = -1
    study.ploidy = np.array([ploidy_of(name, study.male) for name in CHROMOSOMES])
    study.other = np.where(rng.random(400) < 0.1, -9, rng.random(400) < 0.1)
    study.sheet = study.sheet.with_columns(other=study.other)
    return study


def in_equilibrium(study, controls, least_p):
    def p(row, ploidy, site):
        own = row[controls & (ploidy == 2) & (study.site == site)]
        return exact_p(*(int((own == copies).sum()) for copies in range(3)))

    variants = zip(study.copies, study.ploidy, strict=True)
    return np.array([min(p(*variant, k) for k in range(3)) >= least_p for variant in variants])


def missing_differences(study, status):
    valid = (study.copies >= 0) & ~((study.ploidy == 1) & (study.copies == 1))
    return np.array(
        [
            abs(
                np.subtract(
                    *(
                        Fraction(int(row[x].sum()), int(x.sum()))
                        for x in ((status == 1) & due, (status == 0) & due)
                    )
                )
            )
            for row, due in zip(valid, study.ploidy > 0, strict=True)
        ]
    )


@pytest.mark.parametrize(
    ("write", "model"), [("bed", "allelic"), ("pgen", "trend"), ("vcf", "dominant")]
)
@pytest.mark.parametrize("phenotypes", [["status"], ["status", "other"]])
def test_filters_on_variants(study, tmp_path, write, model, phenotypes):
    path, common = getattr(study, write)(), {"phenotype": phenotypes, "model": model}
    statuses = [study.sheet[name].to_numpy() for name in phenotypes]
    balanced = np.transpose([in_equilibrium(study, x == 0, 0.05) for x in statuses]).ravel()
    gaps = np.transpose([missing_differences(study, x) for x in statuses]).ravel()
    alike = gaps <= (limit := np.sort(gaps)[-len(gaps) // 4])
    everything, both = (
        study.results(path, **common),
        {"hwe": 0.05, "max_missing_difference": float(limit)},
    )
    assert (alike & ~balanced).any()
    assert (balanced & ~alike).any()
    assert_identical(study.results(path, hwe=0.05, **common), everything.filter(balanced))
    assert_identical(study.results(path, **both, **common), everything.filter(alike & balanced))
    account = account_of(study.scan(path, **both, **common), tmp_path / "out.parquet")
    removed = account["Variants left out" if len(phenotypes) == 1 else "Tests left out"]
    assert list(removed.values()) == [(~alike).sum(), (alike & ~balanced).sum()]


def test_pooled_populations_are_not_out_of_equilibrium(tmp_path):
    study = Study(tmp_path, 900)
    frequency = np.array([0.1, 0.5, 0.9])[study.site]
    study.copies = np.random.default_rng(1).binomial(2, frequency, study.copies.shape)
    assert study.results(study.bed(), hwe=1e-6).height == 40
    assert study.results(study.bed(), hwe=1e-6, strata=None).height == 0


def missing_shares(study, rows=slice(None)):
    due = study.ploidy[rows] > 0
    return ((study.copies[rows] < 0) & due).sum(axis=0) / due.sum(axis=0)


@pytest.mark.parametrize("write", ["bed", "pgen", "vcf"])
@pytest.mark.parametrize(("chromosomes", "rows"), [(None, slice(None)), ("X,Y", slice(300, 390))])
def test_mind_equals_removing_the_samples(study, write, chromosomes, rows):
    path, shares = getattr(study, write)(), missing_shares(study, rows)
    common = {"chromosomes": chromosomes, "max_missing": 0.06}
    for limit in np.sort(shares)[[200, 390]]:
        removed = list(itertools.compress(study.names, shares > limit))
        assert_identical(
            study.results(path, mind=limit, **common), study.results(path, remove=removed, **common)
        )


def test_mind_counts_the_lists_of_rare_variants(tmp_path):
    study, rng = Study(tmp_path, 2000, ["1"] * 300), np.random.default_rng(2)
    study.copies = rng.choice([0, 1, -1], study.copies.shape, p=[0.99, 0.005, 0.005])
    study.copies[::10] = rng.choice([0, -1], (30, 2000), p=[0.01, 0.99])
    study.copies[:, 7] = -1  # more than a byte can count
    removed = list(itertools.compress(study.names, (study.copies < 0).sum(axis=0) > 32))
    for path in (study.pgen(), study.bed()):
        assert_identical(study.results(path, mind=32 / 300), study.results(path, remove=removed))


def test_mind_judges_a_sample_by_all_the_files(study, tmp_path):
    shares = missing_shares(study)
    expected = study.results(study.bed(), mind=np.median(shares))
    paths = []
    for name, rows, order in (
        ("a", slice(100), slice(None)),
        ("b", slice(100, None), slice(None, None, -1)),
    ):
        part = Study(tmp_path, 400, CHROMOSOMES[rows])
        part.copies, part.names = study.copies[rows, order], study.names[order]
        paths.append(part.vcf(f"{name}.vcf"))
    found = study.results(paths, mind=np.median(shares))
    assert_identical(found.drop("id", "position"), expected.drop("id", "position"))


def test_the_command_accounts_for_them_and_records_only_those_that_are_set(study, tmp_path):
    def run(*flags):
        common = "gwas", study.bed(), "--out", "out.parquet"
        said = run_fastmh(*common, *flags, cwd=tmp_path).stderr
        stored = pl.read_parquet_metadata(tmp_path / "out.parquet")["fastmh.options"]
        return said, set(json.loads(stored))

    said, recorded = run("--mind", "0.2", "--hwe", "0", "--max-missing-difference", "1")
    assert recorded - run()[1] == {"mind", "hwe", "max_missing_difference"}
    over = (missing_shares(study) > 0.2).sum()
    assert over
    assert f"Call rates: {over} of 400 samples left out, with a missing rate" in said
    assert "0 without a Hardy-Weinberg p-value of at least 0 in each stratum's" in said


@pytest.mark.parametrize("name", ["hwe", "mind", "max_missing_difference"])
@pytest.mark.parametrize("value", [-0.1, 5, float("nan"), "0.1"])
def test_a_limit_out_of_range_is_refused(study, name, value):
    with pytest.raises(InputError, match=f"{name} must be from 0 to 1"):
        study.scan(study.bed(), **{name: value})
