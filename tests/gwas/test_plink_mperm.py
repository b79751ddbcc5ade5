"""`fastmh plink --mperm`, against a slow twin in exact arithmetic and a full enumeration."""

import itertools
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from fastmh.gwas import source
from tests.gwas.plink_support import run_plink
from tests.gwas.support import Study, naive_tables, ploidy_of, read_words
from tests.gwas.test_permutation import cases_in, shuffles_of

FLAGS = "--bfile study --within cl.txt"


def written(study, monkeypatch):
    monkeypatch.chdir(study.folder)
    Path("cl.txt").write_text("".join(map("f {} {}\n".format, study.names, study.site)))
    return study.bed()


def exact_chi2(study, case):
    """None for a variant that cannot be tested."""
    ploidy = np.array([ploidy_of(name, study.male) for name in study.chromosomes])
    found = []
    for strata in naive_tables(study.copies, case, study.site, ploidy).tolist():
        deviation = variance = 0
        for (a, b), (c, d) in strata:
            if (n := a + b + c + d) > 1:
                deviation += Fraction(a * d - b * c, n)
                variance += Fraction((a + b) * (c + d) * (a + c) * (b + d), n * n * (n - 1))
        found.append(deviation**2 / variance if variance else None)
    return found


def tallies(study, shuffled_cases, kept):
    """For each kept variant: the shuffles that beat it, ties as half, and whose maximum does."""
    observed, *shuffled = (
        list(itertools.compress(exact_chi2(study, x), kept)) for x in [study.case, *shuffled_cases]
    )
    shuffled = np.array([[x or 0 for x in row] for row in shuffled], object)
    return np.array(
        [
            (np.nan, np.nan)
            if x is None
            else ((own > x).sum() + (own == x).sum() / 2, (shuffled.max(axis=1) >= x).sum())
            for x, own in zip(observed, shuffled.T, strict=True)
        ]
    )


def read_numbers(path):
    rows = read_words(Path(path))[1:]
    return np.array([[x.replace("NA", "nan") for x in row[2:]] for row in rows], float)


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path, 60, ["1"] * 12 + ["X"] * 4 + ["Y", "MT"], seed=4)
    study.copies[0] = 0
    study.copies[1] = np.arange(60) < 3  # with many ties
    study.copies[2, :25] = -1  # which --geno removes
    study.copies[3, study.case] = np.minimum(study.copies[3, study.case] + 1, 2)
    return study


def test_both_columns_equal_the_slow_twin(study, monkeypatch):
    shuffles = shuffles_of(study.scan(written(study, monkeypatch)), 270, seed=7)
    expected = tallies(study, cases_in(shuffles), np.arange(18) != 2)
    assert (expected[:, 0] % 1 > 0).any()
    run_plink(f"{FLAGS} --geno 0.3 --mh perm-count mperm=270 --seed 7", "counts")
    np.testing.assert_array_equal(read_numbers("counts.cmh.mperm"), expected)
    run_plink(f"{FLAGS} --geno 0.3 --bd --homog --mperm 270 --seed 7")
    header, *lines = Path("out.cmh.mperm").read_text().splitlines()
    assert header == " CHR  SNP         EMP1         EMP2 "  # as in PLINK's .assoc.mperm
    assert lines[0] == "   1   v1           NA           NA "
    assert lines[2] == "   1   v4 {:12.4g} {:12.4g} ".format(*(expected[2] + 1) / 271)
    np.testing.assert_allclose(read_numbers("out.cmh.mperm"), (expected + 1) / 271, rtol=5e-4)
    run_plink(f"{FLAGS} --geno 0.3 --mh --mperm 270 --seed 7 --pfilter 0.3", "few")
    assert len(read_numbers("few.cmh.mperm")) == (expected[:, 0] + 1 <= 0.3 * 271).sum()


def test_they_approach_a_full_enumeration(tmp_path, monkeypatch):
    study = Study(tmp_path, 10, ["1"] * 5, seed=1)
    study.site, study.case = np.arange(10) // 5, np.arange(10) % 5 < 2
    written(study, monkeypatch)
    ways = [np.isin(range(5), x) for x in itertools.combinations(range(5), 2)]
    every = [np.concatenate(x) for x in itertools.product(ways, ways)]
    run_plink(f"{FLAGS} --mh --mperm 40000")
    expected = tallies(study, every, [True] * 5) / len(every)
    np.testing.assert_allclose(read_numbers("out.cmh.mperm"), expected, atol=0.01)  # 4 SE


def test_only_the_seed_changes_them(tmp_path, monkeypatch):
    written(Study(tmp_path, 60, ["1"] * 600), monkeypatch)

    def text(flags):
        return Path(run_plink(f"{FLAGS} --mh --mperm 50 {flags}")[0][-1]).read_text()

    whole = text("--threads 1")
    assert len({whole, text("--seed 1"), text("--seed 1 2")}) == 3
    monkeypatch.setattr(source, "_MOST_VARIANTS", 256)
    assert text("--threads 2") == whole


def test_each_phenotype_has_its_own_maxima(study, monkeypatch):
    written(study, monkeypatch)
    rows = zip(study.names, 1 + study.case, 1 + np.roll(study.case, 1), strict=True)
    Path("y.txt").write_text("".join("f {} {} {}\n".format(*row) for row in rows))
    run_plink(f"{FLAGS} --mh --mperm 99 --pheno y.txt --all-pheno")
    for i in (1, 2):
        run_plink(f"{FLAGS} --mh --mperm 99 --pheno y.txt --mpheno {i}")
        assert Path(f"out.P{i}.cmh.mperm").read_text() == Path("out.cmh.mperm").read_text()
