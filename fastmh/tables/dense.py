"""Tests that each hold the same number of strata: fixed-size-list columns, and arrays."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.engine.collectors import Collected
from fastmh.engine.hits import Hits, repeating
from fastmh.engine.plan import Partition, Plan
from fastmh.engine.source import Progress, ScanInfo, Source, no_progress
from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.io.read import columnar
from fastmh.io.read.table import ReadOptions, Table
from fastmh.notices import Notices
from fastmh.stats.arrays import as_2x2_tables, as_numbers
from fastmh.stats.batch import Tables
from fastmh.stats.counts import InvalidCount, require_counts, why_not_a_count
from fastmh.stats.request import Request
from fastmh.tables.grouping import RepeatFinder, hashes_of
from fastmh.tables.layout import Layout, StackedTables, more_events_than_people
from fastmh.tables.results import cell_names, result_frame, result_schema
from fastmh.tables.row_ranges import Extent, RowRanges
from fastmh.tables.strata import describe_labels

_NUMBERED = {"test": pl.Int64()}


class PackedSource(Source):
    """A row per test, with all its tables in one column. Without a key, tests are numbered."""

    def __init__(
        self,
        tables: Sequence[Table],
        reading: ReadOptions,
        layout: Layout,
        request: Request,
        info: ScanInfo,
    ) -> None:
        self._rows, self._reading = StackedTables(tables, layout.test, layout.cells), reading
        self._layout, self._request = layout, request
        self._keys_checked = not layout.test
        for table in tables:
            _require_packed(table, layout.cells[0])
        super().__init__(result_schema(self._rows.label_types or _NUMBERED, request), info)

    def partitions(self, notices: Notices, progress: Progress) -> Iterator[Partition]:
        self._require_distinct_keys()
        yield from _packed(self._rows, 0, self._layout, self._request, notices, progress)

    def plan(self, notices: Notices) -> Plan:
        tables, (name,) = self._rows.tables, self._layout.cells
        if self.info.in_memory or not any(heights := [table.height or 0 for table in tables]):
            yield from super().plan(notices)
            return
        self._require_distinct_keys()
        extent = Extent(self._rows, self._reading, heights)
        extent.say_what_is_unsplit(notices)
        step = max(4 * columnar.CHUNK_ROWS // columnar.values_per_row(tables[0].dtype(name)), 1)
        places = sorted({*range(0, extent.total, step), *extent.starts} - {extent.total})
        for start, stop in extent.ranges(places, step):
            part = PackedPart(extent.row_ranges(start, stop), start, self._layout, self._request)
            yield part, stop / extent.total

    def _require_distinct_keys(self) -> None:
        if self._keys_checked:
            return
        key = self._layout.test
        with contextlib.closing(RepeatFinder()) as finder:
            for chunk in self._rows.read(key, [], Notices()):
                finder.add(chunk.frame)
            for hashes in finder.repeated_hashes():
                self._name_repeat(pl.Series(hashes[:1000]))
        self._keys_checked = True

    def _name_repeat(self, hashes: pl.Series) -> None:
        places: dict[tuple[Any, ...], str] = {}
        for chunk in self._rows.read(self._layout.test, [], Notices()):
            for row in pl.Series(hashes_of(chunk.frame)).is_in(hashes.implode()).arg_true():
                if (key := chunk.frame.row(row)) in places:
                    raise InputError(
                        f"{chunk.place(row)}: {', '.join(describe_labels(chunk.frame, row))} is "
                        f"also in {places[key]}. With a row per test, each needs its own key; "
                        "to pool the strata of several files, use long tables."
                    )
                places[key] = chunk.place(row)


@dataclass(frozen=True)
class PackedPart:
    row_ranges: RowRanges
    first_test: int
    layout: Layout
    request: Request

    def partitions(self, notices: Notices) -> Iterator[Partition]:
        rows = self.row_ranges.open()
        return _packed(rows, self.first_test, self.layout, self.request, notices, no_progress)


def _packed(
    rows: StackedTables,
    start: int,
    layout: Layout,
    request: Request,
    notices: Notices,
    progress: Progress,
) -> Iterator[Partition]:
    key, (name,) = list(layout.test), layout.cells
    for chunk in rows.read(key, [name], notices):
        height = chunk.frame.height
        keys = chunk.frame[key] if key else _numbered(start, height)
        column = chunk.frame[name]
        if column.has_nulls():
            raise chunk.fault(int(column.is_null().arg_true()[0]), name, "the tables are missing.")
        yield PackedPartition(keys, column, chunk.table, chunk.numbers[0], layout, request)
        start += height
        progress(chunk.progress)


@dataclass(frozen=True)
class PackedPartition:
    keys: pl.DataFrame
    column: pl.Series
    table: str
    first_row: int
    layout: Layout
    request: Request

    def run(self, found: Collected) -> pl.DataFrame:
        def place(test: int) -> str:
            return f"{self.table}, row {self.first_row + test:,}, column {self.column.name!r}"

        tables = self.column.to_numpy().reshape(len(self.column), -1, 4)
        return _compute(self.keys, tables, place, self.layout, self.request, found)


class ArraySource(Source):
    """Arrays, in memory or in .npy files. Their tests are numbered on from one to the next."""

    def __init__(
        self, arrays: Sequence[Any], layout: Layout, request: Request, info: ScanInfo
    ) -> None:
        self._layout, self._request = layout, request
        self._arrays = [a if isinstance(a, InputFile) else _open_array(a) for a in arrays]
        self._shapes = [_open_array(array).shape for array in arrays]
        super().__init__(result_schema(_NUMBERED, request), info)

    def partitions(self, notices: Notices, progress: Progress) -> Iterator[Partition]:
        total, first = sum(shape[0] for shape in self._shapes), 0
        for array, (tests, strata, *_) in zip(self._arrays, self._shapes, strict=True):
            step = max(1, columnar.CHUNK_ROWS // max(strata, 1))
            for start in range(0, tests, step):
                progress((first + min(start + step, tests)) / total)
                own = array if isinstance(array, InputFile) else array[start : start + step]
                yield ArrayPartition(own, start, step, first, self._layout, self._request)
            first += tests


@dataclass(frozen=True)
class ArrayPartition:
    array: Any  # a whole file, or only these tests
    start: int
    tests: int
    first_test: int
    layout: Layout
    request: Request

    def run(self, found: Collected) -> pl.DataFrame:
        def place(test: int) -> str:
            return f"{_name_of(self.array)}, test {self.start + test}"

        tables = _open_array(self.array)
        if isinstance(self.array, InputFile):
            tables = _read_mapped(self.array, tables, self.start, self.tests)
        keys = _numbered(self.first_test + self.start, len(tables))
        return _compute(keys, tables, place, self.layout, self.request, found)


def _compute(
    keys: pl.DataFrame,
    array: NDArray[Any],
    place: Callable[[int], str],
    layout: Layout,
    request: Request,
    found: Collected,
) -> pl.DataFrame:
    tables = Tables.from_dense(array)
    try:
        if layout.events_totals:
            tables = _from_totals(tables, place)
        results = result_frame(keys, request.compute(tables, found.notices))
    except InvalidCount as invalid:
        cause = "the count is missing or NaN." if math.isnan(invalid.value) else None
        raise InputError(
            f"{place(invalid.test)}, stratum {invalid.stratum}, cell {invalid.cell} "
            f"(counting from 0): {cause or why_not_a_count(invalid.value)}"
        ) from None
    if hits := found.get(Hits):
        hits.offer(results, tables, repeating(range(tables.most_strata)), cell_names(request))
    return results


def _from_totals(tables: Tables, place: Callable[[int], str]) -> Tables:
    require_counts(tables.cells, tables.offsets)
    cells = tables.cells.copy()
    cells[:, 1::2] -= cells[:, 0::2]
    if len(negative := np.argwhere(cells < 0)):
        row, cell = negative[0].tolist()
        test, stratum = divmod(row, tables.most_strata)
        cause = more_events_than_people(*tables.cells[row, cell - 1 : cell + 1].tolist())
        raise InputError(f"{place(test)}, stratum {stratum} (counting from 0): {cause}")
    return Tables(cells, tables.offsets, tables.most_strata)


def _numbered(start: int, count: int) -> pl.DataFrame:
    return pl.DataFrame({"test": np.arange(start, start + count, dtype=np.int64)})


def _name_of(array: Any) -> str:
    return array.name if isinstance(array, InputFile) else "the array"


def _open_array(array: Any) -> NDArray[Any]:
    name = _name_of(array)
    if isinstance(array, InputFile):
        (file := array).require_unchanged()
        try:
            array = np.load(file.path, mmap_mode="r")
        except (ValueError, EOFError, SyntaxError) as error:
            file.require_unchanged()
            raise InputError(f"{name} is cut off, or not an array of numbers: {error}.") from None
    return as_2x2_tables(as_numbers(array, name), name)


def _read_mapped(file: InputFile, mapped: NDArray[Any], first: int, tests: int) -> NDArray[Any]:
    """By plain reads: touching the map of a file that has shrunk would kill the process."""
    shape, by_cell = mapped[first : first + tests].shape, np.isfortran(mapped)
    tables, whole = np.empty(shape, mapped.dtype, "F" if by_cell else "C"), mapped
    while not isinstance(whole, np.memmap):
        whole = whole.base  # type: ignore[assignment]
    # In Fortran's order each cell of each stratum is a run of bytes, with a value for every test.
    runs = tables.T.reshape(-1, len(tables)) if by_cell else tables.reshape(1, -1)
    with file.open() as stream:
        for i, run in enumerate(runs):
            stream.seek(whole.offset + (first + i * len(mapped)) * (run.nbytes // len(tables)))
            stream.readinto(run.view(np.uint8))  # type: ignore[attr-defined]
    file.require_unchanged()
    return tables


def _require_packed(table: Table, name: str) -> None:
    dtype = inner = table.dtype(name)
    while isinstance(inner, pl.Array):
        inner = inner.inner  # type: ignore[assignment]
    shape = dtype.shape if isinstance(dtype, pl.Array) else ()
    fits = shape[1:] in ((4,), (2, 2)) or (len(shape) == 1 and shape[0] % 4 == 0)
    if not (fits and all(shape) and (inner.is_integer() or inner.is_float())):
        raise InputError(
            f"{table.name}, column {name!r}: its type is {dtype}, but all of a test's tables need "
            "a fixed-size list of numbers, shaped (K, 4), (K, 2, 2) or (4K,)."
        )
