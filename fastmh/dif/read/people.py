"""What is known of each person: group, booklet, matching value and weight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.dif.kernels.codes import code_rows
from fastmh.dif.read.labels import Spellings, as_text, has_value_labels, recode
from fastmh.dif.read.scoring import as_number
from fastmh.errors import InputError
from fastmh.io.files.input import natural_order
from fastmh.io.read.columnar import FrameTable, from_pandas
from fastmh.io.read.labels import names_nothing
from fastmh.io.read.numbers import is_missing
from fastmh.io.read.table import Chunk, ReadOptions, Table
from fastmh.kernels.arrays import Floats, Ints
from fastmh.notices import Notices

_LABELS = ("group", "booklet")
_FEW_LABELS = 8


@dataclass(frozen=True)
class Labelled:
    codes: Ints  # -1 for none
    spellings: list[list[str]]  # of each code

    @cached_property
    def names(self) -> list[str]:
        return [" ".join(spellings[0].split()) for spellings in self.spellings]

    @cached_property
    def real(self) -> list[int]:
        """The codes that do not spell a missing value, in an order that the rows do not affect."""
        codes = (~names_nothing(pl.Series(self.names, dtype=pl.String))).arg_true().to_list()
        return sorted(codes, key=lambda code: natural_order(self.names[code].casefold()))

    def places_among(self, chosen: list[int]) -> Ints:
        """Where each person's code is in `chosen`, or -1."""
        if chosen == list(range(len(self.spellings))):
            return self.codes
        places = np.full(len(self.spellings), -1)
        places[chosen] = np.arange(len(chosen))
        return recode(self.codes, places)


@dataclass
class People:
    """By role: the group and booklet are labels, weights are numbers, and match may be either."""

    labels: dict[str, Labelled] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)


class PersonColumns:
    """Reads the columns that describe people, given by role."""

    def __init__(self, tables: Sequence[Table], columns: dict[str, str]) -> None:
        self.columns = columns
        self.coders = {
            role: Spellings(table.dtype(name) for table in tables)
            for role, name in columns.items()
            if role in _LABELS or (role == "match" and _holds_text(tables[0], name))
        }
        self.labels = [columns[role] for role in self.coders]
        self.numbers = [name for role, name in columns.items() if role not in self.coders]

    def values(self, chunk: Chunk, role: str) -> NDArray[Any]:
        """Codes with -1 for none, or numbers with NaN."""
        name = self.columns[role]
        if role in self.coders:
            return self.coders[role].encode(chunk.frame[name])
        values = chunk.frame[name].cast(pl.Float64).to_numpy()
        bad = np.isinf(values) | ((values < 0) & (role == "weights"))
        if bad.any():
            row, what = int(bad.argmax()), "weight" if role == "weights" else "matching value"
            raise chunk.fault(row, name, f"{values[row]:g} cannot be a {what}.")
        return values

    def finish(self, values: dict[str, NDArray[Any]], people: People) -> None:
        for role, found in values.items():
            if role in self.coders:
                codes = found.astype(np.int32, copy=False)
                people.labels[role] = Labelled(codes, self.coders[role].spellings)
            else:
                people.numbers[role] = found


def _holds_text(table: Table, name: str) -> bool:
    """Whether a column starts with labels, none of which is a number."""
    if table.dtype(name).is_numeric() or has_value_labels(table, name):
        return False
    if table.dtype(name) not in (pl.String, pl.Categorical, pl.Enum):
        return True
    for chunk in table.read([name], [], Notices()):
        text = as_text(chunk.frame[name]).to_frame().filter(~is_missing(pl.first())).to_series()
        if len(text):
            words = text.head(1000).str.to_lowercase()
            return all(word in ("true", "false") or as_number(word) is None for word in words)
    return False


def add_vectors(vectors: dict[str, Any], count: int, people: People, notices: Notices) -> None:
    """Roles that were given as a value for each of `count` people."""
    for role, vector in vectors.items():
        if isinstance(vector, str) or not hasattr(vector, "__len__"):
            raise InputError(f"{role} must have a value for each person, not be {vector!r}.")
        if getattr(vector, "ndim", 1) != 1:
            raise InputError(f"{role} must be a vector, with one value for each person.")
        if len(vector) != count:
            raise InputError(f"{role} has {len(vector):,} values, but there are {count:,} people.")
        if role in _LABELS:
            people.labels[role] = _few_strings(vector) or _labelled(_as_column(role, vector))
            continue
        table = FrameTable(_as_column(role, vector).to_frame(), "the arguments", ReadOptions())
        reader = PersonColumns([table], {role: role})
        chunks = table.read(reader.labels, reader.numbers, notices)
        reader.finish({role: np.concatenate([reader.values(c, role) for c in chunks])}, people)


def _labelled(column: pl.Series) -> Labelled:
    coder = Spellings([column.dtype])
    return Labelled(coder.encode(column), coder.spellings)


def _few_strings(vector: Any) -> Labelled | None:
    """A shortcut for NumPy's fixed-width text, which is slow to turn into a column."""
    if type(vector) is not np.ndarray or vector.dtype.kind != "U" or not vector.nbytes:
        return None
    rows = np.ascontiguousarray(vector).view(np.uint32).reshape(len(vector), -1)
    firsts, codes = np.empty(_FEW_LABELS, np.int64), np.empty(len(vector), np.int32)
    kinds = code_rows(rows, firsts, codes)
    if kinds < 0:
        return None
    found = _labelled(pl.Series(vector[firsts[:kinds]].tolist()))
    return Labelled(
        codes if len(found.spellings) == kinds else recode(codes, found.codes), found.spellings
    )


def _as_column(role: str, vector: Any) -> pl.Series:
    if isinstance(vector, pl.Series):
        return vector.alias(role)
    if hasattr(vector, "to_frame"):
        return from_pandas(vector.to_frame(role).reset_index(drop=True), role)[role]
    if type(vector) is np.ndarray and vector.dtype.kind in "biuf":
        return pl.Series(role, vector.astype(vector.dtype.newbyteorder("="), copy=False))
    if hasattr(vector, "__arrow_c_array__") or hasattr(vector, "__arrow_c_stream__"):
        return pl.Series(role, vector)
    return column_of_objects(role, vector.tolist() if hasattr(vector, "tolist") else list(vector))


def column_of_objects(name: str, values: list[Any]) -> pl.Series:
    """Python values as a column, which is text unless they are all of one type."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds in ({str}, {int}, {float}, {bool}):
        return pl.Series(name, values)
    return pl.Series(name, list(map(_object_text, values)), pl.String)


def _object_text(value: object) -> str | None:
    if isinstance(value, float | np.floating):
        return None if np.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if value is None else str(value)
