"""Parsing the lines of a sync file. Only the strict form is read here; `dialects` mends others."""

# mypy: disable-error-code="empty-body"

import numpy as np

from fastmh.kernels.arrays import Bytes, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel, primitive

BASES = "ATCG"
DELETIONS = 5
KINDS = 6  # of count in a pool: the bases, N and deletions
COUNT_DIGITS, POSITION_DIGITS = 9, 18
SHORT_POOL_REACH = 32

# The columns of `sites`: a line's first byte and its last field's end, its position, and its run
# of lines on one chromosome.
START, END, POSITION, RUN = range(4)
SITE_FIELDS = 4
# The entries of `state`.
AT, LINES, ROWS, RUNS = range(4)
STATE_SIZE = 4

_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _DASH, _DOT, _ZERO, _COLON = b'\t\n\r "#-.0:'
_BYTE_ORDER_MARK = 0xEF
_BAD = -1  # in place of where a field ends


@primitive
def parse_short_pool(text: Bytes, at: int, counts: Ints) -> int:
    """Where a pool ends, if its counts have up to three digits; else -1. It has no branches.

    `text` must have `SHORT_POOL_REACH` bytes from `at`, and four before it that end with a tab.
    """


@inline
def _byte(text: Bytes, at: int) -> int:
    return int(text[np.uint64(at)])


@inline
def _number(text: Bytes, at: int, most_digits: int) -> tuple[int, int]:
    """A whole number, and where it ends."""
    start, number, digit = at, 0, _byte(text, at) - _ZERO
    while np.uint64(digit) <= np.uint64(9):
        number, at = 10 * number + digit, at + 1
        digit = _byte(text, at) - _ZERO
    return number, at if (at > start) & (at - start <= most_digits) else _BAD


@inline
def _word_end(text: Bytes, at: int, banned: int) -> int:
    start, byte = at, _byte(text, at)
    while (byte > _SPACE) & (byte != _QUOTE) & (byte != banned):
        at += 1
        byte = _byte(text, at)
    return at if (at > start) & (byte == _TAB) else _BAD


@inline
def _empty_pool_end(text: Bytes, at: int) -> int:
    """A dash is a pool without reads, and a dot for each count a masked one."""
    if _byte(text, at) == _DASH:
        return at + 1
    for i in range(2 * KINDS - 1):
        if _byte(text, at + i) != (_COLON if i & 1 else _DOT):
            return _BAD
    return at + 2 * KINDS - 1


@inline
def _parse_pool(text: Bytes, at: int, counts: Ints, row: int, pool: int) -> int:
    if at + SHORT_POOL_REACH <= len(text):
        end = parse_short_pool(text, at, counts[np.uint64(row), np.uint64(pool)])
        if end != _BAD:
            return end
    if _byte(text, at) < _ZERO:
        for kind in range(KINDS):
            counts[row, pool, kind] = 0
        return _empty_pool_end(text, at)
    for kind in range(KINDS):
        counts[row, pool, kind], at = _number(text, at + (kind > 0), COUNT_DIGITS)
        if at == _BAD or (kind < KINDS - 1 and _byte(text, at) != _COLON):
            return _BAD
    return at


@inline
def _parse_site(text: Bytes, at: int, counts: Ints, sites: Longs, row: int) -> int:
    """What follows the chromosome's tab. Returns the end of the last pool."""
    sites[row, POSITION], at = _number(text, at, POSITION_DIGITS)
    if at == _BAD or _byte(text, at) != _TAB:
        return _BAD
    at = _word_end(text, at + 1, _COLON)  # the reference base, which a pool must not pass for
    for pool in range(counts.shape[1]):
        if at == _BAD or _byte(text, at) != _TAB:
            return _BAD
        at = _parse_pool(text, at + 1, counts, row, pool)
    return at


@inline
def _next_line(text: Bytes, at: int) -> int:
    at += _byte(text, at) == _CR
    return at + 1 if _byte(text, at) == _LF else _BAD


@inline
def _repeats_name(text: Bytes, at: int, earlier: int) -> int:
    """Where the word at `at` ends, if it is the one at `earlier`."""
    while _byte(text, at) == _byte(text, earlier):
        if _byte(text, at) == _TAB:
            return at
        at, earlier = at + 1, earlier + 1
    return _BAD


@kernel
def parse_sites(text: Bytes, counts: Ints, sites: Longs, names: Longs, state: Longs) -> bool:
    """Whether all of `text`, which ends with a line feed, could be read. Empty lines are skipped.

    `counts` is (rows, pools, KINDS) and `sites` (rows, SITE_FIELDS), with a row to spare. `names`
    gets the start and end of each run's chromosome. After a fault, `state` tells of its line.
    """
    at = lines = row = runs = 0
    while at < len(text):
        end = _next_line(text, at)
        if end == _BAD:
            name_end = _repeats_name(text, at, names[runs - 1, 0]) if runs else _BAD
            if name_end == _BAD:
                name_end = _word_end(text, at, _QUOTE)
                if name_end == _BAD or _byte(text, at) in (_HASH, _BYTE_ORDER_MARK):
                    break
                names[runs, 0], names[runs, 1] = at, name_end
                runs += 1
            end = _parse_site(text, name_end + 1, counts, sites, row)
            sites[row, START], sites[row, END], sites[row, RUN] = at, end, runs - 1
            end = _BAD if end == _BAD else _next_line(text, end)
            if end == _BAD:
                break
            row += 1
        at, lines = end, lines + 1
    state[AT], state[LINES], state[ROWS], state[RUNS] = at, lines, row, runs
    return at == len(text)
