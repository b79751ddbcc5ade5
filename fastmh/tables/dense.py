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
from fastmh.engine.hits import Hits
from fastmh.engine.plan import Partition, Plan
from fastmh.engine.source import Progress, ScanInfo, Source, no_progress
from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.io.read import columnar
from fastmh.io.read.table import ReadOptions, Table
from fastmh.kernels.arrays import Longs
from fastmh.notices import Notices
from fastmh.stats.arrays import as_2x2_tables, as_numbers, warn_if_strata_may_be_last
from fastmh.stats.batch import Tables
from fastmh.stats.counts import InvalidCount, require_counts, why_not_a_count
from fastmh.stats.request import Request
from fastmh.tables.grouping import RepeatFinder, hashes_of
from fastmh.tables.layout import Layout, StackedTables, more_events_than_people
from fastmh.tables.results import cell_names, result_frame, result_schema
from fastmh.tables.row_ranges import Extent, RowRanges
from fastmh.tables.strata import describe_labels

_NUMBERED = {"test": pl.Int64()}
_SHAPES = {1: (None,), 2: (None, 4), 3: (None, 2, 2)}  # by their depth
_NEEDED = "all of a test's tables need a list of numbers, shaped (K, 4), (K, 2, 2) or (4K,)."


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
        labels = [*layout.test, *layout.carry]
        self._rows = StackedTables(tables, labels, layout.cells, carried=layout.carry)
        self._reading = reading
        self._layout, self._request = layout, request
        self._keys_checked = not layout.test
        for table in tables:
            _require_packed(table, layout.cells[0])
        front = {**({} if layout.test else _NUMBERED), **self._rows.label_types}
        super().__init__(result_schema(front, request), info)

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
    for chunk in rows.read([*key, *layout.carry], [name], notices):
        height = chunk.frame.height
        keys = pl.DataFrame([*(() if key else _numbered(start, height)), *chunk.frame.drop(name)])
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

        tables = _unpacked(self.column, place)
        return _compute(self.keys, tables, place, self.layout, self.request, found)


