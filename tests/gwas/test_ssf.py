"""GWAS-SSF, by the rules of the Catalog's validator (gwas-sumstats-tools 1.0.25)."""

import datetime
import hashlib
import io
import math

import polars as pl
import pytest
import yaml

from fastmh.gwas.analyses.ssf import SsfFormat
from fastmh.notices import Notices
from tests.gwas.support import vcf_text
from tests.support import run_fastmh

# Two strata of six cases and six controls: 7 of 12 alleles against 1 of 12, then 8 against 1.
CALLS = (
    "0/1 1/1 0/1 0/1 0/1 0/1 0/0 0/0 0/0 0/1 0/0 0/0 "
    "0/1 0/1 0/1 1/1 1/1 0/1 0/0 0/0 0/1 0/0 0/0 0/0"
)
BETA = math.log((7 * 11 + 8 * 11) / (5 * 1 + 4 * 1))
SCAN = "gwas g.vcf --samples people.csv --phenotype no --strata site --format gwas-ssf"


@pytest.fixture
def run(tmp_path):
    names = [f"p{i}" for i in range(24)]
    status = [int(i % 12 < 6) for i in range(24)]
    people = {"IID": names, "no": status, "site": [i // 12 for i in range(24)], "sex": ["F"] * 24}
    pl.DataFrame(people).write_csv(tmp_path / "people.csv")

    def run(sites, *flags):
        records = [(c, position, alt, "GT", calls.split()) for c, position, alt, calls in sites]
        (tmp_path / "g.vcf").write_bytes(vcf_text(names, records))
        return run_fastmh(*SCAN.split(), *flags, cwd=tmp_path).stderr

    return run


def test_rows_that_it_cannot_hold_are_left_out_and_counted(run, tmp_path):
    sites = [
        ("1", 1, "A,*,<NON_REF>", CALLS),
        ("1", 2, "T", "0/0 " * 24),
        ("1", 3, "T", "0/1 " + "0/0 " * 23),
        ("1", 4, "AN", CALLS),
        ("1", 5, "T", "./. " * 24),
        *((name, 6, "acg", CALLS) for name in ("PAR1", "XY", "PAR2", "scaffold")),
    ]
    said = run(sites, "--out", "out.tsv")
    rows = pl.read_csv(tmp_path / "out.tsv", separator="\t")
    assert rows["variant_id"].to_list() == ["1_1_G_A", *["23_6_G_acg"] * 3]
    assert rows["beta"].to_list() == pytest.approx([BETA] * 4)
    assert (
        "Rows left out of GWAS-SSF: 1 on other contigs; 3 with an allele that is not a sequence of "
        "bases; 2 that could not be tested; 1 with an odds ratio of 0 or infinity"
    ) in said
    assert "1 tested variant(s), such as 1:3, were left out" in said


@pytest.mark.parametrize(("second", "is_sorted"), [("2", True), ("1", False)])
@pytest.mark.parametrize("merged", [False, True])
def test_the_metadata_file(run, tmp_path, merged, second, is_sorted):
    sites = [("1", 9, "A", CALLS), (second, 5, "A", CALLS)]
    said = run(sites, "--maf", "0.00001", "--out", "parts/" if merged else "out.tsv.gz")
    if merged:
        said = run_fastmh("merge", "parts", "--out", "out.tsv.gz", cwd=tmp_path).stderr
    assert "Wrote out.tsv.gz and out.tsv.gz-meta.yaml." in said
    found = yaml.safe_load((tmp_path / "out.tsv.gz-meta.yaml").read_text())
    assert isinstance(found.pop("date_metadata_last_modified"), datetime.date)
    assert found.pop("analysis_software").startswith("fastmh ")
    assert "allelic model" in found.pop("author_notes")
    sizes = {"sample_size": 24, "case_count": 12, "control_count": 12}
    assert found == {
        "trait_description": ["no"],
        "coordinate_system": "1-based",
        "samples": [{"case_control_study": True, **sizes}],
        "sex": "F",
        "data_file_name": "out.tsv.gz",
        "file_type": "GWAS-SSF v1.0",
        "data_file_md5sum": hashlib.md5((tmp_path / "out.tsv.gz").read_bytes()).hexdigest(),
        "adjusted_covariates": ["site"],
        "minor_allele_freq_lower_limit": 1e-5,
        "is_harmonised": False,
        "is_sorted": is_sorted,
    }


def test_a_recorded_build_names_the_assembly():
    options = {"phenotype": ["x"], "strata": [], "min_maf": None, "stats": [], "model": "allelic"}
    text = (
        SsfFormat().companion("a.tsv").content(io.BytesIO(), options | {"build": "38"}, Notices())
    )
    assert yaml.safe_load(text)["genome_assembly"] == "GRCh38"
