"""Trouble that users of other tools have reported."""

import math

import pytest

from fastmh import InputError, scan_pools
from fastmh.poolseq import sync
from tests.poolseq.support import HEADER, PAIRS, POOLS, results_of, scanned, two_alleles, written

FIRST_LINE = POOLS.read_text().splitlines(keepends=True)[0]


def only_site(tmp_path, pools):
    return results_of(written(tmp_path, two_alleles(pools)), "1-2,3-4").row(0, named=True)


def test_products_of_deep_counts_do_not_overflow(tmp_path):
    site = only_site(tmp_path, [(60_000, 140_000), (59_000, 141_000)] * 2)
    assert site["chi2"] == pytest.approx(23.9241, abs=5e-5)


def test_sums_of_the_largest_counts_do_not_overflow(tmp_path):
    pool = "\t" + ":".join(["999999998"] * 2 + ["999999999"] * 2 + ["0"] * 2)
    found = results_of(written(tmp_path, f"1\t1\tA{pool * 6}\n"))
    assert found["effect_allele", "other_allele", "odds_ratio"].rows() == [("C", "G", 1)]


def test_a_small_p_is_not_zero(tmp_path):
    site = only_site(tmp_path, [(60, 5), (5, 60)] * 2)
    assert (site["chi2"], site["p"]) == pytest.approx((184.7219, 4.5135e-42), rel=2e-5, abs=0)


def test_a_p_below_the_range_of_floats_keeps_its_log():
    site = results_of(pool_size=10_000).filter(chromosome="2L", position=19).row(0, named=True)
    assert site["p_corrected"] == site["p_adapted"] == 0
    assert site["neg_log10_p_corrected"] == pytest.approx(1251.791, abs=5e-4)
    assert 1000 < site["neg_log10_p_adapted"] < math.inf


def test_counts_are_in_atcg_order_and_the_effect_allele_is_named(tmp_path):
    path = written(tmp_path, "1\t1\tG\t0:10:30:0:0:0\t0:20:20:0:0:0\n")
    columns = "effect_allele", "other_allele", "odds_ratio"
    assert results_of(path, "1-2")[columns].rows() == [("C", "T", pytest.approx(3))]
    assert results_of(path, "2-1")[columns].rows() == [("C", "T", pytest.approx(1 / 3))]


@pytest.mark.parametrize("empty", [".:.:.:.:.:.", "-"])
def test_a_header_is_accepted_and_a_masked_pool_is_missing(tmp_path, empty):
    masked = FIRST_LINE.replace("\t1\t", "\t2\t").replace("40:10:0:0:0:0", empty)
    path = written(tmp_path, HEADER + FIRST_LINE + masked)
    found, notices = scanned(path)
    assert found["position"].to_list() == [1]
    assert "1 site(s) were left out because a pool is masked" in notices[-1]
    found = results_of(path, min_coverage=0)
    assert found["n_strata"].to_list() == [3, 2]
    assert found["chi2"][1] == results_of(path, "3-4,5-6")["chi2"][0]


def test_one_site_alone_or_in_the_last_partition(tmp_path, monkeypatch):
    assert results_of(written(tmp_path, FIRST_LINE))["chi2_corrected"].round(4).to_list() == [
        34.1931
    ]
    monkeypatch.setattr(sync, "PARTITION_BYTES", POOLS.stat().st_size - 1)
    found = results_of(written(tmp_path, POOLS.read_text() + FIRST_LINE))
    assert found["chi2_corrected"].round(4).gather([0, -1]).to_list() == [34.1931] * 2


@pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")
@pytest.mark.parametrize("format", [None, "popoolation2"])
def test_a_failed_run_leaves_nothing_that_looks_complete(tmp_path, monkeypatch, format):
    monkeypatch.setattr(sync, "PARTITION_BYTES", 5000)
    path, out = written(tmp_path, POOLS.read_text()[:-30]), written(tmp_path, "earlier", "out.tsv")
    with pytest.raises(InputError, match="line 200"):
        scan_pools(path, PAIRS, format=format).write(out)
    assert out.read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2
