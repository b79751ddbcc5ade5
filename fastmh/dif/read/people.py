"""What is known of each person: group, booklet, matching value and weight."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.dif.kernels.codes import code_rows
from fastmh.dif.read.labels import Spellings, as_text, recode, value_labels
from fastmh.dif.scoring.names import Choice, ItemNames
from fastmh.dif.scoring.rules import Codes
from fastmh.dif.scoring.values import as_number
from fastmh.errors import InputError
from fastmh.io.files.input import natural_order
from fastmh.io.read.columnar import FrameTable, from_pandas
from fastmh.io.read.labels import names_nothing
from fastmh.io.read.numbers import NumberParser, is_missing
from fastmh.io.read.table import Chunk, ReadOptions, Table
from fastmh.kernels.arrays import Floats, Ints, Longs
from fastmh.notices import Notices

_LABELS = ("group", "booklet")
_FEW_LABELS = 8


@dataclass(frozen=True)
class PersonRoles:
    """Each role's column or vector. Where there are several of a kind, a role is like group:sex."""

    given: dict[str, Any]
    replicates: Choice | None = None  # the columns of replicate weights, until they are found
    match_codes: Codes = frozenset()  # that stand for no matching value

    @classmethod
    def of(cls, given: dict[str, Any], replicates: Any, match_codes: Codes) -> PersonRoles:
        """`replicates` name columns, or are a matrix or frame with a column for each."""
        if len(getattr(replicates, "shape", ())) != 2:
            return cls(given, replicates, match_codes)
        vectors = {f"replicate:{i}": x for i, x in enumerate(np.asarray(replicates).T)}
        return cls(given | vectors, None, match_codes)

    @property
    def columns(self) -> dict[str, str]:
        return {role: given for role, given in self.given.items() if isinstance(given, str)}

    @property
    def vectors(self) -> dict[str, Any]:
        return {role: given for role, given in self.given.items() if not isinstance(given, str)}

    def among(self, table: Table) -> PersonRoles:
        """With a role for each of the table's columns of replicate weights."""
        taken = {table.position(name) for name in self.columns.values() if table.has(name)}
        names = [name for place, name in enumerate(table.columns) if place not in taken]
        places = ItemNames(names, table.name).pick(self.replicates, "replicate_weights")
        found = {f"replicate:{i}": names[place] for i, place in enumerate(places)}
        return replace(self, given=self.given | found, replicates=None)

    def split(self, table: Table) -> tuple[PersonRoles, PersonRoles]:
        """The roles whose columns a table has, and the rest."""
        own = {role: name for role, name in self.columns.items() if table.has(name)}
        rest = {role: given for role, given in self.given.items() if role not in own}
        return replace(self, given=own), replace(self, given=rest)


def kind_of_role(role: str) -> str:
    return role.partition(":")[0]


@dataclass(frozen=True)
class Labelled:
    codes: Ints  # -1 for none
    spellings: list[list[str]]  # of each code
    stored: Mapping[str, str] = field(default_factory=dict)  # a file's labels, by its own codes

    @cached_property
    def names(self) -> list[str]:
        return [" ".join(spellings[0].split()) for spellings in self.spellings]

    @cached_property
    def real(self) -> list[int]:
        """The codes that do not spell a missing value, in an order that the rows do not affect."""
        codes = list(range(len(self.names)))
        if not all(map(str.isdigit, self.names)):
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

    @property
    def groups(self) -> list[Labelled]:
        return [found for role, found in self.labels.items() if kind_of_role(role) == "group"]

    @cached_property
    def weights(self) -> Floats | None:
        """By person: the weight, and then any replicate weights."""
        replicates = [x for role, x in self.numbers.items() if kind_of_role(role) == "replicate"]
        if "weights" not in self.numbers:
            return None
        return np.column_stack([self.numbers["weights"], *replicates])

    def take(self, rows: Longs) -> People:
        """Nothing is known of row -1."""
        labels = {
            r: replace(x, codes=np.append(x.codes, np.int32(-1))[rows])
            for r, x in self.labels.items()
        }
        return People(
            labels, {role: np.append(x, np.nan)[rows] for role, x in self.numbers.items()}
        )