def _unpacked(column: pl.Series, place: Callable[[int], str]) -> Tables:
    """Lists of no fixed size, as DuckDB and Spark store them, may differ in their strata."""
    shapes, ends = _SHAPES[len(_nesting(column.dtype)[0])], np.arange(len(column) + 1)
    if isinstance(column.dtype, pl.Array) and None not in _nesting(column.dtype)[0]:
        return Tables.from_dense(column.to_numpy().reshape(len(column), -1, 4))
    for wanted in shapes:
        column = column.arr.to_list() if column.dtype == pl.Array else column
        sizes = column.list.len().fill_null(0).to_numpy().astype(np.int64)
        odd = sizes != wanted if wanted else sizes % (4 if len(shapes) == 1 else 1) != 0
        if odd.any():
            test = int(np.searchsorted(ends, odd.argmax(), "right")) - 1
            raise InputError(f"{place(test)}: a list has length {sizes[odd][0]}, but {_NEEDED}")
        ends = np.append(0, sizes.cumsum())[ends]
        column = column.filter(sizes > 0).explode()
    cells = (column.cast(pl.Float64) if column.dtype.is_decimal() else column).to_numpy()
    return Tables.from_runs(cells.reshape(-1, 4), ends // 4)


class ArraySource(Source):
    """Arrays, in memory or in .npy files. Their tests are numbered on from one to the next."""

    def __init__(
        self, arrays: Sequence[Any], layout: Layout, request: Request, info: ScanInfo
    ) -> None:
        self._layout, self._request = layout, request
        self._arrays = [a if isinstance(a, InputFile) else _open_array(a, layout) for a in arrays]
        self._shapes = [_open_array(array, layout).shape for array in arrays]
        for array, shape in zip(arrays, self._shapes, strict=True):
            if layout.strata_last is None:
                warn_if_strata_may_be_last(shape, _name_of(array), info.notices.say)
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

        tables = self.array
        if isinstance(self.array, InputFile):
            tables = _read_tests(self.array, self.layout, self.start, self.tests)
        keys = _numbered(self.first_test + self.start, len(tables))
        return _compute(keys, Tables.from_dense(tables), place, self.layout, self.request, found)


def _compute(
    keys: pl.DataFrame,
    tables: Tables,
    place: Callable[[int], str],
    layout: Layout,
    request: Request,
    found: Collected,
) -> pl.DataFrame:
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

        def numbers(rows: Longs) -> pl.Series:
            firsts = tables.offsets[np.searchsorted(tables.offsets, rows, "right") - 1]
            return pl.Series(rows - firsts).cast(pl.String)

        hits.offer(results, tables, numbers, cell_names(request))
    return results


def _from_totals(tables: Tables, place: Callable[[int], str]) -> Tables:
    require_counts(tables.cells, tables.offsets)
    cells = tables.cells.copy()
    cells[:, 1::2] -= cells[:, 0::2]
    if len(negative := np.argwhere(cells < 0)):
        row, cell = negative[0].tolist()
        test = int(np.searchsorted(tables.offsets, row, "right")) - 1
        stratum = row - tables.offsets[test]
        cause = more_events_than_people(*tables.cells[row, cell - 1 : cell + 1].tolist())
        raise InputError(f"{place(test)}, stratum {stratum} (counting from 0): {cause}")
    return Tables(cells, tables.offsets, tables.most_strata)


def _numbered(start: int, count: int) -> pl.DataFrame:
    return pl.DataFrame({"test": np.arange(start, start + count, dtype=np.int64)})


def _name_of(array: Any) -> str:
    return array.name if isinstance(array, InputFile) else "the array"


def _open_array(array: Any, layout: Layout) -> NDArray[Any]:
    return as_2x2_tables(_as_stored(array), _name_of(array), layout.strata_last)


def _as_stored(array: Any) -> NDArray[Any]:
    name = _name_of(array)
    if isinstance(array, InputFile):
        (file := array).require_unchanged()
        try:
            array = np.load(file.path, mmap_mode="r")
        except (ValueError, EOFError, SyntaxError) as error:
            file.require_unchanged()
            raise InputError(f"{name} is cut off, or not an array of numbers: {error}.") from None
    return as_numbers(array, name)


def _read_tests(file: InputFile, layout: Layout, first: int, tests: int) -> NDArray[Any]:
    stored = _as_stored(file)
    is_one_test = stored.ndim < as_2x2_tables(stored, file.name, layout.strata_last).ndim
    own = _read_mapped(file, stored[np.newaxis] if is_one_test else stored, first, tests)
    return as_2x2_tables(own, file.name, layout.strata_last)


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


def _nesting(dtype: Any) -> tuple[list[int | None], pl.DataType]:
    """The size of each level of lists, where it is fixed, and the type within."""
    sizes = []
    while isinstance(dtype, pl.Array | pl.List):
        sizes.append(dtype.size if isinstance(dtype, pl.Array) else None)
        dtype = dtype.inner
    return sizes, dtype


def could_be_packed(dtype: pl.DataType) -> bool:
    sizes, inner = _nesting(dtype)
    if len(sizes) not in _SHAPES or 0 in sizes or not inner.is_numeric():
        return False
    if inner in (pl.Int128, pl.UInt128) or (inner.is_decimal() and None not in sizes):
        return False
    if len(sizes) == 1:
        return (sizes[0] or 0) % 4 == 0
    return all(x in (None, y) for x, y in zip(sizes[1:], _SHAPES[len(sizes)][1:], strict=True))


def _require_packed(table: Table, name: str) -> None:
    if not could_be_packed(dtype := table.dtype(name)):
        raise InputError(f"{table.name}, column {name!r}: its type is {dtype}, but {_NEEDED}")
