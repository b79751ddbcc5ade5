"""A user's table of samples: its IDs, and the columns that are asked for."""

from __future__ import annotations

import contextlib
import fnmatch
import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.formats.plink_text import read_lines
from fastmh.gwas.samples.coded import CodedColumns
from fastmh.gwas.samples.ids import Ids, SampleList
from fastmh.gwas.samples.oxford import is_oxford, read_oxford_samples
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile
from fastmh.io.read.columnar import FrameTable
from fastmh.io.read.detect import gather_inputs, kind_of, open_tables
from fastmh.io.read.levels import as_levels
from fastmh.io.read.table import ReadOptions, Table, concat, fold_name, quote_some
from fastmh.notices import Notices

_ID_NAMES = ("IID", "sample_id", "sample id", "sampleid", "sample", "id", "eid")
_COLUMNS_AT_ONCE = 32


class PlinkTable(FrameTable):
    """One in PLINK's coding, whose first phenotype needs no naming: a .fam, .psam or .pheno."""


def open_sample_tables(
    source: Any, expected: Sequence[str], reading: ReadOptions, notices: Notices
) -> list[Table]:
    return [
        _oxford(item, notices)
        or _without_header(item, expected, notices)
        or open_tables([item], reading, expected)[0]
        for item in gather_inputs(source)
    ]


def _oxford(file: Any, notices: Notices) -> Table | None:
    if not (isinstance(file, InputFile) and kind_of(file) == "text" and is_oxford(file)):
        return None
    return FrameTable(read_oxford_samples(file, notices).details, file.name, ReadOptions(), file)


def _without_header(file: Any, expected: Sequence[str], notices: Notices) -> Table | None:
    """PLINK's file of phenotypes: FID, IID and then numbers."""
    if not isinstance(file, InputFile) or kind_of(file) != "text":
        return None
    with decompressed(file) as (stream, _):
        first = stream.readline(1 << 20).decode(errors="replace").lstrip("\ufeff").split()
    headings = {fold_name(name) for name in (*_ID_NAMES, "FID", *expected)}
    is_data = len(first) > 2 and all(re.fullmatch(r"-?[0-9.]+|NA", word) for word in first[2:])
    if not is_data or first[0].startswith("#") or headings & set(map(fold_name, first)):
        return None
    lines = read_lines(file, notices)
    lines.require_width(len(first), len(first), f"{len(first)}, as the first has")
    columns = ["#FID", "IID", *(f"PHENO{i}" for i in range(1, len(first) - 1))]
    notices.account.state(
        "Samples", f"{file.name} has no header, so its columns are FID, IID, PHENO1 and on"
    )
    return PlinkTable(lines.frame(columns), file.name, ReadOptions(), file)


def own_sample_table(sample_list: SampleList) -> Table:
    kind = PlinkTable if sample_list.plink_coded else FrameTable
    return kind(sample_list.details, sample_list.ids.source, ReadOptions())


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


def column_of_ids(table: Table, sample_list: SampleList) -> str:
    """A sentence, if one of the first columns holds the samples' IDs."""
    names = [name for name in table.columns[:_COLUMNS_AT_ONCE] if table.columns.count(name) == 1]
    with contextlib.suppress(InputError):
        for chunk in itertools.islice(table.read([x for x in names if x], [], Notices()), 1):
            for column in chunk.frame:
                ids = Ids(table.name, _as_id(column).drop_nulls().unique())
                if 2 * sample_list.is_among(ids).sum() > min(len(column), len(sample_list)):
                    name = column.name.lstrip("#")
                    return f" The column {name!r} alone matches: give --sample-id {name}."
    return ""


def holders(tables: Sequence[Table], names: Sequence[str]) -> list[dict[str, bool]]:
    """For each table, the `matching_columns` that it holds. No column may be in two."""
    own = [[x for x in names if table.has(x) or _like(table, x)] for table in tables]
    own[0] += [name for name in names if not any(name in held for held in own)]  # and is refused
    found = list(map(matching_columns, tables, own))
    for (one, first), (other, second) in itertools.combinations(zip(tables, found, strict=True), 2):
        if both := set(map(fold_name, first)) & set(map(fold_name, second)):
            raise InputError(f"{one.name} and {other.name} both have the column {min(both)!r}.")
    return found


def _like(table: Table, name: str) -> list[str]:
    if "*" not in name or table.has(name):
        return []
    return [x for x in table.columns if fnmatch.fnmatchcase(fold_name(x), fold_name(name))]


def matching_columns(table: Table, names: Sequence[str]) -> dict[str, bool]:
    """The columns that names and patterns such as trait_* stand for, and whether each was named."""
    found: dict[str, bool] = {}
    for name in names:
        for column in (like := _like(table, name)):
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
    for i, filled in enumerate([[x] for x in stores] if table.seekable and stores else [stores]):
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
