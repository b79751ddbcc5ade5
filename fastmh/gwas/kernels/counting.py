"""Counting calls by group of samples without unpacking them.

A call has the two bits of a .bed file: 0 is two effect alleles, 1 missing, 2 one, and 3 none.
`transpose_tile` turns the calls of `TILE` variants into one cache line for each sample: a vector of
their low bits, then one of their high bits. Adding up the lines of a group counts all the variants
at once, so the cost depends neither on the number of groups nor on how their samples are scattered.
"""

import numpy as np

from fastmh.gwas.kernels.bits import (
    VECTOR_BYTES,
    Bits,
    Vectors,
    add_bytes,
    and_each,
    copy_transposed,
    eight_zeros,
    gather_eight,
    load_sixteen,
    store_strided,
    transpose_bits,
    transpose_bytes,
)
from fastmh.kernels.arrays import Bytes, Ints, Longs, SmallInts
from fastmh.kernels.jit.decorators import inline, kernel, subroutine
from fastmh.kernels.simd.access import prefetch_element

TWO_COPIES, MISSING, ONE_COPY, NO_COPY = range(4)

TILE = 8 * VECTOR_BYTES
LINE = 2 * VECTOR_BYTES
WORD = 8  # members are places in the tile in this unit, which a load can scale by for free
SAMPLES_PER_STEP = 8
STRATA_AT_ONCE = 8  # so that their tables fill cache lines
TOTALS = 8  # cells of a test that are summed over its strata
STRIP_SAMPLES = 2048  # transposed at once, in the CPU's second cache

_STRIP_COLUMNS = STRIP_SAMPLES // 4
_STRIP_ROW = 8 * _STRIP_COLUMNS + LINE  # rows a power of two apart would evict each other
STRIP_BYTES = VECTOR_BYTES * _STRIP_ROW

STEPS_PER_BYTE = 255 // SAMPLES_PER_STEP  # after so many, a counter of eight bits may be full
_SAMPLES_AHEAD = 64
_ROWS_AHEAD = 16

# Packed calls, then `LINE` spare bytes; the bytes in a row; and where `TILE` of the rows start.
PackedRows = tuple[Bytes, int, Longs]
# The tile, the groups' lines in it and their bounds; or if they are not empty, the groups' summed
# bits; and the groups' sizes.
Groups = tuple[Bytes, Ints, Longs, Ints, Longs]
# Rows of genotypes: two spare, four for a phenotype's totals, and one for each base group. Cells.
Work = tuple[Ints, Ints, Ints, Ints, Ints]


