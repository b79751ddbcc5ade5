"""Numbers as PLINK prints them, which is C's %g with ties rounded to even."""

import math

from fastmh.kernels.arrays import Bytes, Floats
from fastmh.kernels.digits import put_digits, put_fixed, put_scientific, round_to_digits
from fastmh.kernels.jit.decorators import kernel

LONGEST_NUMBER = 32

_LF, _A, _N = b"\nAN"
_SMALLEST_FULL = 1e-290


@kernel
def print_numbers(values: Floats, neg_log10: Floats, digits: int, out: Bytes) -> int:
    """A line for each value, which is not negative; NA unless it is finite. Returns the bytes.

    A value too small for a float is printed from `neg_log10`, unless that is empty.
    """
    at = 0
    for i in range(len(values)):
        value, shift = values[i], 0
        if value < _SMALLEST_FULL and len(neg_log10) and neg_log10[i] < 1e15:
            shift = -math.ceil(neg_log10[i])
            value = 10.0 ** (-shift - neg_log10[i])
        if not math.isfinite(value):
            out[at], out[at + 1] = _N, _A
            at += 2
        elif value < _SMALLEST_FULL:
            at = put_digits(out, at, 0, 1)
        else:
            number, kept, power = round_to_digits(value, digits)
            if -4 <= power + shift < digits:
                at = put_fixed(out, at, number, kept, power + shift)
            else:
                at = put_scientific(out, at, number, kept, power + shift)
        out[at] = _LF
        at += 1
    return at
