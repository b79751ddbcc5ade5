"""Tables whose columns have types: Parquet, Arrow and data frames."""

from __future__ import annotations

import contextlib
import copy
import struct
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.io.read import declared
from fastmh.io.read.numbers import NumberParser
from fastmh.io.read.table import Chunk, ReadOptions, Table
from fastmh.notices import Notices

CHUNK_ROWS = 500_000

_MAY_DECLARE_MORE = (pl.Categorical, pl.Binary, pl.BaseExtension)
_FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, struct.error)
_GUESSED_LIST_LENGTH = 40


class FrameTable(Table):
    """Anything that polars can scan."""

    # For a sheet or a labelled file: the same cells as numbers where they are stored as such,
    # and each row's number there.
    stored_numbers: pl.DataFrame | None = None
    row_numbers: Sequence[int] | None = None
    # For a sheet: by its place, a column of labels with the merged cells filled in.
    filled: Mapping[int, pl.Series] = MappingProxyType({})
    declares_text = True

    def __init__(
        self,
        frame: pl.DataFrame | pl.LazyFrame,
        name: str,
        options: ReadOptions,
        file: InputFile | None = None,
        height: int | None = None,
        order_of: declared.OrderOf = declared.no_order,
    ) -> None:
        self.height = frame.height if isinstance(frame, pl.DataFrame) else height
        self.name, self.file = name, file
        self._frame, self._options = frame, options
        self._whole, self._order_of = frame, order_of
        self._conversions: dict[int, declared.Conversion | None] = {}
        with self._blaming_file():
            schema = frame.collect_schema()
        self.columns, self._dtypes = schema.names(), schema.dtypes()

    @property
    def stored_types(self) -> dict[str, pl.DataType]:
        return dict(zip(self.columns, self._dtypes, strict=True))

    def dtype(self, column: str) -> pl.DataType:
        found = self._conversion(place := self.position(column))
        return found.dtype if found else self._dtypes[place]

    def read(
        self, labels: Sequence[str], numbers: Sequence[str], notices: Notices
    ) -> Iterator[Chunk]:
        wanted = [*labels, *numbers]
        stored = self.positions(wanted)
        selected = [
            self._select(place, i < len(labels)).alias(name)
            for i, (place, name) in enumerate(zip(stored, wanted, strict=True))
        ]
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

    def head(self, rows: int) -> Table:
        return self if self.filled else self.between(0, rows)

    def _conversion(self, place: int) -> declared.Conversion | None:
        """Found on first use, so that a column which nobody asks for costs and breaks nothing."""
        if not isinstance(dtype := self._dtypes[place], _MAY_DECLARE_MORE):
            return None
        if place not in self._conversions:
            with self._blaming_file():
                column = self._whole.lazy().select(pl.nth(place))
                self._conversions[place] = declared.conversion(column, dtype, self._order_of)
        return self._conversions[place]

    def _select(self, place: int, as_label: bool) -> pl.Expr:
        if as_label and place in self.filled:
            return pl.lit(self.filled[place])
        found = self._conversion(place)
        return found.apply(pl.nth(place)) if found else pl.nth(place)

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
        if dtype.is_numeric() or isinstance(dtype, pl.Array | pl.List):
            return None
        raise InputError(f"{self.name}, column {column!r}: its type is {dtype}, not a number.")

    @contextlib.contextmanager
    def _blaming_file(self) -> Iterator[None]:
        if self.file is not None:
            with blaming(self.file):
                yield
            return
        try:
            yield
        except _FAILURES as error:
            raise InputError(f"The query of {self.name} failed: {_reason(error)}.") from error


@contextlib.contextmanager
def blaming(file: InputFile) -> Iterator[None]:
    """Turn polars' failure to read a file into an `InputError`."""
    file.require_unchanged()
    try:
        yield
    except (*_FAILURES, ValueError) as error:  # pyarrow raises the last
        if isinstance(error, InputError):
            raise
        file.require_unchanged()
        raise InputError(f"{file.name} is cut off or damaged: {_reason(error)}.") from None
    file.require_unchanged()


def _reason(error: BaseException) -> str:
    return str(error).splitlines()[0].rstrip(".") if str(error) else "unreadable"


def values_per_row(dtype: Any) -> int:
    if isinstance(dtype, pl.List):
        return _GUESSED_LIST_LENGTH
    return dtype.size * values_per_row(dtype.inner) if isinstance(dtype, pl.Array) else 1


def from_pandas(frame: Any, name: str) -> pl.DataFrame:
    """With a named index as columns. A column of mixed objects becomes text."""
    return side_by_side(pandas_columns(frame))


def pandas_columns(frame: Any) -> list[pl.Series]:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return [declared.from_pandas_column(column).alias(str(key)) for key, column in frame.items()]


def side_by_side(columns: Sequence[pl.Series]) -> pl.DataFrame:
    """A column whose name is taken gets another, which a frame needs."""
    first = {column.name: i for i, column in reversed(list(enumerate(columns)))}
    return pl.DataFrame(
        [x if first[x.name] == i else x.alias(f"{x.name} ({i})") for i, x in enumerate(columns)]
    )
