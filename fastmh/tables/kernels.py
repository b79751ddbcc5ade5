"""Reshaping columns of counts for the statistics."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.kernels.arrays import Ints, Longs
from fastmh.kernels.jit.decorators import kernel
from fastmh.kernels.simd.access import prefetch_element
from fastmh.kernels.simd.lanes import count_ones, trailing_zeros

Places = NDArray[np.uint32]

_ROWS_AHEAD = 32
_FLOAT_ONE = 0x3F800000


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
def interleave_at(columns: tuple[NDArray[Any], ...], places: Places, cells: NDArray[Any]) -> int:
    """As `interleave`, with each row at its place."""
    (a, b, c, d), negative = columns, False
    for row in range(len(a)):
        first, second, third, fourth = a[row], b[row], c[row], d[row]
        place = places[row]
        cells[place, 0], cells[place, 1] = first, second
        cells[place, 2], cells[place, 3] = third, fourth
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


@kernel
def number_small(keys: NDArray[Any], state: tuple[Ints, Ints], count: Longs, numbers: Ints) -> int:
    """Number keys as they first appear. Return whether all were places in the table.

    The state is a table of each key's number plus one, and room for each number's key.
    """
    (table, known), found = state, count[0]
    for row in range(len(keys)):
        key = np.uint64(keys[row])
        if key >= np.uint64(len(table)):
            return False
        if row + _ROWS_AHEAD < len(keys):
            prefetch_element(table, int(np.int64(keys[row + _ROWS_AHEAD])))
        if table[key] == 0:
            known[found] = key
            table[key] = count[0] = found = found + 1
        numbers[row] = table[key] - 1
    return True


@kernel
def fill_places(values: NDArray[Any], low: int, starts: Longs, places: Places) -> None:
    """Where a stable sort puts each row. `starts` is zeros: two more than the values from `low`.

    All but its last become the first place of each value, and the end.
    """
    for row in range(len(values)):
        starts[np.uint64(np.int64(values[row]) - low + 2)] += 1
    for at in range(2, len(starts)):
        starts[at] += starts[at - 1]
    for row in range(len(values)):
        slot = np.uint64(np.int64(values[row]) - low + 1)
        places[row] = place = starts[slot]
        starts[slot] = place + 1


@kernel
def fill_order_within(codes: NDArray[Any], offsets: Longs, order: Places) -> int:
    """Each run's rows by their codes, from 0 to 63. Return whether no run repeats a code."""
    for test in range(len(offsets) - 1):
        start, own, seen = offsets[test], codes[offsets[test] : offsets[test + 1]], 0
        for i in range(len(own)):
            seen |= 1 << int(np.int64(own[i]))
        if count_ones(seen) < len(own):
            return False
        for i in range(len(own)):
            order[np.uint64(start + count_ones(seen & ~(-1 << int(np.int64(own[i])))))] = start + i
    return True


@kernel
def scatter(values: NDArray[Any], places: Places, out: NDArray[Any]) -> None:
    for row in range(len(values)):
        out[places[row]] = values[row]


@kernel
def fill_buckets(numbers: Ints, bits: int, buckets: NDArray[np.uint16]) -> int:
    """Buckets widen with the number, to fit few long tests and many short ones alike.

    The leading `bits` of a float give 2 ** bits buckets for each doubling. Return whether they
    never fall from one row to the next.
    """
    for row in range(len(numbers)):
        raw = np.float32(np.int32(numbers[row] + 1)).view(np.int32)
        buckets[row] = (raw - _FLOAT_ONE) >> (23 - bits)
    falls, later = False, buckets[1:]
    for row in range(len(later)):
        falls |= later[row] < buckets[row]
    return not falls
