"""PoPoolation2's numbers, as R works them out and prints them for it."""

import math

from fastmh.kernels.arrays import Bytes, Floats, Ints, Longs
from fastmh.kernels.digits import put_digits, put_fixed, put_scientific, round_to_digits
from fastmh.kernels.jit.decorators import inline, kernel
from fastmh.kernels.simd.loops import two_sum
from fastmh.poolseq.kernels.parsing import END, START

LONGEST_NUMBER = 16

_DIGITS = 7
_LF = ord("\n")
_NAN, _INFINITY = tuple(b"NaN"), tuple(b"Inf")


@kernel
def fill_corrected_deviation(tables: Ints, out: Floats) -> None:
    """|D| less a half, or all of it if it is below a half. `tables` is (sites, replicates, 4).

    That rule jumps where D is a half, as it often is, so D is rounded just as in R: each term as
    a float, and their sum in higher precision.
    """
    for site in range(len(tables)):
        total = lost = 0.0
        for k in range(tables.shape[1]):
            a, b = float(tables[site, k, 0]), float(tables[site, k, 1])
            c, d = float(tables[site, k, 2]), float(tables[site, k, 3])
            total, just_lost = two_sum(total, a - (a + b) * (a + c) / (a + b + c + d))
            lost += just_lost
        distance = abs(total + lost)
        out[site] = distance - 0.5 if distance >= 0.5 else distance


@kernel
def copy_lines(text: Bytes, sites: Longs, out: Bytes) -> int:
    """The lines of `sites`, each with a line feed. Returns the bytes."""
    at = 0
    for row in range(len(sites)):
        line, copy = text[sites[row, START] : sites[row, END]], out[at:]
        for i in range(len(line)):
            copy[i] = line[i]
        copy[len(line)] = _LF
        at += len(line) + 1
    return at


@inline
def _put_number(out: Bytes, at: int, value: float) -> int:
    if not math.isfinite(value):
        out[at], out[at + 1], out[at + 2] = _NAN if math.isnan(value) else _INFINITY
        return at + 3
    if value == 0:
        return put_digits(out, at, 0, 1)
    number, digits, power = round_to_digits(value, _DIGITS)
    decimals = max(digits - power - 1, 0)
    if max(power, 0) + 1 + decimals + (decimals > 0) > digits + (digits > 1) + 4:
        return put_scientific(out, at, number, digits, power)
    if power >= _DIGITS:  # no digit before the point is rounded away
        return put_digits(out, at, round(value), power + 1)
    return put_fixed(out, at, number, digits, power)


@kernel
def print_as_r(values: Floats, out: Bytes) -> int:
    """A line for each value, which is not negative. Returns the bytes.

    It has seven digits at most, and an exponent where that is shorter.
    """
    at = 0
    for i in range(len(values)):
        at = _put_number(out, at, values[i])
        out[at] = _LF
        at += 1
    return at
