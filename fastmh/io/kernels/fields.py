"""Turning even rows of delimited text straight into columns. `tidying` reads all other rows.

The text has `WINDOW` bytes of padding at each end. A tile of rows is split first, and then read a
column at a time, so that few branches depend on the length of a field.
"""

# mypy: disable-error-code="empty-body"

import numpy as np

from fastmh.io.kernels.tidying import MARKED, QUOTE_MARK, SKIPPED, WHOLE
from fastmh.kernels.arrays import Bytes, Ints, Longs, SmallInts
from fastmh.kernels.jit.decorators import inline, kernel, primitive, subroutine
from fastmh.kernels.simd.lanes import count_ones, trailing_zeros

WINDOW = 64
PADDING = b"0" * WINDOW
# What `survey` counts.
LINES, QUOTES, SPACES, ODD = range(4)

_LF, _CR, _SPACE, _QUOTE, _HASH, _ZERO = b'\n\r "#0'
_EACH_BYTE = 0x0101010101010101
_TOP_BIT = -(1 << 63)
_MOST_DIGITS = 18
_MOST_INLINE = 12  # bytes of an Arrow string view


@primitive
def bytes_equal(text: Bytes, at: int, byte: int) -> int:
    """A bit for each of the next `WINDOW` bytes."""


@primitive
def bytes_below(text: Bytes, at: int, byte: int) -> int: ...


@primitive
def load_word(text: Bytes, at: int) -> int:
    """Eight bytes, the first of them lowest."""


@inline
def _item(array: Bytes | Ints, at: int) -> int:
    return int(np.int64(array[np.uint64(at)]))


@kernel
def survey(text: Bytes, separator: int, counts: Longs) -> None:
    """Odd are control bytes, a carriage return without its line feed, and comments."""
    lines = quotes = spaces = odd = 0
    for at in range(WINDOW, len(text) - WINDOW, WINDOW):
        feeds, returns = bytes_equal(text, at, _LF), bytes_equal(text, at, _CR)
        known = feeds | bytes_equal(text, at, separator) | returns & bytes_equal(text, at + 1, _LF)
        odd |= bytes_below(text, at, _SPACE) & ~known | feeds & bytes_equal(text, at + 1, _HASH)
        lines += count_ones(feeds)
        quotes += count_ones(bytes_equal(text, at, _QUOTE))
        spaces |= bytes_equal(text, at, _SPACE)
    counts[LINES], counts[QUOTES], counts[SPACES] = lines, quotes, spaces
    counts[ODD] = odd | (text[WINDOW] == _HASH)


@subroutine
def _find_ends(text: Bytes, separator: int, quoted: bool, wanted: int, ends: Ints) -> bool:
    """The next field ends after `ends[0]`. False if there are too few, or a quote spans lines."""
    at, found, within = ends[0] + 1, 1, 0
    while found <= wanted:
        if at >= len(text) - WINDOW:
            return False
        feeds, marks = bytes_equal(text, at, _LF), bytes_equal(text, at, separator)
        if quoted:
            inside = bytes_equal(text, at, _QUOTE)
            for power in range(6):
                inside ^= inside << (1 << power)
            inside ^= within
            if inside & feeds:
                return False
            marks, within = marks & ~inside, inside >> 63
        marks |= feeds
        total, written = found + count_ones(marks), found
        while written < total:
            for i in range(8):  # what is written past the total is overwritten
                ends[np.uint64(written + i)] = at + trailing_zeros(marks | _TOP_BIT)
                marks &= marks - 1
            written += 8
        at, found = at + WINDOW, total
    return True


@subroutine
def _trim(text: Bytes, ends: Ints, rows: int, width: int, before: Ints, after: Ints) -> int:
    """Each field without outer spaces and quotes. Return the quotes, or -1 for a blank row."""
    quotes = 0
    for row in range(rows):
        filled = 0
        for field in range(row * width, (row + 1) * width):
            start, end = _item(ends, field) + 1, _item(ends, field + 1)
            while _item(text, start) == _SPACE:
                start += 1
            while _item(text, end - 1) <= _SPACE and end > start:
                end -= 1
            if _item(text, start) == _QUOTE and _item(text, end - 1) == _QUOTE and end > start + 1:
                start, end, quotes = start + 1, end - 1, quotes + 2
            before[np.uint64(field)], after[np.uint64(field)] = start - 1, end
            filled |= end - start
        if filled == 0:
            return -1
    return quotes