@inline
def _transpose(source: PackedRows, start: int, stop: int, strip: Bytes, tile: Bytes) -> None:
    """Fill `tile` from these bytes of each row, rounded up to whole lines.

    The bits of eight rows at a time are transposed into `strip`, and its bytes into `tile`.
    """
    calls, _, rows = source
    for left in range(start, stop, _STRIP_COLUMNS):
        width = min(_STRIP_COLUMNS, stop - left)
        for j in range(VECTOR_BYTES):
            ahead = 8 * j + _ROWS_AHEAD
            next_left, ahead = left + ahead // TILE * _STRIP_COLUMNS, ahead % TILE
            for column in range(0, width, LINE):
                for i in range(8):
                    row = rows[np.uint64(ahead + i)]
                    prefetch_element(calls, row + next_left + column + LINE - 1)
                for half in range(0, LINE, VECTOR_BYTES):
                    eight = gather_eight(calls, rows, 8 * j, 1, left + column + half)
                    at = j * _STRIP_ROW + 8 * column + half
                    store_strided(strip, at, LINE, transpose_bits(eight))
        for column in range(0, width, LINE):
            first = 4 * (left - start + column) * LINE
            for bit in range(8):
                for part in range(0, LINE, 16):
                    for i in range(8):
                        prefetch_element(tile, first + (4 * LINE + 32 * bit + part // 2 + i) * LINE)
                    sixteen = load_sixteen(strip, 8 * column + bit * LINE + part, _STRIP_ROW)
                    at = first + 4 * part * LINE + bit * VECTOR_BYTES
                    store_strided(tile, at, 4 * LINE, transpose_bytes(sixteen))


@kernel
def transpose_tile(source: PackedRows, strip: Bytes, tile: Bytes) -> None:
    """A line for every sample. Row `8 * j + i` becomes bit i of byte j in both its vectors."""
    _transpose(source, 0, source[1], strip, tile)


@inline
def _full_add(x: Bits, y: Bits, z: Bits) -> tuple[Bits, Bits]:
    odd = x ^ y
    return odd ^ z, (x & y) | (odd & z)


@inline
def add_eight(counter: Vectors, x: Vectors) -> Vectors:
    """Add eight vectors of bits to a counter that has a vector for each binary digit."""
    ones, twos, fours, d3, d4, d5, d6, d7 = counter
    ones, two_a = _full_add(x[0], x[1], ones)
    ones, two_b = _full_add(x[2], x[3], ones)
    twos, four_a = _full_add(two_a, two_b, twos)
    ones, two_a = _full_add(x[4], x[5], ones)
    ones, two_b = _full_add(x[6], x[7], ones)
    twos, four_b = _full_add(two_a, two_b, twos)
    fours, c3 = _full_add(four_a, four_b, fours)
    c4 = d3 & c3
    c5 = d4 & c4
    c6 = d5 & c5
    return ones, twos, fours, d3 ^ c3, d4 ^ c4, d5 ^ c5, d6 ^ c6, d7 ^ (d6 & c6)


@inline
def _add_bits(tile: Bytes, members: Ints, start: int, stop: int, sums: Ints) -> None:
    """For each variant, add how many of these members have the low bit, the high bit and both."""
    last_ahead = len(members) - SAMPLES_PER_STEP
    for first in range(start, stop, SAMPLES_PER_STEP * STEPS_PER_BYTE):
        lows = highs = boths = eight_zeros()
        last = min(first + SAMPLES_PER_STEP * STEPS_PER_BYTE, stop)
        for at in range(first, last, SAMPLES_PER_STEP):
            ahead = np.uint64(min(at + _SAMPLES_AHEAD, last_ahead))
            for i in range(SAMPLES_PER_STEP):
                prefetch_element(tile, members[ahead + np.uint64(i)] * WORD)
            low = gather_eight(tile, members, at, WORD, 0)
            high = gather_eight(tile, members, at, WORD, VECTOR_BYTES)
            lows, highs = add_eight(lows, low), add_eight(highs, high)
            boths = add_eight(boths, and_each(low, high))
        add_bytes(sums, 0, transpose_bits(lows))
        add_bytes(sums, TILE, transpose_bits(highs))
        add_bytes(sums, 2 * TILE, transpose_bits(boths))


@kernel
def sum_spans(
    source: PackedRows, strip: Bytes, tile: Bytes, members: Ints, bounds: Longs, sums: Ints
) -> None:
    """Add up each group's bits, a span of samples at a time, so that `tile` stays in the cache.

    The tile has a line for each sample of a span, and one of zeros. A group's lines in a span are
    in `members` from `bounds[span * len(sums) + group]`.
    """
    columns, at = (len(tile) - LINE) // (4 * LINE), 0
    for span in range((len(bounds) - 1) // len(sums)):
        _transpose(source, span * columns, min((span + 1) * columns, source[1]), strip, tile)
        for group in range(len(sums)):
            _add_bits(tile, members, bounds[at], bounds[at + 1], sums[group])
            at += 1


@subroutine
def _count_group(source: Groups, group: int, out: Ints) -> None:
    """How many of a group's samples have two, one and no copies of each variant."""
    tile, members, bounds, summed, sizes = source
    sums = summed[group] if len(summed) else out
    if not len(summed):
        clear(sums)
        _add_bits(tile, members, bounds[group], bounds[group + 1], sums)
    size = np.int32(sizes[group])
    for v in range(TILE):
        low, high, both = sums[v], sums[TILE + v], sums[2 * TILE + v]
        out[v], out[TILE + v], out[2 * TILE + v] = size - low - high + both, high - both, both


@inline
def clear(values: Ints) -> None:
    for i in range(len(values)):
        values[i] = 0


@inline
def _add(target: Ints, genotypes: Ints, sign: int) -> None:
    for i in range(3 * TILE):
        target[i] += sign * genotypes[i]


@inline
def _add_weighted(genotypes: Ints, weights: Ints, cell: Ints) -> None:
    two, one, none = weights[0], weights[1], weights[2]
    for v in range(TILE):
        cell[v] += two * genotypes[v] + one * genotypes[TILE + v] + none * genotypes[2 * TILE + v]


@inline
def _store_cells(cells: Ints, count: int, tables: Ints, shift: int) -> None:
    """The first `count` rows of `cells` become columns of `tables`, from `shift` on."""
    whole_rows, whole_variants = count & -8, len(tables) & -4
    for v in range(0, whole_variants, 4):
        for i in range(4):
            for row in range(0, count, 16):
                prefetch_element(tables, (v + i + 16) * tables.shape[1] + shift + row + 15)
        for row in range(0, whole_rows, 8):
            copy_transposed(cells, row, v, tables, shift)
    for row in range(count):
        for v in range(whole_variants if row < whole_rows else 0, len(tables)):
            tables[v, shift + row] = cells[row, v]


@subroutine
def _add_to_column(genotypes: Ints, weights: Ints, cells: Ints, column: int) -> None:
    for row in range(len(weights)):
        _add_weighted(genotypes, weights[row], cells[2 * row + column])


@inline
def _count_slot(
    source: Groups, slot: int, base: int, weights: Ints, work: Work, cells: Ints
) -> None:
    """If `base` is not negative, the controls are that stratum less both of the slot's columns."""
    spare, controls, overall, bases, _ = work
    sizes = source[4]
    for haploid in range(2):
        derived = base >= 0 and sizes[len(sizes) - len(bases) + 2 * base + haploid] > 0
        if derived:
            clear(controls)
            _add(controls, bases[2 * base + haploid], 1)
        for column in range(2):
            is_rest = derived and column == 1
            group, genotypes = 4 * slot + 2 * column + haploid, controls if is_rest else spare
            if sizes[group]:
                _count_group(source, group, spare)
                if derived:
                    _add(controls, spare, -1)
            if sizes[group] or is_rest:
                _add_to_column(genotypes, weights[haploid], cells, column)
                _add(overall[2 * column + haploid], genotypes, 1)


@kernel
def count_tile(
    source: Groups,
    slots: tuple[Longs, Ints],
    weights: tuple[Ints, Ints],
    work: Work,
    tables: Ints,
    totals: Ints,
) -> None:
    """Fill `tables`, (variants, slots * rows * 2), and `totals`, (variants, phenotypes * 8).

    `slots` has each phenotype's first slot and each slot's base, as in a `Grouping`. For the tables
    and then the totals, `weights[is_haploid, row]` is what two, one and no copies add to a row.
    """
    (firsts, base_of), (overall, bases, cells) = slots, work[2:]
    sizes, width = source[4], 2 * weights[0].shape[1]
    for base in range(len(bases)):
        if sizes[4 * len(base_of) + base]:
            _count_group(source, 4 * len(base_of) + base, bases[base])
    for phenotype in range(len(firsts) - 1):
        for i in range(4):
            clear(overall[i])
        for first in range(firsts[phenotype], firsts[phenotype + 1], STRATA_AT_ONCE):
            count = min(STRATA_AT_ONCE, firsts[phenotype + 1] - first)
            for i in range(count * width):
                clear(cells[i])
            for i in range(count):
                own = cells[i * width : (i + 1) * width]
                _count_slot(source, first + i, base_of[first + i], weights[0], work, own)
            _store_cells(cells, count * width, tables, first * width)
        if totals.size:
            for i in range(TOTALS):
                clear(cells[i])
            for i in range(4):
                _add_to_column(overall[i], weights[1][i & 1], cells, i >> 1)
            _store_cells(cells, TOTALS, totals, phenotype * TOTALS)


@kernel
def pack_copies(copies: SmallInts, calls: Bytes) -> None:
    """Pack counts of the effect allele, four to a byte. A negative one is missing."""
    for i in range(len(calls)):
        byte = 0
        for j in range(4):
            count = copies[4 * i + j]
            byte |= (MISSING if count < 0 else NO_COPY - count - (count >> 1)) << (2 * j)
        calls[i] = byte
