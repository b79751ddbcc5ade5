"""A user's table of samples: its IDs, and the columns that are asked for."""

from __future__ import annotations

import fnmatch
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.samples.coded import CodedColumns
from fastmh.gwas.samples.ids import Ids, SampleList
from fastmh.io.read.columnar import FrameTable
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.levels import as_levels
from fastmh.io.read.table import ReadOptions, Table, concat, fold_name, quote_some
from fastmh.notices import Notices

_ID_NAMES = ("IID", "sample_id", "sample id", "sampleid", "sample", "id", "eid")
_COLUMNS_AT_ONCE = 32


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


def matching_columns(table: Table, names: Sequence[str]) -> dict[str, bool]:
    """The columns that names and patterns such as trait_* stand for, and whether each was named."""
    found: dict[str, bool] = {}
    for name in names:
        like = []
        if "*" in name and not table.has(name):
            like = [c for c in table.columns if fnmatch.fnmatchcase(fold_name(c), fold_name(name))]
        for column in like:
            found.setdefault(column, False)
        if not like:
            found[table.columns[table.position(name)]] = True
    return found


def read_columns(
    table: Table, names: Sequence[str], coded_names: Sequence[str], notices: Notices
) -> tuple[dict[str, pl.Series], dict[str, CodedColumns]]:
    """Columns as they are stored, and those with few values, which may be thousands, as codes."""
    stored = {name: table.columns[table.position(name)] for name in names}
    plain, by_type = list(dict.fromkeys(stored.values())), defaultdict(list)
    for name in coded_names:
        by_type[table.dtype(name)].append(name)
    # Parquet is decoded by whole columns, so it is read a few of them at a time.
    step = _COLUMNS_AT_ONCE if table.seekable else len(coded_names)
    coded: dict[str, CodedColumns] = {}
    for dtype, alike in by_type.items():
        as_levels(pl.Series(alike[0], dtype=dtype), notices)  # which refuses a type without levels
        for some in (alike[i : i + step] for i in range(0, len(alike), step)):
            coded |= dict.fromkeys(some, CodedColumns(table.name, some, dtype))
    stores = list(dict.fromkeys(coded.values()))
    chunks = []
    for i, filled in enumerate([[x] for x in stores] if table.seekable else [stores]):
        wanted = [*([] if i else plain), *(name for x in filled for name in x.names)]
        for chunk in table.read(list(dict.fromkeys(wanted)), [], notices):
            for store in filled:
                store.add(chunk.frame)
            if not i:
                chunks.append(chunk.frame[plain])
    if not chunks:
        raise InputError(f"{table.name} has columns, but no rows.")
    frame = concat(chunks).rechunk()
    return {name: frame[column] for name, column in stored.items()}, coded


def ids_of(table: Table, columns: dict[str, pl.Series], names: Sequence[str]) -> Ids:
    return Ids(table.name, *(_as_id(columns[name]) for name in reversed(names)))


def _as_id(column: pl.Series) -> pl.Series:
    """Unlike a level, an ID such as NA or 1.0 is taken as it is written."""
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        return column.cast(pl.String).str.strip_chars()
    return as_levels(column, Notices())
