"""Faults that users of other tools have reported, each on a small input with a known answer."""

import numpy as np
import polars as pl
import pytest

from fastmh import InputError, scan_genotypes
from tests.gwas.support import EDGE, Study, quietly, read_words, with_notices
from tests.gwas.test_scan import edge_scan

FORMATS = ["edge.bed", "edge.pgen", "edge.vcf.gz"]


def variant(name, source="edge.bed", **options):
    results = quietly(edge_scan(source, **options).collect)
    return results.row(by_predicate=pl.col("id") == name, named=True)


def scan_of_two_strata(folder, cells):
    """Haploid samples that make this table twice."""
    study = Study(folder, 2 * sum(cells), ["MT"])
    cell = np.tile(np.repeat(np.arange(4), cells), 2)
    study.copies[0] = np.where(cell < 2, 2, 0)
    sheet = study.sheet.with_columns(status=cell % 2 == 0, site=np.repeat([1, 2], sum(cells)))
    return study.results(study.bed(), samples=sheet).row(0, named=True)


@pytest.mark.slow
def test_margins_whose_product_overflows_an_integer(tmp_path):
    result = scan_of_two_strata(tmp_path, [60_000, 140_000, 59_000, 141_000])
    assert result["chi2"] == pytest.approx(23.9241, abs=5e-5)


def test_a_small_p_is_not_one_less_a_cdf(tmp_path):
    result = scan_of_two_strata(tmp_path, [60, 5, 5, 60])
    assert result["chi2"] == pytest.approx(184.7219, abs=5e-5)
    assert result["p"] == pytest.approx(4.5135e-42, rel=2e-5, abs=0)


@pytest.mark.parametrize("source", FORMATS)
def test_counts_belong_to_the_named_allele(source):
    result = variant("effect", source)
    assert (result["effect_allele"], round(result["odds_ratio"], 3)) == ("A", 2.727)
    founders = [row[:2] for row in read_words(EDGE / "edge.fam") if row[2:4] == ["0", "0"]]
    sheet = pl.DataFrame(founders, ["FID", "IID"], orient="row").with_columns(y=np.arange(115) % 2)
    results, _ = with_notices(EDGE / source, sheet, "y", extract=["effect"])
    assert round(results["frequency"].item(), 4) == 0.2609


@pytest.mark.parametrize("source", FORMATS)
def test_the_major_allele_is_not_swapped(source):
    result = variant("col5_major", source)
    assert (result["effect_allele"], round(result["odds_ratio"], 4)) == ("A", 0.2786)
    result = variant("flip_by_unused", source)
    assert (result["effect_allele"], round(result["odds_ratio"], 3)) == ("A", 2.356)


@pytest.mark.parametrize("source", FORMATS)
def test_males_count_once_on_x(source):
    assert round(variant("x_clean", source)["chi2"], 3) == 6.117
    assert round(variant("x_clean", source, autosomes=26)["chi2"], 3) == (
        8.359 if source == "edge.bed" else 6.117  # only the .bim calls it 23
    )


def test_heterozygous_males_and_unknown_sex_are_reported():
    _, said = with_notices(EDGE / "edge.bed", within=EDGE / "edge.clusters")
    assert "3 variant(s), such as X:3036000, have heterozygous calls" in said
    assert "4 sample(s) have no known sex, so at the 5 variant(s)" in said


def test_underscores_do_not_split_a_name(study):
    study.names[0] = "site_2_17"
    sheet = study.sheet.with_columns(IID=pl.Series(study.names))
    results = scan_genotypes(study.vcf(), sheet, "status", "site").collect()
    assert results["n"].to_list() == (study.copies >= 0).sum(axis=1).tolist()


def test_a_missing_stratum_is_not_a_stratum():
    counts = quietly(edge_scan("edge.bed").counts().collect)
    assert counts["stratum"].unique(maintain_order=True).to_list() == [
        "10",
        "north",
        "pair",
        "south",
    ]


@pytest.mark.parametrize("variants", [1, 257])
@pytest.mark.parametrize("write", ["bed", "pgen", "vcf"])
def test_one_variant_alone_or_left_over(tmp_path, write, variants):
    study = Study(tmp_path, chromosomes=["1"] * variants)
    results = study.results(getattr(study, write)())
    assert results["n"].to_list() == (study.copies >= 0).sum(axis=1).tolist()


def test_no_phenotype_is_not_blamed_on_the_strata(study):
    sheet = study.sheet.with_columns(status=pl.lit("NA"))
    with pytest.raises(InputError, match="column 'status', holds only missing values"):
        study.scan(study.bed(), samples=sheet)
