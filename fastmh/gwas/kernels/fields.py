"""Splitting PLINK's text files, whose fields are set off by any run of spaces and tabs."""

import numpy as np

from fastmh.kernels.arrays import Bytes, Ints
from fastmh.kernels.jit.decorators import kernel

_TAB, _LF, _CR, _SPACE = b"\t\n\r "


@kernel
def split_fields(text: Bytes, keep: int, out: Bytes, widths: Ints) -> int:
    """Copy up to `keep` fields of each line to `out`, between tabs, and return the bytes written.

    `text` ends with a line feed, and `out` is as long. `widths` gets the number of fields in each
    line; -1 for one with a control byte.
    """
    written = line = fields = 0
    inside = damaged = False
    for byte in text:
        if byte > _SPACE:
            if not inside:
                inside = True
                fields += 1
                if 1 < fields <= keep:
                    out[np.uint64(written)] = _TAB
                    written += 1
            if fields <= keep:
                out[np.uint64(written)] = byte
                written += 1
            continue
        inside = False
        if byte == _LF:
            if fields:
                out[written] = _LF
                written += 1
            widths[line] = -1 if damaged else fields
            line, fields, damaged = line + 1, 0, False
        elif byte != _SPACE and byte != _TAB and byte != _CR:
            damaged = True
    return written
