"""A user's table, whatever holds it, read a chunk of rows at a time."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

QUOTED = "\x1d"  # as the kernels write it


@dataclass(frozen=True)
class ReadOptions:
    """What a user may state about a file where it cannot be told from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")


@dataclass(frozen=True)
class Chunk:
    frame: pl.DataFrame
    table: str
    unit: str  # "line" or "row"
    numbers: Sequence[int]  # each row's line or row in the table, from 1
    progress: float  # the share of the table that is read

    def place(self, row: int) -> str:
        return f"{self.table}, {self.unit} {self.numbers[row]:,}"

    def fault(self, row: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.place(row)}, column {column!r}: {cause}")

    def with_frame(self, frame: pl.DataFrame) -> Chunk:
        return replace(self, frame=frame)


class Table(ABC):
    name: str
    columns: list[str]  # "" for one without a name
    file: InputFile | None
    height: int | None = None  # where it is known without reading
    seekable = False  # whether `between` works, and reads only what it gives
    declares_text = False  # whether it has its own missing value, so that "NA" is only text

    @property
    def stored_types(self) -> dict[str, pl.DataType]:
        """Of all columns, found without reading any. Text has none."""
        return {}

    @abstractmethod
    def dtype(self, column: str) -> pl.DataType:
        """The type in which `read` gives a column of labels."""

    @abstractmethod
    def read(
        self, labels: Sequence[str], numbers: Sequence[str], notices: Notices
    ) -> Iterator[Chunk]:
        """The named columns, labels first. Labels are as stored; a missing value is null."""

    def between(self, start: int, stop: int) -> Table:
        """These rows, counting from 0, which keep their numbers in messages."""
        raise NotImplementedError

    def head(self, rows: int) -> Table:
        """A table whose first chunk is cheap, and has these rows if they are of usual length."""
        return self

    def marking_quotes(self, columns: Sequence[str]) -> Table:
        """The same table, but quoted text in these columns starts with `QUOTED`."""
        return self

    def require_flat(self, numbers: Sequence[str]) -> None:
        """`read` also gives lists of numbers, which few callers can use."""
        for name in numbers:
            if (dtype := self.dtype(name)).is_nested():
                raise InputError(
                    f"{self.name}, column {name!r}: its type is {dtype}, not a number."
                )

    def has(self, column: str) -> bool:
        return bool(self._matches(column))

    def position(self, column: str) -> int:
        """Where a column is. Letter case and outer spaces count only if they must."""
        matches = self._matches(column)
        if len(matches) > 1:
            places = " and ".join(str(match + 1) for match in matches[:3])
            raise InputError(
                f"{self.name}: columns {places} are each named {column!r}. Rename all but one."
            )
        if not matches:
            names = quote_some([name for name in self.columns if name], 30)
            raise InputError(f"{self.name} has no column {column!r}. Its columns are {names}.")
        return matches[0]

    def positions(self, columns: Sequence[str]) -> list[int]:
        positions = [self.position(column) for column in columns]
        if len(set(positions)) < len(positions):
            twice = next(place for place in positions if positions.count(place) > 1)
            raise InputError(
                f"{self.name}: the column {self.columns[twice]!r} is named for two purposes."
            )
        return positions

    def _matches(self, column: str) -> list[int]:
        exact, folded = self._places
        return exact.get(column) or folded.get(fold_name(column), [])

    @functools.cached_property
    def _places(self) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        exact: dict[str, list[int]] = {}
        folded: dict[str, list[int]] = {}
        for i, name in enumerate(self.columns):
            exact.setdefault(name, []).append(i)
            folded.setdefault(fold_name(name), []).append(i)
        return exact, folded


def concat(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Chunks end to end. One's numbers may be integers and the next one's floats."""
    types = zip(frames[0].columns, *(frame.dtypes for frame in frames), strict=True)
    if mixed := {name: pl.Float64 for name, *kinds in types if len(set(kinds)) > 1}:
        frames = [frame.cast(mixed) for frame in frames]
    return functools.reduce(pl.DataFrame.vstack, frames)


def common_type(types: Sequence[pl.DataType]) -> pl.DataType | None:
    """One that holds the labels of all these types and keeps equal ones equal, if any does."""
    types = [dtype for dtype in types if dtype != pl.Null] or types
    first = types[0]
    if all(dtype == first for dtype in types):
        return first
    if all(dtype.is_integer() for dtype in types):
        return pl.Int128() if pl.UInt64 in types or pl.Int128 in types else pl.Int64()
    if all(dtype == pl.Duration for dtype in types):
        return pl.Duration("ns")
    if isinstance(first, pl.Datetime):
        finest = pl.Datetime("ns", first.time_zone)
        zones = {getattr(dtype, "time_zone", "") for dtype in types}
        return finest if zones == {first.time_zone} else None
    if len(orders := [x.categories.to_list() for x in types if isinstance(x, pl.Enum)]) == len(
        types
    ):
        widest = max(orders, key=len)
        if all([x for x in widest if x in own] == list(own) for own in map(dict.fromkeys, orders)):
            return pl.Enum(widest)
    return pl.String() if all(x in (pl.String, pl.Categorical, pl.Enum) for x in types) else None


def as_names(given: str | Iterable[str] | None) -> tuple[str, ...]:
    """One column's name, several or none, as a tuple."""
    if given is None:
        return ()
    names = (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"Columns are chosen by their names, not by {given!r}.")
    return names


def fold_name(name: str) -> str:
    return name.lstrip("#").strip().casefold()


def quote_some(values: Sequence[object], most: int = 10) -> str:
    shown = ", ".join(map(quote, values[:most]))
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")


def quote(value: object) -> str:
    """A value for a message: short, and with control characters shown."""
    if not isinstance(value, str):
        return str(value)
    return repr(value if len(value) <= 60 else value[:57] + "...")
