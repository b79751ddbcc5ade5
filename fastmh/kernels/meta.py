"""Inverse-variance pooling of the strata's odds ratios: Woolf, Peto, DerSimonian and Laird."""

import math

from fastmh.kernels.association import cross_difference, is_informative
from fastmh.kernels.jit.decorators import inline
from fastmh.kernels.simd.elementary import exp, log_ratio
from fastmh.kernels.simd.lanes import Lanes, Several, maximum, minimum, sqrt, where
from fastmh.kernels.simd.loops import over_strata, over_tests


@inline
def without_zeros(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Several:
    """With 0.5 added to every cell of a table that holds a zero."""
    half = where(minimum(minimum(a, b), minimum(c, d)) > 0.0, 0.0, 0.5)
    return a + half, b + half, c + half, d + half


@inline
def woolf_log_odds_ratio(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes]:
    """A stratum's log odds ratio and its variance."""
    a, b, c, d = without_zeros(a, b, c, d)
    ad, bc = a * d, b * c
    return log_ratio(ad, bc, cross_difference(a, b, c, d)), (a + d) / ad + (b + c) / bc


@over_strata
def sum_weighted_logs(a: Lanes, b: Lanes, c: Lanes, d: Lanes, tau2: Lanes) -> Several:
    y, variance = woolf_log_odds_ratio(a, b, c, d)
    weight = where(is_informative(a, b, c, d), 1.0 / (variance + tau2), 0.0)
    return weight, weight * y


@over_strata
def sum_dispersion(a: Lanes, b: Lanes, c: Lanes, d: Lanes, total: Lanes, moment: Lanes) -> Several:
    """Cochran's Q, and three sums that give Σw(W - w) when one weight is nearly all of W."""
    y, variance = woolf_log_odds_ratio(a, b, c, d)
    weight = where(is_informative(a, b, c, d), 1.0 / variance, 0.0)
    residual = y - moment / total
    dominant = where(weight > 0.75 * total, weight, 0.0)
    minor = weight - dominant
    return weight * residual * residual, minor * (total - minor), minor, dominant


@over_tests
def fill_dispersion(
    strata: Lanes, total: Lanes, q: Lanes, minor_pairs: Lanes, minor: Lanes, dominant: Lanes
) -> Several:
    """Q, I² and tau²."""
    excess = maximum(q - (strata - 1.0), 0.0)
    tau2 = excess * total / (minor_pairs + minor * dominant)
    several = strata > 1.0
    return (
        where(several, q, math.nan),
        where(several, where(q > 0.0, excess / q, 0.0), math.nan),
        where(several, tau2, where(strata > 0.0, 0.0, math.nan)),
    )


@over_tests
def fill_limits(weight: Lanes, moment: Lanes, quantile: float) -> Several:
    """Those of the weighted mean's ratio."""
    mean, margin = moment / weight, quantile / sqrt(weight)
    return exp(mean - margin), exp(mean + margin)


@over_tests
def fill_weighted_mean(weight: Lanes, moment: Lanes) -> Several:
    """The ratio exp(Σwy/Σw) and the SE of its log. Peto's has V and D for these sums."""
    return exp(moment / weight), where(weight > 0.0, 1.0 / sqrt(weight), math.nan)
