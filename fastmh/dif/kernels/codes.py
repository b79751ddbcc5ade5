"""Codes that stand for people's labels."""

import numpy as np
from numpy.typing import NDArray

from fastmh.kernels.jit.decorators import kernel

Codes = NDArray[np.int32]


@kernel
def code_rows(rows: NDArray[np.uint32], firsts: NDArray[np.int64], codes: Codes) -> int:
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
def look_up(codes: Codes, table: Codes, out: Codes) -> None:
    """`table[codes]`, without the copy of `codes` in 64 bits that NumPy would make."""
    for row in range(len(codes)):
        out[row] = table[codes[row]]


@kernel
def settle_values(persons: Codes, values: NDArray[np.float64], known: NDArray[np.float64]) -> int:
    """Note each person's value, where NaN is none. Return the first row that disagrees, or -1."""
    for row in range(len(persons)):
        value, earlier = values[row], known[persons[row]]
        if value != earlier and not np.isnan(value):
            if not np.isnan(earlier):
                return row
            known[persons[row]] = value
    return -1
