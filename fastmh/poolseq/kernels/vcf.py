"""Rewriting the records of a VCF as the lines of a sync file, from each sample's AD field."""

import numpy as np

from fastmh.kernels.arrays import Bytes, Longs
from fastmh.kernels.jit.decorators import inline, kernel
from fastmh.poolseq.kernels.parsing import COUNT_DIGITS, DELETIONS, KINDS

FIXED_FIELDS = 9  # up to FORMAT
MOST_ALLELES = 1000
GROWTH = 2 * KINDS + 1  # the most bytes written for one that is read

# The entries of `state`. After a fault, they tell of its line and its pool.
WRITTEN, LINE, POOL, NOT_SNPS, FILTERED = range(5)
STATE_SIZE = 5
FINE, WRONG_WIDTH, NO_DEPTHS, BAD_DEPTHS = range(4)

_REF, _ALT, _FILTER, _FORMAT = 3, 4, 6, 8
_UNKNOWN = 4  # the kind of count that holds N
_TAB, _LF, _CR, _SPACE, _HASH, _STAR, _COMMA, _DOT, _ZERO, _COLON, _ANGLE = b"\t\n\r #*,.0:<"
_A, _T, _C, _G, _D, _P, _R = b"ATCGDPR"


@inline
def _find(text: Bytes, at: int, stop: int, mark: int) -> int:
    while at < stop and text[np.uint64(at)] != mark:
        at += 1
    return at


@inline
def _kind(text: Bytes, start: int, stop: int) -> int:
    """An insertion's reads count with the deletions; a symbolic allele's with N."""
    first = text[start]
    if stop - start != 1 or first == _STAR:
        return _UNKNOWN if first == _ANGLE else DELETIONS
    base = first & 0xDF
    return 0 if base == _A else 1 if base == _T else 2 if base == _C else 3 if base == _G else 4


@inline
def _read_alleles(text: Bytes, starts: Longs, kinds: Longs) -> int:
    """How many alleles a record has, or 0 if it is no SNP."""
    kinds[0] = _kind(text, starts[_REF], starts[_ALT] - 1)
    at, stop, count, is_snp = starts[_ALT], starts[_ALT + 1] - 1, 1, False
    while at < stop and count < len(kinds):
        end = _find(text, at, stop, _COMMA)
        kinds[count] = _kind(text, at, end)
        is_snp |= kinds[count] < _UNKNOWN
        at, count = end + 1, count + 1
    return count if is_snp and kinds[0] != DELETIONS else 0


@inline
def _place_of_depths(text: Bytes, at: int, stop: int, letter: int) -> int:
    """Which of the keys of FORMAT is `letter` followed by D, or -1."""
    place = 0
    while at < stop:
        end = _find(text, at, stop, _COLON)
        if end - at == 2 and text[at] == letter and text[at + 1] == _D:
            return place
        at, place = end + 1, place + 1
    return -1


@inline
def _add_depths(text: Bytes, at: int, stop: int, place: int, kinds: Longs, counts: Longs) -> int:
    """Adds the values of one key of a sample. Returns their number: 0 if it is missing, or -1."""
    for _ in range(place):
        at = _find(text, at, stop, _COLON) + 1
    stop, found = _find(text, min(at, stop), stop, _COLON), 0
    if at >= stop or (stop - at == 1 and text[at] == _DOT):
        return 0
    while at <= stop:
        end = _find(text, at, stop, _COMMA)
        if found == len(kinds) or not 0 < end - at <= COUNT_DIGITS:
            return -1
        if end - at > 1 or text[at] != _DOT:
            number = 0
            for i in range(at, end):
                digit = int(text[np.uint64(i)]) - _ZERO
                if not 0 <= digit <= 9:
                    return -1
                number = 10 * number + digit
            counts[kinds[found]] += number
        at, found = end + 1, found + 1
    return found


@inline
def _copy(text: Bytes, start: int, stop: int, out: Bytes, to: int) -> int:
    for i in range(stop - start):
        out[to + i] = text[start + i]
    return to + stop - start


@inline
def _write_pool(counts: Longs, out: Bytes, to: int) -> int:
    for kind in range(KINDS):
        out[to] = _COLON if kind else _TAB
        number, digits, limit = counts[kind], 1, 10
        while number >= limit:
            digits, limit = digits + 1, 10 * limit
        for i in range(digits, 0, -1):
            out[to + i], number = _ZERO + number % 10, number // 10
        counts[kind], to = 0, to + digits + 1
    return to


@kernel
def rewrite_as_sync(
    text: Bytes, pools: int, scratch: tuple[Longs, Longs, Longs], out: Bytes, state: Longs
) -> int:
    """`text` ends with a line feed. A line that is no SNP becomes empty, and keeps its number.

    `scratch` has room for `FIXED_FIELDS` + 1 starts, `MOST_ALLELES` kinds and `KINDS` zeros.
    """
    starts, kinds, counts = scratch
    at = to = state[LINE] = 0
    while at < len(text):
        line_end = _find(text, at, len(text), _LF)
        stop = line_end
        while stop > at and text[stop - 1] in (_CR, _SPACE):
            stop -= 1
        if stop > at and text[at] != _HASH:
            starts[0] = at
            for field in range(FIXED_FIELDS):
                starts[field + 1] = _find(text, starts[field], stop, _TAB) + 1
                if starts[field + 1] > stop:
                    return WRONG_WIDTH
            alleles, at = _read_alleles(text, starts, kinds), starts[FIXED_FIELDS]
            state[NOT_SNPS] += alleles == 0
            if alleles:
                depths = _place_of_depths(text, starts[_FORMAT], at - 1, _A)
                # VarScan and PoolSNP keep the reference's reads apart, in RD.
                reference = _place_of_depths(text, starts[_FORMAT], at - 1, _R)
                if depths < 0:
                    return NO_DEPTHS
                mark, length = text[starts[_FILTER]], starts[_FILTER + 1] - starts[_FILTER] - 1
                passes = (length == 1 and mark == _DOT) or (
                    length == 4 and mark == _P and text[starts[_FILTER] + 1] == _A
                )
                state[FILTERED] += not passes
                to = _copy(text, starts[0], starts[2], out, to)
                to = _copy(text, starts[_REF], starts[_ALT] - 1, out, to)
                own = kinds[int(reference >= 0) : alleles]
                for pool in range(pools):
                    end, state[POOL] = _find(text, at, stop, _TAB), pool
                    if end == at or (end == stop) != (pool == pools - 1):
                        return WRONG_WIDTH
                    found = _add_depths(text, at, end, depths, own, counts)
                    if found != 0 and found != len(own):
                        return BAD_DEPTHS
                    if (
                        reference >= 0
                        and _add_depths(text, at, end, reference, kinds[:1], counts) < 0
                    ):
                        return BAD_DEPTHS
                    at, to = end + 1, _write_pool(counts, out, to)
        out[to] = _LF
        at, to = line_end + 1, to + 1
        state[LINE] += 1
    state[WRITTEN] = to
    return FINE
