"""Responses in a matrix with a row per person, which is read in blocks and never copied whole."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastmh.dif.kernels import matrix as kernels
from fastmh.dif.kernels import planes
from fastmh.dif.kernels.bytewise import BATCH, TILE_ROWS, VECTOR
from fastmh.dif.scoring.values import MISSING
from fastmh.kernels.arrays import Bytes, Flags, Longs, SmallInts
from fastmh.kernels.threads import run_each

T = TypeVar("T")

_BLOCK_CELLS = 8 << 20
_COPIED_CELLS = 1 << 20  # so that the copy stays in the cache
_FOLDED_ROWS = 32
_PACKED_PEOPLE = 1 << 16
_FEWEST_PACKED_COLUMNS = 48

_Ranges = tuple[SmallInts, SmallInts, Bytes]  # least, greatest, and least that is not negative


class Blocks:
    """The rows of an array as contiguous scores. Without `recode`, it must hold scores already."""

    def __init__(
        self, array: NDArray[Any], recode: Callable[[NDArray[Any]], SmallInts] | None, threads: int
    ) -> None:
        self._array, self._recode, self.threads = array, recode, threads
        self.people, self.width = array.shape
        self._by_item = abs(array.strides[0]) < abs(array.strides[1])
        self._in_place = recode is None and array.flags.c_contiguous
        cells = _BLOCK_CELLS if self._in_place else _COPIED_CELLS
        step = max(1, cells // (self.width * _FOLDED_ROWS)) * _FOLDED_ROWS
        self.slices = self._cut(step)
        # Columns are counted as bits, which are an eighth as many bytes to turn into rows.
        self.packs = self._by_item and self.width >= _FEWEST_PACKED_COLUMNS
        self.plane_width = max(-(-self.width // 8), TILE_ROWS)
        self.long_slices = self._cut(_PACKED_PEOPLE) if recode is None else self.slices
        self._planes: dict[int, SmallInts] = {}

    def _cut(self, step: int) -> list[slice]:
        return [slice(i, min(i + step, self.people)) for i in range(0, self.people, step)]

    def __getitem__(self, rows: slice) -> SmallInts:
        if self._in_place:
            return self._array[rows]
        block, first = self._stored(rows)
        if block.flags.c_contiguous:
            return block
        by_person = np.empty((rows.stop - rows.start, self.width), np.int8)
        kernels.transpose(block.T, first, by_person)
        return by_person

    def _stored(self, rows: slice) -> tuple[SmallInts, int]:
        """A contiguous array that holds the rows' scores, and where in it they start."""
        if self._recode is None:
            return self._array, rows.start
        return self._recode(self._array[rows]), 0

    def plane(self, score: int) -> SmallInts:
        """Flat and padded rows of bits, which say where a person has `score`."""
        if score not in self._planes:
            self._pack(score)
        return self._planes[score]

    def _pack(self, score: int) -> list[_Ranges]:
        """Makes a plane, and finds each column's extremes on the way."""
        width = self.plane_width
        plane = self._planes[score] = np.empty(self.people * width + VECTOR, np.int8)
        by_person = plane[:-VECTOR].reshape(self.people, width)

        def start() -> tuple[SmallInts, _Ranges]:
            # Rows a power of two apart would compete for the same places in the cache.
            people = self.long_slices[0].stop + 2 * VECTOR
            return np.empty((width, people), np.int8), _no_ranges(self.width)

        def pack(state: tuple[SmallInts, _Ranges], rows: slice) -> None:
            (block, first), (bits, ranges) = self._stored(rows), state
            by_item = np.ascontiguousarray(block.T)
            planes.pack_equal(by_item, first, rows.stop - rows.start, score, bits, *ranges)
            kernels.transpose(bits, 0, by_person[rows])

        return [ranges for _, ranges in self.gather(start, pack, self.long_slices)]

    def padded(self, rows: slice) -> Iterator[tuple[slice, SmallInts]]:
        """The rows as flat arrays, each of which may be read to a vector past a whole batch."""
        if self._in_place and (self.people - rows.stop - BATCH) * self.width >= VECTOR:
            yield rows, self._array[rows.start :].reshape(-1)
            return
        flat = self[rows].reshape(-1)
        safe = max(0, (len(flat) - VECTOR) // (self.width * BATCH)) * BATCH
        yield slice(rows.start, rows.start + safe), flat
        padding = np.zeros(BATCH * self.width + VECTOR, np.int8)
        rest = np.concatenate([flat[safe * self.width :], padding])
        yield slice(rows.start + safe, rows.stop), rest

    def gather(
        self,
        start: Callable[[], T],
        add: Callable[[T, slice], object],
        slices: Sequence[slice] | None = None,
        serial: bool = False,
    ) -> list[T]:
        """Each thread's state, once every block has been added to one of them."""
        states: dict[int, T] = {}

        def work(rows: slice) -> None:
            thread = threading.get_ident()
            if thread not in states:
                states[thread] = start()
            add(states[thread], rows)

        run_each(work, slices or self.slices, 1 if serial else self.threads)
        return list(states.values())

    def survey(self) -> Flags:
        """Which scores each column holds. Negative ones index from the end."""
        length = _FOLDED_ROWS * self.width

        def widen(ranges: _Ranges, rows: slice) -> None:
            if self._adds_nothing(rows, *ranges[1:]):
                return
            # Several rows are taken as one, to be long enough for the vector loop.
            flat = self[rows].reshape(-1)
            whole = len(flat) // length * length
            kernels.widen_ranges(flat[:whole].reshape(-1, length), *ranges)
            kernels.widen_ranges(flat[whole:].reshape(-1, self.width), *ranges)

        found = self._pack(1) if self.packs else self.gather(lambda: _no_ranges(length), widen)
        least, greatest, lowest = (
            np.concatenate(each).reshape(-1, self.width) for each in zip(*found, strict=True)
        )
        extremes = np.array([least.min(0), lowest.min(0), greatest.max(0)], np.int64)
        seen = np.zeros((self.width, 256), np.bool_)
        seen[np.arange(self.width), extremes] = True
        unsure = np.flatnonzero((extremes[0] < MISSING) | (extremes[2] - extremes[1] > 1))
        if len(unsure):
            seen |= self.count(unsure) > 0
        return seen

    def count(self, columns: Longs) -> Longs:
        """How often each of these columns holds each score. The other columns' counts are 0."""
        of_threads = self.gather(
            lambda: np.zeros((self.width, 256 + 8), np.int64),  # padded for the cache's sake
            lambda counts, rows: kernels.count_values(self[rows], columns, counts),
        )
        return np.sum(of_threads, axis=0)[:, :256]  # type: ignore[no-any-return]

    def _adds_nothing(self, rows: slice, greatest: SmallInts, lowest: Bytes) -> bool:
        """A quicker look, for when every column is known to have a 0 and the rest are alike."""
        if self._recode is not None or lowest.reshape(-1, self.width).min(axis=0).any():
            return False
        reached = greatest.reshape(-1, self.width).max(axis=0).min()
        return bool(self._array[rows].view(np.uint8).max() <= reached)


def _no_ranges(columns: int) -> _Ranges:
    least, greatest = np.full(columns, 127, np.int8), np.full(columns, -128, np.int8)
    return least, greatest, np.full(columns, 255, np.uint8)
