"""A two-sided p that follows the exact one, by the cheapest method that is safe for each test.

In order: the normal tail; a saddlepoint tail from four cumulants; a saddlepoint tail from the
whole cumulant generating function K; the exact tail.
"""

import math

from fastmh.kernels.arrays import Floats
from fastmh.kernels.chi_square import log_upper_tail
from fastmh.kernels.conditional import LARGEST_SUPPORT, load_strata, log_scale, moments
from fastmh.kernels.exact import exact_tails, far_tails
from fastmh.kernels.jit.decorators import inline, kernel, subroutine
from fastmh.kernels.simd.elementary import LOG10_E
from fastmh.kernels.simd.loops import Cells, Offsets

# The normal tail stays where p is above 0.05, or above 0.014 unless the variance is small.
# The exact p is then above 0.001: at worst, a Poisson count of 0 with a mean of 6.
_UNREMARKABLE_CHI2, _UNREMARKABLE_CHI2_IF_SPARSE = 6.0, 3.84
_FLOOR = 1e-20
_FLOOR_NEAR_THE_MODE = 1e-14
_LOG_CLOSE_ENOUGH = math.log(0.002)  # above this one tail, one outcome more or less may pass
# Below these variances a saddlepoint tail is rough, and a convolution is short.
_LEAST_VARIANCE = 5.0
_LEAST_VARIANCE_FOR_WHOLE_K = 60.0

# Whether to use the whole of K; the mean; the second to fourth cumulants; `log_scale` at 0.
Cumulants = tuple[bool, float, float, float, float, float]


@inline
def _skew(z: float) -> float:
    """Over √V, a bound on what skewness (at most 1/√V) and the steps of T do to the tail's log."""
    return z * z * z / 6.0 + z / 2.0


@inline
def may_move_past(square: float, variance: float, bar: float) -> bool:
    """Whether `calibrate` could take the p of this squared deviation below the tail of `bar`."""
    if square <= _UNREMARKABLE_CHI2_IF_SPARSE * variance:
        return False
    if variance < _LEAST_VARIANCE_FOR_WHOLE_K:
        return True
    # The log of a tail falls by at least half of the chi-square's rise. The bound is doubled.
    margin = 4.0 * _skew(math.sqrt(bar)) / math.sqrt(variance) + 0.2
    return square > max(bar - margin, _UNREMARKABLE_CHI2) * variance


@kernel
def calibrate(
    cells: Cells,
    offsets: Offsets,
    deviation: Floats,
    variance: Floats,
    scratch: tuple[Floats, Floats],
    p: Floats,
    neg_log10_p: Floats,
) -> int:
    """Correct the normal tails in the last two. Returns how many had too large a support."""
    room, work = scratch
    too_large = 0
    for m in range(len(p)):
        d, v = deviation[m], variance[m]
        least = _UNREMARKABLE_CHI2 if v > _LEAST_VARIANCE else _UNREMARKABLE_CHI2_IF_SPARSE
        if not d * d > least * v or math.isnan(p[m]):
            continue
        z = abs(d) / math.sqrt(v)
        if _skew(z) < 0.02 * math.sqrt(v):
            continue
        count, observed, top = load_strata(cells, offsets[m], offsets[m + 1], room)
        strata, log_p = room[:count], math.nan
        if v > _LEAST_VARIANCE:
            third, fourth = _higher_cumulants(strata)
            log_p = _saddlepoint(strata, (False, observed - d, v, third, fourth, 0.0), d, work[2])
        if math.isnan(log_p) and top >= LARGEST_SUPPORT:
            too_large += 1
        elif math.isnan(log_p):
            if v > _LEAST_VARIANCE_FOR_WHOLE_K:
                model = True, observed - d, v, 0.0, 0.0, log_scale(strata, 0.0, 0.0, work[2])
                log_p = _saddlepoint(strata, model, d, work[2])
            if math.isnan(log_p) and z > 8.0 and v > _LEAST_VARIANCE:
                log_p = far_tails(strata, int(observed), int(top), _FLOOR, work)[0]
            elif math.isnan(log_p):
                floor = _FLOOR_NEAR_THE_MODE if z < 3.0 else _FLOOR
                log_p = exact_tails(strata, int(observed), int(top), floor, work)[0]
        p[m], neg_log10_p[m] = math.exp(log_p), abs(log_p) * LOG10_E
    return too_large


