"""Counting a matrix that is stored by item, through a plane of bits for each score.

In a plane, a person has a row of `width` bytes, and item j is bit j // width of byte j % width.
"""

import numpy as np

from fastmh.dif.kernels.bytewise import (
    VECTOR,
    count_masked_bits,
    mark_equal,
    move_halves,
    tally_bits,
)
from fastmh.kernels.arrays import Bytes, Ints, Longs, SmallInts
from fastmh.kernels.jit.decorators import inline, kernel


@kernel
def pack_equal(
    by_item: SmallInts,
    first: int,
    people: int,
    score: int,
    bits: SmallInts,
    least: SmallInts,
    greatest: SmallInts,
    lowest: Bytes,
) -> None:
    """Fill `bits`, a plane stored by byte, for the people from `first` on.

    On the way it widens each item's extremes, and its lowest score that is not negative.
    """
    whole = people // VECTOR * VECTOR
    for byte in range(len(bits)):
        out = bits[byte, :people]
        for i in range(people):
            out[i] = 0
        for item in range(byte, len(by_item), len(bits)):
            values, bit = by_item[item, first : first + people], 1 << item // len(bits)
            low, high, plain = mark_equal(values, whole, score, bit, out)
            for i in range(whole, people):
                value = values[i]
                out[i] |= bit if value == score else 0
                low, high, plain = min(low, value), max(high, value), min(plain, value & 255)
            least[item], greatest[item] = min(least[item], low), max(greatest[item], high)
            lowest[item] = min(lowest[item], plain)


@kernel
def add_points(plane: SmallInts, width: int, mask: Bytes, score: int, slots: Ints) -> None:
    """Raise each person's slot by what their bits within `mask` earn, unless it is negative."""
    for person in range(len(slots)):
        count = count_masked_bits(plane, person * width, mask, 0)
        if width > VECTOR:
            for byte in range(VECTOR, width, VECTOR):
                count += count_masked_bits(plane, person * width + byte, mask, byte)
        own = slots[np.uint64(person)]
        slots[np.uint64(person)] = own + (score * count if own >= 0 else 0)


@inline
def _tally_person(
    plane: SmallInts, row: int, width: int, own: int, place: int, tallies: tuple[Longs, Bytes, Ints]
) -> None:
    sizes, recent, counts = tallies
    slot_count, values, half = recent.shape
    slot = own if own >= 0 else slot_count - 1
    to, size = (slot * values + place) * half, np.uint64(place * slot_count + slot)
    tally_bits(plane, row, recent, to)
    if width > VECTOR:  # apart from the first vector, which is all that most tests have
        for byte in range(VECTOR, width, VECTOR):
            tally_bits(plane, row + byte, recent, to + 4 * byte)
    sizes[size] += 1
    if np.uint32(sizes[size]) % np.uint32(15) == 0:  # which fills four bits
        for at in range(0, half, VECTOR):
            move_halves(recent, to + at, counts, 2 * to + at, 2 * to + half + at)


@kernel
def tally_plane(
    plane: SmallInts, width: int, slots: Ints, place: int, sizes: Longs, recent: Bytes, counts: Ints
) -> None:
    """As `tally_rows`, for the value at `place`. `sizes` has a run of slots for each value.

    A byte of `recent` holds two tallies: its low bits belong to the first half of `counts`.
    """
    tallies, whole = (sizes, recent, counts), len(slots) // 4 * 4
    for i in range(0, whole, 4):
        # A load may have to wait for the addresses of earlier stores, so four are loaded at once.
        at = np.uint64(i)
        a, b = slots[at], slots[at + np.uint64(1)]
        c, d = slots[at + np.uint64(2)], slots[at + np.uint64(3)]
        _tally_person(plane, i * width, width, a, place, tallies)
        _tally_person(plane, (i + 1) * width, width, b, place, tallies)
        _tally_person(plane, (i + 2) * width, width, c, place, tallies)
        _tally_person(plane, (i + 3) * width, width, d, place, tallies)
    for i in range(whole, len(slots)):
        _tally_person(plane, i * width, width, slots[i], place, tallies)
