"""Codes that stand for people's labels."""

import numpy as np
from numpy.typing import NDArray

from fastmh.kernels.arrays import Floats, Ints, Longs
from fastmh.kernels.jit.decorators import kernel


@kernel
def code_rows(rows: NDArray[np.uint32], firsts: Longs, codes: Ints) -> int:
    """Code rows of characters. Return how many kinds there are, or -1 if `firsts` overflows."""
    count = 0
    for row in range(len(rows)):
        code = count
        for kind in range(count):  # without an early exit, which would be mispredicted
            differs = np.uint32(0)
            own, other = rows[row], rows[np.uint64(firsts[kind])]
            for i in range(len(own)):
                differs |= own[i] ^ other[i]
            code = kind if differs == 0 else code
        if code == count:
            if count == len(firsts):
                return -1
            firsts[count] = row
            count += 1
        codes[row] = code
    return count


@kernel
def look_up(codes: Ints, table: Ints, out: Ints) -> None:
    """`table[codes]`, without the copy of `codes` in 64 bits that NumPy would make."""
    for row in range(len(codes)):
        out[row] = table[codes[row]]


@kernel
def settle_values(persons: Ints, values: Floats, known: Floats) -> int:
    """Note each person's value, where NaN is none. Return the first row that disagrees, or -1."""
    for row in range(len(persons)):
        value, earlier = values[row], known[persons[row]]
        if value != earlier and not np.isnan(value):
            if not np.isnan(earlier):
                return row
            known[persons[row]] = value
    return -1
