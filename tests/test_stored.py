"""What format version 1 stored opens whole. The files in data/stored are never made anew."""

import os
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastmh
from tests.gwas.support import EDGE, quietly
from tests.support import DATA, run_fastmh

STORED = DATA / "stored/1"
SCAN = "gwas ./edge.bed --within ./edge.clusters --adjust bh"
MODIFIED = 1_700_000_000  # the inputs' date when the parts were written


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    for extension in ("bed", "bim", "fam", "clusters"):
        os.utime(shutil.copy(EDGE / f"edge.{extension}", tmp_path), (MODIFIED, MODIFIED))
    return tmp_path


def todays():
    scan = quietly(lambda: fastmh.scan_genotypes(EDGE / "edge.bed", within=EDGE / "edge.clusters"))
    return fastmh.adjust(quietly(scan.collect), "bh")


def assert_alike(stored, expected):
    """Later versions may add columns."""
    assert_frame_equal(stored, expected[stored.columns], rel_tol=1e-9, abs_tol=0)


@pytest.mark.parametrize("name", ["results.parquet", "results.arrow", "results.tsv"])
def test_results(folder, name):
    run_fastmh("report", name, "--out", "report.html", cwd=folder)
    page = (folder / "report.html").read_text()
    assert all(test in page for test in ("bcg", "magnesium", "streptokinase"))
    assert ("trials.csv" in page) == (name == "results.parquet")


def test_results_can_be_adjusted():
    results = fastmh.adjust(pl.scan_parquet(STORED / "results.parquet"), "bonferroni")
    assert results["p_bonferroni"].to_list() == (3 * results["p"]).clip(0, 1).to_list()


def test_counts():
    pooled, expected = fastmh.scan_tables(STORED / "counts.parquet").collect(), todays()
    assert_alike(pooled.drop("test"), expected)


def test_parts_merge(folder):
    done = run_fastmh("merge", "parts", "-o", "all.parquet", "--report", "all.html", cwd=folder)
    assert_alike(pl.read_parquet(folder / "all.parquet"), todays())
    assert "samples were left out" in done.stderr


@pytest.mark.parametrize("finished", [False, True])
def test_parts_resume(folder, finished):
    if not finished:
        (folder / "parts/part-00000001.parquet").unlink()
    said = run_fastmh(*SCAN.split(), "--out", "parts/", "--resume", cwd=folder).stderr
    assert ("already done" in said) == finished
    run_fastmh("merge", "parts", "--out", "all.parquet", cwd=folder)
    assert_alike(pl.read_parquet(folder / "all.parquet"), todays())
