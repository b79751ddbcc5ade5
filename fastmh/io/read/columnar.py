"""Tables whose columns have types: Parquet, Arrow and data frames."""

from __future__ import annotations

import contextlib
import copy
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.io.read.numbers import NumberParser
from fastmh.io.read.table import Chunk, ReadOptions, Table
from fastmh.notices import Notices

CHUNK_ROWS = 500_000


class FrameTable(Table):
    """Anything that polars can scan."""

    # For a sheet or a labelled file: the same cells as numbers where they are stored as such,
    # and each row's number there.
    stored_numbers: pl.DataFrame | None = None
    row_numbers: Sequence[int] | None = None

    def __init__(
        self,
        frame: pl.DataFrame | pl.LazyFrame,
        name: str,
        options: ReadOptions,
        file: InputFile | None = None,
        height: int | None = None,
    ) -> None:
        self.height = frame.height if isinstance(frame, pl.DataFrame) else height
        self.name, self.file = name, file
        self._frame, self._options = frame, options
        with self._blaming_file():
            schema = frame.collect_schema()
        self.columns, self._dtypes = schema.names(), schema.dtypes()

    def dtype(self, column: str) -> pl.DataType:
        return self._dtypes[self.position(column)]

    def read(
        self, labels: Sequence[str], numbers: Sequence[str], notices: Notices
    ) -> Iterator[Chunk]:
        wanted = [*labels, *numbers]
        stored = self.positions(wanted)
        selected = [pl.nth(place).alias(name) for place, name in zip(stored, wanted, strict=True)]
        casts = {name: kind for name in numbers if (kind := self._number_type(name)) is not None}
        as_text = [name for name, kind in casts.items() if kind == pl.String]
        parser = NumberParser(self._options.decimal)
        width = sum(values_per_row(self.dtype(name)) for name in wanted)
        start = 0
        for frame in self._frames(selected, max(1, CHUNK_ROWS * 8 // max(width, 8))):
            chunk = self._chunk(frame.cast(casts) if casts else frame, start)  # type: ignore[arg-type]
            yield self._parse(chunk, as_text, start, parser) if as_text else chunk
            start += frame.height

    def between(self, start: int, stop: int) -> Table:
        part = copy.copy(self)
        part._frame, part.height = self._frame.slice(start, stop - start), stop - start
        part.row_numbers = range(start + 1, stop + 1)
        return part

    def _parse(self, chunk: Chunk, columns: list[str], start: int, parser: NumberParser) -> Chunk:
        if self.stored_numbers is None:
            return parser.parse(chunk, columns)
        # Only the cells that are not stored as numbers are read as text.
        frame, stored = chunk.frame, self.stored_numbers.slice(start, chunk.frame.height)
        known = {n: s for n in columns if (s := stored[:, self.position(n)]).dtype.is_numeric()}
        text = frame.with_columns(frame[n].set(s.is_not_null(), None) for n, s in known.items())
        frame = parser.parse(chunk.with_frame(text), columns).frame
        return chunk.with_frame(frame.with_columns(frame[n].fill_null(s) for n, s in known.items()))

    def _frames(self, selected: list[pl.Expr], rows: int) -> Iterator[pl.DataFrame]:
        if isinstance(self._frame, pl.DataFrame):
            yield from self._frame.select(selected).iter_slices(rows)
            return
        with self._blaming_file():
            yield from filter(len, self._frame.select(selected).collect_batches(chunk_size=rows))

    def _chunk(self, frame: pl.DataFrame, start: int) -> Chunk:
        progress = (start + frame.height) / self.height if self.height else 0.0
        numbers = (self.row_numbers or range(1, start + frame.height + 1))[
            start : start + frame.height
        ]
        return Chunk(frame, self.name, "row", numbers, progress)

    def _number_type(self, column: str) -> pl.DataType | None:
        """What a column must be cast to on its way to numbers, if anything."""
        dtype = self.dtype(column)
        if dtype in (pl.Int128, pl.UInt128, pl.Decimal, pl.Null):
            return pl.Float64()
        if dtype in (pl.String, pl.Categorical, pl.Enum):
            return pl.String()
        if dtype.is_numeric() or isinstance(dtype, pl.Array):
            return None
        raise InputError(f"{self.name}, column {column!r}: its type is {dtype}, not a number.")

    @contextlib.contextmanager
    def _blaming_file(self) -> Iterator[None]:
        if self.file is None:
            yield
        else:
            with blaming(self.file):
                yield


@contextlib.contextmanager
def blaming(file: InputFile) -> Iterator[None]:
    """Turn polars' failure to read a file into an `InputError`."""
    file.require_unchanged()
    try:
        yield
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
        struct.error,
    ) as error:
        file.require_unchanged()
        reason = str(error).splitlines()[0].rstrip(".") if str(error) else "unreadable"
        raise InputError(f"{file.name} is cut off or damaged: {reason}.") from None
    file.require_unchanged()


def values_per_row(dtype: Any) -> int:
    return dtype.size * values_per_row(dtype.inner) if isinstance(dtype, pl.Array) else 1


def from_pandas(frame: Any, name: str) -> pl.DataFrame:
    """With a named index as columns. A column of mixed objects becomes text."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{name} has several columns named {twice!r}. Rename all but one.")
    return pl.DataFrame(
        [_from_pandas_column(column).alias(str(key)) for key, column in frame.items()]
    )


def _from_pandas_column(column: Any) -> pl.Series:
    with contextlib.suppress(ImportError, TypeError, ValueError, OverflowError):
        return pl.Series(pl.from_pandas(column))
    values = column.astype(object).where(column.notna(), None).tolist()
    if len({type(value) for value in values if value is not None}) == 1:
        with contextlib.suppress(TypeError, OverflowError):
            return pl.Series(values)
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
