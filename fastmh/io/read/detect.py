"""The one way in for users' tables: from files or objects to `Table`s."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.forks import require_unforked
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile, find_files
from fastmh.io.read import declared
from fastmh.io.read.arrow import scan_arrow
from fastmh.io.read.columnar import FrameTable, blaming, pandas_columns, side_by_side
from fastmh.io.read.statistical import STATISTICAL_KINDS, StatisticalTable
from fastmh.io.read.table import ReadOptions, Table
from fastmh.io.read.text import TextTable
from fastmh.io.read.workbooks import open_workbook

_BY_SUFFIX = {
    ".parquet": "Parquet",
    ".pq": "Parquet",
    ".arrow": "Arrow",
    ".ipc": "Arrow",
    ".feather": "Arrow",
    ".arrows": "Arrow stream",
    ".npy": "NumPy",
    ".csv": "text",
    ".tsv": "text",
    ".xlsx": "workbook",
    ".xls": "workbook",
    ".ods": "workbook",
    ".sav": "SPSS",
    ".dta": "Stata",
    ".sas7bdat": "SAS",
    ".xpt": "SAS transport",
}
_BY_MAGIC = {
    b"PAR1\x15": "Parquet",
    b"ARROW1\0": "Arrow",
    b"\xff\xff\xff\xff": "Arrow stream",
    b"\x93NUMPY": "NumPy",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"$FL2@(#)": "SPSS",
    b"$FL3@(#)": "SPSS",
    b"<stata_dta>": "Stata",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD***": "SAS transport",
    b"%PDF-": "PDF",
    b"\x89HDF": "HDF5",
    b"\x6c\x1b": "PLINK genotype",
}
# A folder's other files, such as a workbook of notes, are not taken for data.
TABLE_SUFFIXES = (".parquet", ".pq", ".arrow", ".ipc", ".feather", ".npy", ".csv", ".tsv")


def gather_inputs(source: Any) -> list[Any]:
    """A list of `InputFile`s and of the objects that were given as they are."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    if not items:
        raise InputError("The list of inputs is empty.")
    if all(isinstance(item, str | os.PathLike) for item in items):
        return find_files(items, TABLE_SUFFIXES)
    return [
        found
        for item in items
        for found in (gather_inputs(item) if isinstance(item, str | os.PathLike) else [item])
    ]


def open_tables(inputs: list[Any], options: ReadOptions, expected: Sequence[str]) -> list[Table]:
    """`expected` names columns that help to find the header of a text file."""
    require_unforked()
    declared.allow_intervals()
    return [
        _open_file(item, options, expected)
        if isinstance(item, InputFile)
        else _open_object(item, "the frame" if len(inputs) == 1 else f"frame {i}", options)
        for i, item in enumerate(inputs, 1)
    ]


def kind_of(file: InputFile) -> str:
    """What a file is, by its content, which must not contradict its name."""
    with decompressed(file) as (stream, _):
        start = stream.read(16)
    if not start:
        raise InputError(f"{file.name} is empty.")
    kind = next((kind for magic, kind in _BY_MAGIC.items() if start.startswith(magic)), "text")
    if kind == "text" and file.suffix in (".parquet", ".pq") and start.startswith(b"PAR1"):
        kind = "Parquet"  # one without rows
    if kind == "text" and file.suffix == ".dta" and b"\0" in start:
        kind = "Stata"  # before version 13 it had no mark
    named = _BY_SUFFIX.get(file.suffix, kind)
    if named.split()[0] != kind.split()[0]:
        found = "is not one" if kind == "text" else f"its content is {kind}"
        raise InputError(
            f"{file.name} is named as a {named} file, but {found}. Rename or replace it."
        )
    if kind != "text" and start != file.head(16):
        raise InputError(f"{file.name} is a compressed {kind} file. Decompress it first.")
    return kind


def _open_file(file: InputFile, options: ReadOptions, expected: Sequence[str]) -> Table:
    kind = kind_of(file)
    if kind == "text":
        return TextTable(file, options, expected)
    if kind == "workbook":
        return open_workbook(file, options, expected)
    if kind in STATISTICAL_KINDS:
        return StatisticalTable(file, kind, options)
    order_of: declared.OrderOf = partial(declared.order_in_file, file.path, kind)
    with blaming(file):
        if kind == "Parquet":
            frame = pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
        elif kind == "Arrow":
            frame = pl.scan_ipc(file.path, glob=False, hive_partitioning=False)
        elif kind == "Arrow stream":
            import pyarrow.ipc

            stream = pyarrow.ipc.open_stream(file.head(file.size)).read_all()
            frame = side_by_side(_arrow_columns(stream)).lazy()
            order_of = partial(declared.order_in_table, stream)
        else:
            raise InputError(f"{file.name} is a {kind} file, which cannot be read as a table here.")
        stored, height = frame.collect_schema(), frame.select(pl.len()).collect().item()
    frame = scan_arrow(file, stored) if kind == "Arrow" else frame
    from_path = {
        name: pl.lit(value, pl.String)
        for name, value in file.path_values.items()
        if name not in stored
    }
    table = FrameTable(frame.with_columns(**from_path), file.name, options, file, height, order_of)
    table.seekable = kind == "Parquet"
    return table


def _arrow_columns(table: Any) -> list[pl.Series]:
    names = zip(table.columns, table.column_names, strict=True)
    return [declared.from_arrow_column(column).alias(name) for column, name in names]


def _of_columns(
    columns: list[pl.Series], name: str, options: ReadOptions, order_of: declared.OrderOf
) -> Table:
    """Two columns may share a name, as long as neither is used."""
    table = FrameTable(side_by_side(columns), name, options, order_of=order_of)
    table.columns = [column.name for column in columns]
    return table


def _open_object(item: Any, name: str, options: ReadOptions) -> Table:
    library = {kind.__module__.partition(".")[0] for kind in type(item).__mro__}
    if isinstance(item, pl.DataFrame | pl.LazyFrame):
        return FrameTable(item, name, options)
    if "pandas" in library and hasattr(item, "index"):
        if item.ndim == 1:  # counts, as groupby(...).size() gives them
            item = item.to_frame("count" if item.name is None else item.name)
        return _of_columns(pandas_columns(item), name, options, declared.no_order)
    if "pyarrow" in library and hasattr(item, "scanner"):
        order_of = partial(declared.order_in_dataset, item)
        return FrameTable(pl.scan_pyarrow_dataset(item), name, options, order_of=order_of)
    if hasattr(item, "__arrow_c_stream__") or hasattr(item, "__arrow_c_array__"):
        import pyarrow

        try:
            table = pyarrow.table(item)
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"This {type(item).__name__} gave no table: {error}") from error
        order_of = partial(declared.order_in_table, table)
        return _of_columns(_arrow_columns(table), name, options, order_of)
    raise InputError(
        f"A {type(item).__name__} cannot be read as a table. Give a path, or a polars, pandas or "
        "pyarrow table."
    )
