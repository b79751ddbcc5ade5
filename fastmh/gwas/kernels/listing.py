"""Calls as lists: a variant's commonest call, and an entry for each sample that has another.

An entry is `4 * sample + call`, with the calls of `counting`. A variant's entries ascend.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.gwas.kernels.bits import differing_bytes, sum_four
from fastmh.gwas.kernels.counting import LINE, MISSING, NO_COPY, TOTALS, TWO_COPIES
from fastmh.kernels.arrays import Bytes, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine
from fastmh.kernels.simd.lanes import trailing_zeros

TOO_LONG = 4  # in place of a common call: the variant was not listed
ANY_CALL = -1  # lets each list leave out its own commonest call
FOUR_TIMES = 0x55  # times a call, a byte full of it
CHANGE = 8 + TOTALS  # the cells of a table, padded, and then the totals
TALLY = 4 * 4 * 8

# Where each variant's entries start, and the last ones end; the entries; and the common calls.
Lists = tuple[Longs, Ints, Bytes]


@inline
def _commonest(row: Bytes, size: int) -> int:
    """A guess from a few bytes. A wrong one only makes the list longer."""
    none = two = missing = 0
    for i in range(16):
        at = i * size >> 4
        none += row[at] == NO_COPY * FOUR_TIMES
        two += row[at] == TWO_COPIES * FOUR_TIMES
        missing += row[at] == MISSING * FOUR_TIMES
    return NO_COPY if none >= max(two, missing) else TWO_COPIES if two >= missing else MISSING


@subroutine
def list_row(row: Bytes, samples: int, longest: int, common: int, out: Ints) -> tuple[int, int]:
    """The number of entries and the common call.

    `row` has `LINE` spare bytes, and `out` room for over `4 * LINE` more entries than `longest`.
    """
    size, count = (samples + 3) >> 2, 0
    common = _commonest(row, size) if common == ANY_CALL else common
    for line in range(0, size, LINE):
        others = differing_bytes(row, line, common * FOUR_TIMES)
        while others:
            at = line + trailing_zeros(others)
            others &= others - 1
            for sample in range(4 * at, 4 * at + 4):
                call = row[np.uint64(at)] >> 2 * (sample & 3) & 3
                out[np.uint64(count)] = 4 * sample + call
                count += (call != common) & (sample < samples)
        if count > longest:
            return 0, TOO_LONG
    return count, common


@kernel
def list_rows(
    calls: Bytes, rows: Longs, samples: int, longest: int, common: int, out: Lists
) -> int:
    """List the rows of packed calls, from entry `starts[0]` on. Returns how many found room."""
    starts, entries, commons = out
    for i in range(len(rows)):
        room = entries[starts[i] :]
        if len(room) <= longest + 4 * LINE:
            return i
        row = calls[rows[i] * ((samples + 3) >> 2) :]
        count, commons[i] = list_row(row, samples, longest, common, room)
        starts[i + 1] = starts[i] + count
    return len(rows)


@subroutine
def fill_row(row: Bytes, call: int) -> None:
    for at in range(len(row)):
        row[at] = call * FOUR_TIMES


@subroutine
def set_calls(row: Bytes, entries: Ints) -> None:
    for entry in entries:
        at, shift = np.uint32(entry >> 4), entry >> 1 & 6
        row[at] = row[at] & ~(3 << shift) | (entry & 3) << shift


@kernel
def pack_lists(lists: Lists, chosen: Longs, rows: Bytes) -> None:
    starts, entries, commons = lists
    for i in range(len(chosen)):
        fill_row(rows[i], commons[chosen[i]])
        set_calls(rows[i], entries[starts[chosen[i]] : starts[chosen[i] + 1]])


@inline
def _add_four(target: Ints, at: int, source: Ints, first: int) -> None:
    sum_four(target, at, target, at, source, first)


@inline
def _add_change(target: Ints, at: int, source: Ints, first: int) -> None:
    for i in range(0, CHANGE, 4):
        _add_four(target, at + i, source, first + i)


@inline
def _sum_bases(entries: Ints, homes: Ints, changes: Ints, bases: Ints) -> None:
    """What the entries change in each base stratum, as if all were controls; then in all."""
    for i in range(len(bases)):
        bases[i] = 0
    for entry in entries:
        home = homes[np.uint32(entry >> 2)]
        if home >= 0:
            change = (8 * (entry & 3) + 2 + (home & 1)) * CHANGE
            _add_change(bases, ((home >> 1) + 1) * CHANGE, changes, change)
    for at in range(CHANGE, len(bases) - CHANGE, CHANGE):
        _add_change(bases, len(bases) - CHANGE, bases, at)


@inline
def _start_totals(firsts: Longs, base_of: Ints, bases: Ints, plain: Ints, totals: Ints) -> None:
    strata = len(bases) // CHANGE - 2
    for phenotype in range(len(firsts) - 1):
        at, own = phenotype * TOTALS, base_of[firsts[phenotype] : firsts[phenotype + 1]]
        derived = own[0] >= 0
        whole = (len(bases) - CHANGE if derived and len(own) == strata else 0) + 8
        sum_four(totals, at, plain, at, bases, whole)
        sum_four(totals, at + 4, plain, at + 4, bases, whole + 4)
        if derived and len(own) < strata:
            for base in own:
                _add_four(totals, at, bases, (base + 1) * CHANGE + 8)
                _add_four(totals, at + 4, bases, (base + 1) * CHANGE + 12)


@kernel
def count_lists(
    lists: Lists,
    chosen: Longs,
    people: tuple[Ints, Longs, Ints],
    slots: tuple[Longs, Ints, Ints],
    plain: tuple[Ints, Ints],
    changes: Ints,
    bases: Ints,
    tables: Ints,
    totals: Ints,
) -> None:
    """As `count_tile`, for the `chosen` lists, into flat arrays. `tables` has two spare cells.

    The counts begin as `plain[common call]`, those of a variant without entries. Each of an entry's
    sample's marks, `8 * slot + kind`, then adds `changes[common call, call, kind]`. `people` has
    each sample's base group, and the starts of the samples' marks and those marks. `slots` also has
    each slot's phenotype. `bases` is room for a change in no stratum, in each, and in all.
    """
    (starts, entries, commons), (homes, mark_starts, marks) = lists, people
    firsts, base_of, phenotype_of = slots
    width = (plain[0].shape[1] - 2) // len(base_of)
    per_variant = (len(firsts) - 1) * TOTALS if len(totals) else 0
    for i in range(len(chosen)):
        own, common = entries[starts[chosen[i]] : starts[chosen[i] + 1]], commons[chosen[i]]
        cells, sums = tables[i * width * len(base_of) :], totals[i * per_variant :]
        change_of, plain_cells = changes[common], plain[0][common]
        if len(bases) > 2 * CHANGE:
            _sum_bases(own, homes, change_of, bases)
        for slot in range(len(base_of)):
            at, base = slot * width, (base_of[slot] + 1) * CHANGE
            sum_four(cells, at, plain_cells, at, bases, base)
            if width > 4:
                sum_four(cells, at + 4, plain_cells, at + 4, bases, base + 4)
        if per_variant:
            _start_totals(firsts, base_of, bases, plain[1][common], sums)
        for entry in own:
            sample, first = np.uint32(entry >> 2), 8 * (entry & 3)
            for at in range(mark_starts[sample], mark_starts[sample + np.uint32(1)]):
                mark = marks[np.uint64(at)]
                slot, change = mark >> 3, (first + (mark & 7)) * CHANGE
                _add_four(cells, slot * width, change_of, change)
                if width > 4:
                    _add_four(cells, slot * width + 4, change_of, change + 4)
                if per_variant:
                    total = phenotype_of[np.uint32(slot)] * TOTALS
                    _add_four(sums, total, change_of, change + 8)
                    _add_four(sums, total + 4, change_of, change + 12)


@kernel
def count_lists_of_one(
    lists: Lists,
    chosen: Longs,
    marks: NDArray[Any],
    plain: tuple[Ints, Ints],
    changes: Ints,
    width: int,
    tally: Ints,
    tables: Ints,
    totals: Ints,
) -> None:
    """As `count_lists` for one phenotype, in a third of the time: each sample has one mark.

    `tally` holds `TALLY` zeros. It counts each change four times over, so that no entry waits for
    the one before it.
    """
    starts, entries, commons = lists
    size = plain[0].shape[1] - 2
    for i in range(len(chosen)):
        own, common = entries[starts[chosen[i]] : starts[chosen[i] + 1]], commons[chosen[i]]
        cells, change_of, plain_cells = tables[i * size :], changes[common], plain[0][common]
        for at in range(size):
            cells[at] = plain_cells[at]
        for j in range(len(own)):
            mark: Any = np.int64(marks[np.uint32(own[j] >> 2)])
            at, change = (mark >> 3) * width, 8 * (own[j] & 3) + (mark & 7)
            _add_four(cells, at, change_of, change * CHANGE)
            if width > 4:
                _add_four(cells, at + 4, change_of, change * CHANGE + 4)
            tally[np.uint64(4 * change + (j & 3))] += 1
        if len(totals):
            sums = totals[i * TOTALS :]
            for at in range(TOTALS):
                sums[at] = plain[1][common, at]
            for change in range(TALLY // 4):
                times = tally[4 * change] + tally[4 * change + 1]
                times += tally[4 * change + 2] + tally[4 * change + 3]
                if times:
                    for at in range(TOTALS):
                        sums[at] += times * change_of[change * CHANGE + 8 + at]
            for at in range(TALLY):
                tally[at] = 0
