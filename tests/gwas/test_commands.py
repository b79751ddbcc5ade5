import gzip
import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.gwas.support import EDGE, naive_cmh
from tests.support import read_tsv, run_fastmh

SHEET = ["--samples", "people.csv", "--phenotype", "status", "--strata", "site"]


@pytest.fixture
def gwas(study, tmp_path):
    study.sheet.write_csv(tmp_path / "people.csv")
    return lambda *args, **more: run_fastmh("gwas", *args, cwd=tmp_path, **more)


def test_a_pipe_gets_the_results_and_the_run_ends_with_lambda_and_hits(study, gwas):
    done = gwas(study.bed(), *SHEET)
    odds_ratio, chi2 = naive_cmh(study.tables())
    assert_allclose(read_tsv(done.stdout)["odds_ratio"], odds_ratio, rtol=1e-12)
    assert "a case is '1' and a control is '0'" in done.stderr
    said = re.search(
        r"40 variants could be tested; lambda of p_calibrated is (\S+)\.\nTop hits:\n.*\n(.*)",
        done.stderr,
    )
    assert float(said[1]) == pytest.approx(np.median(chi2) / stats.chi2.median(1), abs=1e-3)
    assert f"v{chi2.argmax() + 1} " in said[2]


def test_saved_counts_give_the_same_results_through_tables(study, gwas, tmp_path):
    gwas(study.bed(), *SHEET, "--out", "a.parquet", "--counts", "north.tsv.gz", "--maf", 0.2)
    ours = pl.read_parquet(tmp_path / "a.parquet")
    again = read_tsv(run_fastmh("tables", tmp_path / "north.tsv.gz").stdout)
    assert again["odds_ratio", "chi2"].equals(ours["odds_ratio", "chi2"])
    assert pl.read_csv(tmp_path / "north.tsv.gz", separator="\t")["stratum"][0] == "north:site0"


def rewrite(path, change):
    path.write_bytes(change(path.read_bytes()))
    return path


def with_sheet(change):
    def prepare(study):
        change(study.sheet).write_csv(study.folder / "people.csv")
        return study.bed()

    return prepare


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda s: rewrite(s.bed(), lambda b: b[:-1]), "truncated"),
        (lambda s: rewrite(s.bed(), lambda b: b[:2] + b"\0" + b[3:]), "sample-major"),
        (lambda s: s.vcf("a.vcf.gz", lambda text: gzip.compress(text)[:-99]), "cut off"),
        (lambda s: s.vcf("a.vcf", lambda text: text[:-5] + b"\n"), "149 samples, but"),
        (with_sheet(lambda sheet: pl.concat([sheet, sheet[0]])), "repeated sample IDs"),
        (with_sheet(lambda sheet: sheet.with_columns(IID=pl.int_range(150))), "No sample ID"),
        (
            with_sheet(lambda sheet: sheet.with_columns(status=pl.int_range(150) / 3)),
            "quantitative",
        ),
    ],
)
def test_bad_input_exits_2_and_leaves_no_output(study, gwas, tmp_path, prepare, message):
    path = prepare(study)
    before = set(tmp_path.iterdir())
    done = gwas(path, *SHEET, "--out", "out.parquet", "--counts", "counts.csv", expect=2)
    assert message in done.stderr
    assert set(tmp_path.iterdir()) == before


def test_outputs_are_checked_before_the_scan(study, gwas, tmp_path):
    for options, message in [
        (["--out", "people.csv"], "is an input"),
        (["--out", "a.tsv", "--counts", "nowhere/b.tsv"], "its folder does not exist"),
        (["--out", "a.parquet", "--format", "gwas-ssf"], "tab-separated"),
    ]:
        assert message in gwas(study.bed(), *SHEET, *options, expect=2).stderr
    assert not list(tmp_path.glob("a.*"))


def test_the_plink_command(tmp_path):
    flags = ["--bfile", EDGE / "edge", "--within", EDGE / "edge.clusters", "--allow-extra-chr"]
    done = run_fastmh("plink", *flags, "--mh", "--ci", 0.99, cwd=tmp_path)
    assert (tmp_path / "plink.cmh").read_text() == (EDGE / "plink/ci99.cmh").read_text()
    assert "49 cases and 53 controls in 4 strata" in done.stderr
    assert run_fastmh("plink", *flags, "--mh", "--silent", cwd=tmp_path).stderr == ""
    assert "--tdt" in run_fastmh("plink", *flags, "--mh", "--tdt", expect=2).stderr
