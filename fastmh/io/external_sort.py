"""Sorting more rows into buckets than fit in memory."""

import contextlib
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.io.read.table import concat
from fastmh.io.spool import Spool
from fastmh.kernels.numbering import order_of

BUCKETS = 1 << 16
MEMORY_BYTES = 96 << 20

_PAGE_ROWS = 65_536


class Spill:
    """Takes rows, each with a bucket, and gives them back a range of whole buckets at a time.

    Past `memory` bytes the rows wait on disk.
    """

    def __init__(self, memory: int | None = None) -> None:
        self._memory = memory or MEMORY_BYTES
        self._held: list[tuple[pl.DataFrame, NDArray[np.uint16]]] = []
        self._held_bytes = self._total_bytes = 0
        self._pages = Spool()
        # Per run of sorted rows: the first row of each bucket, and the number of its first page.
        self._runs: list[tuple[NDArray[np.uint32], int]] = []
        self._starts = np.zeros(BUCKETS + 1, np.int64)  # over all runs

    def add(self, frame: pl.DataFrame, buckets: NDArray[np.uint16]) -> None:
        self._held.append((frame, buckets))
        self._held_bytes += bytes_in_memory(frame)
        if self._held_bytes > self._memory:
            self._write_run()

    def drain(self) -> Iterator[pl.DataFrame]:
        """Frames of about `memory` bytes, from the lowest buckets up; each in no set order."""
        if not self._runs:
            if self._held:
                yield self._take_held()[0]
            return
        if self._held:
            self._write_run()
        starts = self._starts
        rows = max(1, int(starts[-1]) * self._memory // self._total_bytes)
        first = 0
        with contextlib.closing(self):
            while starts[first] < starts[-1]:
                stop = int(np.searchsorted(starts, starts[first] + rows, "right")) - 1
                stop = max(stop, int(np.searchsorted(starts, starts[first], "right")))
                yield concat(list(self._read(first, stop))).rechunk()
                first = stop

    def largest_bucket(self) -> int:
        """In rows, among those on disk."""
        return int(np.diff(self._starts).max())

    def close(self) -> None:
        self._pages.close()

    def _take_held(self) -> tuple[pl.DataFrame, NDArray[np.uint16]]:
        frames, buckets = zip(*self._held, strict=True)
        self._total_bytes += self._held_bytes
        self._held, self._held_bytes = [], 0
        return concat(frames).rechunk(), np.concatenate(buckets)

    def _write_run(self) -> None:
        frame, buckets = self._take_held()
        (order, counts), starts = order_of(buckets), np.full(BUCKETS + 1, frame.height, np.uint32)
        starts[: len(counts)] = counts.cumsum() - counts
        self._runs.append((starts, len(self._pages)))
        self._starts += starts
        for page in frame[order].iter_slices(_PAGE_ROWS):
            self._pages.add(page)

    def _read(self, first: int, stop: int) -> Iterator[pl.DataFrame]:
        for starts, first_page in self._runs:
            row, end = int(starts[first]), int(starts[stop])
            while row < end:
                page, skip = divmod(row, _PAGE_ROWS)
                yield (frame := self._pages[first_page + page].slice(skip, end - row))
                row += frame.height


def bytes_in_memory(frame: pl.DataFrame) -> int:
    """polars' estimate leaves out the 16 bytes that point to a string, or hold a short one."""
    total = int(frame.estimated_size())
    for column in frame:
        if column.dtype == pl.String:
            are_short = (column.head(1000).str.len_bytes() <= 12).all()
            total += 16 * len(column) - are_short * min(
                int(column.estimated_size()), 12 * len(column)
            )
    return total