@subroutine
def _higher_cumulants(strata: Floats) -> tuple[float, float]:
    """The third and fourth cumulants of T, each a sum over hypergeometric strata."""
    third = fourth = 0.0
    for k in range(len(strata)):
        a, b, c, d = strata[k, 0], strata[k, 1], strata[k, 2], strata[k, 3]
        n, rows, cols = a + b + c + d, (a + b) * (c + d), (a + c) * (b + d)
        v = rows * cols / (n * n * (n - 1.0))
        if n > 2.0:
            third += v * (c + d - a - b) * (b + d - a - c) / (n * (n - 2.0))
        if n > 3.0:
            shape = n * (n + 1.0) - 6.0 * (rows + cols) + 6.0 * v * (5.0 * n - 6.0)
            fourth += v * shape / ((n - 2.0) * (n - 3.0))
        else:  # a single 0/1 variable
            fourth += v * (1.0 - 6.0 * v)
    return third, fourth


@subroutine
def _cumulant_function(
    strata: Floats, model: Cumulants, theta: float, weights: Floats
) -> tuple[float, float, float]:
    """K, K' and K'' for T less its mean; NaN where the model cannot be trusted."""
    whole, mean, v, third, fourth, null_scale = model
    if whole and abs(theta) < 100.0:
        slope, curvature = moments(strata, theta, mean, weights)
        if curvature > _LEAST_VARIANCE:
            return log_scale(strata, theta, mean, weights) - null_scale, slope, curvature
    # No cumulant of T up to the fifth exceeds V, which bounds the first term that is left out.
    elif abs(theta) < 0.75 and v * theta * theta * theta * theta * abs(theta) < 120 * 0.03:
        return (
            theta * theta * (v / 2.0 + theta * (third / 6.0 + theta * fourth / 24.0)),
            theta * (v + theta * (third / 2.0 + theta * fourth / 6.0)),
            v + theta * (third + theta * fourth / 2.0),
        )
    return math.nan, math.nan, math.nan


@subroutine
def _tail_from(
    strata: Floats, model: Cumulants, point: float, theta: float, weights: Floats
) -> tuple[float, float]:
    """The logs of the tail from a value of T less its mean (Barndorff-Nielsen) and its density."""
    for _ in range(50):
        value, slope, curvature = _cumulant_function(strata, model, theta, weights)
        step = (point - slope) / curvature
        if math.isnan(step):
            break
        if abs(step) * math.sqrt(curvature) < 1e-7:
            exponent = theta * point - value
            w = math.sqrt(2.0 * exponent)
            u = -math.expm1(-abs(theta)) * math.sqrt(curvature)  # for a lattice
            r = w + math.log(u / w) / w
            return log_upper_tail(r * r, 1.0) - math.log(2.0), _log_density(exponent, curvature)
        theta += max(-1.0, min(1.0, step))
    return math.nan, math.nan


@inline
def _log_density(exponent: float, curvature: float) -> float:
    """Up to a constant."""
    return -exponent - 0.5 * math.log(curvature)


@subroutine
def _saddlepoint(strata: Floats, model: Cumulants, deviation: float, weights: Floats) -> float:
    """The log of the probability of all outcomes no likelier than the observed one, or NaN."""
    start = max(-1.0, min(1.0, deviation / model[2]))
    near, density = _tail_from(strata, model, deviation, start, weights)
    if math.isnan(near):
        return math.nan
    theta = -start
    for _ in range(50):  # to where the other side is as likely
        value, slope, curvature = _cumulant_function(strata, model, theta, weights)
        gap = _log_density(theta * slope - value, curvature) - density
        if not abs(gap) > 1e-7:
            break
        theta += max(-0.5 * abs(theta), min(0.5 * abs(theta), gap / (theta * curvature)))
    if not abs(gap) <= 1e-7:
        return math.nan
    steps = abs(slope - deviation)
    from_lattice = abs(steps - math.floor(steps + 0.5)) * abs(theta)
    # Where steps are steep, one outcome is much of the tail, and a near tie needs the exact test.
    if (
        near < _LOG_CLOSE_ENOUGH
        and abs(theta) > 0.3
        and 1e-6 < from_lattice < (0.02 if model[0] else 0.06)
    ):
        return math.nan
    steps = math.floor(steps + 0.5) if from_lattice <= 1e-6 else math.ceil(steps)
    far = _tail_from(strata, model, deviation - math.copysign(steps, deviation), theta, weights)[0]
    return near + math.log1p(math.exp(far - near))
