"""Reshaping columns of counts for the statistics."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.kernels.arrays import Longs
from fastmh.kernels.jit.decorators import kernel
from fastmh.kernels.simd.lanes import trailing_zeros


@kernel
def interleave(
    a: NDArray[Any], b: NDArray[Any], c: NDArray[Any], d: NDArray[Any], cells: NDArray[Any]
) -> int:
    """Four columns to one flat array of rows. Return whether any cell is negative."""
    negative = False
    for row in range(len(a)):
        first, second, third, fourth = a[row], b[row], c[row], d[row]
        cells[4 * row] = first
        cells[4 * row + 1] = second
        cells[4 * row + 2] = third
        cells[4 * row + 3] = fourth
        negative |= min(first, second, third, fourth) < 0
    return negative


@kernel
def append_runs(
    keys: NDArray[Any], first_row: int, runs: int, starts: Longs, values: NDArray[Any]
) -> int:
    """Add the runs of equal `keys` to the `runs` found so far; return how many there are now."""
    if len(keys) and (runs == 0 or keys[0] != values[runs - 1]):
        starts[runs], values[runs] = first_row, keys[0]
        runs += 1
    for first in range(1, len(keys), 64):
        # Slices, whose indices cannot be negative, let this loop vectorize.
        own, before, changes = keys[first : first + 64], keys[first - 1 :], 0
        for i in range(len(own)):
            changes |= int(own[i] != before[i]) << i
        while changes:
            i = trailing_zeros(changes)
            starts[np.uint64(runs)] = first_row + first + i
            values[np.uint64(runs)] = own[np.uint64(i)]
            runs += 1
            changes &= changes - 1
    return runs
