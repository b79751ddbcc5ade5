"""A user's table of samples: its IDs, and the columns that are asked for."""

from __future__ import annotations

import fnmatch
from collections.abc import Sequence
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.samples.ids import Ids, SampleList
from fastmh.io.read.columnar import FrameTable
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.levels import as_levels
from fastmh.io.read.table import ReadOptions, Table, concat, fold_name, quote_some
from fastmh.notices import Notices

_ID_NAMES = ("IID", "sample_id", "sample id", "sampleid", "sample", "id", "eid")


def open_sample_table(source: Any, expected: Sequence[str], reading: ReadOptions) -> Table:
    inputs = gather_inputs(source)
    if len(inputs) > 1:
        raise InputError(f"The samples must be one table, not {len(inputs)}.")
    return open_tables(inputs, reading, expected)[0]


def own_sample_table(sample_list: SampleList) -> Table:
    return FrameTable(sample_list.details, sample_list.ids.source, ReadOptions())


def id_columns(table: Table, given: Sequence[str]) -> tuple[str, ...]:
    """IID, or FID and IID."""
    if len(given) > 2:
        raise InputError(f"A sample's ID is one column, or FID and IID; not {quote_some(given)}.")
    if given:
        return tuple(given)
    found = ["IID"] if table.has("IID") else [name for name in _ID_NAMES if table.has(name)]
    if len(found) != 1:
        raise InputError(
            f"Cannot tell which column of {table.name} holds the sample IDs. Name it with "
            f"--sample-id (sample_id= in Python). "
            f"The columns are {quote_some(table.columns, 30)}."
        )
    return ("FID", *found) if table.has("FID") else tuple(found)


def matching_columns(table: Table, names: Sequence[str]) -> list[str]:
    """The columns that names and patterns such as trait_* stand for, each once."""
    found = []
    for name in names:
        like = [c for c in table.columns if fnmatch.fnmatchcase(fold_name(c), fold_name(name))]
        is_pattern = like and "*" in name and not table.has(name)
        found += like if is_pattern else [table.columns[table.position(name)]]
    return list(dict.fromkeys(found))


def read_columns(table: Table, names: Sequence[str], notices: Notices) -> dict[str, pl.Series]:
    stored = {name: table.columns[table.position(name)] for name in names}
    chunks = [chunk.frame for chunk in table.read([*dict.fromkeys(stored.values())], [], notices)]
    if not chunks:
        raise InputError(f"{table.name} has columns, but no rows.")
    frame = concat(chunks).rechunk()
    return {name: frame[column] for name, column in stored.items()}


def ids_of(table: Table, columns: dict[str, pl.Series], names: Sequence[str]) -> Ids:
    return Ids(table.name, *(_as_id(columns[name]) for name in reversed(names)))


def _as_id(column: pl.Series) -> pl.Series:
    """Unlike a level, an ID such as NA or 1.0 is taken as it is written."""
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        return column.cast(pl.String).str.strip_chars()
    return as_levels(column, Notices())
