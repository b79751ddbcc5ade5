"""`fastmh plink` against the files that PLINK 1.90b6.26 wrote."""

import gzip
import re
import shutil
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

from fastmh import InputError
from fastmh.gwas.plink.layout import printed
from fastmh.gwas.samples.design import Strata
from tests.gwas.plink_support import run_plink
from tests.gwas.support import EDGE, naive_tables, ploidy_of, read_full, read_words, unpack

BASE = "--bfile edge --allow-extra-chr --within edge.clusters"


def recorded_runs():
    """The name and flags of each run in the script that made the expected files."""
    script = (EDGE / "run_plink.sh").read_text()
    for name, flags in re.findall(r'\b([EWT])="(.*?)"', script):
        script = script.replace(f"${name}", flags)
    return re.findall(r"^p (\w+) +(.*)$", script, re.MULTILINE)


@pytest.fixture
def plink(tmp_path, monkeypatch):
    shutil.copytree(EDGE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(flags, out="out"):
        return [tmp_path / path for path in run_plink(flags, out)[0] if path[-6:] != ".nosex"]

    return run


def is_close(word, value):
    return word == "NA" if np.isnan(value) else float(word) == pytest.approx(value, 6e-4, 1e-12)


def edge_tables(flags, phenotype):
    """Each variant's allele counts in one run on edge.bed, by position."""
    fam, bim = read_words(EDGE / "edge.fam"), read_words(EDGE / "edge.bim")

    def column(name, place):
        values = {tuple(row[:2]): row[place] for row in read_words(EDGE / name)}
        return np.array([values.get(tuple(row[:2]), "absent") for row in fam])

    sex, listed = column("edge.fam", 4), column("edge.keep", 0) != "absent"
    status = column("edge.fam", 5)
    if "edge.pheno " in flags:
        status = column("edge.pheno", 3 if phenotype.lower().endswith("other") else 2)
    labels = column("edge.clusters", 3 if "--mwithin" in flags else 2)
    labels = column("edge.fam", 0) if "--family" in flags else labels
    used = np.isin(status, ["1", "2"]) & (labels != "absent")
    used &= ((sex != "0") | ("--allow-no-sex" in flags)) & ((labels != "NA") | ("keep-NA" in flags))
    used &= listed if "--keep " in flags else ~listed if "--remove" in flags else True
    names = {"23": "X", "24": "Y", "26": "MT"}
    ploidy = np.array([ploidy_of(names.get(row[0]), sex == "1") for row in bim])
    strata = np.where(used, np.unique(labels, return_inverse=True)[1], -1)
    copies = unpack((EDGE / "edge.bed").read_bytes(), len(fam))
    tables = naive_tables(copies, status == "2", strata, ploidy).reshape(len(bim), -1, 4)
    return {row[3]: table for row, table in zip(bim, tables, strict=True)}


def breslow_day(table):
    """By root finding, over the strata without a zero margin."""
    strata = [(a, b, c, d) for a, b, c, d in table if (a + b) * (c + d) * (a + c) * (b + d)]
    r, s = (sum(t[i] * t[3 - i] / sum(t) for t in strata) for i in (0, 1))
    if len(strata) < 2 or not r * s:
        return np.nan, np.nan
    total = 0
    for a, b, c, d in strata:
        cells, signs = np.array([a, b, c, d]), np.array([1, -1, -1, 1])
        gap = lambda x: (a + x) * (d + x) - r / s * (b - x) * (c - x)  # noqa: B023, E731
        shift = optimize.brentq(gap, -min(a, d), min(b, c), xtol=1e-14)
        total += shift**2 * (1 / (cells + signs * shift)).sum()
    return total, stats.chi2.sf(total, len(strata) - 1)


def check_cmh(ours, theirs, tables):
    """Byte for byte, but for Breslow-Day where a stratum is monomorphic or the odds ratio is 1."""
    assert len(ours) == len(theirs)
    for line, expected in zip(ours, theirs, strict=True):
        if line != expected:
            *words, statistic, p = line.split()
            assert line[:-22] == expected[:-22]
            table = tables[words[2]]
            a, b, c, d = table.T
            assert words[8] == "1" or ((a + c) * (b + d) > 0)[(a + b) * (c + d) == 0].any()
            assert all(map(is_close, (statistic, p), breslow_day(table))), line


def check_homog(ours, theirs, tables):
    """Byte for byte, but for monomorphic variants and the sums over uncalled strata."""
    position = {row[1]: row[3] for row in read_words(EDGE / "edge.bim")}
    assert len(ours) == len(theirs)
    for line, expected in zip(ours, theirs, strict=True):
        if line != expected:
            words = line.split()
            assert words[:9] == expected.split()[:9]
            table = tables[position[words[1]]]
            table = table[(table[:, :2] + table[:, 2:]).all(axis=1)]
            if not (table[:, :2].any() and table[:, 2:].any()):
                assert words[9:] == ["NA"] * 4
                continue
            assert len(table) < 4
            logs, weights = (
                np.log(table + 0.5) @ [1, -1, -1, 1],
                1 / (1 / (table + 0.5)).sum(axis=1),
            )
            total, association = weights @ logs**2, (weights @ logs) ** 2 / weights.sum()
            chi2, df = {
                "TOTAL": (total, len(table)),
                "ASSOC": (association, 1),
                "HOMOG": (total - association, len(table) - 1),
            }[words[8]]
            assert all(map(is_close, words[9:12], (chi2, df, stats.chi2.sf(chi2, df)))), line


def check_adjusted(ours, theirs, _):
    """Byte for byte, but for Šidák's value of a tiny p, which is then Bonferroni's and Holm's."""
    for line, expected in zip(ours, theirs, strict=True):
        if line != expected:
            words = expected.split()
            assert words[6:8] == ["INF", "INF"]
            assert line.split() == words[:6] + words[4:6] + words[8:]


def check_same(ours, theirs, _):
    assert ours == theirs


@pytest.mark.parametrize(("name", "flags"), [run for run in recorded_runs() if run[0] != "extreme"])
def test_each_recorded_run(plink, name, flags):
    checks = {".cmh": check_cmh, ".homog": check_homog, ".adjusted": check_adjusted}
    for path in plink(f"--silent --memory 256 --threads 1 --allow-extra-chr {flags}", name):
        ours, theirs = (p.read_text().splitlines() for p in (path, EDGE / "plink" / path.name))
        checks.get(path.suffix, check_same)(ours, theirs, edge_tables(flags, path.stem))


def test_the_recorded_runs_write_every_expected_file(plink):
    runs = recorded_runs()
    written = {path.name for name, flags in runs for path in plink(f"--aec {flags}", name)}
    assert written == {path.name for path in (EDGE / "plink").iterdir()}


def test_p_values_that_plink_prints_as_zero(plink):
    def log10(word):
        return float(Decimal(word).log10())

    cmh, adjusted = map(read_words, plink(dict(recorded_runs())["extreme"]))
    logs = -read_full(EDGE / "extreme.full.tsv")["NEG_LOG10_P"].to_numpy()
    for row, theirs in zip(cmh, read_words(EDGE / "plink/extreme.cmh"), strict=True):
        assert [*row[:7], "0" if theirs[7] == "0" else row[7], *row[8:]] == theirs
    assert [log10(row[7]) for row in cmh[1:]] == pytest.approx(logs, abs=3e-4)
    theirs = read_words(EDGE / "plink/extreme.cmh.adjusted")
    assert [row[1] for row in adjusted[1:]] == [row[1] for row in cmh[:0:-1]]
    assert [row[3] for row in adjusted] == [row[3] for row in theirs]
    for rank, row in enumerate(adjusted[1:], 1):
        harmonic = sum(1 / i for i in range(1, 11))
        factors = [1, 10, 11 - rank, 10, 11 - rank, 10 / rank, 10 / rank * harmonic]
        found = [log10(word) for word in (row[2], *row[4:])]
        assert found == pytest.approx(logs[-rank] + np.log10(factors), abs=3e-4)


@pytest.mark.external
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("default", "--bd --ci 0.95 --adjust"),
        ("keeporder", "--bd --ci 0.95 --keep-allele-order"),
        ("default", "--mh2"),
    ],
)
def test_real_genotypes(plink, reference_dir, name, flags):
    real = reference_dir / "genomics/real"
    fam, bim = read_words(real / "hapmap10.fam"), read_words(real / "hapmap10.bim")
    strata = np.array([row[2] == "CEU" for row in read_words(real / "hapmap10.clusters")], int)
    copies = unpack((real / "hapmap10.bed").read_bytes(), len(fam))
    counts = naive_tables(copies, np.array([row[5] == "2" for row in fam]), strata, np.int8(2))
    tables = {row[3]: table.reshape(-1, 4) for row, table in zip(bim, counts, strict=True)}
    inputs = f"--bfile {real}/hapmap10 --within {real}/hapmap10.clusters --allow-no-sex"
    for path in plink(f"{inputs} {flags}", name):
        theirs = gzip.decompress((real / f"{path.name}.gz").read_bytes()).decode().splitlines()
        check = check_cmh if path.suffix == ".cmh" else check_same
        check(path.read_text().splitlines(), theirs, tables)


