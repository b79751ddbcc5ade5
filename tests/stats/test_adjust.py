import math

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

from fastmh import InputError, adjust, scan_tables
from fastmh.io.read import columnar
from tests.support import assert_identical, long_table

PEER_NAMES = {
    "bonferroni": "bonferroni",
    "holm": "holm",
    "sidak": "sidak",
    "holm_sidak": "holm-sidak",
    "bh": "fdr_bh",
    "by": "fdr_by",
}
P = np.concatenate([np.random.default_rng(1).uniform(size=200) ** 6, [0.01, 0.01, 1, 1e-200]])


@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning:statsmodels")
@pytest.mark.parametrize("method", PEER_NAMES)
def test_against_statsmodels_without_counting_nan(method):
    results = adjust(pl.DataFrame({"p": [math.nan, *P, None]}), method)
    expected = [math.nan, *multipletests(P, method=PEER_NAMES[method])[1], math.nan]
    assert_allclose(results[f"p_{method}"], expected, rtol=1e-12)
    assert_allclose(results[f"neg_log10_p_{method}"], -np.log10(expected), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("scale", [0.8, 1.5])
def test_genomic_control(scale):
    chi2 = scale * np.random.default_rng(2).chisquare(1, 1000)
    results = adjust(pl.DataFrame({"p": stats.chi2.sf(chi2, 1)}), "gc")
    inflation = np.median(chi2) / stats.chi2.median(1)
    assert_allclose(results["gc_lambda"], inflation, rtol=1e-12)
    assert_allclose(results["p_gc"], stats.chi2.sf(chi2 / max(inflation, 1), 1), rtol=1e-11)


def test_underflowed_p_values_keep_their_order_and_size():
    results = adjust(
        pl.DataFrame({"p": [0.0, 0.5, 0, 0], "neg_log10_p": [400.0, math.log10(2), 900, 500]})
    )
    log = math.log10
    for method, factors in {
        "bonferroni": (4, 4, 4),
        "sidak": (4, 4, 4),
        "holm": (2, 4, 3),
        "holm_sidak": (2, 4, 3),
        "bh": (4 / 3, 4, 2),
    }.items():
        expected = [
            size - log(factor) for size, factor in zip((400, 900, 500), factors, strict=True)
        ]
        assert_allclose(results[f"neg_log10_p_{method}"][[0, 2, 3]], expected, rtol=1e-14)
    assert results["p_gc"][2] < results["p_gc"][3] < results["p_gc"][0]


def test_families_and_the_choice_of_column():
    frame = pl.DataFrame({"trait": [*"xyx"], "p": [1e-9] * 3, "p_calibrated": [0.01, 0.02, 0.03]})
    assert adjust(frame.lazy(), "bonferroni", by="trait")["p_bonferroni"].to_list() == [
        0.02,
        0.02,
        0.06,
    ]
    assert_allclose(adjust(frame, "bonferroni", p="p")["p_bonferroni"], 3e-9)


def test_a_scan_adjusts_over_all_its_batches(monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 50)
    rows = long_table(np.random.default_rng(3).integers(0, 30, (200, 3, 4))).sample(
        fraction=1, shuffle=True, seed=1
    )
    scan = scan_tables(rows, adjust="bh,gc")
    results = scan.collect()
    assert_allclose(results["p_bh"], stats.false_discovery_control(results["p"]), rtol=1e-12)
    assert_identical(scan.lazy().collect(), results)


@pytest.mark.parametrize(
    ("columns", "method", "message"),
    [
        ({"p": [0.1, 1.5]}, "bh", "Row 2.*1.5"),
        ({"q": [0.1]}, "bh", "no column 'p'"),
        ({"p": [0.1]}, "fdr", "Unknown"),
    ],
)
def test_bad_input(columns, method, message):
    with pytest.raises(InputError, match=message):
        adjust(pl.DataFrame(columns), method)
