"""Counting a matrix that is stored by item, through a plane of bits for each score.

In a plane, a person has a row of `width` bytes, and item j is bit j // width of byte j % width.
"""

import numpy as np

from fastmh.dif.kernels.bytewise import VECTOR, count_masked_bits, mark_equal, tally_bits
from fastmh.kernels.arrays import Bytes, Ints, Longs, SmallInts
from fastmh.kernels.jit.decorators import kernel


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
        count = 0
        for byte in range(0, width, VECTOR):
            count += count_masked_bits(plane, person * width + byte, mask, byte)
        slots[person] += score * count if slots[person] >= 0 else 0


@kernel
def tally_plane(
    plane: SmallInts, width: int, slots: Ints, place: int, sizes: Longs, recent: Bytes, counts: Ints
) -> None:
    """As `tally_rows`, for the value at `place`. `sizes` has a run of slots for each value."""
    slot_count, values, padded = recent.shape
    for person in range(len(slots)):
        slot = np.uint64(slots[person] if slots[person] >= 0 else slot_count - 1)
        to = (np.int64(slot) * values + place) * padded
        for byte in range(0, width, VECTOR):
            tally_bits(plane, person * width + byte, recent, to + 8 * byte)
        own = np.uint64(place * slot_count) + slot
        sizes[own] += 1
        if sizes[own] & 127 == 0:  # long before a byte overflows
            few, many = recent[slot, place], counts[slot, place]
            for column in range(padded):
                many[column] += few[column]
            for column in range(padded):
                few[column] = 0
