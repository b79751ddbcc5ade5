"""The two loops that turn a formula on `Lanes` into a kernel over a batch of tests."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from fastmh.kernels.arrays import Floats, Longs
from fastmh.kernels.jit.decorators import Kernel, inline, kernel
from fastmh.kernels.simd.access import (
    LANES,
    WIDE_LANES,
    Columns,
    lane_bounds,
    load_each,
    load_each_wide,
    load_stratum,
    load_stratum_or_zeros,
    prefetch_rows,
    store_each,
    zeros_for,
)
from fastmh.kernels.simd.lanes import Several, add_each

Cells = NDArray[Any]  # (N, 4) of int32, int64 or float64
Offsets = Longs  # run i is rows offsets[i] to offsets[i + 1]
StratumSums = Kernel[[Cells, Offsets, Columns, Columns]]
TestFormula = Kernel[[Columns, tuple[float, ...], Columns]]

_PREFETCH_ROWS = 128


def over_strata(terms: Callable[..., Several]) -> StratumSums:
    """The kernel `(cells, offsets, given, sums)` that adds up `terms(a, b, c, d, *given)`.

    `given` and `sums` are columns with a row for each run of strata. Strata are added in order.
    An empty stratum must give zeros, since it pads the shorter runs. The kernel returns 1 if a
    cell may not be a count: the check is nearly free while the cells are in registers.
    """
    inline(terms)

    def sum_strata(cells: Cells, offsets: Offsets, given: Columns, sums: Columns) -> int:
        suspect = False
        for first in range(0, len(offsets) - 1, LANES):
            bounds = lane_bounds(offsets, first)
            shortest = longest = bounds[1] - bounds[0]
            for lane in range(1, LANES):
                length = bounds[lane + 1] - bounds[lane]
                shortest, longest = min(shortest, length), max(longest, length)
            known = load_each(given, first)
            totals = zeros_for(sums)
            for k in range(longest):
                # The lanes' interleaved reads hide from the CPU that the batch is read in order.
                prefetch_rows(cells, bounds[LANES] + _PREFETCH_ROWS + k * LANES)
                if k < shortest:
                    stratum, flagged = load_stratum(cells, bounds, k)
                else:
                    stratum, flagged = load_stratum_or_zeros(cells, bounds, k)
                suspect |= flagged
                totals = add_each(totals, terms(*(stratum + known)))
            store_each(sums, first, totals)
        return suspect

    return kernel(sum_strata, terms)


def over_tests(formula: Callable[..., Several]) -> TestFormula:
    """The kernel `(inputs, constants, outputs)` that fills in `formula(*inputs, *constants)`."""
    inline(formula)

    def apply(inputs: Columns, constants: tuple[float, ...], outputs: Columns) -> None:
        for first in range(0, len(outputs[0]), WIDE_LANES):
            store_each(outputs, first, formula(*(load_each_wide(inputs, first) + constants)))

    return kernel(apply, formula)


@kernel
def add_runs(parts: Floats, offsets: Offsets, sums: Floats) -> None:
    """Add up each run of columns of `parts`, in order."""
    for row in range(len(parts)):
        for run in range(len(offsets) - 1):
            total = lost = 0.0
            for part in range(offsets[run], offsets[run + 1]):
                total, just_lost = two_sum(total, parts[row, part])
                lost += just_lost
            sums[row, run] = total + lost if math.isfinite(total) else total


@inline
def two_sum(x: float, y: float) -> tuple[float, float]:
    """The rounded sum, and what rounding took from it (Knuth)."""
    total = x + y
    from_y = total - x
    return total, (x - (total - from_y)) + (y - from_y)
