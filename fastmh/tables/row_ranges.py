"""Ranges of a table's rows, described so that another process can read them."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from fastmh.engine.plan import MOST_PARTITIONS, USUAL_PARTS, say_unsplit
from fastmh.io.files.input import InputFile
from fastmh.io.read.detect import open_tables
from fastmh.io.read.table import ReadOptions, Table
from fastmh.notices import Notices
from fastmh.tables.layout import StackedTables


class RowRange(NamedTuple):
    file: InputFile
    rows: tuple[int, int] | None  # None for all


@dataclass(frozen=True)
class RowRanges:
    spans: tuple[RowRange, ...]
    reading: ReadOptions
    label_types: dict[str, pl.DataType]
    numbers: tuple[str, ...]
    optional: tuple[str, ...]
    carried: tuple[str, ...]

    @classmethod
    def of_all(cls, rows: StackedTables, reading: ReadOptions) -> RowRanges:
        spans = tuple(RowRange(table.file, None) for table in rows.tables if table.file)
        return cls.of(spans, rows, reading)

    @classmethod
    def of(cls, spans: Sequence[RowRange], rows: StackedTables, reading: ReadOptions) -> RowRanges:
        return cls(
            tuple(spans), reading, rows.label_types, rows.numbers, rows.optional, rows.carried
        )

    def open(self) -> StackedTables:
        labels = list(self.label_types)
        files = [span.file for span in self.spans]
        tables = open_tables(files, self.reading, [*labels, *self.numbers])
        for i, span in enumerate(self.spans):
            tables[i] = tables[i].between(*span.rows) if span.rows else tables[i]
        rows = StackedTables(tables, labels, self.numbers, self.optional, self.carried)
        rows.label_types = self.label_types  # other files may have widened them
        return rows


class Extent:
    """Files end to end, with their rows numbered throughout from 0."""

    def __init__(self, rows: StackedTables, reading: ReadOptions, heights: Sequence[int]) -> None:
        self._rows, self._reading = rows, reading
        self.starts = [0, *itertools.accumulate(heights)]
        self.total = self.starts[-1]
        self.divisible = [_is_divisible(table, rows.numbers) for table in rows.tables]

    def row_ranges(self, start: int, stop: int) -> RowRanges:
        spans = []
        for i in range(self._file_at(start), self._file_at(stop - 1) + 1):
            file, first, end = self._rows.tables[i].file, *self.starts[i : i + 2]
            assert file is not None
            whole = start <= first and end <= stop
            own = max(start, first) - first, min(stop, end) - first
            spans.append(RowRange(file, None if whole else own))
        return RowRanges.of(spans, self._rows, self._reading)

    def ranges(self, places: Sequence[int], batch_rows: int) -> Iterator[tuple[int, int]]:
        """The rows of each part, cut only at some of `places`, which ascend."""
        wanted = min(self.total / USUAL_PARTS, MOST_PARTITIONS * batch_rows)
        start = 0
        for place in filter(None, places):
            i = self._file_at(place)
            if place == self.starts[i]:
                beside_whole_file = not self.divisible[i] or not self.divisible[i - 1]
                cut = beside_whole_file or place - start >= wanted
            else:
                cut = self.divisible[i] and place - start >= wanted
            if cut:
                yield start, place
                start = place
        yield start, self.total

    def say_what_is_unsplit(self, notices: Notices) -> None:
        for table, divisible in zip(self._rows.tables, self.divisible, strict=True):
            if not divisible:
                say_unsplit(table.name, "Parquet with columns of numbers can be split.", notices)

    def _file_at(self, row: int) -> int:
        return bisect.bisect_right(self.starts, row) - 1


def _is_divisible(table: Table, numbers: Sequence[str]) -> bool:
    """In numbers that are stored as text, the earlier rows settle the decimal mark."""
    return table.seekable and all(
        (dtype := table.dtype(name)).is_numeric() or dtype in (pl.Array, pl.List)
        for name in numbers
    )
