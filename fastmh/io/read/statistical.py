"""The files of SPSS, Stata and SAS. Their reader is an extra."""

from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.extras import require_extra
from fastmh.io.files.input import InputFile
from fastmh.io.read.columnar import FrameTable
from fastmh.io.read.table import ReadOptions, Table

_READSTAT = {
    "SPSS": "read_sav",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
STATISTICAL_KINDS = tuple(_READSTAT)


def open_statistical(file: InputFile, kind: str, options: ReadOptions) -> Table:
    """A column of labels shows its value labels; a column of numbers keeps its values."""
    pyreadstat = require_extra("pyreadstat", "spss-stata-sas", f"Reading {file.name}")
    read = getattr(pyreadstat, _READSTAT[kind])
    try:
        values, about = read(str(file.path), output_format="polars", encoding=options.encoding)
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        UnicodeError,
        ValueError,
    ) as error:
        raise InputError(f"{file.name} is damaged, or is not a {kind} file: {error}.") from None
    shown = [_labelled(column, about.variable_value_labels.get(column.name)) for column in values]
    table = FrameTable(pl.DataFrame(shown), file.name, options, file)
    table.stored_numbers = values
    return table


def _labelled(column: pl.Series, labels: dict[Any, str] | None) -> pl.Series:
    """These programs store whole numbers as floats, and missing text as empty."""
    if column.dtype == pl.String:
        column = column.replace("", None)
    elif column.dtype.is_float() and ((column % 1 == 0) & (column.abs() < 2**53)).all():
        column = column.cast(pl.Int64)
    values = column.drop_nulls().unique().sort().to_list()
    if not labels or not any(value in labels for value in values):
        return column
    names = {value: labels.get(value, str(value)) for value in values}
    if len(set(names.values())) < len(names):  # two values must not become one level
        names = {value: f"{name} ({value})" for value, name in names.items()}
    return column.replace_strict(names, default=None, return_dtype=pl.Enum(list(names.values())))
