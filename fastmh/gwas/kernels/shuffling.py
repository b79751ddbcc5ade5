"""Shuffles of case status, and a variant's tables under each of them.

A sample has a line of `TILE` bits, which says in which of as many shuffles it is a case. Adding up
the lines of a variant's carriers counts the cases among them in all those shuffles at once.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.gwas.kernels.bits import (
    VECTOR_BYTES,
    add_bytes,
    eight_zeros,
    gather_eight,
    transpose_bits,
)
from fastmh.gwas.kernels.counting import (
    SAMPLES_PER_STEP,
    STEPS_PER_BYTE,
    TILE,
    add_eight,
    clear,
)
from fastmh.gwas.kernels.listing import Lists
from fastmh.kernels.arrays import Bytes, Floats, Ints, Longs
from fastmh.kernels.calibrated import (
    may_move_past,
)
from fastmh.kernels.jit.decorators import inline, kernel, subroutine

KINDS = 12  # of a sample at a variant: 4 * ploidy + call
_SLACK = 0.99  # for the rounding of a chi-square in single precision

# The members of each class, and their starts and ends; the cases in each row of each stratum by
# shuffle, and a spare row; the totals of those rows; and the deviation and variance by shuffle.
Work = tuple[Ints, Ints, Ints, Ints, Ints, NDArray[np.float32]]

# The constants of the SplitMix64 generator.
_STEP, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@inline
def _mixed(state: Any) -> Any:
    state = (state ^ state >> np.uint64(30)) * _FIRST
    state = (state ^ state >> np.uint64(27)) * _SECOND
    return state ^ state >> np.uint64(31)


@kernel
def draw_cases(
    people: Ints, bounds: Longs, cases: Longs, seed: int, first: int, bits: Longs, lines: Bytes
) -> None:
    """Set bit `bits[i]` in the lines of the cases of shuffle `first + i`, by Floyd's sampling.

    Stratum k has `cases[k]` cases among the `people` from `bounds[k]` on.
    """
    for i in range(len(bits)):
        state = _mixed(_mixed(np.uint64(seed) + _STEP) + np.uint64(first + i) * _STEP)
        byte, bit = bits[i] >> 3, 1 << (bits[i] & 7)
        for k in range(len(cases)):
            own = people[bounds[k] : bounds[k + 1]]
            for last in range(len(own) - cases[k], len(own)):
                state += _STEP
                person = own[int((_mixed(state) >> np.uint64(11)) * 2.0**-53 * (last + 1))]
                lines[own[last] if lines[person, byte] & bit else person, byte] |= bit


@inline
def _append(sample: int, own: int, members: Ints, ends: Ints) -> None:
    if own >= 0:
        at = ends[np.uint32(own)]
        members[np.uint32(at)], ends[np.uint32(own)] = sample, at + 1


@inline
def _sort_by_class(entries: Ints, common: int, people: tuple[Ints, Ints], work: Work) -> None:
    """Each class, `KINDS * stratum + kind`, is padded to whole steps with the line of zeros."""
    (homes, not_diploid), (members, bounds, ends) = people, work[:3]
    for own in range(len(ends)):
        ends[own] = bounds[own]
    for entry in entries:
        _append(entry >> 2, homes[np.uint32(entry >> 2)] + (entry & 3), members, ends)
    for sample in not_diploid:
        _append(sample, homes[sample] + common, members, ends)
    for own in range(len(ends)):
        for at in range(ends[own], ends[own] + (-ends[own] & SAMPLES_PER_STEP - 1)):
            members[at] = len(homes)


@inline
def _count_cases(lines: Bytes, members: Ints, start: int, stop: int, cases: Ints) -> None:
    clear(cases)
    for first in range(start, stop, SAMPLES_PER_STEP * STEPS_PER_BYTE):
        counter, last = eight_zeros(), min(first + SAMPLES_PER_STEP * STEPS_PER_BYTE, stop)
        for at in range(first, last, SAMPLES_PER_STEP):
            counter = add_eight(counter, gather_eight(lines, members, at, VECTOR_BYTES, 0))
        add_bytes(cases, 0, transpose_bits(counter))


@subroutine
def _count_tile(lines: Bytes, plain: Ints, changes: Ints, work: Work) -> None:
    members, bounds, ends, cells, totals, _ = work
    rows, cases = changes.shape[1], cells[len(totals)][:TILE]
    for row in range(len(totals)):
        cell, value, totals[row] = cells[row], plain[row, 0], plain[row, 0] + plain[row, 1]
        for i in range(TILE):
            cell[i] = value
    for own in range(len(ends)):
        if ends[own] > bounds[own]:
            _count_cases(lines, members, bounds[own], ends[own], cases)
            for row in range(rows):
                at, step = own // KINDS * rows + row, changes[own % KINDS, row]
                cell, totals[at] = cells[at], totals[at] + step * (ends[own] - bounds[own])
                for i in range(TILE):
                    cell[i] += step * cases[i]


@subroutine
def _sum_trend(rows: int, work: Work) -> None:
    """Of Mantel's trend test, which for two rows is the CMH test. The rows' totals are fixed."""
    cells, totals, deviation, variance = work[3], work[4], work[5][0], work[5][1]
    for i in range(TILE):
        deviation[i] = variance[i] = 0
    for at in range(len(totals) // rows):
        top, last = cells[at * rows], cells[at * rows + rows - 1]
        middle, third = cells[at * rows + 1], np.float32(rows - 2)
        high, low = float(totals[at * rows]), float(totals[at * rows + rows - 1])
        n = high + low + (rows - 2) * totals[at * rows + 1]
        if n > 1:  # the scores are 1, 0 and -1
            mean, everyone = np.float32((high - low) / n), np.float32(n)
            above, below = np.float32(1 - (high - low) / n), np.float32(1 + (high - low) / n)
            spread = np.float32((n * (high + low) - (high - low) ** 2) / (n * n * (n - 1)))
            for i in range(TILE):
                a, b, c = np.float32(top[i]), third * np.float32(middle[i]), np.float32(last[i])
                deviation[i] += above * a - mean * b - below * c
                variance[i] += spread * (a + b + c) * (everyone - (a + b + c))


@inline
def _may_pass(deviation: float, variance: float, bar: float, calibrated: bool) -> bool:
    """Whether a test's p could be below that of the chi-square `bar`."""
    square = deviation * deviation / _SLACK
    if square > bar * variance:
        return True
    return calibrated and may_move_past(square, variance, bar)


