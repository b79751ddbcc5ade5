"""The files of SPSS, Stata and SAS. Their reader is an extra."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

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


class Meaning(NamedTuple):
    """What a file declares about a stored code."""

    label: str
    is_missing: bool


class StatisticalTable(FrameTable):
    """A column of labels shows its value labels; a column of numbers keeps its values.

    In both, the codes that the file declares missing are null.
    """

    def __init__(self, file: InputFile, kind: str, options: ReadOptions) -> None:
        self._kind, self._file, self._options = kind, file, options
        self._values, about = self._load(output_format="polars")
        self._labels: dict[str, dict[Any, str]] = about.variable_value_labels
        shown = [_labelled(column, self._labels.get(column.name)) for column in self._values]
        self._shown = pl.DataFrame(shown)
        super().__init__(self._shown, file.name, options, file)
        self.stored_numbers = self._values

    def value_labels(self, column: str) -> dict[str, str]:
        """By code, as text."""
        labels = self._labels.get(self.columns[self.position(column)], {})
        return {_code_text(code): label for code, label in labels.items()}

    def with_codes(self, columns: Sequence[str]) -> tuple[Table, dict[str, dict[str, Meaning]]]:
        """The table with these columns as their stored codes, the missing codes among them.

        It comes with the meaning of each code that has a label or is declared missing.
        """
        names = {column: self.columns[self.position(column)] for column in columns}
        if not names or self._kind == "SAS transport":  # whose reader gives no codes
            return self, {}
        stored, _ = self._load(
            output_format="dict",
            usecols=list(names.values()),
            user_missing=True,
            disable_datetime_conversion=True,
        )
        coded, meanings = [], {}
        for column, name in names.items():
            plain = self._values[name]
            if not (plain.dtype.is_numeric() or plain.dtype in (pl.String, pl.Null)):
                continue  # dates and times
            texts = {code: _code_text(code, plain.dtype != pl.String) for code in set(stored[name])}
            codes = pl.Series(name, list(map(texts.get, stored[name])), pl.String)
            missing = set(codes.filter(plain.is_null())) - {""}
            labels = {
                texts.get(code, _code_text(code)): label
                for code, label in self._labels.get(name, {}).items()
            }
            meanings[column] = {
                code: Meaning(labels.get(code, ""), code in missing) for code in {*labels, *missing}
            }
            coded.append(codes)
        table = FrameTable(self._shown.with_columns(coded), self.name, self._options, self._file)
        table.stored_numbers = self._values
        return table, meanings

    def _load(self, **how: Any) -> Any:
        file, kind = self._file, self._kind
        pyreadstat = require_extra("pyreadstat", "spss-stata-sas", f"Reading {file.name}")
        read = getattr(pyreadstat, _READSTAT[kind])
        file.require_unchanged()
        try:
            return read(str(file.path), encoding=self._options.encoding, **how)
        except (
            pyreadstat.ReadstatError,
            pyreadstat.PyreadstatError,
            UnicodeError,
            ValueError,
        ) as error:
            cause = f"is damaged, or is not a {kind} file: {error}"
            raise InputError(f"{file.name} {cause}.") from None


def _code_text(code: Any, among_numbers: bool = False) -> str:
    """Stata's and SAS's missing numbers come as letters, and are written like .a there."""
    if isinstance(code, str):
        return f".{code}" if among_numbers else code
    return "" if code is None or math.isnan(code) else repr(code).removesuffix(".0")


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
