import math

import mpmath as mp
import numpy as np
import pytest

from fastmh.kernels.association import fill_chi2_of_tail
from fastmh.kernels.chi_square import fill_upper_tail
from fastmh.kernels.simd import elementary
from fastmh.kernels.simd.loops import over_tests

RNG = np.random.default_rng(7)
POSITIVE = np.concatenate(
    [
        2.0 ** RNG.uniform(-1074, 1024, 1500),
        1 + RNG.uniform(-0.5, 1, 500) * 2.0 ** -RNG.integers(0, 52, 500),
        [
            5e-324,
            2.0**-1022,
            np.nextafter(2.0**-1022, 0),
            1,
            2**0.5,
            0.5**0.5,
            1.7976931348623157e308,
        ],
    ]
)

LOG = over_tests(lambda x: (elementary.log1p(x),))
EXP = over_tests(lambda x: (elementary.exp(x),))
TAILS = over_tests(lambda x: elementary.normal_tails(x))


def apply(kernel, x, outputs):
    out = np.empty((outputs, len(x)))
    kernel((np.array(x, float),), (), tuple(out))
    return out


def assert_within_ulps(found, function, x, ulps):
    with mp.workdps(60):
        for value, argument in zip(found, x, strict=True):
            exact = function(mp.mpf(float(argument)))
            if math.isinf(float(exact)):
                assert value == float(exact), argument
            else:
                assert abs(mp.mpf(float(value)) - exact) <= ulps * math.ulp(float(exact)), argument


def log_erfc(x):
    if x > 1e12:
        return -x * x - mp.log(x * mp.sqrt(mp.pi))
    return mp.log1p(-mp.erf(x)) if x < 1 else mp.log(mp.erfc(x))


def test_log():
    assert_within_ulps(apply(LOG, POSITIVE, 1)[0], mp.log1p, POSITIVE, 2)


def test_exp():
    tiny = POSITIVE[POSITIVE < 1]
    x = np.concatenate([RNG.uniform(-750, 712, 2000), RNG.uniform(-746, -707, 300), tiny, -tiny])
    assert_within_ulps(apply(EXP, x, 1)[0], mp.exp, x, 2)


@pytest.mark.slow
def test_erfc_and_its_log():
    chi2 = np.concatenate(
        [POSITIVE[POSITIVE > 1e-307], RNG.uniform(0, 40, 800), RNG.uniform(0, 1500, 800)]
    )
    p, neg_log10_p = apply(TAILS, chi2, 2)
    assert_within_ulps(p, lambda x: mp.exp(log_erfc(mp.sqrt(min(x, 2000) / 2))), chi2, 8)
    assert_within_ulps(neg_log10_p, lambda x: -log_erfc(mp.sqrt(x / 2)) / mp.ln10, chi2, 8)


def test_special_values():
    inf, nan, same = math.inf, math.nan, np.testing.assert_array_equal
    same(apply(LOG, [0, inf, nan], 1)[0], [0, inf, nan])
    same(apply(EXP, [0, inf, -inf, nan, 1e300, -1e300, 5e-324], 1)[0], [1, inf, 0, nan, inf, 0, 1])
    same(apply(TAILS, [0, inf, nan], 2), [[1, 0, nan], [0, inf, nan]])
    same(apply(TAILS, [5e-324, 1e-310], 2)[0], [1, 1])


def test_chi2_from_its_tail():
    chi2 = 10 ** RNG.uniform(-20, 8, 300)
    with mp.workdps(40):
        tails = [float(-log_erfc(mp.sqrt(mp.mpf(x) / 2)) / mp.ln10) for x in chi2]
    found = apply(fill_chi2_of_tail, [*tails, 0, math.inf], 1)[0]
    np.testing.assert_allclose(found, [*chi2, 0, math.inf], rtol=1e-14)


@pytest.mark.parametrize("df", [1, 2, 3, 4, 9, 29, 30, 31, 33, 100, 999, 20_000])
def test_chi_square_tail(df):
    near = df + math.sqrt(2 * df) * np.array([-3, -1, 0, 0.1, 1, 5, 30])
    chi2 = np.concatenate([near[near > 0], df * np.array([0.7, 3, 100.0]), [df + 1250.0]])
    p, neg_log10_p = np.empty((2, len(chi2)))
    fill_upper_tail(chi2, np.full(len(chi2), df, np.int32), p, neg_log10_p)
    with mp.workdps(300):
        tails = [mp.gammainc(mp.mpf(df) / 2, mp.mpf(x) / 2, regularized=True) for x in chi2]
        logs = [float(-mp.log10(tail)) for tail in tails]
    np.testing.assert_allclose(p, [float(tail) for tail in tails], rtol=1e-11, atol=1e-300)
    np.testing.assert_allclose(neg_log10_p, logs, rtol=1e-11)