@kernel
def count_shuffles(
    lists: Lists,
    people: tuple[Ints, Ints],
    lines: Bytes,
    prepared: tuple[Ints, Ints],
    bars: tuple[Floats, bool],
    work: Work,
    out: tuple[Ints, Ints, Ints, Longs],
) -> int:
    """The tables of the first few lists under each shuffle. Returns how many lists were done.

    `people` has each sample's `KINDS * stratum + 4 * ploidy`, or -4, and the samples that are not
    diploid. `prepared` has the cells by common call, as if all were diploid and had that call; and
    what an entry, or a sample that is not diploid, changes by common call and kind.

    `bars` has a chi-square for each shuffle, below which a table is not wanted; and whether p
    will be calibrated. `out` gets the list, the shuffle and the
    cells of each table, and then their number.
    """
    (starts, entries, commons), (plain, changes), (least, calibrated) = lists, prepared, bars
    (variants, shuffles, tables, kept), count = out, 0
    cells, totals, sums = work[3:]
    for v in range(len(commons)):
        if count + len(least) > len(tables):
            return v
        common = commons[v]
        _sort_by_class(entries[starts[v] : starts[v + 1]], common, people, work)
        for tile in range(len(lines)):
            _count_tile(lines[tile], plain[common], changes[common], work)
            _sum_trend(changes.shape[2], work)
            own = least[tile * TILE : (tile + 1) * TILE]
            for i in range(len(own)):
                # With these scores, the deviation is twice that of the CMH test.
                if own[i] == 0 or _may_pass(
                    0.5 * sums[0, i], 0.25 * sums[1, i], own[i], calibrated
                ):
                    variants[count], shuffles[count], table = v, tile * TILE + i, tables[count]
                    for row in range(len(totals)):
                        table[row, 0], table[row, 1] = cells[row, i], totals[row] - cells[row, i]
                    count += 1
        kept[0] = count
    return len(commons)


@kernel
def raise_to(values: Floats, places: Ints, highest: Floats) -> None:
    """NaN is passed over."""
    for i in range(len(values)):
        if values[i] > highest[places[i]]:
            highest[places[i]] = values[i]
