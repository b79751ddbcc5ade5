"""The source for long tables, and the parts that it cuts them into."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from fastmh.engine.plan import Part, Partition, Plan
from fastmh.engine.source import Progress, ScanInfo, Source, StartOver, no_progress
from fastmh.errors import InputError
from fastmh.io import external_sort
from fastmh.io.read.table import ReadOptions
from fastmh.notices import Notices
from fastmh.stats.request import Request
from fastmh.tables.crosstab import Crosstab
from fastmh.tables.grouping import RepeatFinder, Runs, find_runs, split_into_runs
from fastmh.tables.layout import Layout, StackedTables, are_whole, checked_cells
from fastmh.tables.long import regrouping
from fastmh.tables.long.analysis import LongAnalysis
from fastmh.tables.long.planning import Claim, cut_grouped, cut_scattered, rows_of
from fastmh.tables.results import result_schema
from fastmh.tables.row_ranges import RowRanges


class LongSource(Source):
    """Assumes that each test's rows are together, and regroups them once that proves false."""

    def __init__(
        self,
        rows: StackedTables,
        reading: ReadOptions,
        layout: Layout,
        request: Request,
        info: ScanInfo,
        crosstab: Crosstab | None = None,
    ) -> None:
        for table in rows.tables:
            table.require_flat(layout.cells)
        self._rows, self._reading, self._layout = rows, reading, layout
        self._analysis = LongAnalysis(layout, request, crosstab)
        self._grouped: bool | None = None
        self._may_guess = bool(layout.test)  # that the rows are scattered
        # At first the search for negative counts is left to the partitions, which get it for
        # nothing. They cannot name the row, so one that finds any has the scan start over.
        self._may_defer_signs = crosstab is None
        keys = {name: rows.label_types[name] for name in (*layout.test, *layout.carry)}
        super().__init__(result_schema(keys, request), info)

    def settle(self) -> None:
        self._may_defer_signs = False
        if self._grouped is None and (key := self._layout.test):
            frames = (chunk.frame for chunk in self._rows.read(key, [], Notices()))
            with contextlib.suppress(StartOver):
                for _ in self._verified(split_into_runs(frames, key)):
                    pass

    def partitions(self, notices: Notices, progress: Progress) -> Iterator[Partition]:
        key = self._layout.test
        defer_signs, self._may_defer_signs = self._may_defer_signs, False

        scattered = self._grouped is False

        def on_reading(done: float) -> None:
            progress(done / 2 if scattered else done)

        frames = _checked(self._rows, self._layout, notices, on_reading, defer_signs)
        if (first := next(frames, None)) is None:
            return
        # Rows that are sorted by stratum pass for tests of one row, whose results would be wasted.
        memory = regrouping.MEMORY_BYTES
        if 4 * first.width * sum(table.height or 0 for table in self._rows.tables) > memory:
            memory = 0  # they cannot fit, even at four bytes a value
        if (
            guess := self._may_guess
            and self._grouped is None
            and first.height >= 1000
            and memory > 0
        ):
            scattered = guess = len(find_runs(first[:1000, list(key)])[0]) > 900
        frames, first = itertools.chain(iter([first]), frames), None
        if not scattered:
            yield from self._analysis.partitions(self._verified(split_into_runs(frames, key)))
            return
        frames = _narrowed(frames, self._layout)
        batches = regrouping.regroup(frames, key, lambda x: progress((1 + x) / 2), memory, guess)
        try:
            yield from self._analysis.partitions(batches)
        except StartOver:
            self._may_guess = False
            raise

    def plan(self, notices: Notices) -> Plan:
        if self.info.in_memory:
            return super().plan(notices)
        parts, found = self._plan
        notices.merge(found)
        return iter(parts)

    @cached_property
    def _plan(self) -> tuple[list[tuple[Part, float]], Notices]:
        rows, key, notices = self._rows, self._layout.test, Notices()
        if not key:
            whole = RowRanges.of_all(rows, self._reading)
            return [(LongPart(whole, self._analysis, only=True), 1.0)], notices
        if self._grouped is not False:
            with contextlib.suppress(StartOver):
                extent, ranges = cut_grouped(rows, key, self._reading, self._verified)
                extent.say_what_is_unsplit(notices)
                return [
                    (
                        LongPart(extent.row_ranges(start, stop), self._analysis, len(ranges) == 1),
                        stop / extent.total,
                    )
                    for start, stop in ranges
                ], notices
        extent, claims = cut_scattered(rows, key, self._reading)
        whole = RowRanges.of_all(rows, self._reading)
        if not all(extent.divisible):
            notices.say(
                "The tests' rows are scattered over files that cannot be split, so the scan is "
                "one part, which one thread reads. Parquet with columns of numbers can be split."
            )
        if not claims:
            return [(LongPart(whole, self._analysis, only=True, scattered=True), 1.0)], notices
        return [
            (
                LongPart(
                    extent.row_ranges(claim.start, extent.total),
                    self._analysis,
                    scattered=True,
                    claim=(claim, extent.row_ranges(0, claim.stop)),
                ),
                claim.stop / extent.total,
            )
            for claim in claims
        ], notices

    def _verified(self, batches: Iterator[Runs]) -> Iterator[Runs]:
        with contextlib.closing(RepeatFinder()) as finder:
            for runs in batches:
                if finder.add(runs.keys):
                    break
                yield runs
            else:
                if next(finder.repeated_hashes(), None) is None:
                    self._grouped = True
                    return
        was_settled, self._grouped = self._grouped, False
        if was_settled:
            raise InputError(
                f"{self._rows.tables[0].name} gave its rows in another order when it was read "
                "again. Sort or collect it first."
            )
        raise StartOver


