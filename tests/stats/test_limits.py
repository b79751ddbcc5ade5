"""Miettinen-Nurminen and random-effects limits, and limits that cannot be right."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from fastmh import FastMHWarning, mantel_haenszel, rate_ratio
from tests.support import CASES, EXPECTED

LIMITS = ["mn_risk_difference_low", "mn_risk_difference_high"]


def naive_limits(strata, confidence):
    """With the closed form of Miettinen and Nurminen's appendix I."""
    a, b, c, d = np.array([x for x in strata if x[0] + x[1] and x[2] + x[3]], float).T
    n1, n0, n = a + b, c + d, a + b + c + d
    weight = n1 * n0 / n / (n1 * n0 / n).sum()
    estimate = weight @ (a / n1 - c / n0)

    def excess(gap):
        l2 = (n1 + 2 * n0) * gap - n - (a + c)
        l1, l0 = (n0 * gap - n - 2 * c) * gap + a + c, c * gap * (1 - gap)
        q = l2**3 / (3 * n) ** 3 - l1 * l2 / (6 * n**2) + l0 / (2 * n)
        p = np.where(q < 0, -1, 1) * np.sqrt(l2**2 / (3 * n) ** 2 - l1 / (3 * n))
        r0 = 2 * p * np.cos((np.pi + np.arccos(np.clip(q / p**3, -1, 1))) / 3) - l2 / (3 * n)
        variance = ((r0 + gap) * (1 - r0 - gap) / n1 + r0 * (1 - r0) / n0) * n / (n - 1)
        return (estimate - gap) ** 2 - stats.chi2.ppf(confidence, 1) * (weight**2 @ variance)

    return [
        end
        if abs(estimate - end) < 1e-12
        else optimize.brentq(excess, estimate + end * 1e-5, end * (1 - 1e-7), xtol=1e-13)
        for end in (-1, 1)
    ]


def test_the_example_of_miettinen_and_nurminen():
    found = mantel_haenszel([[0, 10, 0, 20]], "miettinen_nurminen")
    assert found[LIMITS].row(0) == pytest.approx((-0.1658, 0.2844), abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("largest", [3, 12, 1000])
@pytest.mark.parametrize("strata", [1, 2, 7])
def test_score_limits_match_the_closed_form(largest, strata):
    tables = np.random.default_rng(largest).integers(0, largest, (40, strata, 4))
    tables = tables[(tables[:, 0, :2].sum(axis=1) > 0) & (tables[:, 0, 2:].sum(axis=1) > 0)]
    found = mantel_haenszel(tables, "miettinen_nurminen", 0.9)[LIMITS]
    # The closed form keeps half its digits where two roots meet.
    assert_allclose(found, [naive_limits(x, 0.9) for x in tables], rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_limits_of_the_reference_cases(name):
    found, expected = mantel_haenszel(CASES[name], "meta,miettinen_nurminen"), EXPECTED[name]
    row, difference = found.row(0, named=True), expected["risk_difference"]
    assert_allclose(row["mn_risk_difference"], difference, rtol=1e-9, atol=1e-12)
    low, high = found[LIMITS].row(0)
    assert (
        np.isnan([low, high]).all()
        if np.isnan(difference)
        else -1 <= low <= row["mn_risk_difference"] <= high <= 1
    )
    margin = stats.norm.ppf(0.975) * expected["log_random_odds_ratio_se"]
    limits = expected["random_odds_ratio"] * np.exp([-margin, margin])
    assert_allclose(
        [row["random_odds_ratio_low"], row["random_odds_ratio_high"]], limits, rtol=1e-9
    )


@pytest.mark.parametrize(
    ("strata", "group", "message"),
    [
        ([[0, 10, 0, 20]], "risk_difference", "risk difference has zero width in 1 of the tests"),
        ([[10, 0, 20, 0]], "risk_ratio", "risk ratio has zero width"),
        ([[5, 0, 1, 4], [4, 0, 0, 4]], "risk_difference", "beyond -1 or 1"),
        ([[0, 10, 0, 20]], None, "rate difference has zero width"),
    ],
)
def test_limits_that_cannot_be_right_are_noticed(strata, group, message):
    with pytest.warns(FastMHWarning, match=message):
        mantel_haenszel(strata, group) if group else rate_ratio(strata)
