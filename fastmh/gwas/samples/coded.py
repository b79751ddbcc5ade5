"""Columns with few distinct values, such as thousands of diagnoses, kept as a few bits a cell."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.errors import InputError
from fastmh.kernels.arrays import Bytes

_MOST_VALUES = 65_535
_VALUES_COMPARED = 8  # more are looked up by their hash
_CELLS_AT_ONCE = 32 << 20


class CodedColumns:
    """Columns of one type. A cell's code is its value's place in `values`, whose first is null."""

    def __init__(self, table: str, names: Sequence[str], dtype: pl.DataType) -> None:
        self._table, self._places = table, {name: i for i, name in enumerate(names)}
        self.names = names
        self._as_text = dtype in (pl.Categorical, pl.Enum)
        self.values = pl.Series([None], dtype=pl.String if self._as_text else dtype)
        self._waiting: list[NDArray[Any]] = []
        self._packed: list[tuple[int, Bytes]] = []  # rows, and (columns, bits, bytes)

    def add(self, frame: pl.DataFrame) -> None:
        """The next rows."""
        cells = pl.concat([frame[name] for name in self.names], rechunk=False)
        cells = cells.cast(pl.String) if self._as_text else cells
        codes = self._encode(cells)
        if np.count_nonzero(codes) < cells.count():
            self.values = pl.concat([self.values, cells.unique()]).unique(maintain_order=True)
            if len(self.values) > _MOST_VALUES:
                name = max(self.names, key=lambda name: frame[name].n_unique())
                raise InputError(
                    f"{self._table}, column {name!r}, is quantitative: it holds thousands of "
                    "different values. These tests need cases and controls."
                )
            codes = self._encode(cells)
        self._waiting.append(codes.reshape(len(self._places), -1))
        if sum(codes.size for codes in self._waiting) >= _CELLS_AT_ONCE:
            self._pack()

    def codes(self, name: str) -> NDArray[Any]:
        self._pack()
        runs = []
        for rows, packed in self._packed:
            codes = np.zeros(rows, np.min_scalar_type(len(self.values)))
            for bit in np.unpackbits(packed[self._places[name]], axis=1, count=rows)[::-1]:
                codes += codes + bit
            runs.append(codes)
        return np.concatenate(runs)

    def _encode(self, cells: pl.Series) -> NDArray[Any]:
        """A value that is not yet known gets 0."""
        known = self.values[1:]
        if len(known) > _VALUES_COMPARED:
            numbers = pl.int_range(1, len(self.values), dtype=pl.UInt16, eager=True)
            return cells.replace_strict(known, numbers, default=0).to_numpy()
        codes = np.zeros(len(cells), np.uint8)
        for i in range(len(known)):
            codes += cells.eq_missing(known[i : i + 1]).to_numpy().view(np.uint8) * np.uint8(i + 1)
        return codes

    def _pack(self) -> None:
        if self._waiting:
            codes, self._waiting = np.hstack(self._waiting), []
            bits = range(max(int(codes.max()).bit_length(), 1))
            planes = [np.packbits(codes & (1 << bit), axis=1) for bit in bits]
            self._packed.append((codes.shape[1], np.stack(planes, axis=1)))
