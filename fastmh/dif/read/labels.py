"""Labels to codes, a chunk at a time."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastmh.dif.kernels.codes import look_up
from fastmh.errors import InputError
from fastmh.io.read.labels import fold
from fastmh.io.read.statistical import StatisticalTable
from fastmh.io.read.table import Table
from fastmh.kernels.arrays import Ints
from fastmh.kernels.numbering import Numbering


class Dictionary:
    """Numbers a column's labels in the order of their first appearance. Null is -1."""

    def __init__(self, dtypes: Iterable[pl.DataType]) -> None:
        narrow = [kind.is_integer() and kind not in _TOO_WIDE for kind in dtypes]
        self._categories = None if all(narrow) else pl.Categories.random()
        self._numbering = Numbering()
        self._keepsake: pl.Series | None = None

    def __len__(self) -> int:
        return len(self._numbering.keys)

    def encode(self, column: pl.Series) -> Ints:
        if self._categories is not None:
            column = as_text(column).cast(pl.Categorical(self._categories))
            self._keepsake = column.clear()  # polars forgets categories that no column uses
            column = column.cat.physical()
        if not column.has_nulls():
            return self._numbering.of(column.to_numpy())
        codes = np.full(len(column), -1, np.int32)
        codes[column.is_not_null().to_numpy()] = self._numbering.of(column.drop_nulls().to_numpy())
        return codes

    def labels(self, start: int = 0) -> pl.Series:
        """The text of the codes from `start` on."""
        keys = pl.Series(self._numbering.keys[start:])
        if self._categories is None or keys.is_empty():
            return keys.cast(pl.String)
        return self._categories.to_series().gather(keys)


_TOO_WIDE = (pl.UInt64, pl.Int128, pl.UInt128)


class Spellings:
    """Numbers labels, giving one code to those that are only typed differently."""

    def __init__(self, dtypes: Iterable[pl.DataType]) -> None:
        self._dictionary = Dictionary(dtypes)
        self._codes: dict[str, int] = {}
        self._merged: list[int] = []
        self.spellings: list[list[str]] = []  # of each code

    def encode(self, column: pl.Series) -> Ints:
        codes = self._dictionary.encode(column)
        new = self._dictionary.labels(len(self._merged))
        for label, folded in zip(new, comparable(new), strict=True):
            code = self._codes.setdefault(folded, len(self._codes))
            if code == len(self.spellings):
                self.spellings.append([])
            self.spellings[code].append(label)
            self._merged.append(code)
        if len(self._merged) == len(self.spellings):
            return codes
        return recode(codes, self._merged)


def labels_of(codes: Ints, dictionary: Dictionary) -> pl.Series:
    return dictionary.labels().gather(pl.Series(codes).replace(-1, None))


def recode(codes: Ints, new_codes: ArrayLike, absent: int = -1) -> Ints:
    """Each code's entry in `new_codes`, and `absent` for -1."""
    out = np.empty_like(codes)
    look_up(codes, np.append(new_codes, absent).astype(np.int32), out)
    return out


def comparable(labels: pl.Series) -> pl.Series:
    """One spelling for 'Male' and 'male ', and for 1 and 1.0."""
    return fold(labels).str.replace(r"^(-?\d+)[.,]0+$", "$1")


def value_labels(table: Table, name: str) -> dict[str, str]:
    """The words that an SPSS, Stata or SAS file attaches to a column's codes."""
    return table.value_labels(name) if isinstance(table, StatisticalTable) else {}


def as_text(column: pl.Series) -> pl.Series:
    """Labels as text. A whole float has no decimals: a missing value makes floats of 1 and 2."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
        raise InputError(f"{column.name!r} holds values of type {column.dtype}, not labels.")
    if column.dtype == pl.Duration:
        return column.dt.to_string()
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)
