"""log, exp and the normal tail on `Lanes`, to a few units in the last place."""

import math

from fastmh.kernels.jit.decorators import inline
from fastmh.kernels.simd.lanes import (
    Lanes,
    maximum,
    minimum,
    mul_add,
    polynomial,
    power_of_two,
    split_exponent,
    sqrt,
    where,
)

LOG10_E = 1 / math.log(10)

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts; the first has few enough bits that its product with an exponent is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_ERFC_CENTRE = 3.0

# From scripts/fit_polynomials.py, which defines the function behind each.
_EXP = (
    0.5,
    0.1666666666666667,
    0.04166666666666667,
    0.00833333333332607,
    0.0013888888888883703,
    0.00019841269875048905,
    2.480158732571076e-05,
    2.755725511097889e-06,
    2.755727343657049e-07,
    2.510533724466521e-08,
    2.091477283224809e-09,
)
_ATANH = (
    0.666666666666667,
    0.3999999999989819,
    0.28571428626570206,
    0.2222221103781659,
    0.18182896183483085,
    0.15331487235865734,
    0.14619343453512615,
)
_ERFC = (
    1.5288520835389392,
    0.3361699728199939,
    -0.09969972202009987,
    -0.009239989996867745,
    0.025206521371352576,
    -0.007796684709994321,
    -0.004104917382830483,
    0.003862571086536378,
    -9.604004398166368e-05,
    -0.0011810477514459712,
    0.0004047907594981323,
    0.0002508134439363665,
    -0.00019868681424111098,
    -2.320614290647122e-05,
    6.679818720080415e-05,
    -1.012296595948873e-05,
    -1.7229156512881476e-05,
    7.1343620685901735e-06,
    3.270452857788152e-06,
    -2.709863600148334e-06,
    -3.6120466955712393e-07,
    7.343003272771617e-07,
    -4.237440913395584e-09,
    -1.355499948896712e-07,
    5.550442496718065e-09,
    1.2872908344663995e-08,
)


@inline
def _nearest_whole(x: Lanes) -> Lanes:
    return (x + _ROUNDER) - _ROUNDER


@inline
def scaled_exp(scale: Lanes | float, x: Lanes) -> Lanes:
    """scale·e^x for a scale of moderate size, rounded only once where it is subnormal."""
    x = minimum(800.0, maximum(-800.0, x))
    twos = _nearest_whole(x * _LOG2_E)
    rest = mul_add(twos, -_LN2_LOW, mul_add(twos, -_LN2_HIGH, x))
    mantissa = 1.0 + mul_add(rest * rest, polynomial(rest, _EXP), rest)
    half = _nearest_whole(twos * 0.5)  # 2^twos itself may be out of range
    return scale * mantissa * power_of_two(half) * power_of_two(twos - half)


@inline
def exp(x: Lanes) -> Lanes:
    return scaled_exp(1.0, x)


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x) for x ≥ 0."""
    mantissa, exponent = split_exponent(1.0 + x)
    fraction = where(exponent == 0.0, x, mantissa - 1.0)  # 1 + fraction is in [√½, √2)
    s = fraction / (2.0 + fraction)
    square = s * s
    # log(1 + f) = 2·atanh(s), and 2s = f - s·f.
    near_one = mul_add(s, mul_add(square, polynomial(square, _ATANH), -fraction), fraction)
    value = mul_add(exponent, _LN2_HIGH, mul_add(exponent, _LN2_LOW, near_one))
    return where(x < math.inf, value, x)


@inline
def log_ratio(numerator: Lanes, denominator: Lanes, difference: Lanes) -> Lanes:
    """log(numerator/denominator), which keeps near 1 the digits of their given difference."""
    size = log1p(abs(difference) / minimum(numerator, denominator))
    return where(difference < 0.0, -size, size)


@inline
def erfc_excess(x: Lanes) -> Lanes:
    """w in erfc(x) = e^(-x²)/(1 + w), x ≥ 0. Nothing cancels in that form or in its log."""
    return x * polynomial((x - _ERFC_CENTRE) / (x + _ERFC_CENTRE), _ERFC)


@inline
def normal_tails(chi2: Lanes) -> tuple[Lanes, Lanes]:
    """p = erfc(√(chi2/2)), the chi-square tail at one degree of freedom, and -log10 p."""
    square = 0.5 * chi2
    excess = erfc_excess(sqrt(minimum(1e300, square)))
    return scaled_exp(1.0 / (1.0 + excess), -square), (square + log1p(excess)) * LOG10_E