@pytest.mark.parametrize("digits", [4, 6])
def test_numbers_are_printed_as_c_prints_them(digits):
    values = 10 ** np.random.default_rng(1).uniform([[-280], [-6]], [[280], [7]], (2, 3000)).ravel()
    values = np.append(values, [0, 1, 10, 1e-4, 1e-5, 9999.6, 0.99999999, 1e23, 0.15625, 0.46875])
    assert printed(values, digits=digits).to_list() == [f"{x:.{digits}g}" for x in values]
    assert printed(np.array([np.nan, np.inf])).to_list() == ["NA", "NA"]


def test_other_spellings_of_the_same_run(plink):
    expected = plink(f"{BASE} --mh --pheno edge.pheno --pheno-name OTHER --maf 0.01")[0].read_text()
    files = "--bed edge.bed --bim edge.bim --fam edge.fam"
    flags = f"{files} -aec --within edge.clusters --cmh --pheno edge.pheno --mpheno 2 --maf"
    assert plink(flags)[0].read_text() == expected


def test_clusters_are_listed_in_plinks_order():
    labels = ["-9", "9", "10", "a2", "A10", "B"]  # as in its .homog
    assert Strata.of([pl.Series(labels[::-1])]).labels == labels


def test_chr_set_makes_23_to_26_autosomes(plink):
    rows = {row[1]: row for row in read_words(plink(f"{BASE} --mh --chr-set 26")[0])}
    assert (rows["x_clean"][0], rows["x_clean"][6]) == ("23", "8.359")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{BASE} --mh --me 1 1", "does not support --me"),
        (f"{BASE} --mh perm", "does not support 'perm' after --mh"),
        (f"{BASE} --mh --adjust qq", "does not support 'qq' after --adjust"),
        (f"{BASE} other --mh", "does not support 'other' after --within"),
        (f"{BASE} --mh --bd", "--mh cannot be used with --bd"),
        (f"{BASE} --mh --family", "--within cannot be used with --family"),
        (f"{BASE} --homog --adjust", "--adjust needs --mh or --bd"),
        (f"{BASE} --mh --cmh", "--mh is given twice"),
        (f"{BASE} --mh --maf 0.6", "--maf needs a number from 0 to 0.5"),
        (f"{BASE} --mh --ci 95", "--ci needs a number"),
        (f"{BASE} --mh --mwithin 3", "line 1: this line has 4 fields, but needs 5"),
        (f"{BASE} --mh --chr 7", "No variant passed the filters"),
        (BASE, "needs --mh or --bd or --mh2 or --homog"),
        ("--bfile edge --aec --mh", "needs --within or --family"),
        ("--bfile edge --within edge.clusters --mh", "'scaffold_7' is not a chromosome code"),
        ("--bfile extreme --within edge.clusters --mh", "No sample ID in edge.clusters matches"),
        (f"{BASE} --mh --pheno edge.pheno --pheno-name QT", "QT in edge.pheno is quantitative"),
        (f"{BASE} --mh --pheno edge.pheno --pheno-name X", "no column 'X'"),
        (f"{BASE} --mh --pheno edge.pheno01", "has no cases.*Add --1"),
    ],
)
def test_refusals_name_the_cause_and_leave_no_file(plink, tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        plink(flags)
    assert not list(tmp_path.glob("*out*"))


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "message"),
    [
        ("edge.fam", r" [12] (\S+)$", r" 0 \1", "127 without a sex"),
        ("edge.fam", r" 2$", " case", "has no cases, which are coded 2: .*'case'"),
        ("edge.clusters", r" \S+ \S+$", " north", "only the cluster 'north'"),
        ("edge.clusters", r"\Z", "F0 I030 south 1\n", "repeated sample IDs: 'F0 I030'"),
    ],
)
def test_unusable_samples_get_their_real_cause(
    plink, tmp_path, name, pattern, replacement, message
):
    path = tmp_path / name
    path.write_text(re.sub(pattern, replacement, path.read_text(), flags=re.MULTILINE))
    with pytest.raises(InputError, match=message):
        plink(f"{BASE} --mh")
