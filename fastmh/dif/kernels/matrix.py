"""Counting a matrix of scores that has a row per person.

A slot is one combination of booklet, group and matching score; -1 leaves a person out.
"""

import numpy as np

from fastmh.dif.kernels.bytewise import (
    BATCH,
    TILE_ROWS,
    VECTOR,
    add_masked_sums,
    tally_equal,
    transpose_tile,
)
from fastmh.kernels.arrays import Bytes, Flags, Floats, Ints, Longs, SmallInts
from fastmh.kernels.jit.decorators import inline, kernel
from fastmh.kernels.simd.access import prefetch_element

# -1 for each column in the total, padded to whole vectors; and the highest score among them.
Anchors = tuple[SmallInts, int]

_READ_AHEAD = 4096
_STRIP = 128  # people transposed at a time, whose rows stay in the nearest cache


@kernel
def transpose(by_item: SmallInts, first: int, out: SmallInts) -> None:
    """Fill the rows of `out` with the columns of `by_item` from `first` on."""
    people, items = out.shape
    if people < VECTOR or items < TILE_ROWS:
        for item in range(items):
            for person in range(people):
                out[person, item] = by_item[item, first + person]
        return
    for start in range(0, people, _STRIP):
        for item in range(0, items, TILE_ROWS):
            top = min(item, items - TILE_ROWS)  # the last tiles overlap the ones before them
            for person in range(start, min(start + _STRIP, people), VECTOR):
                left = min(person, people - VECTOR)
                transpose_tile(by_item, top, first + left, out, left)
            for row in range(top, top + TILE_ROWS):
                for ahead in range(_STRIP, 2 * _STRIP, 2 * VECTOR):
                    prefetch_element(by_item, row * by_item.shape[1] + first + start + ahead)


@kernel
def widen_ranges(scores: SmallInts, least: SmallInts, greatest: SmallInts, lowest: Bytes) -> None:
    """Each column's extremes, and its lowest score that is not negative."""
    for row in range(len(scores)):
        values = scores[row]
        for column in range(len(values)):
            value = values[column]
            least[column] = min(least[column], value)
            greatest[column] = max(greatest[column], value)
            lowest[column] = min(lowest[column], np.uint8(value))


@kernel
def count_values(scores: SmallInts, columns: Longs, counts: Longs) -> None:
    for row in range(len(scores)):
        for column in columns:
            counts[column, np.uint8(scores[row, column])] += 1


@kernel
def mark_answers(
    scores: SmallInts, wanted: Flags, forms: Ints, held: Flags, answered: Ints
) -> None:
    """Which `wanted` columns have a response in each booklet, and how many each person has."""
    for row in range(len(scores)):
        if forms[row] >= 0:
            values, of_form, count = scores[row], held[forms[row]], 0
            for column in range(len(values)):
                present = (values[column] >= 0) & wanted[column]
                of_form[column] |= present
                count += present
            answered[row] = count


@inline
def _add_totals(scores: SmallInts, row: int, width: int, anchors: Anchors, totals: Longs) -> None:
    mask, top = anchors
    start = 0
    while start < len(mask):
        stop = min(start + 255 // top * VECTOR, len(mask))
        add_masked_sums(scores, row, width, mask, start, stop, totals)
        start = stop


@kernel
def fill_totals(
    scores: SmallInts, width: int, anchors: Anchors, batch: Longs, totals: Ints
) -> None:
    """`scores` is flat and padded. `batch` is scratch space for `BATCH` numbers."""
    for first in range(0, len(totals), BATCH):
        for i in range(BATCH):
            batch[i] = 0
        _add_totals(scores, first * width, width, anchors, batch)
        for i in range(min(BATCH, len(totals) - first)):
            totals[first + i] = batch[i]


@inline
def _move_tallies(recent: Bytes, counts: Ints) -> None:
    for plane in range(len(recent)):
        few, many = recent[plane], counts[plane]
        for column in range(len(few)):
            many[column] += few[column]
        for column in range(len(few)):
            few[column] = 0


@kernel
def tally_rows(
    scores: SmallInts,
    width: int,
    anchors: Anchors,
    slots: Ints,
    values: SmallInts,
    batch: Longs,
    sizes: Longs,
    recent: Bytes,
    counts: Ints,
) -> None:
    """Count each of `values` by column, in the slot that lies a person's total above their own.

    The tallies are (slot, value, padded column). They grow in the bytes of `recent`, which stay in
    the cache, and move to `counts` before a byte can overflow. The last slot takes the padding and
    the people who are left out.
    """
    padded, nowhere = recent.shape[2], len(sizes) - 1
    for first in range(0, len(slots), BATCH):
        row = first * width
        for i in range(BATCH):
            batch[i] = 0
        _add_totals(scores, row, width, anchors, batch)
        for i in range(BATCH):
            own = slots[np.uint64(first + i)] if first + i < len(slots) else -1
            slot = np.uint64(own + batch[i] if own >= 0 else nowhere)
            batch[i] = np.int64(slot) * len(values) * padded
            sizes[slot] += 1
            if sizes[slot] & 127 == 0:  # which leaves room in a byte for the rest of the batch
                _move_tallies(recent[slot], counts[slot])
        for plane in range(len(values)):
            value = int(np.int64(values[plane]))
            for column in range(0, padded, VECTOR):
                for i in range(0, BATCH, 2):
                    prefetch_element(scores, row + column * BATCH + i * VECTOR + _READ_AHEAD)
                for i in range(BATCH):
                    to = batch[i] + plane * padded + column
                    tally_equal(scores, row + i * width + column, value, recent, to)


@kernel
def add_weights(
    scores: SmallInts,
    columns: Longs,
    slots: Ints,
    weights: Floats,
    sums: Floats,
) -> None:
    """Add each person's weight to `sums`, which is (slot, item, score)."""
    for person in range(len(slots)):
        if slots[person] >= 0:
            values, of_slot, weight = scores[person], sums[slots[person]], weights[person]
            for item in range(len(columns)):
                score = values[columns[item]]
                of_slot[item, max(score, 0)] += weight if score >= 0 else 0.0


@kernel
def add_replicate_weights(
    scores: SmallInts, columns: Longs, slots: Ints, weights: Floats, sums: Floats
) -> None:
    """Likewise with a row of weights for each person, and `sums` (slot, item, score, weight)."""
    for person in range(len(slots)):
        if slots[person] >= 0:
            values, of_slot, own = scores[person], sums[slots[person]], weights[person]
            for item in range(len(columns)):
                if values[columns[item]] >= 0:
                    cell = of_slot[item, values[columns[item]]]
                    for i in range(len(own)):
                        cell[i] += own[i]
