"""Print the polynomial coefficients that fastmh/kernels/simd/elementary.py uses."""

import mpmath as mp

mp.mp.dps = 60
ERFC_CENTRE = 3


def exp_remainder(r):
    """(e^r - 1 - r) / r²"""
    return (mp.expm1(r) - r) / r**2 if r else mp.mpf(0.5)


def atanh_remainder(square):
    """(2·atanh(s) - 2s) / s³, as a function of s²"""
    s = mp.sqrt(square)
    return 2 * (mp.atanh(s) - s) / s**3


def erfc_slope(t):
    """(e^(-x²)/erfc(x) - 1) / x, as a function of t = (x - centre) / (x + centre)"""
    x = ERFC_CENTRE * (1 + t) / (1 - t)
    return (mp.exp(-x * x) / mp.erfc(x) - 1) / x


def show(name, function, interval, terms):
    coefficients, error = mp.chebyfit(inside(function, interval), interval, terms, error=True)
    print(f"# Largest error {mp.nstr(error, 2)}\n{name} = (")
    for coefficient in reversed(coefficients):
        print(f"    {float(coefficient)!r},")
    print(")")


def inside(function, interval):
    """The same function, kept off the ends, where its formula is 0/0."""
    margin = mp.mpf(10) ** -18

    def clamped(x):
        with mp.workdps(120):
            return function(min(max(x, interval[0] + margin), interval[1] - margin))

    return clamped


if __name__ == "__main__":
    show("_EXP", exp_remainder, [-0.347, 0.347], 11)
    show("_ATANH", atanh_remainder, [0, 0.0295], 7)
    show("_ERFC", erfc_slope, [-1, 1], 26)