def _checked(
    rows: StackedTables,
    layout: Layout,
    notices: Notices,
    progress: Progress = no_progress,
    defer_signs: bool = False,
) -> Iterator[pl.DataFrame]:
    for chunk in rows.read(list(rows.label_types), layout.cells, notices):
        unchecked = defer_signs and are_whole(chunk.frame, layout)
        yield chunk.frame if unchecked else checked_cells(chunk, layout)
        progress(chunk.progress)


def _narrowed(frames: Iterator[pl.DataFrame], layout: Layout) -> Iterator[pl.DataFrame]:
    """So that more rows fit in memory: 32 bits for counts, and for strata with few labels."""
    coded = None
    for frame in frames:
        if coded is None:
            texts = (frame[name] for name in layout.strata if frame[name].dtype == pl.String)
            coded = [x.name for x in texts if x.head(10_000).n_unique() < len(x) / 500]
        columns = frame.to_dict() | {name: frame[name].cast(pl.Categorical) for name in coded}
        for name in layout.cells:
            if columns[name].dtype == pl.Int64:
                narrow = columns[name].cast(pl.Int32, strict=False)
                columns[name] = columns[name] if narrow.has_nulls() else narrow
        yield pl.DataFrame(columns)


@dataclass(frozen=True)
class LongPart:
    row_ranges: RowRanges
    analysis: LongAnalysis
    only: bool = False  # whether the scan has no other part
    scattered: bool = False
    claim: tuple[Claim, RowRanges] | None = None  # with the rows up to its end

    def partitions(self, notices: Notices) -> Iterator[Partition]:
        key = self.analysis.layout.test
        frames = _checked(self.row_ranges.open(), self.analysis.layout, notices)
        if self.claim:
            claim, earlier = self.claim[0], self.claim[1].open()
            claimed = claim.keys(lambda: (c.frame for c in earlier.read(key, [], Notices())))
            frames = filter(len, (rows_of(frame, key, claimed) for frame in frames))
        if not self.scattered:
            return self.analysis.partitions(split_into_runs(frames, key), self.only)
        # Several parts may run side by side.
        memory = regrouping.MEMORY_BYTES if self.only else 2 * external_sort.MEMORY_BYTES
        batches = regrouping.regroup(frames, key, no_progress, memory)
        return self.analysis.partitions(batches, self.only)
