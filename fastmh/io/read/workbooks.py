"""Excel workbooks. Their reader is an extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.extras import require_extra
from fastmh.io.files.input import InputFile
from fastmh.io.read.columnar import FrameTable
from fastmh.io.read.dialect import find_header
from fastmh.io.read.merged_cells import MergedCell, merged_cells
from fastmh.io.read.table import ReadOptions, Table, quote_some


def open_workbook(file: InputFile, options: ReadOptions, expected: Sequence[str]) -> Table:
    """The chosen sheet, or the only one that has the `expected` columns."""
    fastexcel = require_extra("fastexcel", "excel", f"Reading {file.name}")
    try:
        book = fastexcel.read_excel(file.head(file.size))
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(
                f"{file.name} has no sheet {options.sheet!r}, only {quote_some(book.sheet_names)}."
            )
        sheets = {
            name: _read_sheet(book, name, file, options, expected)
            for name in ([options.sheet] if options.sheet is not None else book.sheet_names)
        }
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{file.name} is damaged, or is not a workbook: {reason}.") from None
    filled = {name: table for name, table in sheets.items() if table is not None}
    if not filled:
        raise InputError(f"{file.name} is empty.")
    fitting = [name for name, table in filled.items() if all(map(table.has, expected))]
    if len(filled) > 1 and len(fitting) != 1:
        raise InputError(
            f"{file.name} has the sheets {quote_some(fitting or list(filled))}. Choose one with "
            "--sheet (sheet= in Python)."
        )
    return filled[fitting[0] if fitting else next(iter(filled))]


def _read_sheet(
    book: Any, name: str, file: InputFile, options: ReadOptions, expected: Sequence[str]
) -> Table | None:
    def load(dtype: str) -> Any:
        return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)

    text = pl.DataFrame((sheet := load("string")).to_polars())
    if text.is_empty():
        return None
    text = text.select(pl.all().str.strip_chars().replace("", None))
    filled = text.select(pl.any_horizontal(pl.all().is_not_null())).to_series().arg_true()
    if filled.is_empty():
        return None
    sample = [[cell or "" for cell in row] for row in text[filled.head(1000)].rows()]
    header = find_header(sample, expected)
    rows = filled.slice(header + 1)
    table = FrameTable(text[rows], f"{file.name}, sheet {name!r}", options, file)
    table.columns, table.row_numbers = sample[header], (rows + 1).to_list()
    # As text, numbers are rounded. As floats, dates and TRUE would pass for numbers, and so
    # would text such as "1.234", whose mark is in doubt. As booleans, text cells are null.
    floats, booleans = (load(dtype).to_polars()[rows] for dtype in ("float", "boolean"))
    table.stored_numbers = pl.DataFrame(
        exact.set(truth.is_null() | shown.cast(pl.Float64, strict=False).is_null(), None)
        for exact, truth, shown in zip(floats, booleans, text[rows], strict=True)
    )
    table.declares_text = False  # a sheet has no missing value, so people type one
    merged = [x for x in merged_cells(file.head(file.size), name) if x.first_row > filled[header]]
    for place, about in enumerate(sheet.available_columns() if merged else ()):
        if own := [cell for cell in merged if cell.column == about.absolute_index]:
            table.filled = {**table.filled, place: _filled_down(text[:, place], own)[rows]}
    return table


def _filled_down(column: pl.Series, merged: list[MergedCell]) -> pl.Series:
    sources = np.arange(len(column))
    for cell in merged:
        sources[cell.first_row : cell.last_row + 1] = cell.first_row
    return column[sources]
