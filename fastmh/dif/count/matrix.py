"""Counting responses that lie in a matrix with a row per person."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.dif.count.blocks import Blocks
from fastmh.dif.count.responses import Responses, Tally, TallyDesign, count_levels, require_room
from fastmh.dif.kernels import matrix as kernels
from fastmh.dif.kernels import planes
from fastmh.dif.kernels.bytewise import BATCH, VECTOR
from fastmh.dif.scoring.values import MISSING
from fastmh.kernels.arrays import Bytes, Flags, Floats, Ints, Longs, SmallInts
from fastmh.kernels.threads import run_each

# With no more tallies than this, every possible total gets some, which saves a pass.
_FEW_TALLIES = 8 << 20
_MOST_PLANES = 4

_Tallies = tuple[Longs, Bytes, Ints]  # by slot: its people, its recent counts and its earlier ones


class Matrix(Responses):
    """Columns that are not items are counted along with the rest, and then ignored."""

    def __init__(
        self, blocks: Blocks, columns: list[int], tops: Longs, scores: Collection[int]
    ) -> None:
        """`scores` are those that any of the items has."""
        self._blocks, self._columns, self.tops = blocks, np.array(columns, np.int64), tops
        self._top = int(tops.max(initial=1))
        # Zeros are not counted: they are whoever is left.
        self._values = np.array(
            [*sorted({1, *scores} - {0, MISSING}), *{MISSING} & {*scores}], np.int8
        )
        self._by_planes = blocks.packs and len(self._values) <= _MOST_PLANES
        # Where each item is tallied, among how many places.
        self._places, self._padded = self._columns, _whole_vectors(blocks.width)
        if self._by_planes:
            bit, byte = np.divmod(self._columns, blocks.plane_width)
            self._padded = 8 * _whole_vectors(blocks.plane_width)
            vector = byte // VECTOR * 4 + bit % 4
            self._places = bit // 4 * (self._padded // 2) + vector * VECTOR + byte % VECTOR

    def coverage(self, forms: Ints, form_count: int) -> tuple[Flags, Ints]:
        blocks, answered = self._blocks, np.zeros(len(forms), np.int32)
        wanted = np.zeros(blocks.width, np.bool_)
        wanted[self._columns] = True
        of_threads = blocks.gather(
            lambda: np.zeros((form_count, blocks.width), np.bool_),
            lambda held, rows: kernels.mark_answers(
                blocks[rows], wanted, forms[rows], held, answered[rows]
            ),
        )
        return np.any(of_threads, axis=0).T[self._columns], answered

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
        return self._tally(design, None, level_count, anchors)

    def tally_at(self, design: TallyDesign, levels: Ints) -> Tally:
        level_count = count_levels(design, levels)
        require_room(self._tallies(design, level_count))
        plain = self._tally(design, levels, level_count, None)
        if design.weights is None:
            return plain
        slots = design.slots(levels, level_count)
        sizes = [design.sizes(slots, level_count, weights) for weights in design.weightings]
        shape = (len(self._columns), self._top + 1, len(sizes))
        require_room(sizes[0].size, *shape)
        sums = np.zeros((sizes[0].size, *shape))
        add, weights, into = kernels.add_replicate_weights, design.weights, sums
        if len(sizes) == 1:
            add, weights, into = kernels.add_weights, weights[:, 0], sums[..., 0]
        for rows in self._blocks.slices:  # in order, so that the rounding is always the same
            add(self._blocks[rows], self._columns, slots[rows], weights[rows], into)
        sums = sums.reshape(*sizes[0].shape, *shape)

        def cells(items: Longs, forms: Longs) -> list[Floats]:
            return [*plain.cells(items, forms), *sums[forms, :, :, items].transpose(4, 1, 3, 0, 2)]

        return Tally([*plain.sizes, *sizes], cells)

    def _tallies(self, design: TallyDesign, level_count: int) -> int:
        slots = design.form_count * design.group_count * level_count
        return int(slots * len(self._values) * self._padded)

    def _mask(self, anchors: Flags | None) -> SmallInts:
        if anchors is None:
            return np.zeros(0, np.int8)
        mask = np.zeros(_whole_vectors(self._blocks.width), np.int8)
        mask[self._columns[anchors]] = -1
        return mask

    def _bit_mask(self, anchors: Flags | None) -> Bytes:
        mask = np.zeros(_whole_vectors(self._blocks.plane_width), np.uint8)
        if anchors is not None:
            bit, byte = np.divmod(self._columns[anchors], self._blocks.plane_width)
            np.bitwise_or.at(mask, byte, (1 << bit).astype(np.uint8))
        return mask

    def _tally(
        self, design: TallyDesign, levels: Ints | None, level_count: int, anchors: Flags | None
    ) -> Tally:
        """Each person is at their level, or else at their total on the anchors."""
        blocks, values = self._blocks, self._values
        layout = (design.form_count, design.group_count, level_count)
        shape = (math.prod(layout) + 1, len(values), self._padded)

        def start() -> _Tallies:
            runs, in_a_byte = (len(values), 2) if self._by_planes else (1, 1)
            recent = _aligned_zeros((*shape[:2], shape[2] // in_a_byte), np.uint8)
            return np.zeros(shape[0] * runs, np.int64), recent, _aligned_zeros(shape, np.int32)

        def slots(rows: slice) -> Ints:
            """A block's slots stay in the cache; everyone's would take fresh pages."""
            forms = None if design.forms is None else design.forms[rows]
            some = replace(design, groups=design.groups[rows], forms=forms)
            return some.slots(None if levels is None else levels[rows], level_count)

        def add_rows(state: _Tallies, block: slice) -> None:
            batch = np.empty(BATCH, np.int64)
            for rows, scores in blocks.padded(block):
                kernels.tally_rows(scores, blocks.width, mask, slots(rows), values, batch, *state)

        def add_planes(state: _Tallies, rows: slice) -> None:
            own, width = slots(rows), blocks.plane_width
            views = [plane[rows.start * width :] for plane in bits]
            for score, view in zip(values.tolist(), views, strict=True):
                if anchors is not None and score != MISSING:
                    planes.add_points(view, width, bit_mask, score, own)
            for place, view in enumerate(views):
                planes.tally_plane(view, width, own, place, *state)

        large = self._tallies(design, level_count) > _FEW_TALLIES
        if self._by_planes:
            bits, bit_mask = list(map(blocks.plane, values.tolist())), self._bit_mask(anchors)
            states = blocks.gather(start, add_planes, blocks.long_slices, serial=large)
        else:
            mask = self._mask(anchors), self._top
            states = blocks.gather(start, add_rows, serial=large)
        (sizes, _, counts), *others = states
        for more_sizes, _, more_counts in others:
            sizes += more_sizes
            counts += more_counts
        for _, recent, _ in states:
            counts += np.concatenate([recent & 15, recent >> 4], 2) if self._by_planes else recent
        people = sizes[: shape[0] - 1].reshape(layout).astype(np.float64)
        by_value = counts[:-1].reshape(*layout, *shape[1:])

        def cells(items: Longs, forms: Longs) -> list[Floats]:
            found = by_value[forms, :, :, :, self._places[items]].transpose(1, 3, 0, 2)
            out, scores = np.zeros((layout[1], self._top + 1, *found.shape[2:])), values[values > 0]
            out[:, scores] = found[:, : len(scores)]
            out[:, 0] = people[forms].transpose(1, 0, 2) - found.sum(axis=1)
            return [out]

        return Tally([people], cells)


def _whole_vectors(size: int) -> int:
    return -(-size // VECTOR) * VECTOR


def _aligned_zeros(shape: tuple[int, ...], kind: type) -> NDArray[Any]:
    """A vector that straddles two cache lines is slow to store."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    memory = np.zeros(size + VECTOR, np.uint8)
    return memory[-memory.ctypes.data % VECTOR :][:size].view(kind).reshape(shape)
