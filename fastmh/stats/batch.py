"""A batch of tests in the form that the kernels read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.kernels.arrays import Floats
from fastmh.kernels.simd.loops import Offsets, StratumSums, add_runs
from fastmh.stats.counts import require_counts

CELLS = ("a", "b", "c", "d")
RATE_CELLS = ("a", "t1", "c", "t0")

# A longer test is summed in blocks of this many strata, which fill the vector lanes and limit
# rounding. The blocks fix the order of addition: changing this changes the results' last bits.
_BLOCK = 128


@dataclass(frozen=True)
class Tables:
    """Strata as rows of `cells`; test m has the rows from `offsets[m]` to `offsets[m + 1]`."""

    cells: NDArray[Any]
    offsets: Offsets
    most_strata: int

    @classmethod
    def from_dense(cls, tables: NDArray[Any]) -> Tables:
        """From an array of M tests x K strata, each of one table."""
        tests, strata = tables.shape[:2]
        width = int(np.prod(tables.shape[2:]))
        cells = as_kernel_array(tables).reshape(tests * strata, width)
        if strata == 0:
            return cls(cells, np.zeros(tests + 1, np.int64), 0)
        return cls(cells, np.arange(0, tests * strata + 1, strata, dtype=np.int64), strata)

    @classmethod
    def from_runs(cls, cells: NDArray[Any], offsets: Offsets) -> Tables:
        return cls(as_kernel_array(cells), offsets, int(np.diff(offsets).max(initial=0)))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def split(self, tests: int) -> Iterator[tuple[slice, Tables]]:
        for start in range(0, len(self), tests):
            offsets = self.offsets[start : start + tests + 1]
            yield slice(start, start + tests), Tables(self.cells, offsets, self.most_strata)

    def rows_of(self, tests: Offsets) -> tuple[Offsets, Offsets]:
        """The rows of these tests' strata, and the tests' offsets among them."""
        starts = self.offsets[tests]
        offsets = np.append(0, np.cumsum(sizes := self.offsets[tests + 1] - starts))
        return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes), offsets

    def take(self, tests: Offsets) -> Tables:
        rows, offsets = self.rows_of(tests)
        return Tables(self.cells.take(rows, axis=0), offsets, self.most_strata)

    def sum_strata(self, terms: StratumSums, width: int, *given: Floats) -> Floats:
        """The `width` sums of a kernel, each with an entry per test. Raises `InvalidCount`."""
        sums = np.empty((width, len(self)))
        if self.most_strata <= _BLOCK:
            suspect = terms(self.cells, self.offsets, given, tuple(sums))
        else:
            rows, blocks = self._blocks
            parts = np.empty((width, blocks[-1]))
            repeated = tuple(np.repeat(column, np.diff(blocks)) for column in given)
            suspect = terms(self.cells, rows, repeated, tuple(parts))
            add_runs(parts, blocks, sums)
        if suspect:
            require_counts(self.cells, self.offsets)
        return sums

    @cached_property
    def _blocks(self) -> tuple[Offsets, Offsets]:
        """The offsets of the blocks in the rows, and of the tests in the blocks."""
        counts = -(-np.diff(self.offsets) // _BLOCK)
        blocks = np.concatenate([[0], np.cumsum(counts)])
        shift = np.repeat(self.offsets[:-1] - blocks[:-1] * _BLOCK, counts)
        return np.append(shift + np.arange(blocks[-1]) * _BLOCK, self.offsets[-1]), blocks


def kernel_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The narrowest of the three types that kernels are compiled for that holds `dtype`."""
    for whole in (np.int32, np.int64):
        if np.can_cast(dtype, whole):
            return np.dtype(whole)
    return np.dtype(np.float64)


def as_kernel_array(array: NDArray[Any]) -> NDArray[Any]:
    """`array` itself if a kernel can read it, else a copy that it can."""
    return np.require(array, kernel_dtype(array.dtype), ["C", "A", "E"])
