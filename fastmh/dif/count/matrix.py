"""Responses in a matrix with a row per person, which is read in blocks and never copied whole."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastmh.dif.count.responses import Responses, Tally, TallyDesign, count_levels, require_room
from fastmh.dif.kernels import matrix as kernels
from fastmh.dif.kernels.bytewise import BATCH, VECTOR
from fastmh.dif.scoring.values import MISSING
from fastmh.kernels.arrays import Bytes, Flags, Floats, Ints, Longs, SmallInts
from fastmh.kernels.threads import run_each

T = TypeVar("T")

_BLOCK_CELLS = 8 << 20
_COPIED_CELLS = 1 << 20  # so that the copy stays in the cache
_FOLDED_ROWS = 32
# With no more tallies than this, every possible total gets some, which saves a pass.
_FEW_TALLIES = 8 << 20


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
        self.slices = [slice(i, min(i + step, self.people)) for i in range(0, self.people, step)]

    def __getitem__(self, rows: slice) -> SmallInts:
        array, recode = self._array, self._recode
        if self._in_place:
            return array[rows]
        block, first = (array, rows.start) if recode is None else (recode(array[rows]), 0)
        if block.flags.c_contiguous:
            return block
        by_person = np.empty((rows.stop - rows.start, self.width), np.int8)
        kernels.transpose(block.T, first, by_person)
        return by_person

    def padded(self, rows: slice) -> Iterator[tuple[slice, SmallInts]]:
        """The rows as flat pieces, each of which may be read to a vector past a whole batch."""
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
        self, start: Callable[[], T], add: Callable[[T, slice], object], serial: bool = False
    ) -> list[T]:
        """Each thread's state, once every block has been added to one of them."""
        states: dict[int, T] = {}

        def work(rows: slice) -> None:
            thread = threading.get_ident()
            if thread not in states:
                states[thread] = start()
            add(states[thread], rows)

        run_each(work, self.slices, 1 if serial else self.threads)
        return list(states.values())

    def survey(self) -> Flags:
        """Which scores each column holds. Negative ones index from the end."""
        length = _FOLDED_ROWS * self.width

        def start() -> tuple[SmallInts, SmallInts, Bytes]:
            least, greatest = np.full(length, 127, np.int8), np.full(length, -128, np.int8)
            return least, greatest, np.full(length, 255, np.uint8)

        def widen(ranges: tuple[SmallInts, SmallInts, Bytes], rows: slice) -> None:
            if self._adds_nothing(rows, *ranges[1:]):
                return
            # Several rows are taken as one, to be long enough for the vector loop.
            flat = self[rows].reshape(-1)
            whole = len(flat) // length * length
            kernels.widen_ranges(flat[:whole].reshape(-1, length), *ranges)
            kernels.widen_ranges(flat[whole:].reshape(-1, self.width), *ranges)

        least, greatest, lowest = (
            np.concatenate(parts).reshape(-1, self.width)
            for parts in zip(*self.gather(start, widen), strict=True)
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
        parts = self.gather(
            lambda: np.zeros((self.width, 256), np.int64),
            lambda counts, rows: kernels.count_values(self[rows], columns, counts),
        )
        return np.sum(parts, axis=0)  # type: ignore[no-any-return]

    def _adds_nothing(self, rows: slice, greatest: SmallInts, lowest: Bytes) -> bool:
        """A quicker look, for when every column is known to have a 0 and the rest are alike."""
        if self._recode is not None or lowest.reshape(-1, self.width).min(axis=0).any():
            return False
        reached = greatest.reshape(-1, self.width).max(axis=0).min()
        return bool(self._array[rows].view(np.uint8).max() <= reached)


class Matrix(Responses):
    """Columns that are not items are counted along with the rest, and then ignored."""

    def __init__(
        self, blocks: Blocks, columns: list[int], tops: Longs, scores: Collection[int]
    ) -> None:
        """`scores` are those that any of the items has."""
        self._blocks, self._columns, self.tops = blocks, np.array(columns, np.int64), tops
        self._padded = -(-blocks.width // VECTOR) * VECTOR
        self._top = int(tops.max(initial=1))
        # Zeros are not counted: they are whoever is left.
        self._values = np.array(
            [*sorted({1, *scores} - {0, MISSING}), *{MISSING} & {*scores}], np.int8
        )

    def coverage(self, forms: Ints, form_count: int) -> tuple[Flags, Ints]:
        blocks, answered = self._blocks, np.zeros(len(forms), np.int32)
        wanted = np.zeros(blocks.width, np.bool_)
        wanted[self._columns] = True
        parts = blocks.gather(
            lambda: np.zeros((form_count, blocks.width), np.bool_),
            lambda held, rows: kernels.mark_answers(
                blocks[rows], wanted, forms[rows], held, answered[rows]
            ),
        )
        return np.any(parts, axis=0).T[self._columns], answered

    def totals(self, anchors: Flags) -> Ints:
        blocks, mask = self._blocks, self._mask(anchors)
        totals = np.empty(blocks.people, np.int32)

        def fill(block: slice) -> None:
            batch = np.empty(BATCH, np.int64)
            for rows, scores in blocks.padded(block):
                kernels.fill_totals(scores, blocks.width, (mask, self._top), batch, totals[rows])

        run_each(fill, blocks.slices, blocks.threads)
        return totals

    def tally(self, design: TallyDesign, anchors: Flags) -> Tally:
        level_count = int(self.tops[anchors].sum()) + 1
        if design.weights is not None or self._tallies(design, level_count) > _FEW_TALLIES:
            return super().tally(design, anchors)
        return self._tally(design, None, level_count, self._mask(anchors))

    def tally_at(self, design: TallyDesign, levels: Ints) -> Tally:
        level_count = count_levels(design, levels)
        require_room(self._tallies(design, level_count))
        plain = self._tally(design, levels, level_count, np.zeros(0, np.int8))
        if design.weights is None:
            return plain
        slots = design.slots(levels, level_count)
        sizes = [design.sizes(slots, level_count, weights) for weights in design.weightings]
        shape = (len(self._columns), self._top + 1, len(sizes))
        require_room(sizes[0].size, *shape)
        sums = np.zeros((sizes[0].size, *shape))
        for rows in self._blocks.slices:  # in order, so that the rounding is always the same
            scores = self._blocks[rows]
            kernels.add_weights(scores, self._columns, slots[rows], design.weights[rows], sums)
        sums = sums.reshape(*sizes[0].shape, *shape)

        def cells(items: Longs, forms: Longs) -> list[Floats]:
            return [*plain.cells(items, forms), *sums[forms, :, :, items].transpose(4, 1, 3, 0, 2)]

        return Tally([*plain.sizes, *sizes], cells)

    def _tallies(self, design: TallyDesign, level_count: int) -> int:
        slots = design.form_count * design.group_count * level_count
        return int(slots * len(self._values) * self._padded)

    def _mask(self, anchors: Flags) -> SmallInts:
        mask = np.zeros(self._padded, np.int8)
        mask[self._columns[anchors]] = -1
        return mask

    def _tally(
        self, design: TallyDesign, levels: Ints | None, level_count: int, mask: SmallInts
    ) -> Tally:
        blocks, values, anchors = self._blocks, self._values, (mask, self._top)
        layout = (design.form_count, design.group_count, level_count)
        shape = (math.prod(layout) + 1, len(values), self._padded)

        def start() -> tuple[Longs, Bytes, Ints]:
            return (
                np.zeros(shape[0], np.int64),
                _aligned_zeros(shape),
                np.zeros(shape, np.int32),
            )

        def add(state: tuple[Longs, Bytes, Ints], block: slice) -> None:
            batch = np.empty(BATCH, np.int64)
            for rows, scores in blocks.padded(block):
                # A block's slots stay in the cache; everyone's would take fresh pages.
                forms = None if design.forms is None else design.forms[rows]
                some = replace(design, groups=design.groups[rows], forms=forms)
                slots = some.slots(None if levels is None else levels[rows], level_count)
                kernels.tally_rows(scores, blocks.width, anchors, slots, values, batch, *state)

        large = self._tallies(design, level_count) > _FEW_TALLIES
        (sizes, recent, counts), *others = blocks.gather(start, add, serial=large)
        counts += recent
        for more_sizes, more_recent, more_counts in others:
            sizes += more_sizes
            counts += more_recent
            counts += more_counts
        people = sizes[:-1].reshape(layout).astype(np.float64)
        by_value = counts[:-1].reshape(*layout, *shape[1:])

        def cells(items: Longs, forms: Longs) -> list[Floats]:
            found = by_value[forms, :, :, :, self._columns[items]].transpose(1, 3, 0, 2)
            out, scores = np.zeros((layout[1], self._top + 1, *found.shape[2:])), values[values > 0]
            out[:, scores] = found[:, : len(scores)]
            out[:, 0] = people[forms].transpose(1, 0, 2) - found.sum(axis=1)
            return [out]

        return Tally([people], cells)


def _aligned_zeros(shape: tuple[int, ...]) -> Bytes:
    """A vector that straddles two cache lines is slow to store."""
    size = math.prod(shape)
    memory = np.zeros(size + VECTOR, np.uint8)
    return memory[-memory.ctypes.data % VECTOR :][:size].reshape(shape)
