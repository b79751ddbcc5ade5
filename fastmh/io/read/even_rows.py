"""The fast way from a block of text to a frame, which any thread may take for any block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from fastmh.io.kernels import fields
from fastmh.io.kernels.tidying import SKIPPED, WHOLE
from fastmh.kernels.arrays import Flags, Longs, SmallInts

_FIELDS_IN_A_TILE = 4096
_LEAST_ROWS_IN_A_TILE = 16


def parse_even_rows(
    pieces: Sequence[bytes | memoryview], separator: str, roles: SmallInts, names: Sequence[str]
) -> pl.DataFrame | None:
    """None unless each line is one whole row. `names` are those of the columns with a role."""
    import pyarrow

    def allocate(*shape: int) -> Longs:
        """Arrow's pool reuses its memory, where NumPy would touch new pages for each block."""
        room = pyarrow.allocate_buffer(8 * int(np.prod(shape)))
        buffers.append(room)
        return np.frombuffer(room, np.int64).reshape(shape)

    buffers: list[Any] = []
    padded = [np.frombuffer(x, np.uint8) for x in (fields.PADDING, *pieces, fields.PADDING)]
    size, counts = sum(map(len, padded)), np.empty(4, np.int64)
    text = np.concatenate(padded, out=allocate(size // 8 + 1).view(np.uint8)[:size])
    fields.survey(text, ord(separator), counts)
    rows, used = int(counts[fields.LINES]), np.flatnonzero(roles != SKIPPED)
    if counts[fields.ODD] or not 0 < rows * len(roles) < size:
        return None
    whole = int(np.count_nonzero(roles == WHOLE))
    numbers, views = allocate(whole, rows), allocate(len(used) - whole, 2 * rows)
    tile = max(_FIELDS_IN_A_TILE, min(rows, _LEAST_ROWS_IN_A_TILE) * len(roles))
    ends, before, after = np.empty((3, tile + 2 * fields.WINDOW), np.int32)
    empty, long, length = (
        np.zeros(len(roles), np.int64),
        np.empty(size, np.uint8),
        np.zeros(1, np.int64),
    )
    out, scratch = (numbers, views, empty), (ends, before, after)
    if not fields.fill_columns(text, ord(separator), counts, roles, scratch, out, (long, length)):
        return None
    allocate(int(length[0]) // 8 + 1).view(np.uint8)[: length[0]] = long[: length[0]]
    _, number_bytes, view_bytes, long_bytes = buffers

    def validity(filled: Flags) -> Any:
        return pyarrow.py_buffer(np.packbits(filled, bitorder="little"))

    arrays, number, label = [], 0, 0
    for column in used:
        if roles[column] == WHOLE:
            valid = validity(numbers[number] >= 0) if empty[column] else None
            kind, own = pyarrow.int64(), [number_bytes.slice(8 * rows * number, 8 * rows)]
            number += 1
        else:
            valid = validity(views[label, ::2] != 0) if empty[column] else None
            kind, own = pyarrow.string_view(), [view_bytes.slice(16 * rows * label, 16 * rows)]
            own, label = [*own, long_bytes.slice(0, length[0])], label + 1
        arrays.append(pyarrow.Array.from_buffers(kind, rows, [valid, *own], int(empty[column])))
    return pl.DataFrame(pyarrow.RecordBatch.from_arrays(arrays, list(names)))
