"""The Breslow-Day test that the strata share one odds ratio, and Tarone's correction."""

import math

from fastmh.kernels.association import is_informative
from fastmh.kernels.jit.decorators import inline
from fastmh.kernels.simd.lanes import Lanes, Several, maximum, minimum, sqrt, where
from fastmh.kernels.simd.loops import over_strata, over_tests


@inline
def fit_stratum(a: Lanes, b: Lanes, c: Lanes, d: Lanes, psi: Lanes) -> tuple[Lanes, Lanes]:
    """Observed less fitted a under odds ratio `psi` with the margins fixed, and its variance."""
    ad_gap, bc_gap = abs(a - d), abs(b - c)
    mixed = (a + d) * (b + c) + 2.0 * (a * d + b * c)
    root = sqrt(ad_gap * ad_gap + (psi * bc_gap) * (psi * bc_gap) + 2.0 * psi * mixed)
    residual = 2.0 * (a * d - psi * (b * c)) / ((a + d) + psi * (b + c) + root)
    # The smaller cell of each diagonal gets its own root: a - residual may cancel entirely.
    ad, bc = minimum(a, d), minimum(b, c)
    fitted_ad = 2.0 * psi * (ad + b) * (ad + c) / (ad_gap + psi * (2.0 * ad + b + c) + root)
    fitted_bc = 2.0 * (bc + a) * (bc + d) / (psi * bc_gap + (2.0 * bc + a + d) + root)
    precision = (1.0 / fitted_ad + 1.0 / (fitted_ad + ad_gap)) + (
        1.0 / fitted_bc + 1.0 / (fitted_bc + bc_gap)
    )
    informative = is_informative(a, b, c, d)
    return where(informative, residual, 0.0), where(informative, 1.0 / precision, 0.0)


@over_strata
def sum_breslow_day(a: Lanes, b: Lanes, c: Lanes, d: Lanes, psi: Lanes) -> Several:
    residual, variance = fit_stratum(a, b, c, d, psi)
    return where(variance > 0.0, residual * residual / variance, 0.0), residual, variance


@over_tests
def fill_breslow_day(
    strata: Lanes, psi: Lanes, statistic: Lanes, residual: Lanes, variance: Lanes
) -> Several:
    """Breslow-Day's statistic and Tarone's."""
    defined = (strata > 1.0) & (psi > 0.0) & (psi < math.inf)
    tarone = maximum(0.0, statistic - residual * residual / variance)
    return where(defined, statistic, math.nan), where(defined, tarone, math.nan)
