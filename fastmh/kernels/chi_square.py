"""The chi-square tail at any whole number of degrees of freedom."""

import math

from fastmh.kernels.arrays import Floats, Ints
from fastmh.kernels.jit.decorators import inline, kernel, subroutine
from fastmh.kernels.simd.elementary import LOG10_E

_NEGLIGIBLE = 1e-17


@inline
def _stirling_error(n: float) -> float:
    """log n! less Stirling's approximation, for n ≥ 15."""
    t = 1.0 / (n * n)
    return (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680 - t / 1188)))) / n


@inline
def _log_poisson(n: float, mean: float) -> float:
    """log(mean^n·e^-mean / n!), for any n > -1."""
    if n < 15.0:
        return n * math.log(mean) - mean - math.lgamma(n + 1.0)
    # The three terms above are each about n·log n, and nearly cancel.
    excess = (mean - n) / n
    log_ratio = math.log1p(excess) if excess > -0.5 else math.log(mean / n)
    return n * (log_ratio - excess) - 0.5 * math.log(2.0 * math.pi * n) - _stirling_error(n)


@subroutine
def log_upper_tail(chi2: float, df: float) -> float:
    """log P(X ≥ chi2); NaN without a degree of freedom."""
    if not (df > 0 and chi2 >= 0):
        return math.nan
    shape, x = 0.5 * df, 0.5 * chi2
    if x == 0.0 or x == math.inf:
        return -x
    total = term = 1.0
    if x < shape:  # one less the lower tail, which is below 0.7
        n = shape
        while term > _NEGLIGIBLE * total:
            n += 1.0
            term *= x / n
            total += term
        return math.log1p(-total * math.exp(_log_poisson(shape, x)))
    n = shape - 1.0  # Poisson terms from the largest down; an odd df ends on erfc
    while n > 0.0 and term > _NEGLIGIBLE * total:
        term *= n / x
        total += term
        n -= 1.0
    if n == -0.5:
        total += term * (_erfc_over_asymptote(x) - 1.0)
    return _log_poisson(shape - 1.0, x) + math.log(total)


@inline
def _erfc_over_asymptote(x: float) -> float:
    """erfc(√x)·√(πx)·e^x, which tends to 1."""
    if x < 600.0:
        return math.erfc(math.sqrt(x)) * math.sqrt(math.pi * x) * math.exp(x)
    t = 0.5 / x
    return 1.0 - t * (1.0 - 3.0 * t * (1.0 - 5.0 * t * (1.0 - 7.0 * t * (1.0 - 9.0 * t))))


@kernel
def fill_upper_tail(
    chi2: Floats,
    df: Ints,
    p: Floats,
    neg_log10_p: Floats,
) -> None:
    for m in range(len(chi2)):
        log_p = log_upper_tail(chi2[m], float(df[m]))
        p[m] = math.exp(log_p)
        neg_log10_p[m] = abs(log_p) * LOG10_E
