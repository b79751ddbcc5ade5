"""The Mantel-Haenszel risk ratio and risk difference."""

from fastmh.kernels.association import cross_difference, is_informative, ratio_with_limits
from fastmh.kernels.jit.decorators import inline
from fastmh.kernels.meta import without_zeros
from fastmh.kernels.simd.elementary import log_ratio
from fastmh.kernels.simd.lanes import Lanes, Mask, Several, maximum, minimum, sqrt, where
from fastmh.kernels.simd.loops import over_strata, over_tests


@inline
def has_both_groups(exposed: Lanes, unexposed: Lanes) -> Mask:
    return (minimum(exposed, unexposed) > 0.0) & (exposed + unexposed > 1.0)


@over_strata
def sum_risk_ratio(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Several:
    """R, S, and RS times the log's variance (Greenland and Robins, 1985)."""
    n1, n0 = a + b, c + d
    per_person = where(has_both_groups(n1, n0), 1.0 / (n1 + n0), 0.0)
    spread = (a * d * n1 + b * c * n0) * per_person * per_person
    return a * n0 * per_person, c * n1 * per_person, spread


@over_tests
def fill_ratio(r: Lanes, s: Lanes, deviation: Lanes, spread: Lanes, quantile: float) -> Several:
    return ratio_with_limits(r, s, deviation, spread / (r * s), quantile)


@over_strata
def sum_risk_ratio_dispersion(a: Lanes, b: Lanes, c: Lanes, d: Lanes, centre: Lanes) -> Several:
    """Wald's chi-square for the informative strata's log risk ratios about `centre`."""
    informative = is_informative(a, b, c, d)
    a, b, c, d = without_zeros(a, b, c, d)
    residual = log_ratio(a * (c + d), c * (a + b), cross_difference(a, b, c, d)) - centre
    variance = b / (a * (a + b)) + d / (c * (c + d))
    return (where(informative, residual * residual / variance, 0.0),)


@over_strata
def sum_risk_difference(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Several:
    """The arguments of `fill_risk_difference` from `weight` on."""
    n1, n0 = a + b, c + d
    used = has_both_groups(n1, n0)
    per_person = where(used, 1.0 / (n1 + n0), 0.0)
    share1, share0 = n1 * per_person, n0 * per_person
    binomial = where(used, a * b / n1 * share0 * share0 + c * d / n0 * share1 * share1, 0.0)
    p = 0.5 * (share0 * share0 * (b - a) + share1 * share1 * (c - d))
    q = 0.5 * (a * d + b * c) * per_person
    tilt = 0.5 * (share0 - share1)
    q_plus_p = tilt * (b * share0 - c * share1) + b * c * per_person
    q_less_p = tilt * (a * share0 - d * share1) + a * d * per_person
    to_top, to_bottom = b * share0 + c * share1, a * share0 + d * share1
    return n1 * share0, binomial, p, q, q_plus_p, q_less_p, to_top, to_bottom


@over_tests
def fill_risk_difference(
    deviation: Lanes,
    weight: Lanes,
    binomial: Lanes,
    p: Lanes,
    q: Lanes,
    q_plus_p: Lanes,
    q_less_p: Lanes,
    to_top: Lanes,
    to_bottom: Lanes,
    quantile: float,
) -> Several:
    """The estimate RD, Sato's SE, that of Greenland and Robins, and limits from Sato's."""
    difference = deviation / weight
    # Sato's RD·P + Q cancels as RD nears ±1, so there it is taken from that end:
    # `to_top` is W(1 - RD) and `to_bottom` is W(1 + RD).
    sato = where(difference > 0.5, q_plus_p - to_top / weight * p, difference * p + q)
    sato = where(difference < -0.5, q_less_p + to_bottom / weight * p, sato)
    se = sqrt(maximum(0.0, sato)) / weight
    margin = quantile * se
    return difference, se, sqrt(binomial) / weight, difference - margin, difference + margin
