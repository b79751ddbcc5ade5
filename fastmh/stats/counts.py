"""What a count may be, and the words for one that is not."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.errors import InputError
from fastmh.kernels.arrays import Flags, Longs
from fastmh.kernels.simd.access import LARGEST_COUNT


class InvalidCount(InputError):
    """A bad cell by its place in a batch, for a caller that knows where the batch came from."""

    def __init__(self, test: int, stratum: int, cell: int, value: float) -> None:
        super().__init__(test, stratum, cell, value)
        self.test, self.stratum, self.cell, self.value = test, stratum, cell, value

    def moved(self, tests: int) -> InvalidCount:
        return InvalidCount(self.test + tests, self.stratum, self.cell, self.value)

    def __str__(self) -> str:
        return (
            f"test {self.test}, stratum {self.stratum}, cell {self.cell} (counting from 0): "
            f"{why_not_a_count(self.value)}"
        )


def require_counts(cells: NDArray[Any], offsets: Longs) -> None:
    """Raise `InvalidCount` for the first bad cell in the runs of rows that `offsets` marks."""
    bad = ~is_count(cells[offsets[0] : offsets[-1]])
    if bad.any():
        row, cell = divmod(int(bad.argmax()), cells.shape[1])
        row += int(offsets[0])
        test = int(np.searchsorted(offsets, row, "right")) - 1
        raise InvalidCount(test, row - int(offsets[test]), cell, cells[row, cell].item())


def is_count(values: NDArray[Any]) -> Flags:
    return (values >= 0) & (values <= np.float64(LARGEST_COUNT))


def why_not_a_count(value: float | None) -> str:
    if value is None:
        return "the count is missing. Write 0 if there were none."
    if value < 0:
        return f"the count {value} is negative."
    if np.isfinite(value):
        return f"the count {value} is above the limit of {LARGEST_COUNT:g}."
    return f"the count is {value}, not a finite number."
