"""Results for spreadsheets, in which a label must never run as a formula."""

import math
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.extras import require_extra
from fastmh.notices import Notices

_MOST_ROWS = 1_048_575
_LONGEST_TEXT = 32_767
_FORMULA = r"^\s*[=+\-@]"
_HARMLESS = r"^[+\-]([0-9]*\.?[0-9]+([eE][+\-]?[0-9]+)?)?$"


def without_formulas(frame: pl.DataFrame, notices: Notices) -> pl.DataFrame:
    """With an apostrophe before each label that starts like a formula."""
    columns = []
    for column in frame:
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            text = column.cast(pl.String)
            runs = (text.str.contains(_FORMULA) & ~text.str.contains(_HARMLESS)).fill_null(False)
            notices.add(
                "Labels that a spreadsheet would run as formulas have an apostrophe in front "
                "({count}). Parquet, Arrow and TSV keep them as they are.",
                int(runs.sum()),
            )
            column = ("'" + text).zip_with(runs, text).alias(column.name) if runs.any() else text
        columns.append(column)
    return pl.DataFrame(columns)


def write_workbook(frames: Iterator[pl.DataFrame], schema: pl.Schema, file: IO[bytes]) -> None:
    xlsxwriter = require_extra("xlsxwriter", "excel", "Writing a workbook")
    held, total = [], 0
    for frame in frames:
        held.append(frame)
        if (total := total + frame.height) > _MOST_ROWS:
            raise InputError(f"A sheet holds {_MOST_ROWS:,} rows. Write .parquet or .csv instead.")
    with tempfile.TemporaryDirectory(prefix="fastmh-") as folder:
        book = xlsxwriter.Workbook(
            file, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        )
        sheet, bold = book.add_worksheet("Results"), book.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        for j, name in enumerate(schema):
            sheet.set_column(j, j, max(len(name), 10) + 2)
            sheet.write_string(0, j, name, bold)
        for i, row in enumerate((row for frame in held for row in frame.iter_rows()), 1):
            for j, value in enumerate(row):
                _write_cell(sheet, i, j, value)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(str(error)) from None


def _write_cell(sheet: Any, i: int, j: int, value: Any) -> None:
    """What a sheet cannot hold as a number (NaN, inf, a long ID) goes in as text."""
    if isinstance(value, bool):
        sheet.write_boolean(i, j, value)
    elif (isinstance(value, float) and math.isfinite(value)) or (
        isinstance(value, int) and abs(value) < 10**15
    ):
        sheet.write_number(i, j, value)
    elif value is not None:
        text = "NaN" if value != value else str(value)
        if len(text) > _LONGEST_TEXT:
            raise InputError(
                f"Row {i:,} has a label longer than a cell's {_LONGEST_TEXT:,} letters."
            )
        sheet.write_string(i, j, text)
