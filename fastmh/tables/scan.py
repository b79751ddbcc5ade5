"""`scan_tables`: choosing the source that fits the input."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.scan import Scan
from fastmh.engine.source import ScanInfo, Source
from fastmh.errors import InputError
from fastmh.io.files.input import InputFile
from fastmh.io.read.detect import gather_inputs, kind_of, open_tables
from fastmh.io.read.table import ReadOptions, Table, as_names
from fastmh.notices import Notices
from fastmh.stats.batch import CELLS, RATE_CELLS
from fastmh.stats.general import LevelScores
from fastmh.stats.rates import RateRequest
from fastmh.stats.request import GroupRequest, Request, check_confidence, split_names
from fastmh.tables.crosstab import Axis, Crosstab
from fastmh.tables.dense import ArraySource, PackedSource
from fastmh.tables.layout import Layout, StackedTables
from fastmh.tables.long.source import LongSource


def scan_tables(
    source: Any,
    test: str | Sequence[str] | None = "test",
    strata: str | Sequence[str] = "stratum",
    cells: str | Sequence[str] = CELLS,
    stats: str | Iterable[str] | None = None,
    *,
    events_totals: bool = False,
    person_time: bool = False,
    rows: str | None = None,
    cols: str | None = None,
    count: str = "count",
    row_levels: Sequence[object] | None = None,
    col_levels: Sequence[object] | None = None,
    row_scores: LevelScores = None,
    col_scores: LevelScores = None,
    adjust: str | Iterable[str] | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Scan:
    """Mantel-Haenszel statistics for every test in a table of counts, of any size.

    Parameters
    ----------
    source
        A Parquet, Arrow, CSV, TSV or .npy file; a pattern or folder; a polars, pandas or pyarrow
        table; or a list of these. The rows may be in any order.
    test, strata
        The columns that tell the tests apart, and a test's strata. With ``test=None`` a long
        table is one test. Rows that repeat a test and stratum are summed, with a warning.
    cells
        The columns of exposed cases, exposed non-cases, unexposed cases and unexposed non-cases;
        or one fixed-size-list column that holds all of a test's tables.
    stats, confidence, threads
        As for `mantel_haenszel`.
    adjust
        Methods of `fastmh.adjust` to apply over the whole scan.
    events_totals
        The second and fourth cells are the sizes of the two groups, not their non-cases.
    person_time
        The cells are events and time, as for `rate_ratio`; by default ``a, t1, c, t0``.
    rows, cols, count
        For the tests of `generalized_cmh`: a row holds a count and its levels in an R x C table.
    row_levels, col_levels, row_scores, col_scores
        The order of the levels, which numbers need not be given, and their scores: as for
        `generalized_cmh`, or ``"values"`` for the levels themselves.
    encoding, separator, decimal, sheet
        For a file that leaves them in doubt.

    >>> import polars as pl
    >>> counts = pl.DataFrame(
    ...     [("x", 1, 10, 5, 4, 8), ("y", 1, 3, 3, 3, 3), ("x", 2, 20, 10, 8, 16)],
    ...     schema=["test", "stratum", "a", "b", "c", "d"],
    ...     orient="row",
    ... )
    >>> scan_tables(counts).collect().select("test", pl.col("odds_ratio").round(6)).rows()
    [('x', 4.0), ('y', 1.0)]
    """
    layout = Layout(as_names(test), as_names(strata), as_names(cells), events_totals)
    reading, inputs = ReadOptions(encoding, separator, decimal, sheet), gather_inputs(source)
    axes = [(rows, row_levels, row_scores), (cols, col_levels, col_scores)]
    is_crosstab = any(option is not None for axis in axes for option in axis)
    if events_totals + person_time + is_crosstab > 1:
        raise InputError("Events with totals, person-time and R x C tables exclude one another.")
    if not layout.strata:
        raise InputError("strata must name at least one column.")
    if is_crosstab:
        crosstab = _crosstab_source(inputs, replace(layout, cells=(count,)), reading, axes, stats)
        return Scan(crosstab, threads, adjust)
    request: Request
    if person_time:
        if split_names(stats) not in ([], ["all"]):
            raise InputError("Person-time has one set of columns, so it takes no stats.")
        layout = replace(layout, cells=RATE_CELLS) if layout.cells == CELLS else layout
        request = RateRequest(check_confidence(confidence))
        recorded: dict[str, Any] = {"person_time": True, "confidence": request.confidence}
    else:
        request = GroupRequest.parse(stats, confidence)
        recorded = {"stats": request.stats, "confidence": request.confidence}
    info = _info(inputs, layout, reading, recorded, Notices())
    return Scan(_choose_source(inputs, layout, reading, request, info), threads, adjust)


def _info(
    inputs: list[Any], layout: Layout, reading: ReadOptions, more: dict[str, Any], notices: Notices
) -> ScanInfo:
    files = [item for item in inputs if isinstance(item, InputFile)]
    options = {
        "command": "tables",
        "inputs": [file.name for file in files],
        "test": layout.test,
        "strata": layout.strata,
        "cells": layout.cells,
        "events_totals": layout.events_totals,
        "person_time": False,
        **more,
        "encoding": reading.encoding,
        "separator": reading.separator,
        "decimal": reading.decimal,
        "sheet": reading.sheet,
    }
    return ScanInfo(files, options, notices, in_memory=len(files) < len(inputs))


def _choose_source(
    inputs: list[Any], layout: Layout, reading: ReadOptions, request: Request, info: ScanInfo
) -> Source:
    if all(map(_is_array, inputs)):
        return ArraySource(inputs, layout, request, info)
    tables = open_tables(inputs, reading, [*layout.test, *layout.strata, *layout.cells])
    if layout.cells in (CELLS, RATE_CELLS) and not tables[0].has("a"):
        layout = replace(layout, cells=_packed_column(tables[0]) or layout.cells)
    if len(layout.cells) == 1:
        if layout.test == ("test",) and not tables[0].has("test"):
            layout = replace(layout, test=())
        return PackedSource(tables, reading, layout, request, info)
    if len(layout.cells) != 4:
        raise InputError(f"cells must name four columns, or one of lists, not {len(layout.cells)}.")
    rows = StackedTables(tables, [*layout.test, *layout.strata], layout.cells)
    return LongSource(rows, reading, layout, request, info)


def _crosstab_source(
    inputs: list[Any],
    layout: Layout,
    reading: ReadOptions,
    axes: Sequence[tuple[str | None, Sequence[object] | None, LevelScores]],
    stats: str | Iterable[str] | None,
) -> Source:
    """Reads the two columns of levels ahead, since the result columns depend on them."""
    named = [(column, order, scores) for column, order, scores in axes if column is not None]
    if len(named) < 2:
        raise InputError("R x C tables need both rows and cols.")
    labels = [*layout.test, *layout.strata, *(column for column, _, _ in named)]
    table = StackedTables(
        open_tables(inputs, reading, [*labels, *layout.cells]), labels, layout.cells
    )
    notices = Notices()
    crosstab = Crosstab(*(Axis.read(table, *axis, notices) for axis in named))
    request = crosstab.request(stats, notices)
    notices.issue()
    recorded = {
        "rows": request.rows,
        "cols": request.cols,
        "row_scores": request.row_scores,
        "col_scores": request.col_scores,
        "tests": request.tests,
        "levels": {axis.column: axis.levels for axis in (crosstab.rows, crosstab.cols)},
    }
    info = _info(inputs, layout, reading, recorded, notices)
    return LongSource(table, reading, layout, request, info, crosstab)


def _is_array(item: Any) -> bool:
    return kind_of(item) == "NumPy" if isinstance(item, InputFile) else isinstance(item, np.ndarray)


def _packed_column(table: Table) -> tuple[str, ...]:
    """The table's fixed-size-list column, if it has just one."""
    found = [name for name in table.columns if name and table.dtype(name) == pl.Array]
    return tuple(found) if len(found) == 1 else ()
