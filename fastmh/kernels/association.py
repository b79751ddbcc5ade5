"""The Mantel-Haenszel odds ratio and the Cochran-Mantel-Haenszel test.

In a stratum a, b are the exposed cases and non-cases, and c, d the unexposed ones.
"""

import math

from fastmh.kernels.arrays import Floats
from fastmh.kernels.jit.decorators import inline, kernel
from fastmh.kernels.simd.elementary import LOG10_E, erfc_excess, exp, log1p, log_ratio, normal_tails
from fastmh.kernels.simd.lanes import (
    Lanes,
    Mask,
    Several,
    fused_multiply_add,
    maximum,
    minimum,
    mul_add,
    sqrt,
    where,
)
from fastmh.kernels.simd.loops import Cells, Offsets, over_strata, over_tests, two_sum

# Below this share of R + S, rounding could reach the deviation's tenth digit.
_CANCELLATION = 2.0**-17
_HALF_ROOT_PI = 0.5 * math.sqrt(math.pi)


@inline
def is_informative(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Mask:
    """Whether a stratum has n > 1 and four positive margins."""
    return (_margin_product(a, b, c, d) > 0.0) & ((a + b) + (c + d) > 1.0)


@inline
def _margin_product(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    return ((a + b) * (c + d)) * ((a + c) * (b + d))


@over_strata
def sum_association(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Several:
    """The number of informative strata, R, S, V, and the three sums of the RBG variance."""
    n = (a + b) + (c + d)
    # One division serves both 1/n and 1/(n - 1). A zero margin makes every term zero.
    per_pair = where(n > 1.0, 1.0 / (n * (n - 1.0)), 0.0)
    per_person = per_pair * (n - 1.0)
    r, s = a * d * per_person, b * c * per_person
    u, v = (a + d) * per_person, (b + c) * per_person
    variance = _margin_product(a, b, c, d) * per_pair * per_person
    return where(variance > 0.0, 1.0, 0.0), r, s, variance, u * r, mul_add(u, s, v * r), v * s


@kernel
def fill_deviation(
    cells: Cells,
    offsets: Offsets,
    r: Floats,
    s: Floats,
    deviation: Floats,
) -> None:
    """D = R - S = Σ(ad - bc)/n, worked out again in twice the precision where it nearly cancels."""
    for first in range(0, len(deviation), 64):
        # Slices, whose indices cannot be negative, let this loop vectorize.
        some_r, some_s, out = r[first : first + 64], s[first : first + 64], deviation[first:]
        any_cancels = False
        for m in range(len(some_r)):
            out[m] = some_r[m] - some_s[m]
            any_cancels |= _cancels(some_r[m], some_s[m])
        if any_cancels:
            for m in range(first, first + len(some_r)):
                if _cancels(r[m], s[m]):
                    precise = _precise_deviation(cells, offsets[m], offsets[m + 1])
                    deviation[m] = precise if abs(precise) > 1e-28 * (r[m] + s[m]) else 0.0


@inline
def _cancels(r: float, s: float) -> bool:
    return abs(r - s) < _CANCELLATION * (r + s)


@inline
def _precise_deviation(cells: Cells, start: int, stop: int) -> float:
    total = lost = 0.0
    for row in range(start, stop):
        a, b = float(cells[row, 0]), float(cells[row, 1])
        c, d = float(cells[row, 2]), float(cells[row, 3])
        n = (a + b) + (c + d)
        if n > 1.0:
            cross, cross_lost = two_sum(a * d, -(b * c))
            cross_lost += fused_multiply_add(a, d, -(a * d)) - fused_multiply_add(b, c, -(b * c))
            term = cross / n
            total, sum_lost = two_sum(total, term)
            lost += sum_lost + (fused_multiply_add(-term, n, cross) + cross_lost) / n
    return total + lost


@inline
def ratio_with_limits(
    r: Lanes, s: Lanes, difference: Lanes, log_variance: Lanes, quantile: float
) -> Several:
    """R/S, its log, the log's SE and the limits. A ratio of 0 or inf has neither of the last."""
    ratio = r / s
    se = where(minimum(r, s) > 0.0, sqrt(log_variance), math.nan)
    spread = exp(quantile * se)
    return ratio, log_ratio(r, s, difference), se, ratio / spread, ratio * spread


@over_tests
def fill_odds_ratio(
    r: Lanes, s: Lanes, deviation: Lanes, ur: Lanes, mixed: Lanes, vs: Lanes, quantile: float
) -> Several:
    """With the variance of Robins, Breslow and Greenland (1986)."""
    per_r, per_s = 1.0 / r, 1.0 / s
    log_variance = 0.5 * ((ur * per_r + mixed * per_s) * per_r + vs * per_s * per_s)
    return ratio_with_limits(r, s, deviation, log_variance, quantile)


@over_tests
def fill_test(deviation: Lanes, variance: Lanes, correction: float) -> Several:
    """chi2, p and -log10 p. A continuity correction stops at zero."""
    distance = maximum(abs(deviation) - correction, 0.0)
    chi2 = distance * distance / variance
    p, neg_log10_p = normal_tails(chi2)
    return chi2, p, neg_log10_p


@over_tests
def fill_one_sided(deviation: Lanes, variance: Lanes) -> Several:
    """z, and the p-values for a ratio below and above 1."""
    z = deviation / sqrt(variance)
    outer = 0.5 * normal_tails(deviation * deviation / variance)[0]
    return z, where(z < 0.0, outer, 1.0 - outer), where(z < 0.0, 1.0 - outer, outer)


@over_strata
def sum_cells(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Several:
    return a, b, c, d


@over_strata
def sum_room(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Several:
    """How far the expected a is above its least, and below its greatest, possible value."""
    per_person = where(is_informative(a, b, c, d), 1.0 / ((a + b) + (c + d)), 0.0)
    # Each is the smaller expected cell of a diagonal, so nothing is subtracted.
    ad, bc = minimum(a, d), minimum(b, c)
    return (ad + b) * (ad + c) * per_person, (bc + a) * (bc + d) * per_person


@over_tests
def fill_crude(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Several:
    """Odds ratio, risk ratio and risk difference of one table."""
    exposed, unexposed = a + b, c + d
    difference = cross_difference(a, b, c, d) / (exposed * unexposed)
    return (a * d) / (b * c), (a * unexposed) / (c * exposed), difference


@inline
def cross_difference(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """ad - bc, without cancellation if the CPU has fused multiply-add (Kahan)."""
    bc = b * c
    return mul_add(a, d, -bc) - mul_add(b, c, -bc)


@over_tests
def fill_chi2_of_tail(neg_log10_p: Lanes) -> Several:
    """The chi-square, at one degree of freedom, that has this tail."""
    target = neg_log10_p / LOG10_E
    # -log erfc(x) is convex, and at least x² and 2x/√π: Newton's steps descend from there.
    x = minimum(sqrt(target), target * _HALF_ROOT_PI)
    for _ in range(6):
        excess = erfc_excess(x)
        x = x - (x * x + log1p(excess) - target) * _HALF_ROOT_PI / (1.0 + excess)
    return (where(target < math.inf, 2.0 * x * x, target),)
