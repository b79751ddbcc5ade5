"""Many phenotypes in one pass, and --max-p."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal
from scipy.stats import chi2
from statsmodels.stats.multitest import multipletests

from fastmh import InputError, plot
from fastmh.engine.execute import discard, execute
from fastmh.engine.summary import Summary
from fastmh.gwas import source
from tests.gwas.support import Study, at_every_frequency, naive_tables, quietly, with_notices
from tests.support import run_fastmh

PHENOTYPES = [f"d{i}" for i in range(14)]


@pytest.fixture
def phenome(tmp_path):
    study = Study(tmp_path, 900, ["1"] * 540 + ["X"] * 40 + ["Y"] * 10 + ["MT"] * 10)
    rng = np.random.default_rng(5)
    study.copies = at_every_frequency(rng, 600, 900)
    columns = {}
    for name, prevalence in zip(PHENOTYPES, np.geomspace(0.7, 0.006, 14), strict=True):
        lacking = pl.Series(rng.random(900) < rng.choice([0, 0.05, 0.6]))
        columns[name] = pl.Series(rng.random(900) < prevalence).cast(int).set(lacking, None)
    study.sheet = study.sheet.with_columns(**columns)
    return study


def summary_of(scan):
    summary = Summary("phenotype" in scan.schema)
    quietly(lambda: execute(scan, discard, watchers=[summary]))
    return summary


@pytest.mark.slow
@pytest.mark.parametrize("write", [Study.bed, Study.pgen])
@pytest.mark.parametrize(
    "options",
    [{}, {"model": "recessive", "min_mac": 3, "max_missing": 0.1}, {"model": "genotypic"}],
)
def test_each_phenotype_has_the_rows_of_its_own_scan(phenome, write, options):
    path = write(phenome)
    joint = phenome.results(path, phenotype="d*", **options)
    assert set(joint["phenotype"]) == set(PHENOTYPES)
    for name in PHENOTYPES:
        own = phenome.results(path, phenotype=name, **options)
        assert joint.filter(phenotype=name).drop("phenotype").equals(own)


def test_each_phenotype_keeps_its_own_missing_values(phenome):
    scan = phenome.scan(phenome.pgen(), phenotype="d*", chromosomes="1")
    counts = quietly(scan.counts().collect)
    for name in PHENOTYPES:
        status = phenome.sheet[name].fill_null(-1).to_numpy()
        stratum = np.where(status < 0, -1, phenome.site)
        expected = naive_tables(phenome.copies[:540], status == 1, stratum, np.full(900, 2))
        both = [{0, 1} <= set(status[stratum == k]) for k in range(3)]
        own = counts.filter(pl.col("test").str.ends_with(f":{name}"))["a", "b", "c", "d"]
        assert_array_equal(own, expected[:, both].reshape(-1, 4))


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_a_wide_table_in_a_file(phenome, kind):
    wide = phenome.sheet.with_columns(pl.col(f"d{i % 14}").alias(f"e{i}") for i in range(70))
    getattr(wide, f"write_{kind}")(path := phenome.folder / f"wide.{kind}")
    found = phenome.results(phenome.bed(), samples=path, phenotype="e*", chromosomes="X")
    expected = phenome.results(phenome.bed(), phenotype="d*", chromosomes="X")
    for i in range(70):
        assert found.filter(phenotype=f"e{i}")[:, 1:].equals(
            expected.filter(phenotype=f"d{i % 14}")[:, 1:]
        )


def test_phenotypes_of_a_pattern_with_too_few_cases_are_skipped(phenome):
    sheet = phenome.sheet.with_columns(dnone=0, dblank=None)
    arguments = phenome.bed(), sheet, "d*", "site"
    results, said = with_notices(*arguments, min_cases=20)
    assert set(results["phenotype"]) == {name for name in PHENOTYPES if sheet[name].sum() >= 20}
    assert f"{16 - results['phenotype'].n_unique()} phenotype(s) with too few cases" in said
    assert "2 phenotype(s) with too few" in with_notices(*arguments)[1]
    with pytest.raises(InputError, match="'dnone', holds only the level '0'"):
        with_notices(phenome.bed(), sheet, ["d0", "dnone"], "site")
    with pytest.raises(InputError, match="No phenotype can be tested"):
        with_notices(*arguments, min_cases=900)


@pytest.mark.parametrize("phenotype", ["d0", ["d0", "d3"], "d*"])
@pytest.mark.parametrize(
    ("options", "p"),
    [({}, "p_calibrated"), ({"calibrated": False, "min_mac": 2}, "p"), ({"model": "trend"}, "p")],
)
def test_max_p_keeps_the_small_rows_and_the_whole_distribution(phenome, phenotype, options, p):
    options = {"phenotype": phenotype, **options}
    whole = phenome.results(phenome.pgen(), **options)
    scan = phenome.scan(phenome.pgen(), max_p=0.02, **options)
    assert quietly(scan.collect).equals(whole.filter(pl.col(p) <= 0.02))
    found = summary_of(scan).inflation()
    for name, (tests, inflation) in found.items():
        own = (whole.filter(phenotype=name) if name else whole)[p].drop_nans()
        assert tests == len(own)
        # Beyond ten phenotypes the bins are wider: 2^-8 of the value, or 2^-4 where lambda < 0.02.
        tolerance = 1e-3 if len(found) <= 10 else 1e-2
        assert inflation == pytest.approx(
            np.median(chi2.isf(own, 1)) / chi2.median(1), abs=tolerance
        )
    assert sum(tests for tests, _ in found.values()) == whole[p].is_not_nan().sum()


@pytest.mark.parametrize("method", ["bonferroni", "holm", "sidak", "holm_sidak"])
def test_adjustments_count_the_tests_that_are_left_out(phenome, method):
    phenome.copies[7] = phenome.sheet["d1"].fill_null(0)
    options = {"source": phenome.pgen(), "phenotype": ["d0", "d1"]}
    whole = phenome.results(**options).filter(pl.col("p_calibrated").is_not_nan())
    found = phenome.results(**options, max_p=0.01, adjust=method)
    for name in ("d0", "d1"):
        p = whole.filter(phenotype=name)["p_calibrated"].to_numpy()
        with np.errstate(divide="ignore"):
            expected = multipletests(p, method=method.replace("_", "-"))[1][p <= 0.01]
        assert_allclose(found.filter(phenotype=name)[f"p_{method}"], expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["bh", "by", "gc", "all"])
def test_an_adjustment_that_needs_every_p_is_refused(phenome, method):
    with pytest.raises(InputError, match="needs every p-value"):
        phenome.scan(phenome.bed(), max_p=0.01, adjust=method)


@pytest.mark.parametrize("max_p", [0, 1.5, -1, float("nan"), "0.1"])
def test_max_p_is_a_p_value(phenome, max_p):
    with pytest.raises(InputError, match="max_p must be a p-value"):
        phenome.scan(phenome.bed(), max_p=max_p)


def test_the_qq_plot_of_a_stored_file_has_all_the_tests(phenome):
    options = {"source": phenome.pgen(), "phenotype": ["d0", "d1"]}
    quietly(lambda: phenome.scan(**options, max_p=0.01).write(phenome.folder / "small.parquet"))
    p = phenome.results(**options).filter(phenotype="d1")["p_calibrated"].drop_nans().sort()
    ax = plot.qq(phenome.folder / "small.parquet", phenotype="d1", path=phenome.folder / "qq.png")
    x, y = ax.lines[1].get_data()
    assert_allclose(
        y, -np.log10(p.to_numpy()[np.rint(10**-x * (len(p) + 1)).astype(int) - 1]), atol=3e-4
    )
    assert x.max() == pytest.approx(np.log10(len(p) + 1))
    assert x.min() < 0.01


def test_shards_and_resuming_keep_the_tests_that_are_left_out(phenome, monkeypatch):
    monkeypatch.setattr(source, "_MOST_VARIANTS", 256)
    monkeypatch.setattr(source, "MOST_PARTITIONS", 4)
    scan = phenome.scan(phenome.pgen(), phenotype="d*", max_p=0.01, adjust="bonferroni")
    parts, merged, direct = (phenome.folder / x for x in ("parts", "a.parquet", "b.parquet"))
    quietly(lambda: scan.write(parts, shard=(2, 3)))
    quietly(lambda: scan.write(parts, resume=True))
    quietly(lambda: scan.write(direct))
    assert len(list(parts.glob("part-*"))) == 3
    said = run_fastmh("merge", parts, "--out", merged).stderr
    assert_frame_equal(pl.read_parquet(merged), pl.read_parquet(direct), check_exact=True)
    omitted = [json.loads(pl.read_parquet_metadata(x)["fastmh.omitted"]) for x in (merged, direct)]
    assert omitted[0] == omitted[1]
    assert omitted[0]["rows"] == 14 * 600 - pl.read_parquet(direct).height
    assert "tests of 14 phenotypes have a p-value" in said
