"""Splitting any delimited text into rows and fields."""

from fastmh.kernels.arrays import Bytes, Longs, SmallInts
from fastmh.kernels.jit.decorators import kernel

# ASCII's own separators, which no table holds, so tidied fields need no quotes.
FIELD_END, ROW_END = 0x1F, 0x1E
QUOTE_MARK = 0x1D

# The roles of columns. A marked label starts with `QUOTE_MARK` if it was quoted.
SKIPPED, LABEL, MARKED, WHOLE = range(4)

FINE, WRONG_WIDTH, CONTROL_BYTE, AFTER_QUOTE = range(4)

_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH = b'\t\n\r "#'


@kernel
def tidy_rows(
    text: Bytes,
    separator: int,
    roles: SmallInts,
    least: int,
    out: Bytes,
    lines: Longs,
    state: Longs,
) -> int:
    """Copy each whole row's fields that have a role to `out`, without quotes or outer spaces.

    `text` ends with a line end; a space as `separator` means runs of spaces and tabs. Blank rows
    and comments are dropped. A row needs `least` fields, and none filled past `len(roles)`. `out`
    has room for `text` and a byte per line, and `lines` gets each row's line, from 0. `state`
    gets the bytes and lines used, the bytes and rows written, and the last row's fields.
    """
    size, spaced = len(text), separator == _SPACE
    tab = _TAB if separator != _TAB else _SPACE  # the other blank
    at = line = written = rows = 0
    state[0] = state[1] = state[2] = state[3] = 0
    while at < size:
        row_start, row_line, row_out = at, line, written
        fields = filled = last_filled = 0
        hashed = text[at] == _HASH
        more = True
        while more:
            while text[at] == _SPACE or text[at] == tab:
                at += 1
            field_out = written
            if text[at] == _QUOTE and not (hashed and text[row_start + 1] == _SPACE):
                at += 1
                if fields < len(roles) and roles[fields] == MARKED and text[at] != _QUOTE:
                    out[written] = QUOTE_MARK
                    written += 1
                while at < size and not (text[at] == _QUOTE and text[at + 1] != _QUOTE):
                    byte = text[at]
                    if byte in (0, FIELD_END, ROW_END):
                        return CONTROL_BYTE
                    line += byte == _LF or (byte == _CR and at + 1 < size and text[at + 1] != _LF)
                    out[written] = byte
                    written += 1
                    at += 2 if byte == _QUOTE else 1
                if at >= size:  # the rest of the row is in the next block
                    return FINE
                at += 1
                closed = at
                while text[at] == _SPACE or text[at] == tab:
                    at += 1
                byte = text[at]
                if not (byte in (separator, _LF, _CR) or (spaced and at > closed)):
                    return AFTER_QUOTE
            else:
                byte = text[at]
                while byte != separator:
                    if byte < _SPACE:
                        if byte in (_LF, _CR) or (spaced and byte == _TAB):
                            break
                        if byte in (0, FIELD_END, ROW_END):
                            return CONTROL_BYTE
                    out[written] = byte
                    written += 1
                    at += 1
                    byte = text[at]
                while written > field_out and out[written - 1] in (_SPACE, _TAB):
                    written -= 1
                while spaced and (text[at] == _SPACE or text[at] == _TAB):
                    at += 1
            if written > field_out:
                filled += 1
                last_filled = fields
            if fields < len(roles) and roles[fields] != SKIPPED:
                out[written] = FIELD_END
                written += 1
            else:
                written = field_out
            fields += 1
            more = text[at] != _LF and text[at] != _CR
            at += more and not spaced
        at += 2 if text[at] == _CR and at + 1 < size and text[at + 1] == _LF else 1
        line += 1
        fits = fields >= least and last_filled < len(roles)
        remark = hashed and text[row_start + 1] == _SPACE and (filled == 1 or not fits)
        if filled == 0 or remark or (hashed and fields == 1 and not fits):
            written = row_out
        elif fits:
            out[written] = ROW_END
            written += 1
            lines[rows] = row_line
            rows += 1
        else:
            state[4] = fields
            return WRONG_WIDTH
        state[0], state[1], state[2], state[3] = at, line, written, rows
    return FINE
