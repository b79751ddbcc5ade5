"""A run's account reaches the terminal, the metadata and the report, however the scan is run."""

import json

import numpy as np
import polars as pl
import pytest

from tests.gwas.support import Study, quietly
from tests.report.support import Page
from tests.support import run_fastmh

RARE = "without a minor allele frequency of at least 0.3"
LISTED = "without an ID that is not in the list to exclude"


def account_of(path):
    return json.loads(pl.read_parquet_metadata(path)["fastmh.account"])


def rare_among(copies):
    frequency = np.nanmean(np.where(copies < 0, np.nan, copies), axis=1) / 2
    return int((np.minimum(frequency, 1 - frequency) < 0.3).sum())


@pytest.mark.slow
@pytest.mark.parametrize("write", [Study.bed, Study.vcf])
def test_each_filter_counts_what_it_removed(tmp_path, small_parts, write):
    study = Study(tmp_path, chromosomes=["1"] * 900)
    scan = study.scan(write(study), exclude=["v1", "v2", "unknown"], min_maf=0.3)
    quietly(lambda: scan.write(tmp_path / "plain.parquet"))
    for shard in (2, 1):
        quietly(lambda shard=shard: scan.write(f"{tmp_path}/parts/", shard=(shard, 2)))
    said = run_fastmh("merge", "parts", "--out", "merged.parquet", cwd=tmp_path).stderr
    run_fastmh("report", "merged.parquet", cwd=tmp_path)

    rare = rare_among(study.copies[2:])
    for name in ("plain.parquet", "merged.parquet"):
        assert account_of(tmp_path / name)["Variants left out"] == {LISTED: 2, RARE: rare}
    assert f"Variants left out: 2 {LISTED}; {rare} {RARE}" in said
    assert f"{rare} {RARE}" in Page(tmp_path / "merged.html").section("account")


def test_a_list_that_matches_nothing_is_counted_as_zero(tmp_path):
    study = Study(tmp_path)
    quietly(lambda: study.scan(study.bed(), exclude=["unknown"]).write(tmp_path / "x.parquet"))
    assert account_of(tmp_path / "x.parquet")["Variants left out"] == {LISTED: 0}
