"""The results of R, PoPoolation2 and ACER."""

import gzip

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from fastmh import InputError, scan_pools
from fastmh.poolseq.popoolation import printed
from tests.poolseq.support import PAIRS, POOLS, SYNC, reference, results_of, scanned, written

pytestmark = pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")


def test_sites_alleles_and_statistics_match_r():
    found, expected = (
        results_of(max_coverage=1000),
        reference("expected.tsv").filter(STATUS="tested"),
    )
    keys = found["chromosome", "position", "effect_allele", "other_allele"]
    assert keys.rows() == expected["CHR", "POS", "MAJOR", "MINOR"].rows()
    assert_allclose(found["odds_ratio"], expected["OR"], rtol=1e-9)
    assert_allclose(found["chi2"], expected["CHISQ_UNCORRECTED"], rtol=1e-9)
    # R drops the correction where it would overshoot, and fastmh stops it at zero.
    dropped = (expected["CHISQ"] == expected["CHISQ_UNCORRECTED"]).to_numpy()
    dropped = dropped & expected["CHISQ"].is_not_nan().to_numpy()
    assert 0 < dropped.sum() < 20
    for ours, theirs, at_zero in (
        ("chi2", "CHISQ", 0),
        ("p", "P", 1),
        ("neg_log10_p", "NEG_LOG10_P", 0),
    ):
        values = np.where(dropped, at_zero, expected[theirs])
        assert_allclose(found[f"{ours}_corrected"], values, rtol=1e-9)


def test_the_sites_left_out_are_counted_by_reason():
    _, notices = scanned(max_coverage=1000)
    counts = {
        text.partition("because ")[2]: text.split()[0] for text in notices if "left out" in text
    }
    statuses = dict(reference("expected.tsv")["STATUS"].value_counts().rows())
    assert statuses == {"tested": 193, "coverage": 3 + 1, "deletion": 1, "not_snp": 2}
    assert counts == {
        "a pool is masked or has fewer reads than --min-coverage.": "3",
        "a pool has more reads than --max-coverage.": "1",
        "the deletions reach --min-count.": "1",
        "fewer than two bases reach --min-count.": "2",
    }


@pytest.mark.parametrize(("name", "read"), [("out.cmh", bytes), ("out.cmh.gz", gzip.decompress)])
def test_popoolation2s_file_is_matched_byte_for_byte(tmp_path, name, read):
    scan_pools(POOLS, PAIRS, max_coverage=1000, format="popoolation2").write(tmp_path / name)
    assert read((tmp_path / name).read_bytes()) == (SYNC / "popoolation2.cmh").read_bytes()


def test_popoolation2s_format_follows_r_at_a_half_and_in_thin_replicates(tmp_path):
    expected = [
        tuple(line.rsplit("\t", 2)) for line in (SYNC / "shallow.cmh").read_text().splitlines()
    ]
    path = written(tmp_path, "".join(f"{line}\r\n" for line, _, _ in expected))
    assert results_of(path, min_coverage=0, format="popoolation2").rows() == expected


def test_numbers_are_printed_as_in_r():
    table = pl.read_csv(SYNC / "printed.tsv", separator="\t", has_header=False, infer_schema=False)
    values = np.array([float(text) for text in table[:, 0]])
    assert printed(values).to_list() == table[:, 1].to_list()


def test_popoolation2s_format_refuses_what_it_cannot_hold(tmp_path):
    for more in ({"stats": "score"}, {"adjust": "bh"}, {"pool_size": 200}):
        with pytest.raises(InputError, match="has no place for"):
            scan_pools(POOLS, PAIRS, format="popoolation2", **more)
    with pytest.raises(InputError, match="tab-separated text"):
        scan_pools(POOLS, PAIRS, format="popoolation2").write(tmp_path / "out.parquet")
    own = written(tmp_path, POOLS.read_bytes())
    with pytest.raises(InputError, match="is an input"):
        scan_pools(own, PAIRS, format="popoolation2").write(own)
    assert list(tmp_path.iterdir()) == [own]


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("CHISQ_POOL", {"pool_size": 200}),
        ("CHISQ_DRIFT", {"ne": 300, "generations": 20}),
        ("CHISQ_POOL_DRIFT", {"pool_size": 200, "ne": 300, "generations": 20}),
    ],
)
def test_the_adapted_test_matches_acer(column, options):
    found, expected = results_of(**options).filter(chromosome="3R"), reference("acer.tsv")
    assert found["position"].to_list() == expected["POS"].to_list()
    assert_allclose(found["chi2_adapted"], expected[column], rtol=1e-9)
    assert_allclose(found["p_adapted"], chi2.sf(expected[column], 1), rtol=1e-9)
    assert_allclose(
        found["neg_log10_p_adapted"], -np.log10(chi2.sf(expected[column], 1)), rtol=1e-9
    )


def test_the_rejections_of_neutral_sites_that_the_guide_quotes():
    neutral = results_of(pool_size=200, ne=300, generations=20).filter(chromosome="3R")
    rejected = {name: (neutral[name] < 0.05).sum() for name in ("p", "p_corrected", "p_adapted")}
    in_r = reference("expected.tsv").filter(CHR="3R")
    assert neutral.height == 180
    assert (chi2.sf(in_r["CHISQ_UNCORRECTED"], 1) < 0.05).sum() == rejected["p"] == 43
    assert (in_r["P"] < 0.05).sum() == rejected["p_corrected"] == 33
    in_acer = reference("acer.tsv")["CHISQ_POOL_DRIFT"]
    assert (chi2.sf(in_acer, 1) < 0.05).sum() == rejected["p_adapted"] == 5
