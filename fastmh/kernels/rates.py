"""Mantel-Haenszel measures for person-time: a events in exposed time t1, c in unexposed t0."""

from fastmh.kernels.association import cross_difference
from fastmh.kernels.simd.lanes import Lanes, Several, minimum, sqrt, where
from fastmh.kernels.simd.loops import over_strata, over_tests


@over_strata
def sum_rates(a: Lanes, t1: Lanes, c: Lanes, t0: Lanes) -> Several:
    """Strata with an event, R, S, D, V, W, and W² times the variance of the difference."""
    per_time = where(minimum(t1, t0) > 0.0, 1.0 / (t1 + t0), 0.0)
    share1, share0 = t1 * per_time, t0 * per_time
    variance = (a + c) * share1 * share0
    deviation = cross_difference(a, t1, c, t0) * per_time
    spread = a * share0 * share0 + c * share1 * share1
    count = where(variance > 0.0, 1.0, 0.0)
    return count, a * share0, c * share1, deviation, variance, t1 * share0, spread


@over_tests
def fill_rate_difference(
    deviation: Lanes, weight: Lanes, spread: Lanes, quantile: float
) -> Several:
    """The estimate, its SE (Greenland and Robins, 1985) and limits."""
    difference, se = deviation / weight, sqrt(spread) / weight
    return difference, se, difference - quantile * se, difference + quantile * se
