"""Finding rows that are the sum of other rows."""

from typing import Any

from numpy.typing import NDArray

from fastmh.kernels.arrays import Floats, Longs, SmallInts
from fastmh.kernels.jit.decorators import inline, kernel

LEFT_OUT, PLAIN, EQUALS_ONE, SUMS_SEVERAL = -1, 0, 1, 2

_TOLERANCE = 1e-9


@inline
def _is_half(part: float, whole: float) -> bool:
    return abs(2.0 * part - whole) <= _TOLERANCE * whole


@kernel
def mark_sums(
    cells: NDArray[Any], offsets: Longs, groups: Longs, sums: Floats, marks: SmallInts
) -> None:
    """Mark each row that equals the sum of the other rows of its test and group.

    Empty rows and those marked `LEFT_OUT` do not count. `sums` starts as zeros, with a row for
    each group and a column more than `cells`.
    """
    width = cells.shape[1]
    for test in range(len(offsets) - 1):
        rows = range(offsets[test], offsets[test + 1])
        for row in rows:
            if marks[row] != LEFT_OUT:
                filled = False
                for cell in range(width):
                    sums[groups[row], cell] += cells[row, cell]
                    filled |= cells[row, cell] > 0
                sums[groups[row], width] += filled
        for row in rows:
            if marks[row] != LEFT_OUT:
                members = sums[groups[row], width]
                adds_up = members > 1
                for cell in range(width):
                    adds_up &= _is_half(float(cells[row, cell]), sums[groups[row], cell])
                marks[row] = adds_up * (SUMS_SEVERAL if members > 2 else EQUALS_ONE)
        for row in rows:
            for cell in range(width + 1):
                sums[groups[row], cell] = 0.0