@subroutine
def _read_numbers(text: Bytes, before: Ints, after: Ints, width: int, out: Longs) -> int:
    """An empty field gives -1. Return how many there are, or -1 for anything else but digits."""
    empty = faults = unusual = 0
    for row in range(len(out)):
        start, end = _item(before, row * width) + 1, _item(after, row * width)
        unusual |= end - start - 1
        out[row] = (load_word(text, start) ^ _ZERO * _EACH_BYTE) << (-8 * (end - start) & 63)
    if unusual & ~7 == 0:  # all have one to eight digits
        for row in range(len(out)):
            digits = out[row]
            faults |= digits | digits + 6 * _EACH_BYTE
            digits = (10 * digits + (digits >> 8)) & 0x00FF00FF00FF00FF
            digits = (100 * digits + (digits >> 16)) & 0x0000FFFF0000FFFF
            out[row] = 10000 * (digits & 0xFFFF) + (digits >> 32 & 0xFFFF)
    else:
        for row in range(len(out)):
            start, end = _item(before, row * width) + 1, _item(after, row * width)
            if end - start > _MOST_DIGITS:
                return -1
            number, empty = 0 if end > start else -1, empty + (end == start)
            for at in range(start, end):
                digit = _item(text, at) ^ _ZERO
                number, faults = 10 * number + digit, faults | digit | digit + 6
            out[row] = number
    return -1 if faults & ~(15 * _EACH_BYTE) else empty


@subroutine
def _read_labels(
    text: Bytes,
    bounds: tuple[Ints, Ints],
    width: int,
    marked: bool,
    views: Longs,
    long: tuple[Bytes, Longs],
) -> int:
    """Arrow's string views, two words for each. Return how many labels are empty."""
    (before, after), (store, used), empty = bounds, long, 0
    for row in range(len(views) // 2):
        start, end = _item(before, row * width) + 1, _item(after, row * width)
        mark = marked and end > start and _item(text, start - 1) == _QUOTE
        start -= mark
        size, head = end - start, load_word(text, start) ^ mark * (_QUOTE ^ QUOTE_MARK)
        empty += size == 0
        views[np.uint64(2 * row)] = size | (head & ~(-1 << 8 * min(size, 4))) << 32
        if size <= _MOST_INLINE:
            half = 4 * max(size - 4, 0)  # a shift by all 64 bits is undefined
            views[np.uint64(2 * row + 1)] = load_word(text, start + 4) & ~(-1 << half << half)
        else:
            source, target = text[start:end], store[used[0] : used[0] + size]
            for i in range(size):
                target[i] = source[i]
            target[0], views[2 * row + 1] = head & 0xFF, used[0] << 32
            used[0] += size
    return empty


@kernel
def fill_columns(
    text: Bytes,
    separator: int,
    counts: Longs,
    roles: SmallInts,
    scratch: tuple[Ints, Ints, Ints],
    out: tuple[Longs, Longs, Longs],
    long: tuple[Bytes, Longs],
) -> int:
    """Return whether every line is a row with a field for each role, and as its role needs.

    `out` has a row for each column of numbers, a row of views for each of labels, and each
    column's count of empty fields. `long` takes the labels that views do not hold, and their
    length. Each array in `scratch` has room for a tile's fields and two windows.
    """
    (ends, trimmed_before, trimmed_after), (numbers, views, empty) = scratch, out
    width, rows, quotes = len(roles), counts[LINES], 0
    tile, trims = (len(ends) - 2 * WINDOW) // width, counts[QUOTES] > 0 or counts[SPACES] != 0
    before, after = (trimmed_before, trimmed_after) if trims else (ends, ends[1:])
    ends[0] = WINDOW - 1
    stop = 0
    while stop < rows:
        first, stop = stop, min(stop + tile, rows)
        fields = (stop - first) * width
        if not _find_ends(text, separator, counts[QUOTES] > 0, fields, ends):
            return False
        for row in range(stop - first):
            end = _item(ends, (row + 1) * width)
            size = end - _item(ends, row * width) - (_item(text, end - 1) == _CR)
            if _item(text, end) != _LF or size == width:
                return False
        trimmed = _trim(text, ends, stop - first, width, before, after) if trims else 0
        if trimmed < 0:
            return False
        quotes += trimmed
        number = label = 0
        for column in range(width):
            if column == width - 1 and not trims:
                for row in range(stop - first):
                    end = _item(after, row * width + column)
                    trimmed_after[row * width] = end - (_item(text, end - 1) == _CR)
                own = before[column:], trimmed_after
            else:
                own = before[column:], after[column:]
            if roles[column] == WHOLE:
                found = _read_numbers(text, own[0], own[1], width, numbers[number, first:stop])
                if found < 0:
                    return False
                empty[column], number = empty[column] + found, number + 1
            elif roles[column] != SKIPPED:
                target, marked = views[label, 2 * first : 2 * stop], roles[column] == MARKED
                empty[column] += _read_labels(text, own, width, marked, target, long)
                label += 1
        ends[0] = ends[fields]
    return bool(quotes == counts[QUOTES])
