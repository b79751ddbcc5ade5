"""Four columns of counts as the rows that the statistics read."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.engine.source import StartOver
from fastmh.stats.batch import kernel_dtype
from fastmh.tables import kernels


def interleaved(columns: list[pl.Series], places: kernels.Places | None = None) -> NDArray[Any]:
    """Read piece by piece as polars holds them, since joining the pieces would be one more copy."""
    if any(column.chunk_lengths() != columns[0].chunk_lengths() for column in columns):
        columns = [column.rechunk() for column in columns]
    pieces = [[piece.to_numpy() for piece in column.get_chunks()] for column in columns]
    dtype = kernel_dtype(np.result_type(*(column[0] for column in pieces)))
    cells, row = np.empty((len(columns[0]), 4), dtype), 0
    for piece in zip(*pieces, strict=True):
        a, b, c, d = (np.asarray(cell, dtype) for cell in piece)
        if places is None:
            negative = kernels.interleave(a, b, c, d, cells[row:].reshape(-1))
        else:
            negative = kernels.interleave_at((a, b, c, d), places[row:], cells)
        if negative:
            raise StartOver  # for the source to find the negative count's row
        row += len(a)
    return cells
