"""The one way in for users' tables: from files or objects to `Table`s."""

import os
import urllib.parse
from collections.abc import Sequence
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile, find_files
from fastmh.io.read.arrow import scan_arrow
from fastmh.io.read.columnar import FrameTable, blaming, from_pandas
from fastmh.io.read.statistical import STATISTICAL_KINDS, open_statistical
from fastmh.io.read.table import ReadOptions, Table, require_unforked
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
        return open_statistical(file, kind, options)
    with blaming(file):
        if kind == "Parquet":
            frame = pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
        elif kind == "Arrow":
            frame = pl.scan_ipc(file.path, glob=False, hive_partitioning=False)
        elif kind == "Arrow stream":
            frame = pl.read_ipc_stream(file.head(file.size)).lazy()
        else:
            raise InputError(f"{file.name} is a {kind} file, which cannot be read as a table here.")
        stored, height = frame.collect_schema(), frame.select(pl.len()).collect().item()
    frame = scan_arrow(file, stored) if kind == "Arrow" else frame
    from_path = {name: value for name, value in _hive_columns(file).items() if name not in stored}
    table = FrameTable(frame.with_columns(**from_path), file.name, options, file, height)
    table.seekable = kind == "Parquet"
    return table


def _hive_columns(file: InputFile) -> dict[str, pl.Expr]:
    return {
        name: pl.lit(
            None if value == "__HIVE_DEFAULT_PARTITION__" else urllib.parse.unquote(value),
            pl.String,
        )
        for name, value in file.path_columns.items()
    }


def _open_object(item: Any, name: str, options: ReadOptions) -> Table:
    library = {kind.__module__.partition(".")[0] for kind in type(item).__mro__}
    if isinstance(item, pl.DataFrame | pl.LazyFrame):
        return FrameTable(item, name, options)
    if "pandas" in library and hasattr(item, "columns"):
        return FrameTable(from_pandas(item, name), name, options)
    if "pyarrow" in library and hasattr(item, "scanner"):
        return FrameTable(pl.scan_pyarrow_dataset(item), name, options)
    if hasattr(item, "__arrow_c_stream__") or hasattr(item, "__arrow_c_array__"):
        return FrameTable(pl.DataFrame(item), name, options)
    raise InputError(
        f"A {type(item).__name__} cannot be read as a table. Give a path, or a polars, pandas or "
        "pyarrow table."
    )
