"""The parts of printing a number, for the kernels that imitate another program's output.

Each `put_` function writes to `out` from `at`, and returns where it stopped.
"""

import math

from fastmh.kernels.arrays import Bytes
from fastmh.kernels.jit.decorators import inline

_PLUS, _MINUS, _DOT, _ZERO, _E = b"+-.0e"
_TIE = 1e-9


@inline
def round_to_digits(value: float, digits: int) -> tuple[int, int, int]:
    """A positive value's digits without final zeros, how many they are, and its power of ten.

    Ties are rounded to even.
    """
    power = math.floor(math.log10(value))
    scaled = value * 10.0 ** float(digits - 1 - power)
    number = int(scaled)
    number += scaled - number > (0.5 - _TIE if number & 1 else 0.5 + _TIE)
    if number >= 10.0 ** float(digits):
        number, power = number // 10, power + 1
    while digits > 1 and number % 10 == 0:
        number, digits = number // 10, digits - 1
    return number, digits, power


@inline
def put_digits(out: Bytes, at: int, number: int, count: int) -> int:
    for i in range(count):
        out[at + count - 1 - i] = _ZERO + number % 10
        number //= 10
    return at + count


@inline
def put_fixed(out: Bytes, at: int, number: int, digits: int, power: int) -> int:
    """What `round_to_digits` gave, without an exponent."""
    whole = max(power, 0) + 1
    if digits <= power + 1:
        return put_digits(out, put_digits(out, at, number, digits), 0, whole - digits)
    end = put_digits(out, at + 1, number, digits - min(power, 0))
    for i in range(whole):
        out[at + i] = out[at + i + 1]
    out[at + whole] = _DOT
    return end


@inline
def put_scientific(out: Bytes, at: int, number: int, digits: int, power: int) -> int:
    """What `round_to_digits` gave, with an exponent of at least two digits."""
    at = put_fixed(out, at, number, digits, 0)
    out[at], out[at + 1] = _E, _MINUS if power < 0 else _PLUS
    return put_digits(out, at + 2, abs(power), max(2, int(math.log10(abs(power) + 0.5)) + 1))
