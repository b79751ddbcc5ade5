"""`scan_tables`: choosing the source that fits the input."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.scan import Scan
from fastmh.engine.source import ScanInfo, Source, when_set
from fastmh.errors import InputError
from fastmh.io.checks.totals import parse_totals
from fastmh.io.files.input import InputFile
from fastmh.io.read.detect import gather_inputs, kind_of, open_tables
from fastmh.io.read.levels import Coding, LabelRules
from fastmh.io.read.table import ReadOptions, Table, as_names
from fastmh.notices import Notices
from fastmh.stats import cell_names
from fastmh.stats.batch import CELLS, RATE_CELLS
from fastmh.stats.general import LevelScores
from fastmh.stats.rates import RateRequest
from fastmh.stats.request import GroupRequest, Request, check_confidence, split_names
from fastmh.tables.dense import ArraySource, PackedSource, could_be_packed
from fastmh.tables.layout import Layout, StackedTables
from fastmh.tables.long.source import LongSource
from fastmh.tables.pooling import note_swapped_alleles, with_aligned_alleles
from fastmh.tables.tidy import USUAL_COUNT, Ordering, TidyRows, two_columns

_TIDY = (
    "For a row per cell or person, name --exposure and --outcome, or --rows and --cols (the same "
    "keywords in Python)."
)


def scan_tables(
    source: Any,
    test: str | Sequence[str] | None = "test",
    strata: str | Sequence[str] = "stratum",
    cells: str | Sequence[str] = CELLS,
    stats: str | Iterable[str] | None = None,
    *,
    carry: str | Sequence[str] | None = None,
    totals: Any = None,
    align_alleles: bool = False,
    events_totals: bool = False,
    person_time: bool = False,
    strata_last: bool | None = None,
    exposure: str | None = None,
    outcome: str | None = None,
    exposed: Any = None,
    unexposed: Any = None,
    case: Any = None,
    control: Any = None,
    rows: str | None = None,
    cols: str | None = None,
    count: str | None = USUAL_COUNT,
    per_person: bool = False,
    row_levels: Sequence[object] | None = None,
    col_levels: Sequence[object] | None = None,
    row_scores: LevelScores = None,
    col_scores: LevelScores = None,
    missing: Any = None,
    letter_case: str | None = None,
    adjust: str | Iterable[str] | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Scan:
    """Compute Mantel-Haenszel statistics for every test in a table of counts, of any size.

    The usual input has a row for each test and stratum. docs/tables.md shows the other layouts.

    Parameters
    ----------
    source
        A file, a wildcard pattern or a folder; a polars, pandas or pyarrow table; an array; or a
        list of these. The rows may be in any order.
    test, strata
        The columns that identify a test, and a stratum within it. With ``test=None`` the whole
        table is one test. Rows with the same test and stratum are added up, with a warning.
    cells
        The columns of exposed cases, exposed non-cases, unexposed cases and unexposed non-cases;
        or one column of lists that holds all of a test's tables.
    stats
        Groups of columns to add, as for `mantel_haenszel`. For R x C tables, the tests to run, as
        for `generalized_cmh`.
    carry
        Columns to copy into the results, such as a test's gene and position.
    totals
        The labels of strata that are really totals, which are left out. By default, totals are
        detected from their counts. An empty list keeps every row.
    align_alleles
        When pooling files from ``fastmh gwas --counts``, match the variants whose alleles are in
        the opposite order in some cohorts.
    events_totals
        The second and fourth cells are the sizes of the two groups, not their non-cases.
    person_time
        The cells are events and person-time, as for `rate_ratio`; by default ``a, t1, c, t0``.
    strata_last
        For arrays and .npy files, whether the strata are the last axis, as for `mantel_haenszel`.
    exposure, outcome
        The columns of exposure and outcome, in a table with a row per cell or per person.
    exposed, unexposed, case, control, missing, letter_case
        How the levels of those columns are read, as for `analyze`.
    rows, cols
        Give these instead of `exposure` and `outcome` for the R x C tests of `generalized_cmh`.
    count, per_person
        The column of counts, in a table with a row per cell. Each row is taken as one person if
        there is no column ``count``, or if you give ``count=None`` or ``per_person=True``.
    row_levels, col_levels
        The levels of an R x C table in order. Numbers and ordered categories need no list.
    row_scores, col_scores
        The scores of the levels, as for `generalized_cmh`; or ``"values"``, to use numeric levels
        as their own scores.
    adjust
        Methods of `fastmh.adjust` to apply over the whole scan.
    confidence
        The level of the two-sided confidence intervals.
    threads
        The number of threads; by default, one for each available core. It never changes a result.
    encoding, separator, decimal, sheet
        A text file's encoding, separator and decimal mark, and a workbook's sheet. By default they
        are detected.

    Returns
    -------
    Scan
        A scan that has not run yet. Its ``collect()`` returns a polars DataFrame with a row for
        each test, and its ``write(path)`` saves the results.

    References
    ----------
    Mantel N, Haenszel W (1959). Statistical aspects of the analysis of data from retrospective
    studies of disease. Journal of the National Cancer Institute 22, 719-748.

    Examples
    --------
    >>> import polars as pl
    >>> counts = pl.DataFrame(
    ...     [("x", 1, 10, 5, 4, 8), ("y", 1, 3, 3, 3, 3), ("x", 2, 20, 10, 8, 16)],
    ...     schema=["test", "stratum", "a", "b", "c", "d"],
    ...     orient="row",
    ... )
    >>> scan_tables(counts).collect().select("test", pl.col("odds_ratio").round(6)).rows()
    [('x', 4.0), ('y', 1.0)]
    """
    layout = Layout(
        as_names(test),
        as_names(strata),
        as_names(cells),
        events_totals,
        as_names(carry),
        parse_totals(totals),
        strata_last,
    )
    reading, inputs = ReadOptions(encoding, separator, decimal, sheet), gather_inputs(source)
    sides = [Ordering(rows, row_levels, row_scores), Ordering(cols, col_levels, col_scores)]
    coding, rules = (
        Coding(exposed, unexposed, case, control),
        LabelRules.parse(missing, letter_case),
    )
    is_general = any(side.is_given for side in sides)
    is_2x2 = any(x is not None for x in (exposure, outcome, *coding.exposures, *coding.outcomes))
    if sum(map(bool, (events_totals, person_time, is_general, is_2x2))) > 1:
        raise InputError(
            "Events with totals, person-time, exposure with outcome, and R x C tables exclude one "
            "another."
        )
    if not layout.strata:
        raise InputError("strata must name at least one column.")
    if per_person and count not in (USUAL_COUNT, None):
        raise InputError("count and per_person exclude each other.")
    count = None if per_person else next(iter(as_names(count)), None)
    if is_general or is_2x2:
        columns = (
            two_columns(rows, cols, "R x C tables need both rows and cols.")
            if is_general
            else two_columns(exposure, outcome, "exposure and outcome each need one column's name.")
        )
        tidy = TidyRows.open(inputs, reading, layout, columns, count, rules, is_2x2)
        crosstab, wanted, more = (
            tidy.as_general(sides, stats)
            if is_general
            else tidy.as_2x2(coding, GroupRequest.parse(stats, confidence))
        )
        info = _info(inputs, tidy.layout, reading, more | rules.recorded, tidy.notices)
        tidy.notices.issue()
        long = LongSource(tidy.rows, reading, tidy.layout, wanted, info, crosstab)
        return Scan(long, threads, adjust)
    notices = Notices()
    if count != USUAL_COUNT or rules != LabelRules():
        notices.say(f"--count, --per-person, --missing and --letter-case were not used. {_TIDY}")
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
    info = _info(inputs, layout, reading, recorded | when_set(align_alleles=align_alleles), notices)
    inputs = with_aligned_alleles(inputs, notices) if align_alleles else inputs
    chosen = _choose_source(inputs, layout, reading, request, info)
    notices.issue()
    return Scan(chosen, threads, adjust)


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
        **when_set(carry=layout.carry),
        **{
            key: value
            for key, value in (("totals", layout.totals), ("strata_last", layout.strata_last))
            if value is not None
        },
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
        if layout.carry:
            raise InputError("An array has no columns to carry.")
        return ArraySource(inputs, layout, request, info)
    if layout.strata_last:
        raise InputError("strata_last is for arrays and .npy files, not for tables.")
    tables = open_tables(inputs, reading, [*layout.test, *layout.strata, *layout.cells])
    if layout.cells in (CELLS, RATE_CELLS) and not tables[0].has("a"):
        layout = replace(layout, cells=_packed_column(tables[0]) or layout.cells)
        if len(layout.cells) > 1 and all(map(tables[0].has, (*layout.test, *layout.strata))):
            try:
                tables[0].position("a")
            except InputError as error:
                raise InputError(f"{error} Name the four counts with --cells. {_TIDY}") from None
    if len(layout.cells) == 1:
        if layout.test == ("test",) and not tables[0].has("test"):
            layout = replace(layout, test=())
        return PackedSource(tables, reading, layout, request, info)
    if len(layout.cells) != 4:
        raise InputError(f"cells must name four columns, or one of lists, not {len(layout.cells)}.")
    labels = [*layout.test, *layout.strata, *layout.carry]
    rows = StackedTables(tables, labels, layout.cells, carried=layout.carry)
    if isinstance(request, GroupRequest) and not layout.events_totals:
        _check_names(tables[0], layout.cells, info.notices)
        if layout.test == ("test",):
            note_swapped_alleles(tables, info.notices)
    return LongSource(rows, reading, layout, request, info)


def _check_names(table: Table, cells: tuple[str, ...], notices: Notices) -> None:
    if not cell_names.are_named_as_totals(cells):
        cell_names.warn_of_order(cells, notices)
        return
    for chunk in itertools.islice(table.head(10_000).read([], cells, Notices()), 1):
        first = chunk.frame.to_numpy()
        if first.dtype.kind in "iuf" and not (first[:, 1::2] < first[:, ::2]).any():
            advice = "give --events-totals (events_totals=True in Python)"
            cell_names.warn_of_totals(cells, advice, notices)


def _is_array(item: Any) -> bool:
    return kind_of(item) == "NumPy" if isinstance(item, InputFile) else isinstance(item, np.ndarray)


def _packed_column(table: Table) -> tuple[str, ...]:
    """The table's column of tables, if it has just one. A fixed size is the surer sign."""
    lists = [name for name, dtype in table.stored_types.items() if dtype in (pl.Array, pl.List)]
    found = [name for name in lists if table.dtype(name) == pl.Array] or [
        name
        for name in lists
        if could_be_packed(table.dtype(name)) and table.dtype(name).inner.is_nested()  # type: ignore[attr-defined]
    ]
    return tuple(found) if len(found) == 1 else ()
