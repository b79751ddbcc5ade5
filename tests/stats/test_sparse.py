import math

import mpmath as mp
import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastmh import FastMHWarning, mantel_haenszel
from tests.support import CASES, assert_matches


def exact_weights(strata):
    """Whole numbers in proportion to the null probabilities of Σa, and the observed one's place."""
    weights, observed = np.array([1], object), 0
    for a, b, c, d in strata.tolist():
        span = range(a - min(a, d), a + min(b, c) + 1)
        own = [math.comb(a + b, x) * math.comb(c + d, a + c - x) for x in span]
        weights, observed = np.convolve(weights, np.array(own, object)), observed + min(a, d)
    return weights.tolist(), observed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_exact_against_integer_arithmetic(seed):
    rng = np.random.default_rng(seed)
    scales = rng.choice([0.5, 3, 20, 90], 4) * [1, 1, 1, rng.choice([1, 1000])]
    strata = rng.poisson(scales, (rng.integers(1, 6), 4)) + np.array([0, 1, 0, 1])
    weights, t = exact_weights(strata)
    confidence = [0.95, 0.5, 1 - 1e-9][seed % 3]
    row = mantel_haenszel(strata, "exact", confidence).row(0, named=True)
    with mp.workdps(80):
        total = mp.mpf(sum(weights))
        p = sum(w for w in weights if w * 10**7 <= weights[t] * (10**7 + 1)) / total
        expected = {
            "exact_neg_log10_p": -mp.log10(p),
            "exact_p_less": sum(weights[: t + 1]) / total,
            "exact_p_greater": sum(weights[t:]) / total,
        }
        assert_matches(row, {name: float(value) for name, value in expected.items()})

        def tilted(name):
            terms = [w * mp.mpf(row[name]) ** s for s, w in enumerate(weights)]
            return [term / mp.fsum(terms) for term in terms]

        tail = pytest.approx((1 - confidence) / 2, rel=1e-8, abs=0)
        if t > 0:
            assert float(sum(tilted("exact_odds_ratio_low")[t:])) == tail
        if t < len(weights) - 1:
            assert float(sum(tilted("exact_odds_ratio_high")[: t + 1])) == tail
        if 0 < t < len(weights) - 1:
            mean = sum(s * q for s, q in enumerate(tilted("exact_odds_ratio")))
            assert float(mean) == pytest.approx(t, rel=1e-10)


def test_exact_on_many_matched_pairs_is_the_binomial_test():
    pairs = np.repeat([[1, 0, 0, 1], [0, 1, 1, 0]], [10_300, 9_700], axis=0)
    test = stats.binomtest(10_300, 20_000)
    low, high = stats.beta.ppf([0.025, 0.975], [10_300, 10_301], [9_701, 9_700])
    expected = {
        "exact_p": test.pvalue,
        "exact_odds_ratio": 103 / 97,
        "exact_odds_ratio_low": low / (1 - low),
        "exact_odds_ratio_high": high / (1 - high),
    }
    assert_matches(mantel_haenszel(pairs, "exact").row(0, named=True), expected)


@pytest.mark.parametrize(
    ("case", "words"),
    [("fractional_zero_cell", "whole counts"), ("counts_1e12_strong", "possible outcomes")],
)
@pytest.mark.parametrize(
    ("group", "column"), [("exact", "exact_p"), ("calibrated", "p_calibrated")]
)
def test_nan_with_one_notice(case, words, group, column):
    tables = np.stack([CASES[case], [[3, 1, 1, 3], [2, 2, 0, 4]]] * 600)
    with pytest.warns(FastMHWarning, match=rf"{words}.*\(600\)") as caught:
        results = mantel_haenszel(tables, group)
    assert len(caught) == 1
    assert results[column].is_nan().to_list() == [True, False] * 600


def test_rare_allele_with_few_cases():
    strata = np.array([[2, 198, 18, 19_982]] * 2)
    weights, t = exact_weights(strata)
    row = mantel_haenszel(strata, "calibrated").row(0, named=True)
    assert row["p"] < 1e-8
    assert row["p_calibrated"] == pytest.approx(sum(weights[t:]) / sum(weights), rel=1e-3)


@pytest.mark.parametrize("strata", [1, 2, 10, 1000])
@pytest.mark.parametrize("controls_per_case", [1, 3, 100])
def test_calibrated_follows_exact(strata, controls_per_case):
    rng, checked = np.random.default_rng(strata + controls_per_case), 0
    for carriers in (3, 10, 30, 100, 300, 1000, 10_000):
        tests = 12 if carriers > 300 else 100
        size = 4 + rng.multinomial(max(40_000, 200 * strata), rng.dirichlet([3] * strata))
        cases = np.maximum(1, size // (controls_per_case + 1))
        exposed = np.minimum(rng.multinomial(carriers, size / size.sum(), tests), size)
        sd = math.sqrt(carriers * controls_per_case) / (controls_per_case + 1)
        z = rng.choice([-12, -5, -3.5, -3, 3, 3.5, 5, 12, 30], (tests, 1))
        odds = np.exp(np.clip(z / sd, -5, 6)) * cases / (size - cases)
        a = np.clip(rng.binomial(exposed, odds / (1 + odds)), exposed - size + cases, cases)
        tables = np.stack([a, exposed - a, cases - a, size - cases - exposed + a], -1)
        results = mantel_haenszel(tables.astype(float), "exact,calibrated")
        hits = results.filter((pl.col("p") < 1e-3) | (pl.col("exact_p") < 1e-3))
        gap = (hits["exact_neg_log10_p"] - hits["neg_log10_p_calibrated"]).abs().to_numpy()
        assert (gap < math.log10(1.25)).all(), hits
        checked += hits.height
    assert checked > 100


def test_calibrated_is_the_normal_tail_where_that_is_safe():
    for name in ("counts_1e12", "streptokinase_trials", "magnesium_trials", "all_zero"):
        row = mantel_haenszel(CASES[name], "calibrated").row(0, named=True)
        safe = name != "streptokinase_trials"
        assert np.array_equal(row["p"], row["p_calibrated"], equal_nan=True) == safe