class PersonColumns:
    """Reads the columns that describe people, given by role."""

    def __init__(
        self, tables: Sequence[Table], columns: dict[str, str], match_codes: Codes = frozenset()
    ) -> None:
        self.columns, first = columns, tables[0]
        self._words = [code for code in match_codes if as_number(code) is None]
        self.coders = {
            role: Spellings(table.dtype(name) for table in tables)
            for role, name in columns.items()
            if kind_of_role(role) in _LABELS
            or (role == "match" and _holds_text(first, name, self._words))
        }
        self._stored = {role: value_labels(first, columns[role]) for role in self.coders}
        self.labels = [columns[role] for role in self.coders]
        # A code such as M among numbers is taken out before they are parsed.
        self._parser = None
        match = columns.get("match") if "match" not in self.coders else None
        if match and self._words and first.dtype(match) == pl.String:
            self._parser, self.labels = NumberParser(None), [*self.labels, match]
        self.numbers = [
            name
            for role, name in columns.items()
            if role not in self.coders and not (self._parser and role == "match")
        ]

    def values(self, chunk: Chunk, role: str) -> NDArray[Any]:
        """Codes with -1 for none, or numbers with NaN."""
        name = self.columns[role]
        if role == "match" and self._words and (self._parser or role in self.coders):
            is_code = pl.col(name).cast(pl.String).str.strip_chars().str.to_lowercase()
            blanked = pl.when(~is_code.is_in(self._words)).then(name)
            chunk = chunk.with_frame(chunk.frame.select(blanked))
            chunk = self._parser.parse(chunk, [name]) if self._parser else chunk
        if role in self.coders:
            return self.coders[role].encode(chunk.frame[name])
        values = chunk.frame[name].cast(pl.Float64).to_numpy()
        bad = np.isinf(values) | ((values < 0) & (role != "match"))
        if bad.any():
            row, what = int(bad.argmax()), "matching value" if role == "match" else "weight"
            raise chunk.fault(row, name, f"{values[row]:g} cannot be a {what}.")
        return values

    def finish(self, values: dict[str, NDArray[Any]], people: People) -> None:
        for role, found in values.items():
            if role in self.coders:
                codes = found.astype(np.int32, copy=False)
                people.labels[role] = Labelled(
                    codes, self.coders[role].spellings, self._stored[role]
                )
            else:
                people.numbers[role] = found


def _holds_text(table: Table, name: str, codes: list[str]) -> bool:
    """Whether a column starts with labels, none of which is a number."""
    if table.dtype(name).is_numeric() or _has_labelled_numbers(table, name):
        return False
    if table.dtype(name) not in (pl.String, pl.Categorical, pl.Enum):
        return True
    for chunk in table.read([name], [], Notices()):
        text = as_text(chunk.frame[name]).to_frame().filter(~is_missing(pl.first())).to_series()
        words = text.str.to_lowercase()
        if len(words := words.filter(~words.is_in(codes)).head(1000)):
            return all(word in ("true", "false") or as_number(word) is None for word in words)
    return False


def _has_labelled_numbers(table: Table, name: str) -> bool:
    return any(as_number(code) is not None for code in value_labels(table, name))


def add_vectors(roles: PersonRoles, count: int, people: People, notices: Notices) -> None:
    """The roles that were given as a value for each of `count` people."""
    for role, vector in roles.vectors.items():
        kind = kind_of_role(role)
        if not hasattr(vector, "__len__"):
            raise InputError(f"{kind} must have a value for each person, not be {vector!r}.")
        if getattr(vector, "ndim", 1) != 1:
            raise InputError(f"{kind} must be a vector, with one value for each person.")
        if len(vector) != count:
            advice = " For several grouping variables, give a list of references too."
            raise InputError(
                f"{kind} has {len(vector):,} values, but there are {count:,} people."
                + (advice if role == "group" and isinstance(vector, list | tuple) else "")
            )
        if kind in _LABELS:
            quickly = _few_strings(vector) or _two_numbers(vector)
            people.labels[role] = quickly or _labelled(_as_column(role, vector))
            continue
        table = FrameTable(_as_column(role, vector).to_frame(), "the arguments", ReadOptions())
        reader = PersonColumns([table], {role: role}, roles.match_codes)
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


def _two_numbers(vector: Any) -> Labelled | None:
    """A shortcut for groups coded 0 and 1, or 1 and 2."""
    if type(vector) is not np.ndarray or vector.dtype.kind not in "iu" or not len(vector):
        return None
    low, high = vector.min(), vector.max()
    if int(high) - int(low) != 1:
        return None
    return Labelled((vector != low).astype(np.int32), [[str(low)], [str(high)]])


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
